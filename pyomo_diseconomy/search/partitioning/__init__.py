"""Assignments as set partitioning among the configurations of small reduced cost.

Offers: the tactics `Enumeration`, which proves bounds, and `Beams` and `Reshuffling`, which find solutions.
Start at listing.py, and then partition_problem.py.
"""
