"""Sound bounds on g(t*x) / g(x), for g = f - f(0): from above if f is convex, from below if concave.

A sum grows no faster than its fastest part and no slower than its slowest, so pieces are bounded one by
one. Most bounds come from slopes: if g'(t*x) <= r * g'(x) for all x, then g(t*x) <= t * r * g(x).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curve import Curve, Piece, Shape
from pyomo_diseconomy.support.arrays import Floats

# A Poisson variable of mean 1 exceeds the last of these with probability below 1e-25.
FACTORS = np.arange(1.0, 25.0)
# A finer grid gives a ratio nearer the truth. Any grid gives a sound one.
GRID_POINTS = 8192
# What floating point may do to a broken line's heights, relative to their size.
HEIGHT_NOISE = 1e-13


class Growth(NamedTuple):
    """The bound at t is the worse of `t**exponent` and `table[t - 1]`, if there is a table.

    Beyond the table, a convex curve's entries would add no more to the mean than `t * steepening` does.
    """

    exponent: float = 1.0
    table: tuple[float, ...] = ()
    steepening: float = 1.0


def curve_growth(curve: Curve, convex: bool) -> Growth | None:
    """None unless the curve provably rises, with this curvature and a finite ratio, on all loads from 0."""
    pieces = [piece for piece in curve.pieces if piece.coefficient and piece.scale]
    curved = [piece for piece in pieces if not _is_straight(piece)]
    growths = [_convex_growth(piece) if convex else _concave_growth(piece) for piece in curved]
    line = replace(curve, pieces=tuple(filter(_is_straight, pieces)), constant=0.0)
    line_growth = _line_growth(line, convex)
    if line_growth is None and convex and None not in growths:
        # A falling line may borrow the pieces' first slopes. What is left of a piece starts like a square.
        line_growth = _line_growth(replace(line, slope=line.slope + sum(map(_first_slope, curved))), convex)
        growths.append(Growth(2.0))
    if line_growth is None or None in growths or not np.isfinite(curve(0.0)):
        return None
    known = [growth for growth in (*growths, line_growth) if growth is not None]
    worst = max if convex else min
    tables = [growth.table for growth in known if growth.table]
    return Growth(
        exponent=worst(growth.exponent for growth in known),
        table=tuple(map(worst, zip(*tables, strict=True))),
        steepening=max(growth.steepening for growth in known),
    )


def sampled_growth(
    function: Callable[[float], float], low: float, high: float, convex: bool
) -> Growth | None:
    """The growth of a function whose loads are all 0 or in [low, high].

    The broken line through the samples errs on the safe side of the function, so it may stand in for the
    numerator. Within a cell of the grid, numerator and denominator are each taken at their worse end.
    """
    grid = np.unique(np.append(np.geomspace(low, high, GRID_POINTS), 0.0))
    heights = np.array([function(load) for load in grid.tolist()], float)
    slopes = _rising_slopes(grid, heights, convex)
    if slopes is None or slopes[0] <= 0:
        return None
    heights -= heights[0]
    left = np.arange(1, max(len(grid) - 1, 2))
    right = np.minimum(left + 1, len(grid) - 1)
    above, below = (right, left) if convex else (left, right)
    ratios = [_line_at(t * grid[above], grid, heights) / heights[below] for t in FACTORS]
    table = tuple(float(row.max() if convex else max(row.min(), 1.0)) for row in ratios)
    return Growth(1.0, table, float(slopes[-1] / slopes[0] * (grid[right] / grid[left]).max()))


def _is_straight(piece: Piece) -> bool:
    return piece.exponent == 1 and piece.shape in (Shape.POWER, Shape.ABS, Shape.HINGE)


def _convex_growth(piece: Piece) -> Growth | None:
    shape, coefficient, scale, shift, exponent = piece
    if shape == Shape.ABS or (shape == Shape.POWER and exponent % 2 == 0):
        shift *= math.copysign(1, scale)
        scale = abs(scale)
    if coefficient < 0 or scale < 0 or shift < 0:
        return None
    if shape in (Shape.POWER, Shape.ABS, Shape.HINGE):
        return Growth(exponent) if exponent > 1 else None
    if shape != Shape.XLOGX or shift == 0:
        return None
    first = 1 + math.log(shift)
    if first <= 0:
        return Growth(2.0) if first == 0 else None
    return _entropy_growth(first)


@lru_cache
def _entropy_growth(first: float) -> Growth:
    """For the curve of slope `first + log(1 + x)`, which is u*log(u) in suitable units.

    Its mean slope g(x) / x rises, which bounds the ratio in each cell of a grid. Past the grid, going from
    x to t*x adds at most log(t) to the mean slope.
    """

    def mean_slope(x: Floats) -> Floats:
        return first + (1 + x) * np.log1p(x) / x - 1

    grid = np.geomspace(1e-4, 1e8, GRID_POINTS)
    below = np.append(first, mean_slope(grid))
    within = (mean_slope(FACTORS[:, None] * grid) / below[:-1]).max(axis=1)
    steeper = np.minimum(np.maximum(within, 1 + np.log(FACTORS) / below[-1]), FACTORS)
    return Growth(1.0, tuple((FACTORS * steeper).tolist()), len(FACTORS) + 2.0)


def _concave_growth(piece: Piece) -> Growth | None:
    shape, coefficient, scale, shift, exponent = piece
    if shape == Shape.POWER and 0 < exponent < 1:
        return Growth(exponent) if coefficient > 0 and scale > 0 and shift >= 0 else None
    # These flatten out so much that t times a huge load is worth no more than the load itself.
    logarithm = shape == Shape.LOG and coefficient > 0 and scale > 0 and shift > 0
    hyperbola = shape == Shape.POWER and exponent < 0 and coefficient < 0 and scale > 0 and shift > 0
    decay = shape == Shape.EXP and coefficient < 0 and scale < 0
    return Growth(0.0) if logarithm or hyperbola or decay else None


def _first_slope(piece: Piece) -> float:
    """The slope at 0 of a piece that `_convex_growth` accepts."""
    if piece.shape == Shape.XLOGX:
        return piece.coefficient * piece.scale * (1 + math.log(piece.shift))
    return piece.coefficient * abs(piece.scale) * piece.exponent * abs(piece.shift) ** (piece.exponent - 1)


def _line_growth(line: Curve, convex: bool) -> Growth | None:
    """Exact for a broken line: the ratio is monotone between the x at which x or t*x is a knot."""
    if not line.pieces and not line.knots:
        return Growth() if line.slope >= 0 else None
    kinks = np.array([0.0, *line.knots, *(-piece.shift / piece.scale for piece in line.pieces)])
    knots = np.unique(np.append(kinks[kinks >= 0], 2 * kinks.max() or 1.0))
    heights = line(knots)
    slopes = _rising_slopes(knots, heights, convex)
    if slopes is None:
        return None
    if slopes[0] == 0:
        return None if slopes.any() else Growth()
    heights = heights - heights[0]
    table = []
    for t in FACTORS:
        x = np.concatenate((knots[1:], knots[1:] / t))
        ratios = _line_at(t * x, knots, heights) / _line_at(x, knots, heights)
        table.append(float(ratios.max() if convex else ratios.min()))
    return Growth(1.0, tuple(table), float(slopes[-1] / slopes[0]))


def _rising_slopes(knots: Floats, heights: Floats, convex: bool) -> Floats | None:
    """The slopes between the knots, or None if the line falls or has the wrong curvature."""
    if not np.isfinite(heights).all():
        return None
    slopes = np.diff(heights) / np.diff(knots)
    noise = HEIGHT_NOISE * (np.abs(heights[1:]) + np.abs(heights[:-1])) / np.diff(knots)
    curvatures = np.diff(slopes) if convex else -np.diff(slopes)
    if (slopes < -noise).any() or (curvatures < -noise[1:] - noise[:-1]).any():
        return None
    return np.where(slopes > noise, slopes, 0.0)


def _line_at(x: Floats, knots: Floats, heights: Floats) -> Floats:
    last_slope = max((heights[-1] - heights[-2]) / (knots[-1] - knots[-2]), 0.0)
    return np.interp(x, knots, heights) + last_slope * np.maximum(x - knots[-1], 0)
