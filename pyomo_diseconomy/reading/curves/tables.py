"""From a function of one load to a convex `Curve`, by its formula or by a table of its values."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curve import Curve
from pyomo_diseconomy.reading.curves.broken_lines import (
    RESOLUTION,
    convex_line,
    first_concave_knot,
    line_below,
    refined,
)
from pyomo_diseconomy.reading.curves.convexity import is_convex
from pyomo_diseconomy.reading.curves.functions import Applied, Function
from pyomo_diseconomy.reading.curves.intervals import Interval
from pyomo_diseconomy.reading.symbolic.deadline import check_time, in_time
from pyomo_diseconomy.reading.symbolic.forms import common_step
from pyomo_diseconomy.reading.symbolic.limits import LARGEST_COST, LARGEST_EXPONENT, MOST_TABULATED_LOADS
from pyomo_diseconomy.reading.symbolic.operations import Op
from pyomo_diseconomy.support.arrays import Floats, Ints


class TableParams(NamedTuple):
    """The sizes of tables, and the effort of listing the loads that can occur.

    Attributes
    ----------
    samples
        The evenly spaced loads at which a function is sampled. Half as many again crowd towards the low end.
    finest_share, coarsest_share
        The shares of the range between which those crowd.
    most_halvings
        How often the finest share may be halved to reach the lightest item.
    most_lattice_steps
        Weights count as multiples of one step only if their sum has at most this many steps.
    most_sums_made
        Listing the loads of other weights stops after this many sums in all.
    """

    samples: int = 1025
    finest_share: float = 1e-6
    coarsest_share: float = 0.9
    most_halvings: int = 250
    most_lattice_steps: int = 400_000
    most_sums_made: int = 10_000_000


PARAMS = TableParams()

# A listed load that misses the range by this share of itself may be rounded, so it counts as inside.
_RANGE_NOISE = 1e-9
# Knots that differ by less than this share are one knot, worked out in two ways.
_SAME_KNOT = 1e-13


class Unfit(Exception):
    """Says why a function is no curve of ours on a range of loads."""


def curve_of(function: Function, weights: Floats, loads: Interval) -> tuple[Curve, Interval]:
    """The curve, and the range on which it holds. That leaves out only loads that cannot occur."""
    _check_exponents(function)
    least_weight = float(np.abs(weights).min())
    if (curve := _by_formula(function, loads, least_weight)) is not None:
        return curve, loads
    if (possible := _loads_to_tabulate(weights, loads)) is not None:
        reach = Interval(float(possible[0]), float(possible[-1]))
        return _by_table(function, possible, loads, least_weight), reach
    return _by_samples(function, loads, least_weight), loads


def amount_curve(function: Function, weights: Floats, loads: Interval, whole: bool) -> tuple[Curve, Interval]:
    """The same for a load that holds counts, if it is `whole`, or continuous variables."""
    _check_exponents(function)
    formula = Function(function.constant, function.slope, function.pieces)
    if all(map(_is_broken_line, function.others)):
        knots, heights = _broken_line(function, _around_knots(function, loads))
        if is_convex(formula, loads.finite()) and first_concave_knot(knots, heights) is None:
            return Curve(formula.pieces, formula.slope, formula.constant, *_tuples(knots, heights)), loads
        if not function.others:
            raise _not_convex(loads)
    step = common_step(weights, PARAMS.most_lattice_steps) if whole else None
    if step is not None and 0 < loads.high - loads.low < step * MOST_TABULATED_LOADS:
        counts = np.arange(math.floor(loads.low / step), math.ceil(loads.high / step) + 1)
        if len(possible := _within(step * counts, _RANGE_NOISE * np.abs(step * counts), loads)):
            return _by_table(function, possible, loads, step), Interval(possible[0], possible[-1])
    if not function.calls_python:
        if not is_convex(function, loads.finite()):
            raise _not_convex(loads)
    elif math.isinf(loads.high - loads.low):
        raise Unfit("can only be checked for convexity by samples, so its load needs bounds on both sides.")
    else:
        _convex_values(function, _samples(loads, loads.high - loads.low), loads)
    return Curve(constant=-math.inf, truth=function), loads


def _check_exponents(function: Function) -> None:
    if any(abs(piece.exponent) > LARGEST_EXPONENT for piece in function.pieces):
        raise Unfit(f"has an exponent past the limit of {LARGEST_EXPONENT}.")


def _is_broken_line(other: Applied) -> bool:
    return other.op is Op.BROKEN and other.operands[0].is_linear


def _around_knots(function: Function, loads: Interval) -> Interval:
    """The part of the range that shows all of the function's broken lines, which go on straight."""
    knots = np.clip([0.0, *_knots_of(function)], loads.low, loads.high)
    margin = np.abs(knots).max() + 1
    return Interval(max(loads.low, knots.min() - margin), min(loads.high, knots.max() + margin))


def _knots_of(function: Function) -> list[float]:
    return [
        (knot - other.operands[0].constant) / other.operands[0].slope
        for other in function.others
        for knot in other.parameter.knots
    ]


def _by_formula(function: Function, loads: Interval, least_weight: float) -> Curve | None:
    """The curve, if the function is convex pieces plus a convex broken line."""
    if not all(map(_is_broken_line, function.others)):
        return None
    _finite_values(function, np.array([loads.low, loads.high]))
    formula = Function(function.constant, function.slope, function.pieces)
    knots, heights = _broken_line(function, loads)
    if not (is_convex(formula, loads) and first_concave_knot(knots, heights) is None):
        if function.others:
            return None
        raise _not_convex(loads)
    if function.others:
        knots, heights = refined(Function(others=function.others), knots, heights, least_weight)
        knots, heights = convex_line(knots, heights)
    return Curve(formula.pieces, formula.slope, formula.constant, *_tuples(knots, heights))


def _loads_to_tabulate(weights: Floats, loads: Interval) -> Floats | None:
    """At least one load, and all that can occur; None if they are too many."""
    possible = possible_loads(weights, loads)
    if possible is not None and len(possible):
        return possible
    # If the rows leave no load, they will show that themselves.
    if possible is not None and not loads.high > loads.low:
        return np.array([loads.low])
    is_too_narrow_to_sample = loads.high - loads.low <= PARAMS.samples * RESOLUTION * abs(loads.high)
    return np.unique([loads.low, loads.high]) if is_too_narrow_to_sample else None


def _by_table(function: Function, possible: Floats, loads: Interval, least_weight: float) -> Curve:
    """A broken line that is exact at the possible loads."""
    heights = _convex_values(function, possible, loads)
    if len(possible) == 1:
        return Curve(constant=float(heights[0]))
    knots, heights = convex_line(*refined(function, possible, heights, least_weight))
    return Curve((), 0.0, 0.0, *_tuples(knots, heights))


def _by_samples(function: Function, loads: Interval, least_weight: float) -> Curve:
    """A broken line below the function, for bounds, with the function itself for true costs."""
    knots = _samples(loads, least_weight)
    heights = _convex_values(function, knots, loads)
    if len(knots) < 3 or not (function.calls_python or is_convex(function, loads)):
        raise _not_convex(loads)
    return Curve((), 0.0, 0.0, *_tuples(*line_below(knots, heights)), truth=function)


def _samples(loads: Interval, least_weight: float) -> Floats:
    """Most of the range is far above any good solution, so the samples crowd towards its low end too."""
    span = loads.high - loads.low
    even = np.linspace(0, 1, PARAMS.samples)
    crowded = np.geomspace(PARAMS.finest_share, PARAMS.coarsest_share, PARAMS.samples // 2)
    shares = np.union1d(even, crowded)
    # Lighter items than that are reached by halving.
    halves = span * PARAMS.finest_share * 0.5 ** np.arange(1, PARAMS.most_halvings)
    halves = halves[halves > max(least_weight / 2, PARAMS.samples * RESOLUTION * abs(loads.low))]
    return np.unique(np.concatenate((loads.low + span * shares[:-1], loads.low + halves, [loads.high])))


def possible_loads(weights: Floats, loads: Interval) -> Floats | None:
    """Every sum of some of the weights that lies in the range, in order, or None if they are too many."""
    check_time()
    if (step := common_step(weights, PARAMS.most_lattice_steps)) is not None:
        sums = step * _whole_sums(np.rint(weights / step).astype(np.int64))
        noise = _RANGE_NOISE * np.abs(sums)
    elif (listed := _real_sums(weights)) is not None:
        sums = listed
        cancelling = min(weights[weights > 0].sum(), -weights[weights < 0].sum())
        noise = _RANGE_NOISE * np.abs(sums) + RESOLUTION * cancelling
    else:
        return None
    sums = _within(sums, noise, loads)
    return sums if len(sums) <= MOST_TABULATED_LOADS else None


def _within(sums: Floats, noise: Floats, loads: Interval) -> Floats:
    within = (sums >= loads.low - noise) & (sums <= loads.high + noise)
    return np.unique(sums[within].clip(loads.low, loads.high))


def _whole_sums(steps: Ints) -> Ints:
    """Every sum of some of the steps. Bit k of `reached` says that their sizes can add up to k."""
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
        if len(sums) > MOST_TABULATED_LOADS or made > PARAMS.most_sums_made:
            return None
    return sums


def _broken_line(function: Function, loads: Interval) -> tuple[Floats, Floats]:
    """The sum of the function's broken lines, with their knots within the range."""
    if not function.others:
        return np.empty(0), np.empty(0)
    places = [loads.low, loads.low + 1 if loads.high == loads.low else max(loads.high, loads.low)]
    knots = np.unique([*places, *filter(loads.has, _knots_of(function))])
    knots = knots[np.append(True, np.diff(knots) > _SAME_KNOT * np.abs(knots[1:]))]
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
    if (knot := first_concave_knot(knots, heights)) is not None:
        raise _not_convex(loads, f" (see the load {knot:g})")
    return heights


def _not_convex(loads: Interval, detail: str = "") -> Unfit:
    return Unfit(
        f"has the wrong curvature for loads from {loads.low:g} to {loads.high:g}{detail}. A curve must be "
        "provably convex to be minimised or kept below a limit, and concave to be maximised or kept above "
        "one. Check its sign and the sense. If it has that shape on a part of the range, keep the load "
        "there, or if the load can be switched off, write it as `least*on + extra` with the cost on `extra`."
    )


def _tuples(knots: Floats, heights: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    return tuple(knots.tolist()), tuple(heights.tolist())
