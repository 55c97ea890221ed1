"""The pricing problems: for each term, the configuration of least cost less prices, with a proven bound.

Offers: `Instance` and `resource_instance`, `Subproblems` and `subproblems_for`, the `Pricer` interface with
its `Workspace`, the records in `requests`, and the audit.
Start at subproblems.py.
"""
