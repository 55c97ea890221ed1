"""Spanning trees and the bases of other matroids. The user declares them, so there is nothing to recognise.

Offers: `MatroidStructure`.
Start at structure.py; independence.py has the matroids, with the greedy algorithm for a cheapest base.
"""
