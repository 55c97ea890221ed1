"""Many curves at once: their values, tangents and second derivatives at one load each."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.core.curve import TINY, Curve, Shape
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, owners_of, starts_of, sums_by

# The step of a difference quotient, relative to the load or to 1. It shrinks, but by no more than the least
# factor and to no less than the least step, until the curve bends by only this part of its value over it.
STEP = 1e-4
LEAST_FACTOR = 1e-8
LEAST_STEP = 1e-9
BEND_PART = 1e-11


class Tangents(NamedTuple):
    """Lines `intercept + slope * load`, each nowhere above its curve. At a pole they are not finite."""

    slopes: Floats
    intercepts: Floats


class _Pieces(NamedTuple):
    """All pieces of one shape. `side` is the sign that the base of a pole has, and 0 for other pieces."""

    shape: Shape
    curve: Ints
    coefficient: Floats
    scale: Floats
    shift: Floats
    exponent: Floats
    side: Floats | None

    def derivative(self, loads: Floats, order: int) -> Floats:
        """Each piece's value, slope or second derivative."""
        u = self.scale * loads[self.curve] + self.shift
        if self.side is not None:
            # Rounding must not carry a load across a pole, or over the edge of a root's domain.
            u = np.where(self.side == 0, u, self.side * np.maximum(self.side * u, 0.0) + 0.0 * self.side)
        inner = _derivative(self.shape, u, self.exponent, order)
        return self.coefficient * inner * self.scale**order if order else self.coefficient * inner


def _derivative(shape: Shape, u: Floats, p: Floats, order: int) -> Any:
    """Of a piece's function g. At a kink, the first is a slope between those of the two sides."""
    if shape is Shape.EXP:
        return np.exp(u)
    if shape in (Shape.LOG, Shape.XLOGX):
        u = np.maximum(u, 0.0) + 0.0
        if shape is Shape.LOG:
            return np.log(u) if order == 0 else 1 / u if order == 1 else -1 / u**2
        return u * np.log(np.maximum(u, TINY)) if order == 0 else 1 + np.log(u) if order == 1 else 1 / u
    base = u if shape is Shape.POWER else np.abs(u) if shape is Shape.ABS else np.maximum(u, 0.0)
    if order == 0:
        return base**p
    rate = p * base ** (p - 1) if order == 1 else np.where(p == 1, 0.0, p * (p - 1) * base ** (p - 2))
    if shape is Shape.HINGE:
        return np.where(u > 0, rate, 0.0)
    return rate * np.sign(u) if shape is Shape.ABS and order == 1 else rate


class _BrokenLines:
    """The broken lines of the curves that have one."""

    def __init__(self, curves: Sequence[Curve], owners: Ints) -> None:
        self.owners = owners
        self._start = starts_of([len(curves[owner].knots) for owner in owners])
        self._knots = joined([curves[owner].knots for owner in owners], float)
        self._heights = joined([curves[owner].heights for owner in owners], float)
        # Complex numbers sort by their real part first, so one search serves all the lines.
        self._keys = owners_of(self._start) + 1j * self._knots

    def at(self, loads: Floats) -> tuple[Floats, Floats]:
        """The heights and the slopes."""
        loads = loads[self.owners]
        knots, heights = self._knots, self._heights
        left = np.searchsorted(self._keys, np.arange(len(loads)) + 1j * loads, side="right") - 1
        left = left.clip(self._start[:-1], self._start[1:] - 2)
        slopes = (heights[left + 1] - heights[left]) / (knots[left + 1] - knots[left])
        nearer = left + (knots[left + 1] - loads < loads - knots[left])
        return heights[nearer] + slopes * (loads - knots[nearer]), slopes


class CurveSet:
    """Convex curves, each on its range. A load outside the range counts as the nearest end."""

    def __init__(self, curves: Sequence[Curve], lowest: Floats, highest: Floats) -> None:
        self.lowest = lowest
        self.highest = highest
        alike: dict[int, list[int]] = {}
        for k, curve in enumerate(curves):
            if curve.truth is not None:
                alike.setdefault(id(curve.truth), []).append(k)
        self._truths = [(np.array(members), curves[members[0]]) for members in alike.values()]
        curves = [curve if curve.truth is None else Curve() for curve in curves]
        self._constants = np.array([curve.constant for curve in curves], float)
        self._slopes = np.array([curve.slope for curve in curves], float)
        broken = np.flatnonzero([bool(curve.knots) for curve in curves])
        self._broken = _BrokenLines(curves, broken) if len(broken) else None

        table = np.array([(k, *piece) for k, curve in enumerate(curves) for piece in curve.pieces], float)
        table = table.reshape(-1, 6)
        self._pieces = [
            self._pieces_of(Shape(shape), table[table[:, 1] == shape]) for shape in np.unique(table[:, 1])
        ]

    def _pieces_of(self, shape: Shape, table: Floats) -> _Pieces:
        curve = table[:, 0].astype(np.int64)
        coefficient, scale, shift, exponent = table[:, 2:].T.copy()
        side = None
        is_root = exponent != exponent.round()
        if shape is Shape.POWER and (is_root | (exponent < 0)).any():
            ends = [scale * end[curve] + shift for end in (self.lowest, self.highest)]
            far_end = np.where(np.abs(ends[0]) > np.abs(ends[1]), *ends)
            side = np.where(is_root, 1.0, np.sign(far_end) * (exponent < 0))
        return _Pieces(shape, curve, coefficient, scale, shift, exponent, side)

    def __len__(self) -> int:
        return len(self.lowest)

    def within(self, loads: Floats) -> Floats:
        return np.minimum(np.maximum(loads, self.lowest), self.highest)

    def values(self, loads: Floats) -> Floats:
        """The true costs."""
        loads = self.within(loads)
        total = self._constants + self._slopes * loads + self._sum_of_pieces(loads, 0)
        if self._broken:
            total[self._broken.owners] += self._broken.at(loads)[0]
        for k, curve in self._truths:
            total[k] = curve(loads[k])
        return total

    def tangents(self, loads: Floats) -> Tangents:
        loads = self.within(loads)
        heights = self.values(loads)
        slopes = self._slopes + self._sum_of_pieces(loads, 1)
        if self._broken:
            slopes[self._broken.owners] += self._broken.at(loads)[1]
        for k, curve in self._truths:
            loads[k], steps, (before, middle, after) = self._stencil(k, curve, loads)
            slopes[k] = np.where(steps > 0, (after - before) / (2 * steps), 0.0)
            # Between the samples, a convex curve stays above the secants on either side.
            heights[k] = middle - abs((before - middle) + (after - middle)) / 2
        return Tangents(slopes, heights - slopes * loads)

    def bends(self, loads: Floats) -> Floats:
        """The second derivatives, without those of kinks."""
        loads = self.within(loads)
        total = self._sum_of_pieces(loads, 2)
        for k, curve in self._truths:
            _, steps, (before, middle, after) = self._stencil(k, curve, loads)
            total[k] = np.where(steps > 0, ((before - middle) + (after - middle)) / steps**2, 0.0)
        return total

    def natural_loads(self) -> Floats:
        """The largest load that each curve's formula singles out, such as a target; 0 if there is none."""
        found = np.zeros(len(self))
        for pieces in self._pieces:
            shifts = np.where(pieces.shape is Shape.EXP, 1.0, pieces.shift)
            np.maximum.at(found, pieces.curve, np.abs(shifts / pieces.scale))
        return found

    @cached_property
    def has_pole(self) -> Bools:
        found = np.zeros(len(self), bool)
        for pieces in self._pieces:
            found[pieces.curve[(pieces.exponent < 0) | (pieces.shape is Shape.LOG)]] = True
        return found

    def _sum_of_pieces(self, loads: Floats, order: int) -> Floats:
        total = np.zeros(len(loads))
        for pieces in self._pieces:
            total += sums_by(pieces.curve, pieces.derivative(loads, order), len(loads))
        return total

    def _stencil(self, members: Ints, curve: Curve, loads: Floats) -> tuple[Floats, Floats, Floats]:
        """Loads near these, a step for each, and the curve's values there and a step to either side."""
        low, high, loads = self.lowest[members], self.highest[members], loads[members]

        def sampled(steps: Floats) -> tuple[Floats, Floats, Floats]:
            steps = np.minimum(steps, (high - low) / 2)
            middles = loads.clip(low + steps, high - steps)
            return middles, steps, curve(np.clip([middles - steps, middles, middles + steps], low, high))

        _, steps, (before, middle, after) = sampled(
            STEP * np.maximum(np.abs(loads), np.minimum(high - low, 1.0))
        )
        wanted = BEND_PART * np.maximum(np.abs(before), np.abs(after))
        factors = np.sqrt(wanted / np.abs((before - middle) + (after - middle)))
        return sampled(
            np.maximum(steps * np.fmax(np.fmin(factors, 1), LEAST_FACTOR), LEAST_STEP * np.abs(loads))
        )
