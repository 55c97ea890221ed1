"""Better solutions and better bounds after the LP, by tactics that take turns on one shared state.

Imports run one way, from the top: parts, workers, portfolio, improving, partitioning, proving, milp,
annealing, state and the other files here, sharing.

Offers: `SearchState`, `guide_from`, `TACTICS`, `Workers` and `completed`; and what each subfolder names.
Start at portfolio.py, which lists the tactics, and then state.py.
"""
