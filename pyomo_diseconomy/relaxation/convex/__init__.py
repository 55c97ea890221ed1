"""The convex relaxation: far smaller than the configuration LP, and as strong where items are small.

Offers: `Minorants`; and its LPs by cutting planes, `LoadCuts` and `PriceCuts`. The second proves bounds.
Start at minorants.py.
"""
