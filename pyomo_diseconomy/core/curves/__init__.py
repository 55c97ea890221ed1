"""A term's cost as a function of its load, in three forms.

Offers: `Curve` for Python; `Curves` for kernels, which tables.py builds and evaluation.py reads; and
`transforms` for expected costs.
Start at curve.py.
"""
