"""Cost curves: functions of one load, as plain data that kernels can evaluate too."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

# Keeps a logarithm finite at zero, and lies under any number that a model can mean.
TINY = 1e-320


class Shape(IntEnum):
    """The function g(u) of a piece, with p its exponent."""

    POWER = 0  # u**p; unless p is whole, u is cut off at 0
    ABS = 1  # |u|**p, for p >= 1
    HINGE = 2  # max(u, 0)**p, for p >= 1
    EXP = 3  # exp(u)
    LOG = 4  # log(u)
    XLOGX = 5  # u*log(u), and 0 at 0


class Piece(NamedTuple):
    """`coefficient * g(scale * load + shift)`."""

    shape: Shape
    coefficient: float
    scale: float = 1.0
    shift: float = 0.0
    exponent: float = 1.0

    def value(self, load: Any) -> Any:
        """The piece at a load, or at each in an array."""
        u = self.scale * load + self.shift
        p = self.exponent
        match self.shape:
            case Shape.POWER:
                g = (u if p == int(p) else np.maximum(u, 0.0)) ** p
            case Shape.ABS:
                g = np.abs(u) ** p
            case Shape.HINGE:
                g = np.maximum(u, 0.0) ** p
            case Shape.EXP:
                g = np.exp(u)
            case Shape.LOG:
                g = np.log(np.maximum(u, 0.0))
            case Shape.XLOGX:
                g = np.maximum(u, 0.0) * np.log(np.maximum(u, TINY))
        return self.coefficient * g


@dataclass(frozen=True)
class Curve:
    """`constant + slope * load`, plus the pieces, plus the broken line through `(knots, heights)`.

    The broken line goes on straight beyond its first and last knot. Curves compare and hash by value.

    Attributes
    ----------
    truth
        Set only where a user's function could not be tabulated at every load that can occur. It is then
        the whole true curve, and the other fields give a convex curve that is nowhere above it. Bounds
        come from those fields and objective values from `truth`. A mixed problem takes both from `truth`,
        so there the constant may be minus infinity. `truth` then takes arrays too.
    """

    pieces: tuple[Piece, ...] = ()
    slope: float = 0.0
    constant: float = 0.0
    knots: tuple[float, ...] = ()
    heights: tuple[float, ...] = ()
    truth: Callable[[Any], Any] | None = None

    @classmethod
    def power(cls, coefficient: float, exponent: float) -> "Curve":
        """The paper's `c * load**q`."""
        return cls((Piece(Shape.POWER, float(coefficient), exponent=float(exponent)),))

    @property
    def has_minorant(self) -> bool:
        """Whether the fields beside `truth` say anything."""
        return self.constant > -np.inf

    def __call__(self, load: ArrayLike) -> Any:
        """The cost of a load, or of each in an array."""
        if self.truth is None:
            return self.minorant(load)
        if not self.has_minorant:
            return self.truth(load)
        return np.vectorize(self.truth, otypes=[float])(np.asarray(load, float))[()]

    def minorant(self, load: ArrayLike) -> Any:
        """The convex curve that bounds are computed from: the cost itself, unless `truth` is set."""
        loads = np.asarray(load, float)
        with np.errstate(all="ignore"):
            total = self.constant + self.slope * loads + sum(piece.value(loads) for piece in self.pieces)
        return total + self._broken_line(loads) if self.knots else total

    def _broken_line(self, loads: Any) -> Any:
        knots = np.array(self.knots)
        heights = np.array(self.heights)
        left = np.clip(np.searchsorted(knots, loads, side="right") - 1, 0, len(knots) - 2)
        rise = (heights[left + 1] - heights[left]) / (knots[left + 1] - knots[left])
        # From the nearer knot, as a far one may be so large that its rounding error drowns the value.
        nearer = left + (knots[left + 1] - loads < loads - knots[left])
        return heights[nearer] + rise * (loads - knots[nearer])
