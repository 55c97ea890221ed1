"""The demands of a routing problem, from rows, a matrix or a mapping.

Offers: `reader.read_demands` and its result `reader.Demand`.
Start at `reader.py`.
"""
