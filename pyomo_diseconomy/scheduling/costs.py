"""The jobs' costs as sums of hinges, which split into a part that rises with time and one that falls."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.arrays import Bools, Floats
from pyomo_diseconomy.costs import Curve, Shape

ALL = slice(None)


class Hinges(NamedTuple):
    """Job j costs `slope[j] * t`, plus `weight * max(scale * t + shift, 0)**power` summed along row j."""

    slope: Floats
    weight: Floats
    scale: Floats
    shift: Floats
    power: Floats

    @classmethod
    def of(cls, curves: Sequence[Curve]) -> "Hinges":
        """The curves for t >= 0, without their constants."""
        rows = [
            [
                (piece.coefficient, sign * piece.scale, sign * piece.shift, piece.exponent)
                for piece in curve.pieces
                for sign in (1, -1)
                if sign == 1
                or piece.shape == Shape.ABS
                or (piece.shape == Shape.POWER and piece.exponent % 2 == 0)
                if max(sign * piece.scale, sign * piece.shift) > 0
            ]
            for curve in curves
        ]
        width = max(map(len, rows))
        table = np.array([row + [(0, 0, 0, 1)] * (width - len(row)) for row in rows], float)
        parts = table.reshape(len(rows), width, 4).transpose(2, 0, 1).copy()
        return cls(np.array([curve.slope for curve in curves], float), *parts)

    def rising(self) -> "Hinges":
        return self._replace(slope=np.maximum(self.slope, 0), weight=self.weight * (self.scale > 0))

    @property
    def falls(self) -> Bools:
        return (self.slope < 0) | ((self.weight > 0) & (self.scale < 0)).any(axis=1)

    @property
    def curved(self) -> Bools:
        return np.asarray((self.weight > 0).any(axis=1))

    @property
    def flat(self) -> Bools:
        return (self.slope == 0) & ~self.curved

    def at(self, ends: Floats, jobs: Any = ALL) -> Floats:
        """The cost of each of the jobs, which run along the last axis of `ends`."""
        total = self.slope[jobs] * ends
        for k in range(self.weight.shape[1]):
            past = np.maximum(self.scale[jobs, k] * ends + self.shift[jobs, k], 0)
            total += self.weight[jobs, k] * past ** self.power[jobs, k]
        return total

    def slopes(self, ends: Floats) -> Floats:
        """A subgradient of each job's cost."""
        past = np.maximum(self.scale * ends[:, None] + self.shift, 0)
        rates = self.weight * self.scale * self.power * past ** (self.power - 1)
        return self.slope + (rates * (past > 0)).sum(axis=1)
