"""The hot loops, compiled by numba. Import them late: numba is slow to load."""
