"""The sharing of time between tactics, here and on an executor's workers. It knows no kind of problem.

Offers: `Tactic`, `Share`, `SharedState`, `fitting_tactics`, `TimeSharing`, `ColumnGeneration`, and the base
tactics `Tightening` and `Remote`.
Start at interface.py, and then turns.py.
"""
