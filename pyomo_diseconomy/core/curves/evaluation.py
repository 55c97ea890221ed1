"""The cost curves of all terms, in the form that kernels evaluate."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curves.curve import TINY, Shape
from pyomo_diseconomy.support.arrays import Floats, Ints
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
BISECTIONS = 100
LEAST_LOAD = 1e-307
POWER, ABS, EXP, LOG, XLOGX = (int(s) for s in (Shape.POWER, Shape.ABS, Shape.EXP, Shape.LOG, Shape.XLOGX))


class Curves(NamedTuple):
    heads: np.ndarray
    pieces: np.ndarray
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


@outlined
def cost_and_noise(curves: Curves, term: int, load: float) -> tuple[float, float]:
    """The cost of any load, and the rounding error in it, which follows from the magnitudes summed."""
    head = curves.heads[term]
    numbers = curves.numbers
    load = head.lowest if load < head.lowest else head.highest if load > head.highest else load
    square = head.square * (load - head.center) * (load - head.center)
    total = head.constant + head.slope * load + square
    magnitude = abs(head.constant) + abs(head.slope * load) + square
    for index in range(head.first_piece, head.end_piece):
        piece = curves.pieces[index]
        u = piece.scale * load + piece.shift
        if piece.shape == BROKEN_LINE:
            count = piece.knot_count
            left, right = piece.knots, piece.knots + count - 1
            while right - left > 1:
                middle = (left + right) >> 1
                left, right = (middle, right) if numbers[middle] <= u else (left, middle)
            rise = (numbers[right + count] - numbers[left + count]) / (numbers[right] - numbers[left])
            nearer = right if numbers[right] - u < u - numbers[left] else left
            value = numbers[nearer + count] + rise * (u - numbers[nearer])
            amplified = abs(numbers[nearer + count])
        elif piece.shape == EXP:
            value = math.exp(u)
            amplified = value * abs(u)
        elif piece.shape == LOG or piece.shape == XLOGX:  # noqa: SIM109
            factor = u if piece.shape == XLOGX else 1.0
            value = math.log(u if u > TINY else TINY) * factor
            amplified = abs(factor)
        else:
            if u < 0 and (piece.shape != POWER or piece.exponent != math.floor(piece.exponent)):
                u = -u if piece.shape == ABS else 0.0
            value = u * u * u if piece.exponent == 3 else u**piece.exponent
            amplified = abs(value * piece.exponent)
        total += piece.coefficient * value
        magnitude += abs(piece.coefficient) * (abs(value) + 0.25 * amplified)
    return total, NOISE * magnitude


@inner
def cost_between_steps(curves: Curves, term: int, load: float) -> float:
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
        is_vast = far > 16 * least
        middle = math.sqrt(least) * math.sqrt(far) if is_vast else 0.5 * (near + far)
        if far <= 16 * LEAST_LOAD:
            return side * near
        if far - near <= 0.5 * step or far - near <= 1e-15 * far:
            break
        nudged = 1.5 * middle if is_vast else middle + (far - near) / 16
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
    far, near = (above, below) if abs(above) >= abs(below) else (below, above)
    far_cost, far_noise = cost_and_noise(curves, term, far)
    near_cost, near_noise = cost_and_noise(curves, term, near)
    if near_cost - far_cost + 2 * far_noise < rate * (near - far) - NOISE * abs(rate * far):
        return near, 2 * near_noise
    return far, 2 * far_noise


@outlined
def best_load(curves: Curves, term: int, rate: float, low: float, high: float) -> tuple[float, float]:
    """The load in [low, high] that minimises cost - rate * load, and a proven bound on that minimum.

    Where the term has a step, only its multiples count, and `low` and `high` are such. Otherwise they may
    lie a little outside the curve's own range.
    """
    head = curves.heads[term]
    left = low if low > head.lowest else head.lowest
    right = high if high < head.highest else head.highest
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
    load = left if load < left else right if load > right else load
    # The best multiple of the step is within one step of the nearest. Without steps, an end may be best.
    nearest = math.floor(load * head.per_step + 0.5) * head.step if head.step > 0 else load
    is_exact = head.step == 0 and (head.exponent > 0 or head.smooth) and left < load < right
    least = np.inf
    paid = 0.0
    for turn in range(1 if is_exact else 3):
        side = -1 if turn == 2 else turn
        trial = nearest + side * head.step if head.step > 0 or side == 0 else left if side < 0 else right
        if head.step == 0 or low - 0.5 * head.step <= trial <= high + 0.5 * head.step:
            there = cost(curves, term, trial)
            # In differences, which a huge rate does not drown.
            if least == np.inf or there - paid + tie < rate * (trial - load):
                least = there - rate * trial
                load = trial
                paid = there
    if head.step == 0 and ((rate > 0 and load >= right) or (rate < 0 and load <= left)):
        load = high if rate > 0 else low
        least = paid - rate * load
    noise = NOISE * abs(rate * load)
    if head.exponent > 0:
        straight = abs(head.constant) + abs(head.slope * load)
        return load, least - noise - NOISE * (1 + 0.25 * head.exponent) * (abs(paid) + 2 * straight)
    noise += cost_error(curves, term, load, 0.0)
    return load, least - noise * (2 if head.smooth else BISECTION_ERROR)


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
