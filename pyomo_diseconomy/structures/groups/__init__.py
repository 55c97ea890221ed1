"""Rows that pick between two counts of their binaries. The binaries in no structure are handled here too.

Offers: `GroupStructure`; and from counting.py, `Groups` and the arithmetic on them that the LP's start uses.
Start at structure.py. annealing.py draws its moves from chains.py, trades.py and switching.py.
"""
