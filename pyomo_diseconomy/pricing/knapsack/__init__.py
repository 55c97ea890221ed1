"""Pricing without own rows: a knapsack with a convex cost, solved by dynamic programming over states.

Offers: `KnapsackPricer`, and in `items` the arrays and sums that all pricing kernels share.
Start at pricer.py, then expanding_core.py.
"""
