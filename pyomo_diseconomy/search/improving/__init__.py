"""Solutions from LPs and MILPs on parts of the problem.

Offers: the tactics `Neighbourhoods` and `Diving`; `seek_early`, `by_mip`, `repaired` and `any_solution` for a
first one.
Start at neighbourhoods.py.
"""
