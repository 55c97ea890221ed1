"""The terms as every pricer sees them: their items, the ranges of their loads, and their own rows.

Offers: `Knapsacks` and the sums over its sets, `OwnRows`, `find_switches` and `enforce_in_pricing`.
Start at items.py.
"""
