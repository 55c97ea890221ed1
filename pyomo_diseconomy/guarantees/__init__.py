"""The paper's approximation ratios, and the conditions under which they hold for a model.

Offers: the public functions of ratios.py; `conditions.proven_guarantee` and its `Guarantee`.
Start at ratios.py.
"""
