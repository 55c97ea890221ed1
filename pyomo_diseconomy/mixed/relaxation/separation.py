"""Which cuts an LP can bear, and which of them a point calls for."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import ROW_TOLERANCE
from pyomo_diseconomy.mixed.relaxation.epigraphs import HALVINGS, Cuts, between
from pyomo_diseconomy.mixed.relaxation.lifting import Lifting
from pyomo_diseconomy.mixed.relaxation.narrow_lp import TOLERANCE
from pyomo_diseconomy.mixed.relaxation.scales import Scales, wanted_units
from pyomo_diseconomy.support.arrays import Floats, sums_by

# A cut is *tame* if no entry is larger than this many times that of its height, in the LP's scales.
STEEPEST = 1e8
# Its side may be this many times larger still.
SIDE_ALLOWANCE = 1e3
# HiGHS gets a cut in the units of its height, unless an entry would then be larger than this.
LARGEST_ENTRY = 1e3
# A cut is added only if it is broken by this part of the mean in its budget.
LEAST_PART = 0.05


class Shortage(NamedTuple):
    """What a point's heights lack.

    Attributes
    ----------
    lack, magnitude
        What those of the cost lack in all, and the magnitudes in the cost.
    excess
        The most by which a convex row is broken, relative to its magnitude.
    cuts
        Tame ones that the point breaks.
    units
        Others than the LP's, if the point calls for them.
    """

    lack: float
    magnitude: float
    excess: float
    cuts: Cuts
    units: Floats | None


def is_tame(cuts: Cuts, scales: Scales, steepest: float = STEEPEST) -> np.ndarray:
    entries = np.abs(cuts.values) * scales.sizes[cuts.columns]
    largest = np.maximum(np.maximum(entries[:, 1], entries[:, 2]), np.abs(cuts.lower) / SIDE_ALLOWANCE)
    return largest <= steepest * entries[:, 0]


def row_sizes(cuts: Cuts, scales: Scales) -> Floats:
    """What each cut is divided by for HiGHS."""
    entries = np.abs(cuts.values) * scales.sizes[cuts.columns]
    return np.maximum(entries[:, 0], np.maximum(entries[:, 1], entries[:, 2]) / LARGEST_ENTRY)


def tame_cuts(lifting: Lifting, scales: Scales, points: Floats) -> Cuts:
    """Those at these loads, or where that is too steep, at loads between there and the origins."""
    epigraphs = lifting.epigraphs
    points = epigraphs.curves.within(points)
    cuts = epigraphs.cuts(points)
    if (fits := is_tame(cuts, scales)).all():
        return cuts
    inside = np.where(fits, points, scales.origins)
    for _ in range(HALVINGS // 2):
        middle = between(inside, points)
        fits = is_tame(epigraphs.cuts(middle), scales, STEEPEST / LARGEST_ENTRY)
        inside, points = np.where(fits, middle, inside), np.where(fits, points, middle)
    cuts = epigraphs.cuts(inside)
    return cuts.only(is_tame(cuts, scales))


def shortage_at(lifting: Lifting, scales: Scales, v: Floats) -> Shortage:
    budgets, epigraphs = lifting.budgets, lifting.epigraphs
    points = epigraphs.points(v)
    cuts = epigraphs.cuts(points)
    heights = v[epigraphs.heights]
    shortfalls = cuts.shortfalls(v)
    are_tame = bool(is_tame(cuts, scales).all())
    if not are_tame:
        # At a pole, or at the foot of a root, there is no tangent.
        direct = epigraphs.curves.values(epigraphs.loads(v)) - heights
        shortfalls = np.where(np.isfinite(shortfalls), shortfalls, np.where(np.isnan(direct), np.inf, direct))
    lacks = budgets.sums(shortfalls)
    if len(budgets) > 1:
        lacks[1:] += lifting.overdrafts(v)
    linear = budgets.linear_magnitudes(v[: lifting.problem.size])
    least = linear + budgets.sums(np.abs(heights))
    most = np.maximum(linear + budgets.sums(np.abs(heights + shortfalls)), least)
    magnitude = max(float(least[0]), scales.least_magnitude)
    excesses = lacks / np.maximum(least, budgets.least_magnitudes)
    is_short = excesses > ROW_TOLERANCE / 10
    is_short[0] = True

    if not are_tame:
        cuts = tame_cuts(lifting, scales, points)
        shortfalls = cuts.shortfalls(v)
    owners = budgets.owners[cuts.owner]
    means = sums_by(owners, np.maximum(shortfalls, 0), len(budgets)) / budgets.curve_counts
    is_broken = shortfalls > np.maximum(LEAST_PART * means[owners], 2 * TOLERANCE * row_sizes(cuts, scales))
    cuts = cuts.only(is_short[owners] & is_broken)
    if not (are_tame or len(cuts.lower)):
        # Only steeper cuts would help, and those need larger units.
        is_felt = lacks > np.maximum(ROW_TOLERANCE * least, TOLERANCE * scales.units)
        least = np.where(is_short & is_felt, STEEPEST * scales.units, least)
    most = np.where(is_short, np.maximum(most, least), 0.0)
    units = wanted_units(lifting, scales, least, most, is_stuck=not len(cuts.lower))
    return Shortage(float(lacks[0]), magnitude, float(excesses[1:].max(initial=0)), cuts, units)
