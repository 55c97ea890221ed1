"""The general route, for shops in which a delay may pay: a binary for each order of two jobs.

Offers: `Part` and `part_around`, `settle` for given orders, and `CompactMilp` for open ones.

Start at parts.py.
"""
