"""What the structures' annealing moves share. The cooling schedule is the search's.

Offers: `Walk`, `WalkStart`, `WalkMaker`, `widened` and `Followers`; and to a structure, `LedgerWalk` and
ledger.py.
Start at walk.py.
"""
