"""The general route, for shops in which a delay may pay: a binary for each order of two jobs.

Offers: `Part` and `part_around`, `settle` for given orders, `CompactMilp` for open ones, and `is_solution`.

Start at parts.py.
"""
