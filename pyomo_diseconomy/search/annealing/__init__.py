"""Simulated annealing, by each structure's own walk or, for assignments, by ejection chains.

Offers: the tactic `Annealing`, `anneal_and_offer` with its `Plan`, and `can_anneal`.
Start at simulated_annealing.py.
"""
