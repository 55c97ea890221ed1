"""The model as written, copied from Pyomo into symbols and rows. Nothing is substituted yet.

Offers: `components_of`, `source_of` with its `Source`, and the encoding of domains that have gaps.
Start at transcript.py.
"""
