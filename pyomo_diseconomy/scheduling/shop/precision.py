"""What floating point keeps exact, and how much it may lose elsewhere."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pyomo_diseconomy.support.arrays import Floats

EPSILON = float(np.finfo(float).eps)
# Whole numbers up to here add up and multiply without error.
EXACT_LIMIT = 2.0**53
# Roundings allowed for in one cost, and in a time beyond one for each job before it.
COST_ROUNDINGS = 4
TIME_ROUNDINGS = 20


def are_whole(*arrays: ArrayLike) -> bool:
    return all(np.array_equal(array, np.rint(array)) for array in arrays)


def add_up_exactly(numbers: Floats, largest_sum: float) -> bool:
    """Whether no sum of these numbers is rounded, as long as it is at most `largest_sum`."""
    return not np.fmod(numbers, math.ulp(largest_sum)).any()


def sum_noise(magnitude: ArrayLike, terms: ArrayLike) -> Floats:
    """At least the rounding error in a sum of this many products, whose sizes add up to `magnitude`."""
    return np.asarray(EPSILON / 2 * np.add(terms, 1) * np.asarray(magnitude, float))
