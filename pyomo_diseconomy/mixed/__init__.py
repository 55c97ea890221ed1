"""The LP and the tactics for mixed problems: loads with counts or continuous amounts, and convex rows.

- `relaxation`: the problem with a *height* for each curve, and the LP in which tangents hold those up.
- `tactics`: branch and cut on that LP, and the same rows as a MILP.

Offers: `relaxation.outer_lp.OuterLp`, `tactics.state.MixedState` and `tactics.portfolio.TACTICS`.
Start at relaxation/lifting.py.
"""
