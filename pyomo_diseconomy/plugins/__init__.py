"""Pyomo's side of the package: the solver, the transformation and its hook.

`registration` and the plugin classes (`solver`, `legacy`, `transformation`) load with the package. They
import `solving` and `transforming`, and with those numpy and numba, only when there is work to do.
"""
