"""Services that know nothing of terms or structures.

Offers: flat arrays and `LinearRows`; `Program` and HiGHS's `Solver` for it; the `Clock`; threads, forks and
locks; the digest of our source; and for kernels, jit/, a heap and random numbers.
Start at arrays.py, whose conventions the whole package uses.
"""
