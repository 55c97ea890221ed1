"""Pricing under many small own rows, such as set-ups and rest rules, by labels on a decision diagram.

Offers: `DiagramPricer`.
Start at pricer.py, then compilation.py and labels.py.
"""
