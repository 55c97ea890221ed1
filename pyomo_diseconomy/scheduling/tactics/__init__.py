"""The ways to narrow the gap on a schedule, one to a file. The list of them is in ../portfolio.py.

Offers: `ShopState`, and the tactics.

Start at state.py.
"""
