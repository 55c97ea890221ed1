"""The configuration LP, solved by column generation, and the bounds that its prices prove.

Offers: `Relaxation`, `Certificate`, `reduced_costs` and `with_covers`, and what the subfolders list.
Start at column_generation.py.
"""
