"""A scheduling problem as tables of jobs by machines, and what follows from those without a solver.

Offers: `Shop`, `Plan` and its functions, `greedy_start`, `Inequalities`, `window_under` and `Lags`.

Start at jobs.py.
"""
