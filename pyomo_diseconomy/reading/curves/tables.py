"""From a function of one load to a convex `Curve`, by its formula or by a table of its values."""

import numpy as np

from pyomo_diseconomy.core.curves.curve import Curve
from pyomo_diseconomy.reading.curves.convexity import is_convex
from pyomo_diseconomy.reading.curves.functions import Function
from pyomo_diseconomy.reading.curves.intervals import Interval
from pyomo_diseconomy.reading.curves.lines import RESOLUTION, convex_line, first_dent, line_below, refined
from pyomo_diseconomy.reading.symbolic.deadline import check_time, in_time
from pyomo_diseconomy.reading.symbolic.forms import common_step
from pyomo_diseconomy.reading.symbolic.limits import LARGEST_COST, LARGEST_EXPONENT, MOST_TABULATED_LOADS
from pyomo_diseconomy.reading.symbolic.operations import Op
from pyomo_diseconomy.support.arrays import Floats, Ints

_SAMPLES = 1025
_FINEST_SHARE = 1e-6
_MOST_HALVINGS = 250
_MOST_LATTICE_STEPS = 400_000
# Listing the loads of real weights stops after this many sums in all.
_MOST_SUMS_MADE = 10_000_000


class Unfit(Exception):
    """Says why a function is no curve of ours on a range of loads."""


def curve_of(function: Function, weights: Floats, loads: Interval) -> tuple[Curve, Interval]:
    """The curve, and the range on which it holds. That leaves out only loads that cannot occur."""
    if any(abs(piece.exponent) > LARGEST_EXPONENT for piece in function.pieces):
        raise Unfit(f"has an exponent past the limit of {LARGEST_EXPONENT}.")
    formula = Function(function.constant, function.slope, function.pieces)
    ends = np.array([loads.low, loads.high])
    least_weight = float(np.abs(weights).min())
    if all(other.op is Op.BROKEN and other.operands[0].is_linear for other in function.others):
        _finite_values(function, ends)
        knots, heights = _broken_line(function, loads)
        if is_convex(formula, loads) and first_dent(knots, heights) is None:
            if function.others:
                knots, heights = convex_line(
                    *refined(Function(others=function.others), knots, heights, least_weight)
                )
            return Curve(formula.pieces, formula.slope, formula.constant, *_tuples(knots, heights)), loads
        if not function.others:
            raise _not_convex(loads)
    possible = possible_loads(weights, loads)
    if possible is not None and not len(possible):
        # The rows leave no load, and they will show that themselves.
        possible = None if loads.high > loads.low else ends[:1]
    if loads.high - loads.low <= _SAMPLES * RESOLUTION * abs(loads.high) and possible is None:
        possible = np.unique(ends)
    if possible is not None:
        heights = _convex_values(function, possible, loads)
        reach = Interval(float(possible[0]), float(possible[-1]))
        if len(possible) == 1:
            return Curve(constant=float(heights[0])), reach
        line = convex_line(*refined(function, possible, heights, least_weight))
        return Curve((), 0.0, 0.0, *_tuples(*line)), reach
    knots = _samples(loads, least_weight)
    heights = _convex_values(function, knots, loads)
    if len(knots) < 3 or not (function.calls_python or is_convex(function, loads)):
        raise _not_convex(loads)
    return Curve((), 0.0, 0.0, *_tuples(*line_below(knots, heights)), truth=function), loads


def _samples(loads: Interval, least_weight: float) -> Floats:
    """Most of the range is far above any good solution, so the samples crowd towards its low end too."""
    span = loads.high - loads.low
    shares = np.union1d(np.linspace(0, 1, _SAMPLES), np.geomspace(_FINEST_SHARE, 0.9, _SAMPLES // 2))
    # Lighter items than that are reached by halving.
    halves = span * _FINEST_SHARE * 0.5 ** np.arange(1, _MOST_HALVINGS)
    halves = halves[halves > max(least_weight / 2, _SAMPLES * RESOLUTION * abs(loads.low))]
    return np.unique(np.concatenate((loads.low + span * shares[:-1], loads.low + halves, [loads.high])))


def possible_loads(weights: Floats, loads: Interval) -> Floats | None:
    """Every sum of some of the weights that lies in the range, in order, or None if they are too many."""
    check_time()
    if (step := common_step(weights, _MOST_LATTICE_STEPS)) is not None:
        sums = step * _whole_sums(np.rint(weights / step).astype(np.int64))
        noise = 1e-9 * np.abs(sums)
    elif (listed := _real_sums(weights)) is not None:
        sums = listed
        cancelling = min(weights[weights > 0].sum(), -weights[weights < 0].sum())
        noise = 1e-9 * np.abs(sums) + RESOLUTION * cancelling
    else:
        return None
    within = (sums >= loads.low - noise) & (sums <= loads.high + noise)
    sums = np.unique(sums[within].clip(loads.low, loads.high))
    return sums if len(sums) <= MOST_TABULATED_LOADS else None


def _whole_sums(steps: Ints) -> Ints:
    reached = 1
    sizes, counts = np.unique(np.abs(steps), return_counts=True)
    for size, count in zip(sizes.tolist(), counts.tolist(), strict=True):
        # Batches of 1, 2, 4, ... equal items make every number of them.
        batch = 1
        while count:
            batch = min(batch, count)
            reached |= reached << size * batch
            count -= batch
            batch *= 2
    packed = np.frombuffer(reached.to_bytes(reached.bit_length() // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little")) + steps[steps < 0].sum()


def _real_sums(weights: Floats) -> Floats | None:
    sums = np.zeros(1)
    made = 0
    for weight in in_time(weights.tolist()):
        sums = np.union1d(sums, sums + weight)
        sums = sums[np.append(True, np.diff(sums) > RESOLUTION * np.abs(sums[1:]))]
        made += len(sums)
        if len(sums) > MOST_TABULATED_LOADS or made > _MOST_SUMS_MADE:
            return None
    return sums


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
    if len(knots) == 1:
        # A load that the rows pin down still needs a line.
        knots = np.append(knots, knots[0] + abs(knots[0]))
    return knots, Function(others=function.others)(knots)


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
    if (dent := first_dent(knots, heights)) is not None:
        raise _not_convex(loads, f" (see the load {dent:g})")
    return heights


def _not_convex(loads: Interval, detail: str = "") -> Unfit:
    return Unfit(
        f"has the wrong curvature for loads from {loads.low:g} to {loads.high:g}{detail}. A cost must be "
        "provably convex to be minimised and concave to be maximised. Check the sign and the sense, "
        "use abs() under an odd power, or add a row that keeps the load where that holds."
    )


def _tuples(knots: Floats, heights: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    return tuple(knots.tolist()), tuple(heights.tolist())
