"""The cost curves of all terms, in the form that kernels evaluate.

Most kernels call these functions, so an edit of them recompiles most kernels.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.core.curve import TINY, Shape
from pyomo_diseconomy.support.arrays import Floats, Ints, Record
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined

HEAD = np.dtype(
    [
        # The curve is constant + slope * load + square * (load - center)**2, plus its pieces.
        ("constant", float),
        ("slope", float),
        ("square", float),
        ("center", float),
        ("first_piece", np.int64),
        ("end_piece", np.int64),
        # Where it is defined; beyond, it keeps its value at the nearer end.
        ("lowest", float),
        ("highest", float),
        # Every load is a multiple of `step`, unless that is 0.
        ("step", float),
        # Its values at `lowest`, `lowest + step`, ... are `numbers[table:table + table_size]`.
        ("per_step", float),
        ("table", np.int64),
        ("table_size", np.int64),
        # If `exponent` is not 0, its derivative is slope ± steepness * |load - center|**(exponent - 1).
        ("exponent", float),
        ("steepness", float),
        # Or else, if this is 1, it has one piece, whose derivative has a formula and an inverse.
        ("smooth", np.int64),
    ]
)
PIECE = np.dtype(
    [("shape", np.int64), ("coefficient", float), ("scale", float), ("shift", float), ("exponent", float)]
    + [("knots", np.int64), ("knot_count", np.int64)]
)
# A piece of this shape has its knots at `numbers[knots:knots + knot_count]`, followed by their heights.
BROKEN_LINE = -1
# The relative error of one operation, and of a short formula. Bounds give up as much of each magnitude.
EPSILON = 2.3e-16
NOISE = 1e-15
# A bisection that is misled by rounding error can miss a minimum by this many times that error.
BISECTION_ERROR = 16
# Enough to narrow any range of floats down to BISECTION_WIDTH, which is relative.
BISECTIONS = 100
BISECTION_WIDTH = 1e-15
# A range whose ends differ by this factor is halved in its logarithm, which must not start from 0.
VAST = 16
LEAST_LOAD = 1e-307
# The slope at the middle is taken up to this multiple of it in a vast range, else over a part of the range.
VAST_NUDGE = 1.5
NUDGE_PARTS = 16
# A piece's argument is off by about EPSILON, which is at most this share of NOISE.
ARGUMENT_SHARE = 0.25
POWER, ABS, EXP, LOG, XLOGX = (int(s) for s in (Shape.POWER, Shape.ABS, Shape.EXP, Shape.LOG, Shape.XLOGX))


class Curves(NamedTuple):
    """A `HEAD` record for each term, the `PIECE` records that they point to, and their knots and tables."""

    heads: Annotated[np.ndarray, HEAD]
    pieces: Annotated[np.ndarray, PIECE]
    numbers: Floats

    def costs(self, terms: Ints, loads: Floats) -> Floats:
        """The cost of each load on its term's curve, which is flat beyond the ends of its range."""
        costs = np.empty(len(terms))
        self._evaluate(terms, loads, costs, costs[:0])
        return costs

    def costs_and_noise(self, terms: Ints, loads: Floats) -> tuple[Floats, Floats]:
        """`costs`, and the rounding error in each."""
        costs, noise = np.empty((2, len(terms)))
        self._evaluate(terms, loads, costs, noise)
        return costs, noise

    def _evaluate(self, terms: Ints, loads: Floats, costs: Floats, noise: Floats) -> None:
        costs_at(
            self, np.ascontiguousarray(terms, np.int64), np.ascontiguousarray(loads, float), costs, noise
        )


@inner
def _broken_line(numbers: Floats, piece: Record, u: float) -> tuple[float, float]:
    """The line's value, taken from the nearer knot, and the magnitude of that knot's height."""
    count = piece.knot_count
    left = piece.knots
    right = piece.knots + count - 1
    while right - left > 1:
        middle = (left + right) >> 1
        if numbers[middle] <= u:
            left = middle
        else:
            right = middle
    rise = (numbers[right + count] - numbers[left + count]) / (numbers[right] - numbers[left])
    nearer = right if numbers[right] - u < u - numbers[left] else left
    height = numbers[nearer + count]
    return height + rise * (u - numbers[nearer]), abs(height)


@inner
def _shape_value(piece: Record, u: float) -> tuple[float, float]:
    """g(u) for the piece's `Shape`, and about |u * g'(u)|, by which it magnifies a relative error in u."""
    if piece.shape == EXP:
        value = math.exp(u)
        return value, value * abs(u)
    if piece.shape == LOG or piece.shape == XLOGX:  # noqa: SIM109
        factor = u if piece.shape == XLOGX else 1.0
        return math.log(u if u > TINY else TINY) * factor, abs(factor)
    if u < 0 and (piece.shape != POWER or piece.exponent != math.floor(piece.exponent)):
        u = -u if piece.shape == ABS else 0.0
    value = u * u * u if piece.exponent == 3 else u**piece.exponent
    return value, abs(value * piece.exponent)


@outlined
def cost_and_noise(curves: Curves, term: int, load: float) -> tuple[float, float]:
    """The cost of any load, and the rounding error in it, which follows from the magnitudes summed."""
    head = curves.heads[term]
    load = head.lowest if load < head.lowest else head.highest if load > head.highest else load
    square = head.square * (load - head.center) * (load - head.center)
    total = head.constant + head.slope * load + square
    magnitude = abs(head.constant) + abs(head.slope * load) + square
    for index in range(head.first_piece, head.end_piece):
        piece = curves.pieces[index]
        u = piece.scale * load + piece.shift
        if piece.shape == BROKEN_LINE:
            value, sensitivity = _broken_line(curves.numbers, piece, u)
        else:
            value, sensitivity = _shape_value(piece, u)
        total += piece.coefficient * value
        magnitude += abs(piece.coefficient) * (abs(value) + ARGUMENT_SHARE * sensitivity)
    return total, NOISE * magnitude


@inner
def cost_between_steps(curves: Curves, term: int, load: float) -> float:
    """The cost of any load. It reads no table, so it is slower than `cost`."""
    return cost_and_noise(curves, term, load)[0]


@outlined
def cost_error(curves: Curves, term: int, load: float, load_error: float) -> float:
    """How far the true cost can lie from that of a load which is itself off by up to `load_error`."""
    middle, noise = cost_and_noise(curves, term, load)
    if load_error == 0:
        return noise
    left = abs(cost_between_steps(curves, term, load - load_error) - middle)
    right = abs(cost_between_steps(curves, term, load + load_error) - middle)
    return noise + (left if left > right else right)


@inner
def cost(curves: Curves, term: int, load: float) -> float:
    """The cost of a load that the term's items can make, or of any other multiple of its step."""
    head = curves.heads[term]
    if head.first_piece == head.end_piece:
        return head.constant + head.slope * load + head.square * (load - head.center) * (load - head.center)
    place = (load - head.lowest) * head.per_step + 0.5
    if 0 <= place < head.table_size:
        return curves.numbers[head.table + np.int64(place)]
    return cost_between_steps(curves, term, load)


@inner
def smooth_slope(curves: Curves, term: int, load: float) -> float:
    """The derivative of a `smooth` curve."""
    head = curves.heads[term]
    piece = curves.pieces[head.first_piece]
    u = piece.scale * load + piece.shift
    u = u if u > TINY or piece.shape == EXP else TINY
    if piece.shape == EXP:
        rise = math.exp(u)
    elif piece.shape == XLOGX:
        rise = math.log(u) + 1
    else:
        rise = 1 / u if piece.shape == LOG else piece.exponent * u ** (piece.exponent - 1)
    return head.slope + piece.coefficient * piece.scale * rise


@inner
def _smooth_load(curves: Curves, term: int, rate: float) -> float:
    """The load at which a `smooth` curve has this slope; infinite if it only tends to it."""
    head = curves.heads[term]
    piece = curves.pieces[head.first_piece]
    rise = (rate - head.slope) / (piece.coefficient * piece.scale)
    if piece.shape == EXP:
        u = math.log(rise) if rise > 0 else -np.inf
    elif piece.shape == XLOGX:
        u = math.exp(rise - 1)
    elif piece.shape == LOG:
        u = 1 / rise if rise > 0 else np.inf
    elif rise * piece.exponent > 0:
        u = (rise / piece.exponent) ** (1 / (piece.exponent - 1))
    else:
        u = 0.0 if piece.exponent > 1 else np.inf
    return (u - piece.shift) / piece.scale


@inner
def _best_nearby(curves: Curves, term: int, rate: float, load: float, left: float, right: float) -> float:
    """The best of a bisection's result and its two neighbours. A step past a kink can cost much."""
    step = curves.heads[term].step
    middle = math.floor(load / step + 0.5) * step if step > 0 and abs(load) < step / EPSILON else load
    spacing = step if step > 0 else BISECTION_WIDTH * abs(load)
    best = middle
    paid, noise = cost_and_noise(curves, term, middle)
    for trial in (middle - spacing, middle + spacing):
        there = cost_between_steps(curves, term, trial)
        if left - spacing / 2 <= trial <= right + spacing / 2 and there - paid + 2 * noise < rate * (
            trial - best
        ):
            best = trial
            paid = there
    return left if best < left else right if best > right else best


@outlined
def _bisect(curves: Curves, term: int, rate: float, side: float, near: float, far: float) -> float:
    """About the load that minimises cost - rate * load, on one `side` of 0 and between these magnitudes.

    It first finds the order of magnitude. There a rise must stand out from rounding error to count: going
    outwards on a tie loses no more than that error, but going inwards could lose anything.
    """
    step = curves.heads[term].step
    middle = near
    for _ in range(BISECTIONS):
        least = near if near > step else step if step > 0 else LEAST_LOAD
        is_vast = far > VAST * least
        middle = math.sqrt(least) * math.sqrt(far) if is_vast else 0.5 * (near + far)
        if far <= VAST * LEAST_LOAD:
            return side * near
        if far - near <= 0.5 * step or far - near <= BISECTION_WIDTH * far:
            break
        nudged = VAST_NUDGE * middle if is_vast else middle + (far - near) / NUDGE_PARTS
        here, noise = cost_and_noise(curves, term, side * middle)
        rise = cost_between_steps(curves, term, side * nudged) - here
        if rise - 2 * noise * is_vast > rate * side * (nudged - middle):
            far = nudged
        else:
            near = middle
    return side * middle


@inner
def _bisect_both_sides(
    curves: Curves, term: int, rate: float, left: float, right: float
) -> tuple[float, float]:
    """The best load, and by how much another must beat it to count.

    On a tie the load of greater magnitude wins, so that the margin of the bound covers both.
    """
    above = _bisect(curves, term, rate, 1.0, left if left > 0 else 0.0, right) if right > 0 else right
    below = _bisect(curves, term, rate, -1.0, -right if right < 0 else 0.0, -left) if left < 0 else above
    above = _best_nearby(curves, term, rate, above, left, right)
    below = _best_nearby(curves, term, rate, below, left, right)
    far, near = (above, below) if abs(above) >= abs(below) else (below, above)
    far_cost, far_noise = cost_and_noise(curves, term, far)
    near_cost, near_noise = cost_and_noise(curves, term, near)
    if near_cost - far_cost + 2 * far_noise < rate * (near - far) - NOISE * abs(rate * far):
        return near, 2 * near_noise
    return far, 2 * far_noise


@inner
def _unrounded_load(curves: Curves, term: int, rate: float, left: float, right: float) -> tuple[float, float]:
    """The best load in [left, right] if steps are ignored, and by how much another must beat it to count."""
    head = curves.heads[term]
    tie = 0.0
    if head.exponent == 2:
        load = head.center + (rate - head.slope) / head.steepness
    elif head.exponent > 0:
        reach = (abs(rate - head.slope) / head.steepness) ** (1 / (head.exponent - 1))
        load = head.center + (reach if rate > head.slope else -reach)
    elif head.smooth:
        load = _smooth_load(curves, term, rate)
    else:
        load, tie = _bisect_both_sides(curves, term, rate, left, right)
    return (left if load < left else right if load > right else load), tie


@inner
def _best_trial(
    curves: Curves, term: int, rate: float, low: float, high: float, left: float, right: float
) -> tuple[float, float, float]:
    """The best of the candidate loads: that load, its cost, and its cost - rate * load.

    With steps, these are the multiple nearest to the unrounded load and its two neighbours, within
    [low, high]. Without, they are that load and the ends `right` and `left`, unless a formula settles it.
    """
    head = curves.heads[term]
    load, tie = _unrounded_load(curves, term, rate, left, right)
    if head.step > 0:
        nearest = math.floor(load * head.per_step + 0.5) * head.step
        above = nearest + head.step
        below = nearest - head.step
    else:
        nearest = load
        above = right
        below = left
    is_exact = head.step == 0 and (head.exponent > 0 or head.smooth) and left < load < right
    least = np.inf
    paid = 0.0
    for turn in range(1 if is_exact else 3):
        trial = nearest if turn == 0 else above if turn == 1 else below
        if head.step == 0 or low - 0.5 * head.step <= trial <= high + 0.5 * head.step:
            there = cost(curves, term, trial)
            # In differences, which a huge rate does not drown.
            if least == np.inf or there - paid + tie < rate * (trial - load):
                least = there - rate * trial
                load = trial
                paid = there
    return load, paid, least


@outlined
def best_load(curves: Curves, term: int, rate: float, low: float, high: float) -> tuple[float, float]:
    """The load in [low, high] that minimises cost - rate * load, and a proven bound on that minimum.

    Where the term has a step, only its multiples count, and `low` and `high` are such. Otherwise they may
    lie a little outside the curve's own range.
    """
    head = curves.heads[term]
    left = low if low > head.lowest else head.lowest
    right = high if high < head.highest else head.highest
    load, paid, least = _best_trial(curves, term, rate, low, high, left, right)
    if head.step == 0 and ((rate > 0 and load >= right) or (rate < 0 and load <= left)):
        # The curve is flat beyond its range, so going on to the very end gains at no cost.
        load = high if rate > 0 else low
        least = paid - rate * load
    # The bound gives up the rounding error in that minimum.
    noise = NOISE * abs(rate * load)
    if head.exponent > 0:
        straight = abs(head.constant) + abs(head.slope * load)
        power_noise = NOISE * (1 + ARGUMENT_SHARE * head.exponent) * (abs(paid) + 2 * straight)
        return load, least - noise - power_noise
    noise += cost_error(curves, term, load, 0.0)
    if head.smooth:
        return load, least - 2 * noise
    # A bisection ends just beside a kink. By convexity it misses no more than the cost changes over its
    # width.
    missed = cost_error(curves, term, load, BISECTION_WIDTH * abs(load)) if head.step == 0 else 0.0
    return load, least - BISECTION_ERROR * noise - missed


@kernel
def costs_at(curves: Curves, terms: Ints, loads: Floats, costs: Floats, noise: Floats) -> None:
    """The cost of each load on its term's curve, and its rounding error unless `noise` is empty."""
    for k in range(len(terms)):
        costs[k], error = cost_and_noise(curves, terms[k], loads[k])
        if len(noise):
            noise[k] = error


@kernel
def tangents_at(
    curves: Curves, rates: Floats, low: Floats, high: Floats, loads: Floats, heights: Floats
) -> None:
    """`best_load` for every term."""
    for term in range(len(rates)):
        loads[term], heights[term] = best_load(curves, term, rates[term], low[term], high[term])
