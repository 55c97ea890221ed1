"""Why a model is infeasible.

Offers: `conflict` for users, and `with_advice` for the messages of the solver and the transformation.
Start at entry.py. The search is in methods/conflicts, and the reading in reading/conditions.
"""

from pyomo_diseconomy.plugins.conflicts.entry import conflict, conflict_advice, with_advice

__all__ = ["conflict", "conflict_advice", "with_advice"]
