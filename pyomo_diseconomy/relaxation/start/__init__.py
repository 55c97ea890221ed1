"""A first point with prices and multipliers, and proofs that the LP is infeasible or unbounded.

Offers: `rough_start`, `starting_point`, `Start`, `group_multipliers`, `variable_costs` and `Polytope`.
Start at choice.py.
"""
