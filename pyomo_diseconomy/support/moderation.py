"""A program in numbers that HiGHS can be trusted with.

Its tolerances are absolute, it drops tiny entries, and it takes large numbers for infinity, all without a
word. So columns of extreme size are scaled, and what is still extreme is *relaxed*: every solution stays
feasible and gets no dearer. Bounds and proofs of infeasibility then hold, and solutions need a check.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Bools, Floats, owners_of, sums_by
from pyomo_diseconomy.support.linear_rows import SUMMING_NOISE, LinearRows

# An entry is dropped if all that it can add is this far under its row's largest entry: in a MILP, in an LP,
# and however far its column can go.
MILP_SPAN = 1e7
LP_SPAN = 1e10
WIDEST_SPAN = 1e13
# Larger sides, bounds and costs are relaxed, well before HiGHS takes them for infinite.
LARGEST_SIDE = 1e15
LARGEST_COST = 1e12
# A continuous column is scaled if its rows make it smaller or larger than these.
SMALL_COLUMN = 1e-4
LARGE_COLUMN = 1e9
# What a large column is brought down to. Values near 1 would magnify the tolerances more than need be.
SHRUNK_COLUMN = 1e4
# A column whose bounds lie within this tells the size of its rows.
ORDINARY_BOUND = 1e3
# HiGHS takes a cost near its tolerance for 0, so such a column is scaled until its cost shows.
SLIGHT_COST = 1e-6
VISIBLE_COST = 1e-3
# An implied bound this near a whole number is that number, so that rounding it cuts off no solution.
WHOLE_TOLERANCE = 1e-6
# Rounding error in moving a side, relative to the magnitudes in that sum.
SIDE_NOISE = 1e-14
# How often pinning one column may lead to pinning another.
PINNING_PASSES = 3


class Moderate(NamedTuple):
    """Column j counts in multiples of `column_scales[j]`, and row i was multiplied by `row_scales[i]`.

    It is `loosened` if a side or a bound was too large to keep.
    """

    rows: LinearRows
    lower: Floats
    upper: Floats
    row_scales: Floats
    column_scales: Floats
    loosened: bool

    def costs(self, cost: Floats) -> tuple[Floats, float]:
        """The scaled columns' costs, cut off at the largest, and the least that the cuts leave out."""
        cost = cost * self.column_scales
        cheapest = np.where(cost > 0, self.lower, self.upper)
        cut = np.flatnonzero((np.abs(cost) > LARGEST_COST) & np.isfinite(cheapest))
        kept = np.copysign(LARGEST_COST, cost[cut])
        left_out = (cost[cut] - kept) * cheapest[cut]
        cost[cut] = kept
        return cost, float(left_out.sum() - SUMMING_NOISE * np.abs(left_out).sum())


def moderate(
    rows: LinearRows,
    lower: Floats,
    upper: Floats,
    integer: Bools,
    cost: Floats,
    outwards: bool = False,
    sizes: Floats | None = None,
) -> Moderate:
    """Scale the program, and relax what stays extreme.

    With `outwards`, a column whose cost drives it to a huge bound is taken to be that large. A caller that
    knows the columns' `sizes` gives them as powers of two.
    """
    span = MILP_SPAN if integer.any() else LP_SPAN
    least, greatest = rows.extremes()
    wide = np.flatnonzero(greatest > span * least)
    if len(wide):
        lower, upper = _with_large_entries_held(rows.subset(wide), lower, upper, integer)
    if ((np.abs(cost) > LARGEST_COST) & np.isinf(np.where(cost > 0, lower, upper))).any():
        # A cost can be cut off only at a bound.
        lower, upper = rows.finite_bounds(lower, upper)
    column_scales = _column_scales(rows, lower, upper, integer, cost, outwards) if sizes is None else sizes
    if (column_scales != 1).any():
        matrix = rows.matrix.copy()
        matrix.data *= column_scales[matrix.indices]
        matrix.eliminate_zeros()
        rows = rows._replace(matrix=matrix)
        lower = lower / column_scales
        upper = upper / column_scales
    rows = _without_slight_entries(rows, lower, upper, span)
    row_scales = _row_scales(rows)
    rows = rows.scaled(row_scales)
    ends = rows.lower, rows.upper, lower, upper
    loosened = any(((np.abs(end) > LARGEST_SIDE) & np.isfinite(end)).any() for end in ends)
    if loosened:
        rows = LinearRows(rows.matrix, _lowered(rows.lower), -_lowered(-rows.upper))
        lower = _lowered(lower)
        upper = -_lowered(-upper)
    return Moderate(rows, lower, upper, row_scales, column_scales, loosened)


def _lowered(sides: Floats) -> Floats:
    """Lower limits within LARGEST_SIDE of 0, or else relaxed."""
    return np.where(sides < -LARGEST_SIDE, -np.inf, np.minimum(sides, LARGEST_SIDE))


def _with_large_entries_held(
    wide: LinearRows, lower: Floats, upper: Floats, integer: Bools
) -> tuple[Floats, Floats]:
    """An entry that dwarfs its row often pins its column, and then need not dwarf the others."""
    for _ in range(PINNING_PASSES):
        least, most = wide.implied_bounds(lower, upper)
        least = np.where(integer, np.ceil(least - WHOLE_TOLERANCE), least)
        most = np.where(integer, np.floor(most + WHOLE_TOLERANCE), most)
        pinned = (most - least < SMALL_COLUMN * np.minimum(upper - lower, 1)) & (least <= most)
        if not pinned.any():
            break
        lower = np.where(pinned, least, lower)
        upper = np.where(pinned, most, upper)
    return lower, upper


def _column_scales(
    rows: LinearRows, lower: Floats, upper: Floats, integer: Bools, cost: Floats, outwards: bool
) -> Floats:
    """Powers of two, so that scaling is exact. Only continuous columns of extreme size get another than 1."""
    reach = np.maximum(np.abs(lower), np.abs(upper))
    sizes = np.where(~integer & (reach > 0) & (reach < SMALL_COLUMN), reach, 1.0)
    is_ordinary = integer | (reach <= ORDINARY_BOUND)
    if not is_ordinary.all():
        least, most = sizes_by_rows(rows, np.where(is_ordinary, np.minimum(reach, ORDINARY_BOUND), 0))
        least = np.maximum(np.minimum(least, reach), np.maximum(lower, -upper))
        sizes = np.where(~is_ordinary & (most > 0) & (most < SMALL_COLUMN), most, sizes)
        if outwards:
            far_lower, far_upper = rows.finite_bounds(lower, upper)
            ahead = np.abs(np.where(cost > 0, far_lower, far_upper))
            least = np.where((cost != 0) & np.isfinite(ahead), np.maximum(least, ahead), least)
        sizes = np.where(~is_ordinary & (least > LARGE_COLUMN), least / SHRUNK_COLUMN, sizes)
        slight = np.flatnonzero(~is_ordinary & (cost != 0) & (np.abs(cost) * sizes < SLIGHT_COST))
        if len(slight):
            furthest = np.abs(rows.finite_bounds(lower, upper)).max(axis=0)[slight]
            sizes[slight] = np.minimum(
                VISIBLE_COST / np.abs(cost[slight]), np.maximum(furthest, sizes[slight])
            )
    return 2 ** np.round(np.log2(np.clip(sizes, 1e-150, 1e150)))


def sizes_by_rows(rows: LinearRows, known: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest size at which each column would balance one of its rows; 0 if none tells."""
    matrix = rows.matrix
    row = owners_of(matrix.indptr)
    entries = np.abs(matrix.data)
    sides = np.nan_to_num(np.maximum(rows.lower, -rows.upper), neginf=0)
    row_sizes = np.maximum(np.abs(sides), sums_by(row, entries * known[matrix.indices], len(sides)))
    told = np.flatnonzero(row_sizes[row] > 0)
    column = matrix.indices[told]
    sizes = row_sizes[row[told]] / entries[told]
    least = np.full(len(known), np.inf)
    most = np.zeros(len(known))
    np.minimum.at(least, column, sizes)
    np.maximum.at(most, column, sizes)
    # A row that 0 does not keep can force a column to be large, whatever its other rows say.
    forcing = sides[row[told]] > LARGEST_SIDE * entries[told]
    np.maximum.at(least, column[forcing], sizes[forcing])
    return np.minimum(least, most), most


def _without_slight_entries(rows: LinearRows, lower: Floats, upper: Floats, span: float) -> LinearRows:
    """The sides give way by all that the dropped entries could add."""
    least, greatest = rows.extremes()
    wide = greatest > span * least
    if not wide.any():
        return rows
    matrix = rows.matrix.copy()
    count = len(wide)
    row = owners_of(matrix.indptr)
    column = matrix.indices
    entries = np.abs(matrix.data)
    width = (upper - lower)[column]
    largest = np.zeros(count)
    np.maximum.at(largest, row, entries * (width > 0))
    slight = (entries * np.maximum(width, 1) * span < largest[row]) | (entries * WIDEST_SPAN < largest[row])
    dropped = np.flatnonzero(wide[row] & (slight | (width == 0)))
    ends = matrix.data[dropped] * lower[column[dropped]], matrix.data[dropped] * upper[column[dropped]]
    sides = []
    for side, added, outwards in ((rows.lower, np.maximum(*ends), -1), (rows.upper, np.minimum(*ends), 1)):
        magnitudes = sums_by(row[dropped], np.abs(added), count)
        noise = SIDE_NOISE * (magnitudes + np.abs(side)) * (magnitudes > 0)
        moved = side - sums_by(row[dropped], added, count) + outwards * noise
        sides.append(np.where(np.isfinite(side), moved, side))
    matrix.data[dropped] = 0
    matrix.eliminate_zeros()
    return LinearRows(matrix, *sides)


def _row_scales(rows: LinearRows) -> Floats:
    """A row without entries is scaled by its side, so that no tolerance excuses breaking it."""
    scales = rows.centring_scales()
    missed = np.maximum(rows.lower, -rows.upper)
    broken = np.flatnonzero((np.diff(rows.matrix.indptr) == 0) & (missed > 0))
    scales[broken] = 1 / np.clip(missed[broken], 1e-300, 1e300)
    return scales
