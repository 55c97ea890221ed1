"""The objective as convex curves of single loads, and the remaining nonlinear rows as linear ones.

Offers: `Separator`, `Load`, `cost_of`, `terms_of`, `check_nonnegative`, `define_means` and `linearised_rows`.
Start at sums.py, then separation.py and objective.py.
"""
