"""Pricing under a term's own rows, by a depth-first search with Lagrangian bounds.

Offers: `enforce_in_pricing`, `OwnRowsPricer`, `ConfigurationLister`, `breaks_rows` and `OwnRows`.
Start at pricer.py, then subsets.py.
"""
