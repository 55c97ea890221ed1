"""Functions of one load: their algebra, proofs of convexity, and the `Curve` that each becomes.

Offers: `Function`, `Interval`, `Jet`, `applied`, the proofs of convexity.py, `curve_of` and `possible_loads`.
Start at functions.py.
"""
