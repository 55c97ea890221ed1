"""A first point with prices and multipliers, and proofs that the LP is infeasible or unbounded.

Offers: `rough_start`, `starting_point`, `Start`, `variable_costs` and `Polytope`.
Start at choice.py.
"""
