"""Proofs about a function of one load on an interval, and what convexity then lets us compute."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from pyomo_diseconomy.core.curve import Piece, Shape
from pyomo_diseconomy.reading.curves.functions import Applied, Function
from pyomo_diseconomy.reading.curves.intervals import Interval, Jet, point
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.operations import Op


class ProofParams(NamedTuple):
    """How hard a proof is tried. A function without one is refused.

    Attributes
    ----------
    most_cells
        The intervals that a proof by halving may look at.
    highest_degree
        Up to this degree, a polynomial is judged by the roots of its third derivative.
    most_origins
        About how many origins those roots are sought from.
    """

    most_cells: int = 1500
    highest_degree: int = 12
    most_origins: int = 8


PARAMS = ProofParams()

# Each round of a search narrows its interval at least sixteenfold, so these span all floats.
_GRID = np.linspace(0, 1, 33)
_ROUNDS = 550
# A search ends once its interval is a few floats wide.
_NARROWEST = 1e-15
# Shares of a range at every scale, on both sides of 0.
_OFFSETS = np.concatenate(([0.0], 0.5 ** np.arange(400), -(0.5 ** np.arange(400))))
# A second derivative may fall below 0 by this share of its parts, through rounding.
_SUMMING_NOISE = 1e-12


def is_convex(function: Function, loads: Interval) -> bool:
    """True only with a proof. The loads must lie within the function's domain."""
    unproven = (other for other in function.others if not (_is_norm(other) or _is_soft_maximum(other)))
    function = replace(function, others=tuple(unproven))
    pieces = function.pieces
    if not function.others:
        if all(map(_is_always_convex, pieces)) or function.jet(loads).second.low >= 0:
            return True
        degrees = range(PARAMS.highest_degree + 1)
        if all(piece.shape is Shape.POWER and piece.exponent in degrees for piece in pieces):
            return _is_convex_polynomial(pieces, loads)
    return is_nonnegative(function, loads, lambda jet: jet.second)


def is_monotone(function: Function, loads: Interval) -> bool:
    """True only with a proof that it never falls, or never rises."""
    return any(is_nonnegative(function.times(sign), loads, lambda jet: jet.slope) for sign in (1, -1))


def is_nonnegative(function: Function, loads: Interval, part: Callable[[Jet], Interval]) -> bool:
    """Prove it for the value or a derivative, by halving the cells on which intervals leave it open."""
    cells = [loads]
    for _ in in_time(range(PARAMS.most_cells)):
        cell = cells.pop()
        if not part(function.jet(cell)).low >= 0:
            middle = (cell.low + cell.high) / 2
            if not cell.low < middle < cell.high or not part(function.jet(point(middle))).low >= 0:
                return False
            cells += [Interval(cell.low, middle), Interval(middle, cell.high)]
        if not cells:
            return True
    return False


def _is_norm(applied: Applied) -> bool:
    """Whether it is like `sqrt(1 + load**2)`, which at large loads is too straight for intervals to show."""
    inner = applied.operands[0]
    return _is_of_plain_sum(applied, Op.POWER) and all(
        (piece.shape is Shape.ABS or (piece.shape is Shape.POWER and piece.exponent % 2 == 0))
        and piece.coefficient > 0
        and piece.exponent == inner.pieces[0].exponent > 0
        and piece.exponent * applied.parameter >= 1
        for piece in inner.pieces
    )


def _is_soft_maximum(applied: Applied) -> bool:
    """Whether it is like `log(1 + exp(load))`, which is too straight at both ends."""
    inner = applied.operands[0]
    return _is_of_plain_sum(applied, Op.LOG) and all(
        piece.shape is Shape.EXP and piece.coefficient > 0 for piece in inner.pieces
    )


def _is_of_plain_sum(applied: Applied, op: Op) -> bool:
    """Whether it is this operation on pieces and a constant, with neither it nor the constant negative."""
    inner = applied.operands[0]
    return applied.op is op and not (
        applied.coefficient < 0 or inner.slope or inner.others or inner.constant < 0
    )


def _is_always_convex(piece: Piece) -> bool:
    """Whether the piece is convex on all of its domain."""
    if piece.shape is Shape.LOG or (piece.shape is Shape.POWER and 0 < piece.exponent < 1):
        return piece.coefficient < 0
    return piece.coefficient > 0 and not (piece.shape is Shape.POWER and piece.exponent % 2 == 1)


def _is_convex_polynomial(pieces: tuple[Piece, ...], loads: Interval) -> bool:
    """The second derivative is least at an end or where the third is zero."""
    places = [np.array([loads.low, loads.high])]
    # Far from the origin of its powers, a polynomial's close roots drown in rounding. So each piece's own
    # root takes a turn as the origin, and loads at every scale around it are looked at too.
    origins = np.unique([-piece.shift / piece.scale for piece in pieces])
    for origin in origins[:: 1 + len(origins) // PARAMS.most_origins].tolist():
        powers = (
            Polynomial([piece.shift + piece.scale * origin, piece.scale]) ** int(piece.exponent)
            * piece.coefficient
            for piece in pieces
        )
        third = sum(powers, Polynomial([0.0])).deriv(3).trim()
        coefficients = np.asarray(third.coef, float)
        if not np.isfinite(coefficients / (coefficients[-1] or 1.0)).all():
            return False
        places += [origin + third.roots().real, origin + (loads.high - loads.low) * _OFFSETS]
    trials = np.clip(np.concatenate(places), loads.low, loads.high)
    values = np.array(
        [c * p * (p - 1) * scale**2 * (scale * trials + shift) ** (p - 2) for _, c, scale, shift, p in pieces]
    )
    noise = _SUMMING_NOISE * np.abs(values).sum(axis=0)
    return bool((values.sum(axis=0) >= -noise).all())


def lowest_point(function: Callable[[Any], Any], loads: Interval) -> float:
    """Where a convex or monotone function is least."""
    low, high = loads.low, loads.high
    for _ in range(_ROUNDS):
        places = np.append(low + (high - low) * _GRID[:-1], high)
        values = function(places)
        best = int(np.argmin(values))
        low, high = places[max(best - 1, 0)], places[min(best + 1, len(places) - 1)]
        if high - low <= _NARROWEST * abs(high) or values.min() == values.max():
            break
    return float(places[best])


def last_within(function: Function, bound: float, inside: float, outside: float) -> float:
    """The load furthest from `inside` towards `outside` up to which the function stays within the bound."""
    for _ in range(_ROUNDS):
        places = np.append(inside + (outside - inside) * _GRID[:-1], outside)
        beyond = np.flatnonzero(~(function(places) <= bound))
        if not len(beyond):
            return outside
        inside = float(places[max(beyond[0] - 1, 0)])
        outside = float(places[beyond[0]])
        if abs(outside - inside) <= _NARROWEST * abs(inside):
            break
    return inside
