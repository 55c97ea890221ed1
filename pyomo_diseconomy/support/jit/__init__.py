"""Compiling kernels with numba, and caching them so that no edit leaves stale code in use.

Offers: the decorators `kernel`, `inner`, `outlined` and `summing`, and `ahead` and `crew` for
compiling on several cores.
Start at decorators.py.
"""
