"""Pyomo's side of the package: the solver, the transformation and its hook.

`registration` and what it imports (`options`, `solver`, `legacy`, `transformation`) load with the package.
They import the rest, and with it numpy and numba, only when there is work to do.
"""
