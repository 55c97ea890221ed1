"""Solutions from MILPs on parts of the problem.

Offers: the tactic `Neighbourhoods`; `seek_early`, `by_mip`, `repaired` and `any_solution` for a first one.
Start at neighbourhoods.py.
"""
