"""Broken lines through values of a convex function, which stay convex and accurate in floating point."""

from collections.abc import Callable

import numpy as np

from pyomo_diseconomy.support.arrays import Floats

# Interpolation errs by the rounding of a cell's higher end, so its lower end must not be far smaller.
_STEEP = 1e4
# Nor may a relative error in the load grow by more than this in the cost.
_SENSITIVE = 1e6
# A new knot cuts this share off a steep cell, at its lower end, and that is done at most this often.
_CUT = 2.0**-10
_MOST_CUTS = 40
# No two loads nearer than this, relative to their size, are told apart.
RESOLUTION = 1e-14
# A fall in slope below this share does no harm to a tangent.
_HARMLESS_FALL = 1e-11
# The rounding in a height, relative to the numbers that went into it.
_HEIGHT_NOISE = 1e-14


def first_concave_knot(knots: Floats, heights: Floats) -> float | None:
    """The first knot at which the slope falls by more than rounding noise."""
    widths = np.diff(knots)
    slopes = np.diff(heights) / widths
    sizes = np.abs(heights[1:]) + np.abs(heights[:-1]) + np.abs(slopes * knots[1:])
    noise = _HEIGHT_NOISE * sizes / widths
    # Comparing with the steepest slope so far keeps many small falls from adding up unseen.
    falls = np.flatnonzero(slopes + noise < np.maximum.accumulate(slopes - noise))
    return float(knots[falls[0]]) if len(falls) else None


def refined(
    function: Callable[[Floats], Floats], knots: Floats, heights: Floats, least_weight: float
) -> tuple[Floats, Floats]:
    """More knots in steep cells, where a load that is rounded off its knot would get a far wrong cost."""
    listed = knots
    added = knots, heights
    for _ in range(_MOST_CUTS):
        knots, heights = added
        sizes = np.abs(heights)
        widths = np.diff(knots)
        rising = sizes[1:] > sizes[:-1]
        lows = np.minimum(sizes[1:], sizes[:-1])
        highs = np.maximum(sizes[1:], sizes[:-1])
        near = np.where(rising, knots[:-1], knots[1:])
        steep = (highs > _STEEP * lows) | ((highs - lows) * np.abs(near) > _SENSITIVE * lows * widths)
        steep &= widths * _CUT > RESOLUTION * np.abs(near)
        # No load is rounded off 0, and a cost of 0 is dwarfed by any other.
        steep &= ~((lows == 0) | (near == 0)) | (widths * _CUT > least_weight)
        steep[steep] = np.isin(near[steep], listed)
        places = (near + np.where(rising, _CUT, -_CUT) * widths)[steep]
        if not len(places):
            break
        order = np.argsort(np.append(knots, places))
        added = np.append(knots, places)[order], np.append(heights, function(places))[order]
        # A Python function need not be defined, or convex, between the loads that can occur.
        if not np.isfinite(added[1]).all() or first_concave_knot(*added) is not None:
            return knots, heights
    return added


def convex_line(knots: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """The line without the knots that rounding has lifted. Between close ones it can make any slope."""
    slopes = np.diff(heights) / np.diff(knots)
    falls = np.maximum.accumulate(slopes) - slopes
    if not (falls > _HARMLESS_FALL * np.abs(slopes)).any():
        return knots, heights
    # The knots along a straight stretch stay, as they keep interpolation accurate.
    return _lower_hull(knots, heights, RESOLUTION)


def line_below(knots: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """A convex broken line that is nowhere above any convex function through these points."""
    widths = np.diff(knots)
    slopes = np.diff(heights) / widths
    slope_rises = np.concatenate(([np.inf], np.maximum(np.diff(slopes), 0), [np.inf]))
    # Within a cell the function lies above the chords of both neighbours, carried on straight.
    chord_errors = np.pad(widths * np.minimum(slope_rises[:-1], slope_rises[1:]), 1)
    drops = np.maximum(chord_errors[:-1], chord_errors[1:])
    lowered = heights - drops
    # Where a drop takes nearly all of a height, the rounding of both counts.
    return _lower_hull(knots, lowered - np.where(drops > np.abs(lowered), RESOLUTION * drops, 0.0))


def _lower_hull(knots: Floats, heights: Floats, lenience: float = 0.0) -> tuple[Floats, Floats]:
    hull: list[tuple[float, float]] = []
    for x, y in zip(knots.tolist(), heights.tolist(), strict=True):
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            slope = (y - y1) / (x - x1)
            if (y1 - y0) / (x1 - x0) < slope + lenience * abs(slope):
                break
            hull.pop()
        hull.append((x, y))
    return np.array(hull)[:, 0], np.array(hull)[:, 1]
