"""From a function of one load to a convex `Curve`, by its formula or by a table of its values."""

import numpy as np

from pyomo_diseconomy.arrays import Floats
from pyomo_diseconomy.costs import Curve
from pyomo_diseconomy.reading.convexity import is_convex
from pyomo_diseconomy.reading.forms import common_step
from pyomo_diseconomy.reading.functions import Function
from pyomo_diseconomy.reading.intervals import Interval
from pyomo_diseconomy.reading.limits import LARGEST_COST, LARGEST_EXPONENT, MOST_TABULATED_LOADS
from pyomo_diseconomy.reading.operations import Op

_SAMPLES = 1025
_MOST_LATTICE_STEPS = 400_000


class Unfit(Exception):
    """Says why a function is no curve of ours on a range of loads."""


def curve_of(function: Function, weights: Floats, loads: Interval) -> tuple[Curve, Interval]:
    """The curve, and the range on which it holds. That leaves out only loads that cannot occur."""
    if any(abs(piece.exponent) > LARGEST_EXPONENT for piece in function.pieces):
        raise Unfit(f"has an exponent past the limit of {LARGEST_EXPONENT}.")
    formula = Function(function.constant, function.slope, function.pieces)
    ends = np.array([loads.low, loads.high])
    if all(other.op is Op.BROKEN and other.operands[0].is_linear for other in function.others):
        _finite_values(function, ends)
        knots, heights = _broken_line(function, loads)
        if is_convex(formula, loads) and _first_dent(knots, heights) is None:
            return Curve(formula.pieces, formula.slope, formula.constant, *_tuples(knots, heights)), loads
        if not function.others:
            raise _not_convex(loads)
    if (possible := possible_loads(weights, loads)) is not None and len(possible):
        knots = possible
        heights = _convex_values(function, knots, loads)
        reach = Interval(float(knots[0]), float(knots[-1]))
        if len(knots) == 1:
            return Curve(constant=float(heights[0])), reach
        return Curve((), 0.0, 0.0, *_tuples(knots, heights)), reach
    # Most of the range is far above any good solution, so the samples crowd towards its low end too.
    shares = np.union1d(np.linspace(0, 1, _SAMPLES), np.geomspace(1e-6, 0.9, _SAMPLES // 2))
    knots = np.unique(np.append(loads.low + (loads.high - loads.low) * shares[:-1], loads.high))
    heights = _convex_values(function, knots, loads)
    if len(knots) < 3 or not (function.calls_python or is_convex(function, loads)):
        raise _not_convex(loads)
    return Curve((), 0.0, 0.0, *_tuples(*_line_below(knots, heights)), truth=function), loads


def possible_loads(weights: Floats, loads: Interval) -> Floats | None:
    """Every sum of some of the weights that lies in the range, in order, or None if they are too many."""
    if (step := common_step(weights, _MOST_LATTICE_STEPS)) is not None:
        steps, reached = np.rint(weights / step).astype(np.int64), 1
        for size in np.sort(np.abs(steps)).tolist():
            reached |= reached << size
        packed = np.frombuffer(reached.to_bytes(reached.bit_length() // 8 + 1, "little"), np.uint8)
        sums = step * (np.flatnonzero(np.unpackbits(packed, bitorder="little")) + steps[steps < 0].sum())
    else:
        sums = np.zeros(1)
        for weight in weights.tolist():
            sums = np.union1d(sums, sums + weight)
            sums = sums[np.append(True, np.diff(sums) > 1e-14 * np.abs(sums[1:]))]
            if len(sums) > MOST_TABULATED_LOADS:
                return None
    noise = 1e-9 * np.abs(sums)
    sums = np.unique(
        sums[(sums >= loads.low - noise) & (sums <= loads.high + noise)].clip(loads.low, loads.high)
    )
    return sums if len(sums) <= MOST_TABULATED_LOADS else None


def _broken_line(function: Function, loads: Interval) -> tuple[Floats, Floats]:
    """The sum of the function's broken lines, with their knots within the range."""
    if not function.others:
        return np.empty(0), np.empty(0)
    places = [loads.low, max(loads.high, loads.low + (loads.high == loads.low))]
    for other in function.others:
        (inner,) = other.operands
        places += filter(loads.has, [(knot - inner.constant) / inner.slope for knot in other.parameter.knots])
    knots = np.unique(places)
    knots = knots[np.append(True, np.diff(knots) > 1e-13 * np.abs(knots[1:]))]
    return knots, Function(others=function.others)(knots)


def _first_dent(knots: Floats, heights: Floats) -> float | None:
    """The first knot at which the slope falls by more than rounding noise."""
    widths = np.diff(knots)
    slopes = np.diff(heights) / widths
    sizes = np.abs(heights[1:]) + np.abs(heights[:-1]) + np.abs(slopes * knots[1:])
    noise = 1e-14 * sizes / widths
    # Comparing with the steepest slope so far keeps many small falls from adding up unseen.
    dents = np.flatnonzero(slopes + noise < np.maximum.accumulate(slopes - noise))
    return float(knots[dents[0]]) if len(dents) else None


def _finite_values(function: Function, loads: Floats) -> Floats:
    values = function(loads)
    if (unusable := ~(np.abs(values) <= LARGEST_COST)).any():
        raise Unfit(
            f"is undefined or past the limit of {LARGEST_COST:g} at the load {loads[unusable.argmax()]:g}. "
            "Rescale the load, or add a row that keeps it away from there."
        )
    return values


def _convex_values(function: Function, knots: Floats, loads: Interval) -> Floats:
    heights = _finite_values(function, knots)
    if (dent := _first_dent(knots, heights)) is not None:
        raise _not_convex(loads, f" (see the load {dent:g})")
    return heights


def _not_convex(loads: Interval, detail: str = "") -> Unfit:
    return Unfit(
        f"has the wrong curvature for loads from {loads.low:g} to {loads.high:g}{detail}. A cost must be "
        "provably convex to be minimised and concave to be maximised. Check the sign and the sense, "
        "use abs() under an odd power, or add a row that keeps the load where that holds."
    )


def _line_below(knots: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """A convex broken line that is nowhere above any convex function through these points."""
    widths = np.diff(knots)
    bends = np.concatenate(([np.inf], np.maximum(np.diff(np.diff(heights) / widths), 0), [np.inf]))
    # Within a cell the function lies above the chords of both neighbours, carried on straight.
    sags = np.pad(widths * np.minimum(bends[:-1], bends[1:]), 1)
    hull: list[tuple[float, float]] = []
    for x, y in zip(knots.tolist(), (heights - np.maximum(sags[:-1], sags[1:])).tolist(), strict=True):
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x1) < (y - y1) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return np.array(hull)[:, 0], np.array(hull)[:, 1]


def _tuples(knots: Floats, heights: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    return tuple(knots.tolist()), tuple(heights.tolist())
