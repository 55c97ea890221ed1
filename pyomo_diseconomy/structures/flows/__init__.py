"""Unit flows from a source to a sink, whose vertices are simple paths.

Offers: `FlowStructure`.
Start at structure.py; graphs.py has the arrays that the other files read. A flow's own limits, as on hops,
are found in limits.py and kept by limited.py. connectivity.py finds the covers of links' switches.
"""
