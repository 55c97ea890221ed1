"""Proofs about a function of one load on an interval, and what convexity then lets us compute."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from pyomo_diseconomy.costs import Piece, Shape
from pyomo_diseconomy.reading.functions import Function
from pyomo_diseconomy.reading.intervals import Interval, Jet, point

_MOST_CELLS = 1500
_HIGHEST_DEGREE = 12
# Each round of a search narrows its interval at least sixteenfold.
_GRID, _ROUNDS = np.linspace(0, 1, 33), 40


def is_convex(function: Function, loads: Interval) -> bool:
    """True only with a proof. The loads must lie within the function's domain."""
    pieces = function.pieces
    if not function.others:
        if all(map(_is_always_convex, pieces)) or function.jet(loads).bend.low >= 0:
            return True
        if all(
            piece.shape is Shape.POWER and piece.exponent in range(_HIGHEST_DEGREE + 1) for piece in pieces
        ):
            return _is_convex_polynomial(pieces, loads)
    return is_nonnegative(function, loads, lambda jet: jet.bend)


def is_monotone(function: Function, loads: Interval) -> bool:
    return any(is_nonnegative(function.times(sign), loads, lambda jet: jet.slope) for sign in (1, -1))


def is_nonnegative(function: Function, loads: Interval, part: Callable[[Jet], Interval]) -> bool:
    """Prove it for the value or a derivative, by halving the cells on which intervals leave it open."""
    cells = [loads]
    for _ in range(_MOST_CELLS):
        cell = cells.pop()
        if not part(function.jet(cell)).low >= 0:
            middle = (cell.low + cell.high) / 2
            if not cell.low < middle < cell.high or not part(function.jet(point(middle))).low >= 0:
                return False
            cells += [Interval(cell.low, middle), Interval(middle, cell.high)]
        if not cells:
            return True
    return False


def _is_always_convex(piece: Piece) -> bool:
    """Whether the piece is convex on all of its domain."""
    if piece.shape is Shape.LOG or (piece.shape is Shape.POWER and 0 < piece.exponent < 1):
        return piece.coefficient < 0
    return piece.coefficient > 0 and not (piece.shape is Shape.POWER and piece.exponent % 2 == 1)


def _is_convex_polynomial(pieces: tuple[Piece, ...], loads: Interval) -> bool:
    """The second derivative is least at an end or where the third is zero."""
    bends = [
        (Polynomial([piece.shift, piece.scale]) ** int(piece.exponent) * piece.coefficient).deriv(2)
        for piece in pieces
    ]
    third = sum(bends, Polynomial([0.0])).deriv().trim()
    if not np.isfinite(third.coef).all():
        return False
    places = np.clip(np.append(third.roots().real, [loads.low, loads.high]), loads.low, loads.high)
    values = np.array(
        [c * p * (p - 1) * scale**2 * (scale * places + shift) ** (p - 2) for _, c, scale, shift, p in pieces]
    )
    noise = 1e-12 * np.abs(values).sum(axis=0)
    return bool((values.sum(axis=0) >= -noise).all())


def lowest_point(function: Callable[[Any], Any], loads: Interval) -> float:
    """Where a convex or monotone function is least."""
    low, high = loads.low, loads.high
    for _ in range(_ROUNDS):
        places = np.append(low + (high - low) * _GRID[:-1], high)
        best = int(np.argmin(function(places)))
        low, high = places[max(best - 1, 0)], places[min(best + 1, len(places) - 1)]
        if high - low <= 1e-15 * abs(high):
            break
    return float(places[best])


def last_within(function: Function, bound: float, inside: float, outside: float) -> float:
    """The load furthest from `inside` towards `outside` up to which the function stays within the bound."""
    for _ in range(_ROUNDS):
        places = np.append(inside + (outside - inside) * _GRID[:-1], outside)
        beyond = np.flatnonzero(~(function(places) <= bound))
        if not len(beyond):
            return outside
        inside, outside = float(places[max(beyond[0] - 1, 0)]), float(places[beyond[0]])
        if abs(outside - inside) <= 1e-15 * abs(inside):
            break
    return inside
