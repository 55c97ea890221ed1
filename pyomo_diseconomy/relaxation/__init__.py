"""The configuration LP, solved by column generation, and the bounds that its prices prove.

Offers: `Relaxation`, `Certificate` and `reduced_costs`, and what the subfolders list.
Start at column_generation.py.
"""
