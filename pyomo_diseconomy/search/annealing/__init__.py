"""Simulated annealing, by each structure's own walk or, for assignments, by ejection chains.

Offers: the tactic `Annealing`, `anneal_and_offer` with its `AnnealingRun`, and `can_anneal`.
Start at simulated_annealing.py.
"""
