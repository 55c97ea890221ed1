"""From the master's nearly feasible state to a solution of the LP, and to a small LP that has it.

Offers: `LpSolution`, `nearest_feasible`, `restricted_lp` with its `Layout`, `eased` and `held_at`.
Start at solution.py.
"""
