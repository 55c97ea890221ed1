"""`SolverFactory("diseconomy")`: read, solve and write back in one call, on both of Pyomo's interfaces.

The legacy one also takes the calls that scripts make to other solvers: `legacy_call.py` reads their options
by the lists in `foreign_names.py`, and `legacy_results.py` fills in what they read afterwards.

Offers: `plugin.DiseconomySolver` and `legacy.LegacyDiseconomySolver`.
Start at `run.py`.
"""
