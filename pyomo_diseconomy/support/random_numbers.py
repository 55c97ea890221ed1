"""Random numbers from a state that the caller owns, so that threads neither share nor lock."""

import math

import numpy as np

from pyomo_diseconomy.support.arrays import Ints
from pyomo_diseconomy.support.jit.decorators import inner


@inner
def uniform(state: Ints) -> float:
    """A number in [0, 1): the top bits of Knuth's 64-bit congruential generator."""
    state[0] = state[0] * 6364136223846793005 + 1442695040888963407
    return ((state[0] >> 24) & 0xFFFFFFFFFF) * 2.0**-40


@inner
def between(state: Ints, first: int, end: int) -> int:
    """A whole number from `first` up to, but not including, `end`."""
    return first + np.int64(uniform(state) * (end - first))  # type: ignore[return-value]


@inner
def allowance(state: Ints, temperature: float) -> float:
    """How much worse a move may be and still be taken, by the Metropolis rule."""
    return -temperature * math.log(1.0 - uniform(state))
