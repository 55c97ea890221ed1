"""Pyomo's side of the package: the solver, the transformation and its hook.

`solver/` and `transformation/` are the two plugins, and `attached/` is what they leave on a user's model.
The plugin classes load with the package. They import the modules that do the work, and with those numpy and
numba, only when they are called.

Offers: `factories.register`, `queries.report`, `queries.explain` and `transformation.hook.round_solution`.
Start at `solver/run.py`.
"""
