"""Unit flows from a source to a sink, whose vertices are simple paths.

Offers: `FlowStructure`.
Start at structure.py; graphs.py has the arrays that the other files read.
"""
