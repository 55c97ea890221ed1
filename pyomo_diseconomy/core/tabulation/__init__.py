"""All terms' curves in the form that kernels evaluate.

Offers: `tabulate`, which builds `Curves`; and for kernels, `cost`, `best_load` and their rounding errors.
Start at evaluation.py.
"""
