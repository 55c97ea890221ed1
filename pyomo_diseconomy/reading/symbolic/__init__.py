"""The reader's data: numbered symbols, with linear forms, rows and nonlinear operations over them.

Offers: `Symbols`, `Form`, `Rows`, `Node`, implied bounds, the limits on a model's size and the deadline.
Start at symbols.py.
"""
