"""Simulated annealing on the machines' sequences of jobs.

Offers: `Annealer`.

Start at cooling.py.
"""
