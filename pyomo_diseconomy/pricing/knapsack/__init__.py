"""Pricing without own rows: a knapsack with a convex cost, solved by dynamic programming over states.

Offers: `KnapsackPricer`.
Start at pricer.py, then expanding_core.py.
"""
