"""A mixed problem as linear rows and epigraphs, by a column for each load and for each curve's height."""

from functools import cached_property

import numpy as np

from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Problem
from pyomo_diseconomy.core.switches import NO_SWITCH, binary_of, off_value_of
from pyomo_diseconomy.mixed.relaxation.budgets import Budgets
from pyomo_diseconomy.mixed.relaxation.epigraphs import Cuts, Epigraphs
from pyomo_diseconomy.mixed.relaxation.path_descent import PathDescent
from pyomo_diseconomy.mixed.relaxation.perspectives import Perspectives
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined
from pyomo_diseconomy.support.linear_rows import LinearRows
from pyomo_diseconomy.support.program import Program

# A load lies at a pole if changing it by the first part changes its budget by the second.
NEAR_POLE = 1e-13
POLE_NOISE = 1e-3


class Lifting:
    """The program lacks only the epigraphs. Its first columns and rows are the problem's.

    A load gets a column of its own unless it is one variable, and no arc of such a flow.

    Attributes
    ----------
    descent
        On the flows that an LP holds as paths, if there are any.
    added
        Rows that every solution keeps, though the problem lacks them. They come last.
    integers
        The columns that must be whole.
    load_rows, budget_rows
        The row of each load that has one, and of each budget but the cost.
    """

    def __init__(
        self,
        problem: Problem,
        budgets: Budgets,
        perspectives: Perspectives,
        descent: PathDescent | None,
        added: tuple[LinearRows, ...],
    ) -> None:
        self.added = added
        self.descent = descent
        self.problem = problem
        self.integers = np.flatnonzero(problem.integer)
        self.budgets = budgets
        self.curves = budgets.curves
        self._perspectives = perspectives

        self.program = program = Program(problem.constant)
        self._variables = program.add_columns(problem.linear, problem.lower, problem.upper, problem.integer)
        program.add_matrix(problem.rows, self._variables, problem.row_lower, problem.row_upper)
        loads, stretch = self._add_loads(perspectives)
        heights = program.add_columns(budgets.owners == 0, budgets.floors(), np.inf)
        self.epigraphs = self._epigraphs(perspectives, heights, loads, stretch)
        self.budget_rows = self._add_budget_rows(perspectives)
        for matrix, lower, upper in added:
            program.add_matrix(matrix, np.arange(matrix.shape[1]), lower, upper)

    def with_added(self, added: tuple[LinearRows, ...]) -> "Lifting":
        """The same, with these in place of its added rows."""
        return Lifting(self.problem, self.budgets, self._perspectives, self.descent, added)

    def _add_loads(self, perspectives: Perspectives) -> tuple[Ints, Floats]:
        """Each load's column, and its factor on that."""
        program, budgets, loads = self.program, self.budgets, self.budgets.loads
        is_arc = np.isin(self._variables, () if self.descent is None else self.descent.flows.variables)
        is_mode = np.isin(np.arange(len(self.curves)), joined(perspectives.modes))
        is_plain = (np.diff(loads.indptr) == 1) & (abs(loads) @ is_arc == 0) & ~budgets.is_entry & ~is_mode
        columns = np.zeros(len(is_plain), np.int64)
        stretch = np.ones(len(is_plain))
        entries = loads.indptr[:-1][is_plain]
        columns[is_plain], stretch[is_plain] = loads.indices[entries], loads.data[entries]

        reach = np.where(budgets.is_entry, [[-np.inf], [np.inf]], [self.curves.lowest, self.curves.highest])
        columns[~is_plain] = program.add_columns(0.0, *reach[:, ~is_plain])
        sums = np.flatnonzero(~is_plain & ~is_mode)
        rows = program.add_matrix(
            loads[sums], self._variables, -budgets.offsets[sums], -budgets.offsets[sums]
        )
        program.add_entries(rows, columns[sums], -1.0)
        self.load_rows = np.zeros(len(is_plain), np.int64)
        self.load_rows[sums] = rows
        for curves in perspectives.modes:
            self._add_modes(curves, columns[curves], perspectives.idle_loads[curves])
        return columns, stretch

    def _add_modes(self, curves: Ints, columns: Ints, tops: Floats) -> None:
        """The curves share out the variable's distance from the end at which they have their tops."""
        own = self.budgets.loads[curves]
        end = tops[0] / own.data[0]
        sign = np.sign(own.data[0]) * (1 if tops[0] == self.curves.lowest[curves[0]] else -1)
        row = self.program.add_rows(-np.inf, sign * end * (len(curves) - 1))
        self.program.add_entries(row, np.append(columns, own.indices[0]), sign * np.append(1 / own.data, -1))

    def _epigraphs(
        self, perspectives: Perspectives, heights: Ints, loads: Ints, stretch: Floats
    ) -> Epigraphs:
        budgets = self.budgets
        has_switch = perspectives.switches != NO_SWITCH
        off = off_value_of(perspectives.switches)
        switches = np.where(has_switch, binary_of(perspectives.switches), heights)
        norms = budgets.linear.indptr[budgets.owners[budgets.is_entry]]
        switches[budgets.is_entry] = budgets.linear.indices[norms]
        return Epigraphs(
            self.curves,
            np.column_stack((heights, loads, switches)),
            stretch,
            share_slope=np.where(has_switch, 1.0 - 2 * off, budgets.is_entry),
            share_constant=np.where(has_switch, off, 1.0 - budgets.is_entry),
            idle_load=perspectives.idle_loads,
            idle_height=np.where(has_switch, self.curves.values(perspectives.idle_loads), 0.0),
            step=budgets.steps(),
        )

    def _add_budget_rows(self, perspectives: Perspectives) -> Ints:
        """A row gives up the room that it has no use for while its switch is off, as that of a big M."""
        program, budgets = self.program, self.budgets
        switches, room = perspectives.row_switches[1:], perspectives.idle_room[1:]
        off = off_value_of(switches)
        upper = budgets.limits[1:] - room * (1 - off)
        rows = program.add_matrix(budgets.linear[1:], self._variables, np.full(len(upper), -np.inf), upper)
        in_rows = budgets.owners > 0
        program.add_entries(rows[budgets.owners[in_rows] - 1], self.epigraphs.heights[in_rows], 1.0)
        program.add_entries(rows[room > 0], binary_of(switches[room > 0]), (room * (2 * off - 1))[room > 0])
        return rows

    @cached_property
    def is_norm(self) -> Bools:
        """Whether each variable stands for a norm."""
        return np.isin(self._variables, [norm.variable for norm in self.problem.norm_rows])

    @cached_property
    def rows(self) -> LinearRows:
        return self.program.rows()

    @cached_property
    def least_entries(self) -> Floats:
        return self.rows.extremes().least

    @cached_property
    def reach(self) -> tuple[Floats, Floats]:
        """The columns' bounds, with what the rows imply in place of those that are missing."""
        return self.rows.finite_bounds(self.program.lower, self.program.upper)

    def with_cuts(self, cuts: Cuts) -> Program:
        """A copy of the program as an LP, with these rows too."""
        own = self.program
        program = Program(own.offset)
        columns = program.add_columns(own.cost, own.lower, own.upper)
        program.add_matrix(self.rows.matrix, columns, self.rows.lower, self.rows.upper)
        program.add_matrix(cuts.matrix(len(columns)), columns, cuts.lower, np.full(len(cuts.lower), np.inf))
        return program

    def weights(self, duals: Floats) -> Floats:
        """What a unit of each curve's height costs at these duals: 1, or the multiplier of its row."""
        return np.append(1.0, np.abs(duals[self.budget_rows]))[self.budgets.owners]

    def overdrafts(self, v: Floats) -> Floats:
        """The activity of each budget's row, less its side."""
        matrix, _, upper = self._budget_rows
        return matrix @ v - upper

    @cached_property
    def _budget_rows(self) -> LinearRows:
        return self.rows.subset(self.budget_rows)

    def lifted(self, x: Floats) -> Floats:
        """All columns at a point of the problem, with each norm and height as low as it can be."""
        x = x.copy()
        for norm in self.problem.norm_rows:
            x[norm.variable] = norm.norm(x)
        epigraphs, budgets = self.epigraphs, self.budgets
        v = np.zeros(len(self.program.cost))
        loads = budgets.loads @ x + budgets.offsets
        v[epigraphs.columns[:, 1]] = loads
        v[: len(x)] = x
        shares = np.where(budgets.is_entry, epigraphs.shares(v), 1.0)
        v[epigraphs.heights] = shares * self.curves.values(np.where(shares > 0, loads / shares, 0.0))
        return v

    def cost_and_magnitude(self, v: Floats) -> tuple[float, float]:
        """Of what `lifted` gives. The cost is infinite if that breaks a row."""
        budgets, x, heights = self.budgets, v[: self.problem.size], v[self.epigraphs.heights]
        totals = budgets.linear @ x + budgets.sums(heights) - budgets.limits
        magnitudes = budgets.linear_magnitudes(x) + budgets.sums(np.abs(heights))
        is_kept = totals <= ROW_TOLERANCE * np.maximum(magnitudes, budgets.least_magnitudes)
        if not (is_kept[1:].all() and np.isfinite(totals).all()) or self.problem.breaches(x).any():
            return np.inf, np.inf
        if self.curves.has_pole.any():
            beside = [
                self.curves.values(self.epigraphs.loads(v) * (1 + sign * NEAR_POLE)) for sign in (-1, 1)
            ]
            noise = budgets.sums(np.where(self.curves.has_pole, np.abs(beside[1] - beside[0]), 0.0))
            if not (noise <= POLE_NOISE * np.maximum(magnitudes, budgets.least_magnitudes)).all():
                return np.inf, np.inf
        return float(self.problem.constant + totals[0]), float(magnitudes[0])
