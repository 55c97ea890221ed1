"""The conditions `height >= curve(load)`, and the cuts that stand for them in an LP."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.curve_set import CurveSet, Tangents
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints

# The rounding error in a cut's sides, relative to the magnitudes that went into them.
CUT_NOISE = 4e-15
# Further out than so many steps, a secant's slope would be lost in rounding error.
MOST_STEPS = 1e6
# A switch below this is off, and tells nothing about the load when it is on.
LEAST_SHARE = 1e-9
# No load is looked for beyond this.
FURTHEST = 1e20
# Enough halvings to pin down any float, on a scale that is logarithmic in both directions.
HALVINGS = 70


class Cuts(NamedTuple):
    """Rows `values @ v[columns] >= lower` of three entries each: the height, the load and the switch.

    Each touches the curve `owner` at the load `point`.
    """

    owner: Ints
    point: Floats
    columns: Ints
    values: Floats
    lower: Floats

    def only(self, keep: Bools | Ints) -> "Cuts":
        return Cuts._make([part[keep] for part in self])

    def plus(self, more: "Cuts") -> "Cuts":
        return Cuts._make(map(np.concatenate, zip(self, more, strict=True)))

    def distinct(self) -> "Cuts":
        return self.only(np.unique(self.owner + 1j * self.values[:, 1], return_index=True)[1])

    def matrix(self, width: int) -> csr_array:
        places = np.arange(len(self.lower)).repeat(3), self.columns.ravel()
        matrix = csr_array((self.values.ravel(), places), (len(self.lower), width))
        matrix.eliminate_zeros()
        return matrix

    def shortfalls(self, v: Floats) -> Floats:
        """By how much each row is broken at v."""
        return self.lower - (self.values * v[self.columns]).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Epigraphs:
    """For each curve f, with u its load and z its *share*: `height >= z*f(p) + (1 - z)*idle_height`.

    Here p is `idle_load + (u - idle_load)/z`, the load while the switch is on. This is the perspective of f.
    The share is 1 for a curve without a switch, and the norm's variable for an entry of a norm.

    Attributes
    ----------
    columns
        For each curve, those of its height, its load and its switch. Without a switch the last is the height.
    stretch
        The load is its column times this.
    share_slope, share_constant
        The share as a function of the switch's column.
    step
        If it is not 0, the load of every solution is a multiple of it.
    """

    curves: CurveSet
    columns: Ints
    stretch: Floats
    share_slope: Floats
    share_constant: Floats
    idle_load: Floats
    idle_height: Floats
    step: Floats

    def __len__(self) -> int:
        return len(self.stretch)

    @cached_property
    def heights(self) -> Ints:
        return self.columns[:, 0].copy()

    def loads(self, v: Floats) -> Floats:
        return self.stretch * v[self.columns[:, 1]]

    def shares(self, v: Floats) -> Floats:
        return self.share_constant + self.share_slope * v[self.columns[:, 2]]

    def points(self, v: Floats) -> Floats:
        """Where the cuts touch that are most broken at v."""
        moved = (self.loads(v) - self.idle_load) / np.maximum(self.shares(v), LEAST_SHARE)
        return self.curves.within(self.idle_load + moved)

    def cuts(self, points: Floats) -> Cuts:
        """One for each curve. Those at a pole, or past an overflow, are not finite."""
        return self.cuts_along(points, *self._lines(points))

    def cuts_along(self, points: Floats, slopes: Floats, intercepts: Floats) -> Cuts:
        """From lines that lie under the curves while the switches are on."""
        when_off = self.idle_height - slopes * self.idle_load
        rise = np.where(self.share_slope == 0, 0.0, intercepts - when_off)
        lower = np.where(self.share_constant == 1, intercepts, when_off)
        lower -= CUT_NOISE * (np.abs(intercepts) + np.abs(slopes * points))
        values = np.empty((len(points), 3))
        values[:, 0] = 1
        values[:, 1] = -slopes * self.stretch
        values[:, 2] = -rise * self.share_slope
        return Cuts(self._numbers, points, self.columns, values, lower)

    @cached_property
    def _numbers(self) -> Ints:
        return np.arange(len(self))

    @cached_property
    def _has_steps(self) -> bool:
        return bool(self.step.any())

    def _lines(self, points: Floats) -> Tangents:
        """Tangents, or for whole loads the secants between neighbours, which lie higher."""
        curves = self.curves
        tangents = curves.tangents(points)
        if not self._has_steps:
            return tangents
        left = np.minimum(np.floor(points / self.step), np.floor(curves.highest / self.step + 1e-9) - 1)
        left = np.maximum(left, np.ceil(curves.lowest / self.step - 1e-9))
        is_near = np.abs(left) < MOST_STEPS
        left = np.where(is_near, left * self.step, points)
        low, high = curves.values(left), curves.values(left + self.step)
        slopes = (high - low) / self.step
        is_secant = is_near & np.isfinite(slopes) & (left + self.step * (1 - 1e-9) <= curves.highest)
        intercepts = low - slopes * left - CUT_NOISE * (np.abs(low) + np.abs(high))
        return Tangents(
            np.where(is_secant, slopes, tangents.slopes), np.where(is_secant, intercepts, tangents.intercepts)
        )


def between(first: Floats, second: Floats) -> Floats:
    """A number between each two: halfway if they are alike, and otherwise at the middle power of ten."""
    sizes = np.abs(first), np.abs(second)
    geometric = np.sign(first + second) * np.sqrt(np.maximum(np.minimum(*sizes), 1e-30) * np.maximum(*sizes))
    is_wide = (np.maximum(*sizes) > 4 * np.minimum(*sizes)) & (np.maximum(*sizes) > 4e-30)
    return np.where(first * second < 0, 0.0, np.where(is_wide, geometric, (first + second) / 2))


def loads_at_slopes(curves: CurveSet, slopes: Floats) -> tuple[Floats, Floats]:
    """Pricing: two loads close together, between which `curve(load) - slope*load` is least."""
    low, high = curves.lowest.clip(-FURTHEST, FURTHEST), curves.highest.clip(-FURTHEST, FURTHEST)
    high = np.where(curves.tangents(low).slopes >= slopes, low, high)
    low = np.where(curves.tangents(high).slopes <= slopes, high, low)
    for _ in range(HALVINGS):
        if (high - low <= 1e-13 * np.abs(high)).all():
            break
        middle = between(low, high)
        found = curves.tangents(middle).slopes
        # Where the curve overflows, the way is towards the smaller loads.
        is_left = np.where(np.isnan(found), middle < 0, found <= slopes)
        low = np.where(is_left, middle, low)
        high = np.where(is_left & (found != slopes), high, middle)
    return low, high
