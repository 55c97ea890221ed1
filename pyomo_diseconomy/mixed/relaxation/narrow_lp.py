"""What HiGHS gets of a lifted problem: the columns that a box leaves free, and the rows that can bind."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.problem import ROW_TOLERANCE
from pyomo_diseconomy.mixed.relaxation.epigraphs import Cuts
from pyomo_diseconomy.mixed.relaxation.lifting import Lifting
from pyomo_diseconomy.mixed.relaxation.scales import Scales
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, starts_of, sums_by
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Answer
from pyomo_diseconomy.support.live_lp import LiveLp
from pyomo_diseconomy.support.program import Program

# What HiGHS may leave in a row or a reduced cost, in the scaled LP.
TOLERANCE = 1e-9
# We scale the LP ourselves. Steepest edges would have to be weighed anew after every round of cuts.
OPTIONS = {
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}
# For an LP on which HiGHS has lost its way with those.
WARY_OPTIONS = {"primal_feasibility_tolerance": 1e-8, "simplex_scale_strategy": 2, "presolve": "off"}
# How often fixing one column may lead to fixing another.
PASSES = 4
# A row becomes a bound only if its tolerance moves that by no more.
MOST_NOISE = 1e-3


class Narrowing(NamedTuple):
    """The bounds of all columns, and which rows are not implied by those."""

    lower: Floats
    upper: Floats
    rows: Bools


def narrowed(lifting: Lifting, least: Floats, most: Floats) -> Narrowing | None:
    """With the integers between these, and rows of one free entry as bounds. None if that breaks a row."""
    program, (matrix, row_lower, row_upper) = lifting.program, lifting.rows
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[lifting.integers], upper[lifting.integers] = least, most
    row, column = owners_of(matrix.indptr), matrix.indices
    is_kept = np.ones(len(row_lower), bool)
    for _ in range(PASSES):
        _fix_heights(lifting, lower, upper)
        is_free = (lower < upper)[column]
        amounts = np.where(is_free, 0.0, matrix.data * lower[column])
        used = sums_by(row, amounts, len(is_kept))
        counts = sums_by(row, is_free, len(is_kept))
        noise = ROW_TOLERANCE * np.maximum(sums_by(row, np.abs(amounts), len(is_kept)), lifting.least_entries)
        if ((counts == 0) & ((used < row_lower - noise) | (used > row_upper + noise))).any():
            return None
        is_kept &= counts > 0
        single = np.flatnonzero(is_free & (is_kept & (counts == 1))[row] & ~program.integer[column])
        single = single[noise[row[single]] <= MOST_NOISE * np.abs(matrix.data[single])]
        if not len(single):
            break
        ends = np.sort(
            [(side - used)[row[single]] / matrix.data[single] for side in (row_lower, row_upper)], 0
        )
        np.maximum.at(lower, column[single], ends[0])
        np.minimum.at(upper, column[single], ends[1])
        slack = sums_by(column[single], noise[row[single]] / np.abs(matrix.data[single]), len(lower))
        if (lower > upper + slack + ROW_TOLERANCE * np.abs(upper)).any():
            return None
        lower = np.minimum(lower, upper)
        is_kept[row[single]] = False
    ends = np.sort([matrix.data * lower[column], matrix.data * upper[column]], axis=0)
    is_kept &= (sums_by(row, ends[0], len(is_kept)) < row_lower) | (
        sums_by(row, ends[1], len(is_kept)) > row_upper
    )
    return Narrowing(lower, upper, is_kept)


def _fix_heights(lifting: Lifting, lower: Floats, upper: Floats) -> None:
    epigraphs = lifting.epigraphs
    is_known = (lower == upper)[epigraphs.columns[:, 1]] & ~lifting.budgets.is_entry
    if is_known.any():
        values = lifting.curves.values(np.where(is_known, epigraphs.loads(lower), 0.0))
        heights = epigraphs.heights
        is_known &= np.isfinite(values) & (values <= upper[heights])
        lower[heights[is_known]] = upper[heights[is_known]] = values[is_known]


class NarrowLp:
    """Its callers speak of all the lifted problem's columns, and of all its rows followed by the cuts.

    Attributes
    ----------
    is_free
        The columns that HiGHS has.
    has_news
        Whether it has itself added something since the last answer, so that the next may be better.
    """

    has_news = False

    def __init__(self, lifting: Lifting, scales: Scales, narrowing: Narrowing) -> None:
        self._row_count = len(narrowing.rows)
        self._rows = np.flatnonzero(narrowing.rows)
        self.is_free = narrowing.lower < narrowing.upper
        self._columns = np.flatnonzero(self.is_free)
        self._column_of = np.cumsum(self.is_free) - 1
        self._rest = np.where(self.is_free, 0.0, narrowing.lower)

        free = self._columns
        matrix, lower, upper = lifting.rows.subset(self._rows)
        used = matrix @ self._rest
        program = Program()
        columns = program.add_columns(
            lifting.program.cost[free], narrowing.lower[free], narrowing.upper[free]
        )
        program.add_matrix(csr_array(matrix[:, free]), columns, lower - used, upper - used)
        self._extend(program)
        self._first_cut = program.row_count
        sizes = np.append(scales.sizes[free], np.ones(len(program.cost) - len(free)))
        self._lp = LiveLp(program, scales.unit, sizes, **OPTIONS)

    def _extend(self, program: Program) -> None:
        """A subclass may add rows and columns."""

    def turn_wary(self) -> None:
        self._lp.set_options(**WARY_OPTIONS)

    def add(self, cuts: Cuts, scales: Floats) -> None:
        """Their heights must be free."""
        is_entry = (cuts.values != 0) & self.is_free[cuts.columns]
        columns = self._column_of[cuts.columns[is_entry]]
        start = starts_of(is_entry.sum(axis=1))
        self._lp.add_floors(start, columns, cuts.values[is_entry], cuts.shortfalls(self._rest), scales)

    def start_from(self, earlier: "NarrowLp") -> None:
        """Go on from the basis of an LP with the same cuts, which lacked only the last rows."""
        self._lp.start_from(earlier._lp, len(earlier._rows))

    def drop(self, cuts: Ints) -> None:
        self._lp.drop_rows(self._first_cut + cuts)

    def set_integer_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        free = self.is_free[columns]
        self._lp.set_integer_bounds(self._column_of[columns[free]], lower[free], upper[free])

    def resolve(self, clock: Clock, until: float = math.inf) -> Answer:
        answer = self._lp.resolve(clock, until)
        if answer.x is not None and answer.duals is not None:
            answer.x, answer.duals = self._widened(answer.x, answer.duals)
        return answer

    def _widened(self, values: Floats, duals: Floats) -> tuple[Floats, Floats]:
        v = self._rest.copy()
        v[self._columns] = values[: len(self._columns)]
        return v, self._on_all_rows(duals)

    def ray(self) -> Floats | None:
        ray = self._lp.ray()
        return None if ray is None else self._on_all_rows(ray)

    def _on_all_rows(self, duals: Floats) -> Floats:
        widened = np.zeros(self._row_count + len(duals) - self._first_cut)
        widened[self._rows] = duals[: len(self._rows)]
        widened[self._row_count :] = duals[self._first_cut :]
        return widened
