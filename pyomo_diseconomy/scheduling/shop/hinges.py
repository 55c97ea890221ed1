"""The jobs' costs as sums of hinges, which split into a part that rises with time and one that falls."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.core.curve import Curve, Shape
from pyomo_diseconomy.support.arrays import Bools, Floats

ALL = slice(None)
# Powers and their multiples are cut off here. That lowers a cost, so bounds stay valid, and sums stay finite.
LARGEST = 1e280
# A power under this is far from the cut-off, and so is its slope.
SAFELY_FINITE = LARGEST**0.9
# Distances are sought between these powers of two, by so many halvings of the range of exponents.
EXPONENT_RANGE = -400.0, 400.0
HALVINGS = 26


class _Hinge(NamedTuple):
    weight: float = 0.0
    scale: float = 0.0
    shift: float = 0.0
    power: float = 1.0


def _hinges_of(curve: Curve) -> list[_Hinge]:
    """A piece that rises on both sides makes two. Those that are 0 for all t >= 0 are left out."""
    hinges = []
    for piece in curve.pieces:
        is_two_sided = piece.shape == Shape.ABS or (piece.shape == Shape.POWER and piece.exponent % 2 == 0)
        hinges.append(_Hinge(piece.coefficient, piece.scale, piece.shift, piece.exponent))
        if is_two_sided:
            hinges.append(_Hinge(piece.coefficient, -piece.scale, -piece.shift, piece.exponent))
    return [hinge for hinge in hinges if max(hinge.scale, hinge.shift) > 0]


class Hinges(NamedTuple):
    """Job j costs `slope[j] * (t - origin[j]) - base[j]`, plus its hinges.

    Those are `weight * max(scale * t + shift, 0)**power`, summed along row j.
    """

    slope: Floats
    origin: Floats
    base: Floats
    weight: Floats
    scale: Floats
    shift: Floats
    power: Floats

    @classmethod
    def of(cls, curves: Sequence[Curve]) -> "Hinges":
        """The curves for t >= 0, without their constants."""
        rows = [_hinges_of(curve) for curve in curves]
        width = max(map(len, rows))
        table = np.array([row + [_Hinge()] * (width - len(row)) for row in rows], float)
        parts = table.reshape(len(rows), width, 4).transpose(2, 0, 1).copy()
        zeros = np.zeros(len(rows))
        return cls(np.array([curve.slope for curve in curves], float), zeros, zeros, *parts)

    def counted_from(self, ends: Floats) -> "Hinges":
        """The costs less what they are at these ends."""
        moved = self._replace(origin=ends, base=np.zeros(len(ends)))
        return moved._replace(base=moved.at(ends))

    def rising(self, falling: Bools) -> "Hinges":
        """Without the parts that fall, in the `falling` jobs."""
        slope = np.where(falling, np.maximum(self.slope, 0), self.slope)
        return self._replace(slope=slope, weight=self.weight * ((self.scale > 0) | ~falling[:, None]))

    @property
    def falls(self) -> Bools:
        return (self.slope < 0) | ((self.weight > 0) & (self.scale < 0)).any(axis=1)

    @property
    def curved(self) -> Bools:
        return np.asarray((self.weight > 0).any(axis=1))

    @property
    def steepens(self) -> Bools:
        """The jobs whose slope grows without end."""
        return np.asarray(((self.weight > 0) & (self.scale > 0) & (self.power > 1)).any(axis=1))

    @property
    def last_kinks(self) -> Floats:
        kinks = np.divide(-self.shift, self.scale, np.zeros(self.scale.shape), where=self.scale != 0)
        return kinks.max(axis=1, initial=0)

    @property
    def flat(self) -> Bools:
        return (self.slope == 0) & ~self.curved

    @property
    def offsets(self) -> Floats:
        """What counting from the origin takes off each cost."""
        return self.slope * self.origin + self.base

    @np.errstate(over="ignore")
    def at(self, ends: Floats, jobs: Any = ALL) -> Floats:
        """The cost of each of the jobs, which run along the last axis of `ends`."""
        total = np.zeros(np.shape(ends))
        for k in range(self.weight.shape[1]):
            past = np.maximum(self.scale[jobs, k] * ends + self.shift[jobs, k], 0)
            powers = np.minimum(past ** self.power[jobs, k], LARGEST)
            total += np.minimum(self.weight[jobs, k] * powers, LARGEST)
        return (total - self.base[jobs]) + np.minimum(self.slope[jobs] * (ends - self.origin[jobs]), LARGEST)

    @np.errstate(over="ignore")
    def slopes(self, ends: Floats) -> Floats:
        """A subgradient of each job's cost: its slope to the right."""
        inner = self.scale * ends[:, None] + self.shift
        powers = np.minimum(np.maximum(inner, 0) ** (self.power - 1), LARGEST)
        rates = (self.weight * self.scale * self.power * powers).clip(-LARGEST, LARGEST)
        return self.slope + (rates * ((inner > 0) | ((inner == 0) & (self.scale > 0)))).sum(axis=1)

    @np.errstate(over="ignore")
    def is_finite(self, ends: Floats) -> Bools:
        """Whether a job's cost and slope at its end are far from being cut off."""
        powers = np.maximum(self.scale * ends[:, None] + self.shift, 0) ** self.power
        return np.asarray((powers * np.maximum(self.weight, 1) < SAFELY_FINITE).all(axis=1))

    def cheapest_ends(self, soonest: Floats) -> Floats:
        """The first end from `soonest` on at which each cost stops falling; infinite if it never does."""
        falling = self.slopes(soonest) < 0
        if not falling.any():
            return soonest
        # Positive floats are ordered as their bits are, so halving the bits ends at two neighbours.
        low = (soonest + 0.0).view(np.int64)
        high = np.full(len(soonest), LARGEST).view(np.int64)
        while (high - low > 1).any():
            middle = low + (high - low) // 2
            falls = self.slopes(middle.view(float)) < 0
            low = np.where(falls, middle, low)
            high = np.where(falls, high, middle)
        before = low.view(float)
        after = high.view(float)
        cheaper = np.where(self.at(before) < self.at(after), before, after)
        best = np.where(self.slopes(after) < 0, np.inf, cheaper)
        return np.where(falling, best, soonest)

    def reach(self, ends: Floats, room: float, direction: int) -> Floats:
        """A distance from `ends` in this direction past which each cost has risen by more than the room."""
        costs = self.counted_from(ends)
        low = np.full(len(ends), EXPONENT_RANGE[0])
        high = np.full(len(ends), EXPONENT_RANGE[1])
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            beyond = costs.at(ends + direction * 2**middle) > room
            low = np.where(beyond, low, middle)
            high = np.where(beyond, middle, high)
        return np.where(high < EXPONENT_RANGE[1], 2**high, np.inf)
