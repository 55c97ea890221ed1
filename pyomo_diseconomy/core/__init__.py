"""The data that every stage shares, with no Pyomo in it.

Offers: `Problem` and its parts, `Settings`, `Progress`, `Curve` with its `transforms`; and on a problem,
`with_tight_big_ms`, `cost_lattice` and `add_polytope`.
Start at problem.py.
"""
