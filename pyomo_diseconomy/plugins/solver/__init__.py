"""`SolverFactory("diseconomy")`: read, solve and write back in one call, on both of Pyomo's interfaces.

Offers: `plugin.DiseconomySolver` and `legacy.LegacyDiseconomySolver`.
Start at `run.py`.
"""
