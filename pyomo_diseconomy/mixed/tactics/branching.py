"""The choice of the integer to branch on: by its record, or by trying it while it has none."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.mixed.relaxation.points import Box
from pyomo_diseconomy.support.arrays import Floats, Ints

# A gain counts as at least this part of the mean, so that a product of two still tells them apart.
LEAST_GAIN = 1e-6


class BranchingParams(NamedTuple):
    """How much is tried.

    Attributes
    ----------
    trials, lookahead
        Up to so many branchings are tried at a node, until so many in a row were no better.
    reliable
        An integer is not tried once it has been branched on so often in each direction.
    """

    trials: int = 20
    lookahead: int = 6
    reliable: int = 2


PARAMS = BranchingParams()


class Branch(NamedTuple):
    """One side of the integer at `place`, which had this value in an LP with this bound."""

    place: int
    is_up: bool
    value: float
    bound: float

    def applied(self, box: Box) -> Box:
        lower, upper = box.lower.copy(), box.upper.copy()
        if self.is_up:
            lower[self.place] = math.floor(self.value) + 1
        else:
            upper[self.place] = math.floor(self.value)
        return Box(lower, upper)


class Choice(NamedTuple):
    """An integer's place, and for its lower and its upper side the proven bound and the expected gain."""

    place: int
    bounds: list[float]
    gains: Floats


class Pseudocosts:
    """What branching on each integer has added to the bound, for each unit that it moved."""

    def __init__(self, count: int) -> None:
        self._totals = np.zeros((2, count))
        self._counts = np.zeros((2, count))

    def note(self, branch: Branch, bound: float) -> None:
        distance = abs(branch.is_up - branch.value % 1)
        if math.isfinite(gain := bound - branch.bound) and distance > LEAST_GAIN:
            self._totals[int(branch.is_up), branch.place] += max(gain, 0) / distance
            self._counts[int(branch.is_up), branch.place] += 1

    def choice(
        self,
        places: Ints,
        values: Floats,
        bound: float,
        cutoff: float,
        attempt: Callable[[Branch], float | None],
    ) -> Choice:
        """Among these integers. `attempt` gives the bound of a side, or None if there is no time for it."""
        fractions = values[places] % 1
        counts = self._counts[:, places]
        means = self._totals.sum(axis=1) / np.maximum(self._counts.sum(axis=1), 1)
        gains = np.where(counts > 0, self._totals[:, places] / np.maximum(counts, 1), means[:, None])
        gains *= [fractions, 1 - fractions]
        least = LEAST_GAIN * (gains.mean() or 1.0)
        scores = np.maximum(gains, least * np.minimum(fractions, 1 - fractions)).prod(axis=0)
        is_known = counts.min(axis=0) >= PARAMS.reliable
        best = int(np.where(is_known, scores, -1).argmax() if is_known.any() else scores.argmax())
        best_score = scores[best] if is_known.any() else -1.0
        best_bounds = [bound, bound]
        unknown = [k for k in np.argsort(-scores).tolist() if not is_known[k]] if len(places) > 1 else []
        in_vain = 0
        for k in unknown[: PARAMS.trials]:
            sides = [Branch(int(places[k]), is_up, values[places[k]], bound) for is_up in (False, True)]
            if in_vain >= PARAMS.lookahead or (down := attempt(sides[0])) is None:
                break
            up = attempt(sides[1])
            bounds = [down, bound if up is None else up]
            for side, found in zip(sides, bounds, strict=True):
                self.note(side, min(found, cutoff))
            gains[:, k] = np.subtract(bounds, bound)
            if max(bounds) >= cutoff:
                return Choice(int(places[k]), bounds, gains[:, k])
            in_vain += 1
            if (score := np.maximum(gains[:, k], least).prod()) > best_score:
                best, best_score, best_bounds, in_vain = k, score, bounds, 0
        return Choice(int(places[best]), best_bounds, gains[:, best])
