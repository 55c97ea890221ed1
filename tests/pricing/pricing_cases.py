"""Which of a term's sets a pricer may return, by brute force."""

import numpy as np


def keep_rows(sets, rows):
    allowed = np.ones(len(sets), bool)
    for entries, lower, upper in rows:
        activity = sets[:, list(entries)] @ list(entries.values())
        allowed &= (lower <= activity) & (activity <= upper)
    return allowed


def fix_some(subproblems, sets, rng, seed):
    """Fix a few items at random, and say which sets keep to that."""
    size = sets.shape[1]
    problem = subproblems.instance.problem
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[rng.integers(size, size=seed % 2)] = 1
    upper[np.setdiff1d(rng.integers(size, size=seed % 4), np.flatnonzero(lower))] = 0
    subproblems.restrict(lower, upper)
    return ((lower[:size] <= sets) & (upper[:size] >= sets)).all(axis=1)
