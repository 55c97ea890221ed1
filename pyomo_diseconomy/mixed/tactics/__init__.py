"""The search on a mixed problem.

Offers: `MixedState`, and `TACTICS` of portfolio.py.
Start at state.py, then tree.py.
"""
