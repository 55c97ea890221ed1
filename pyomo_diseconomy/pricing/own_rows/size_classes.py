"""Better root bounds, from splitting a term's sets by their size.

A fractional optimum that takes 4.6 items can lie far below all sets of 4 and of 5. So the sets of at most 4
and those of at least 5 are bounded apart, each class with a multiplier on its limit.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import NOISE
from pyomo_diseconomy.pricing.own_rows.multipliers import Fractional, relax
from pyomo_diseconomy.pricing.own_rows.records import Stack, Task
from pyomo_diseconomy.support.arrays import Record
from pyomo_diseconomy.support.heaps import pop, push
from pyomo_diseconomy.support.jit.decorators import inner, outlined


class SizeClassParams(NamedTuple):
    """The search for the size to split at, and for each class's two multipliers.

    Attributes
    ----------
    shortlist_per_taken, shortlist_spare
        Both look only at the best candidates: so many for each that is taken, and so many more.
    least_saving
        There is no shortlist unless it is this many times shorter than the whole list.
    sizing_steps, sizing_stride
        The multipliers tried to find the size, and their first stride as a part of the multiplier and rate.
    ellipse_steps, radius
        The most steps of the ellipsoid method, and its first radius as a part of the same.
    precision
        The part of its gain that it may leave.
    far_gaps
        The second class's bound is high enough once it is so many usual root gaps above the first's.
    """

    shortlist_per_taken: float = 3.0
    shortlist_spare: int = 20
    least_saving: float = 1.3
    sizing_steps: int = 8
    sizing_stride: float = 0.01
    ellipse_steps: int = 40
    radius: float = 0.4
    precision: float = 0.1
    far_gaps: float = 2.0


PARAMS = SizeClassParams()


class Ellipse(NamedTuple):
    """Where the best multipliers of the row and of the size may lie: a centre, and a symmetric matrix."""

    row: float
    size: float
    row_spread: float
    size_spread: float
    skew: float


class HalfPlane(NamedTuple):
    """A subgradient at the centre, and by how much the centre falls short of the best or of being allowed."""

    by_row: float
    by_size: float
    shortfall: float


@outlined
def _shortlist(stack: Stack, count: int, taken: float) -> int:
    """Move the best candidates, a few times as many as are `taken`, to the front; returns how many."""
    candidates = stack.candidates
    wanted = int(PARAMS.shortlist_per_taken * taken + PARAMS.shortlist_spare)
    if PARAMS.least_saving * wanted > count:
        return count
    size = np.int64(0)
    for k in range(count):
        if size < wanted or candidates[k].profit > stack.keys[0]:
            size = pop(stack.keys, stack.order, size) if size == wanted else size
            size = push(stack.keys, stack.order, size, candidates[k].profit, k)
    moved = 0
    for k in range(count):
        if candidates[k].profit >= stack.keys[0]:
            one = candidates[moved]
            other = candidates[k]
            one.item, other.item = other.item, one.item
            one.weight, other.weight = other.weight, one.weight
            one.price, other.price = other.price, one.price
            moved += 1
    return moved


@outlined
def _fractional_size(task: Task, count: int, row: Record) -> float:
    """How many candidates the fractional optimum takes that just keeps the row.

    A multiplier that is slightly off can take far more or fewer, so this mixes two that lie on either side.
    """
    over = over_taken = 0.0
    under = under_taken = 0.0
    taken = 0.0
    row.trial = row.multiplier
    stride = PARAMS.sizing_stride * (row.multiplier + abs(task.request.rate))
    for _ in range(PARAMS.sizing_steps):
        taken = relax(task, count, 0.0).taken
        if row.excess > 0:
            over = row.excess
            over_taken = taken
        else:
            under = -row.excess
            under_taken = taken
        if row.excess == 0 or (row.excess < 0 and row.trial == 0):
            return taken
        # Double until both sides are seen, then bisect.
        stride *= 0.5 if over * under > 0 else 2.0
        row.trial = max(row.trial + (stride if row.excess > 0 else -stride), 0.0)
    return (over * under_taken + under * over_taken) / (over + under) if over * under > 0 else taken


@inner
def _deep_cut(ellipse: Ellipse, cut: HalfPlane) -> tuple[Ellipse, float]:
    """The least ellipse round what the cut leaves, and the most that the old one promised over its centre."""
    row_way = ellipse.row_spread * cut.by_row + ellipse.skew * cut.by_size
    size_way = ellipse.skew * cut.by_row + ellipse.size_spread * cut.by_size
    promise = math.sqrt(max(row_way * cut.by_row + size_way * cut.by_size, 0.0))
    depth = cut.shortfall / promise
    # The ellipsoid method's update in two dimensions.
    step = (1 + 2 * depth) / 3 / promise
    shrink = 4 / 3 * (1 - depth * depth)
    flatten = 2 * step / (1 + depth) / promise
    smaller = Ellipse(
        ellipse.row + step * row_way,
        ellipse.size + step * size_way,
        shrink * (ellipse.row_spread - flatten * row_way * row_way),
        shrink * (ellipse.size_spread - flatten * size_way * size_way),
        shrink * (ellipse.skew - flatten * row_way * size_way),
    )
    return smaller, promise


@outlined
def _tune_class(task: Task, count: int, size_class: Record, row: Record, enough: float) -> None:
    """Raise the class's root over `count` candidates, up to `enough`, by its two multipliers.

    They lie along a narrow ridge where weights and uses are correlated, so this is the ellipsoid method.
    """
    sign = -1.0 if size_class.fewest else 1.0
    limit = size_class.fewest or size_class.most
    first_root = size_class.root
    mean_weight = 0.0
    for k in range(count):
        mean_weight += task.stack.candidates[k].weight / count
    spread = (PARAMS.radius * (abs(task.request.rate) + size_class.row_multiplier)) ** 2
    ellipse = Ellipse(size_class.row_multiplier, 0.0, spread, spread * mean_weight * mean_weight, 0.0)
    for _ in range(PARAMS.ellipse_steps):
        if sign * ellipse.size < 0:
            cut = HalfPlane(0.0, sign, -sign * ellipse.size)
        elif ellipse.row >= 0:
            row.trial = ellipse.row
            bound, taken = relax(task, count, ellipse.size)
            bound -= ellipse.size * limit + NOISE * abs(ellipse.size) * count
            if bound > size_class.root:
                size_class.row_multiplier = ellipse.row
                size_class.size_multiplier = ellipse.size
                size_class.root = bound
            cut = HalfPlane(row.excess, taken - limit, size_class.root - bound)
        else:
            cut = HalfPlane(1.0, 0.0, -ellipse.row)
        is_allowed = ellipse.row >= 0 and sign * ellipse.size >= 0
        negligible = PARAMS.precision * (size_class.root - first_root) if is_allowed else 0.0
        ellipse, promise = _deep_cut(ellipse, cut)
        if size_class.root >= enough or not promise - cut.shortfall > negligible:
            break


@inner
def reset_class(size_class: Record, count: int, root: float) -> None:
    """Make it the class of all sets."""
    size_class.fewest = 0
    size_class.most = count
    size_class.size_multiplier = 0.0
    size_class.root = root


@outlined
def split_by_size(
    task: Task, count: int, whole: Fractional, row: Record, cutoff: float, usual_gap: float
) -> float:
    """Fill in both size classes, the likelier first, and return the lower of their roots.

    `whole` is the fractional optimum over all sets, and `row` the one with the highest multiplier.
    """
    request = task.request
    rate = request.rate
    shortlisted = _shortlist(task.stack, count, whole.taken)
    taken = _fractional_size(task, shortlisted, row)
    below = min(int(taken), count - 1)
    larger_class = 0 if taken - below > 0.5 else 1
    lowest = np.inf
    for number in range(2):
        size_class = task.stack.size_classes[number]
        reset_class(size_class, count, whole.bound)
        if number == larger_class:
            size_class.fewest = below + 1
        else:
            size_class.most = below
        size_class.row_multiplier = row.multiplier
        request.rate = rate
        far = lowest + PARAMS.far_gaps * usual_gap if usual_gap > 0 else np.inf
        _tune_class(task, shortlisted, size_class, row, min(cutoff + task.start.price, far))
        # Only now, with the candidates off the shortlist too, is it a bound.
        row.trial = size_class.row_multiplier
        charge = size_class.size_multiplier
        limit = size_class.fewest or size_class.most
        size_class.root = relax(task, count, charge).bound - charge * limit - NOISE * abs(charge) * count
        if not size_class.root > whole.bound:
            size_class.row_multiplier = row.multiplier
            size_class.size_multiplier = 0.0
            size_class.root = whole.bound
        lowest = min(lowest, size_class.root)
    return lowest
