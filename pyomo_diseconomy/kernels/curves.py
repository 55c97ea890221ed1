"""The cost curves of all terms, in the form that kernels evaluate."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.arrays import Floats, Ints
from pyomo_diseconomy.costs import TINY, Shape
from pyomo_diseconomy.kernels.jit import inner, kernel, outlined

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
    ]
)
PIECE = np.dtype(
    [("shape", np.int64), ("coefficient", float), ("scale", float), ("shift", float), ("exponent", float)]
    + [("knots", np.int64), ("knot_count", np.int64)]
)
# A piece of this shape has its knots at `numbers[knots:knots + knot_count]`, followed by their heights.
BROKEN_LINE = -1
POWER, ABS, EXP, LOG, XLOGX = (int(s) for s in (Shape.POWER, Shape.ABS, Shape.EXP, Shape.LOG, Shape.XLOGX))


class Curves(NamedTuple):
    heads: np.ndarray
    pieces: np.ndarray
    numbers: Floats


@outlined
def cost_between_steps(curves: Curves, term: int, load: float) -> float:
    head, numbers = curves.heads[term], curves.numbers
    load = head.lowest if load < head.lowest else head.highest if load > head.highest else load
    total = head.constant + head.slope * load + head.square * (load - head.center) * (load - head.center)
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
            value = numbers[left + count] + rise * (u - numbers[left])
        elif piece.shape == EXP:
            value = math.exp(u)
        elif piece.shape == LOG or piece.shape == XLOGX:  # noqa: SIM109
            value = math.log(u if u > TINY else TINY) * (u if piece.shape == XLOGX else 1.0)
        else:
            if u < 0 and (piece.shape != POWER or piece.exponent != math.floor(piece.exponent)):
                u = -u if piece.shape == ABS else 0.0
            value = u * u * u if piece.exponent == 3 else u**piece.exponent
        total += piece.coefficient * value
    return total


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


@outlined
def best_load(curves: Curves, term: int, rate: float, low: float, high: float) -> tuple[float, float]:
    """The load in [low, high] that minimises cost - rate * load, and that minimum.

    Where the term has a step, only its multiples count, and `low` and `high` are such.
    """
    head = curves.heads[term]
    if head.exponent == 2:
        load = head.center + (rate - head.slope) / head.steepness
    elif head.exponent > 0:
        reach = (abs(rate - head.slope) / head.steepness) ** (1 / (head.exponent - 1))
        load = head.center + (reach if rate > head.slope else -reach)
    else:
        left, right = low, high
        for _ in range(200):
            width, load = right - left, 0.5 * (left + right)
            if width <= 0.5 * head.step or width <= 1e-14 * abs(load):
                break
            nudge = width / 32
            if (
                cost_between_steps(curves, term, load + nudge) - cost_between_steps(curves, term, load)
                >= rate * nudge
            ):
                right = load + nudge
            else:
                left = load
    load = low if load < low else high if load > high else load
    # The best multiple of the step is next to the true minimiser, so within one step of the nearest.
    nearest = math.floor(load * head.per_step + 0.5) * head.step if head.step > 0 else load
    least = np.inf
    for side in range(-1, 2):
        trial = nearest + side * head.step
        if low - 0.5 * head.step <= trial <= high + 0.5 * head.step:
            value = cost(curves, term, trial) - rate * trial
            if value < least:
                least, load = value, trial
    return load, least


@kernel
def costs_at(curves: Curves, terms: Ints, loads: Floats, costs: Floats) -> None:
    """The cost of each load on its term's curve, between the steps too."""
    for k in range(len(terms)):
        costs[k] = cost_between_steps(curves, terms[k], loads[k])


@kernel
def tangents_at(
    curves: Curves, rates: Floats, low: Floats, high: Floats, loads: Floats, heights: Floats
) -> None:
    """`best_load` for every term."""
    for term in range(len(rates)):
        loads[term], heights[term] = best_load(curves, term, rates[term], low[term], high[term])
