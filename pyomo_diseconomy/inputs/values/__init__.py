"""One checked number for each job, machine, node or edge, however the user gives them.

Offers: `labels.Labels`, `labels.distinct_labels` and `quantities.Quantity`.
Start at `labels.py`.
"""
