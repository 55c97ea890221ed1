"""The model as written, copied from Pyomo into symbols and rows. Nothing is substituted yet.

Offers: `components_of`, `source_of` with its `Source`, and the encoding of domains that have gaps.
For reading sets of rows, their steps are offered too: `active_in`, `copy_of` and `checked`.
Start at transcript.py.
"""
