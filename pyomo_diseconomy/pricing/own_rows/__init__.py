"""Pricing under a term's own rows, by a depth-first search with Lagrangian bounds.

Offers: `OwnRowsPricer`, `search_subsets` and `breaks_rows`.
Start at pricer.py, then subsets.py.
"""
