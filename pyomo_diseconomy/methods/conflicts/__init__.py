"""The search for a conflict: a set of a model's conditions that cannot all hold.

A *member* is one condition by its number: a row, a declared block, or the bounds and fixing of a variable.
A set of members is a mask. Guesses only say where to look; a set counts as infeasible once it is proven so.

- `findings`: what is known of one set, and how hard to try.
- `linear_part`: the linear rows and the bounds of a set, as arrays.
- `propagation`, `farkas`: guesses at a small conflict, from implied bounds and from the LP's dual ray.
- `equations`: whether equalities have a whole solution, in exact arithmetic.
- `linear_question`, `feasibility`: whether a `Problem` has any solution, by HiGHS or by the pipeline.
- `rotation`: from one point that shows a member to be needed, points that show it of others.
- `deletion`: the deletion filter.

Start at deletion.py.
"""
