"""Dependent rounding by pivotal sampling, which keeps the marginals and is negatively associated."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.structures.groups.pools import Pools
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, owners_of


class _Round(NamedTuple):
    """Duels of neighbours: the member at `second[k]` meets the one before it.

    It carries on with the probability `second_carries[k]`. The other leaves with 1 if `fills[k]`, else 0.
    """

    second: Ints
    second_carries: Floats
    fills: Bools


class Tournament:
    """Each pool's members duel in pairs: one leaves with 0 or 1, and the other carries on the fraction left.

    That fraction does not depend on who won, so all duels are laid out once and a draw only names winners.
    A pool picks the sum of its probabilities, rounded down or up.
    """

    def __init__(self, pools: Pools) -> None:
        self._variables = pools.variables
        self._rounds: list[_Round] = []
        pool = owners_of(pools.start)
        carried = pools.probabilities.copy()
        picked = np.zeros_like(pools.least)
        while len(pool) > len(picked):
            seat = np.arange(len(pool)) - np.searchsorted(pool, pool)
            second = np.flatnonzero(seat % 2)
            total = carried[second - 1] + carried[second]
            fills = total >= 1
            # The probability that keeps both marginals.
            numerator = np.where(fills, 1 - carried[second], carried[second])
            denominator = np.maximum(np.where(fills, 2 - total, total), np.finfo(float).tiny)
            self._rounds.append(_Round(second, numerator / denominator, fills))
            picked += np.bincount(pool[second[fills]], minlength=len(picked))
            carried[second - 1] = total - fills
            pool = np.delete(pool, second)
            carried = np.delete(carried, second)
        # Floating point must not decide whether a pool meets its limits.
        self._last_probabilities = np.select(
            [picked < pools.least, picked >= pools.most], [1.0, 0.0], carried
        )

    def draw(self, rng: np.random.Generator) -> Ints:
        """The variables picked."""
        standing = self._variables.copy()
        picked = []
        for second, second_carries, fills in self._rounds:
            wins = rng.random(len(second)) < second_carries
            picked.append(standing[second - wins][fills])
            standing[second - 1] = standing[second - 1 + wins]
            standing = np.delete(standing, second)
        picked.append(standing[rng.random(len(standing)) < self._last_probabilities])
        return joined(picked)
