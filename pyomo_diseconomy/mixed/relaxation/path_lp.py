"""The LP with its divisible flows as mixtures of paths, which are generated as they become cheap."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.mixed.relaxation.lifting import Lifting
from pyomo_diseconomy.mixed.relaxation.narrow_lp import TOLERANCE, Narrowing, NarrowLp
from pyomo_diseconomy.mixed.relaxation.path_descent import Paths
from pyomo_diseconomy.mixed.relaxation.scales import Scales
from pyomo_diseconomy.structures.detection import DivisibleFlows, find_divisible_flows
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.program import Program


class PathParams(NamedTuple):
    """When paths are worth it.

    Attributes
    ----------
    least_arcs
        An LP with fewer is quick enough as it is.
    rows_per_arc
        The most other rows on the arcs.
    penalty
        What leaving a sink unserved costs, in units of the cost for each of its curves.
    """

    least_arcs: int = 3000
    rows_per_arc: float = 0.2
    penalty: float = 1e6


PARAMS = PathParams()


def flows_for_paths(problem: Problem) -> DivisibleFlows | None:
    """The problem's divisible flows, if they are better written as paths."""
    if np.count_nonzero(~problem.integer) < PARAMS.least_arcs:
        return None
    flows = find_divisible_flows(problem)
    touched = np.count_nonzero(np.diff(problem.rows[:, flows.variables].indptr)) - len(flows.rows)
    is_loaded = problem.in_load[flows.variables].any() and len(problem.terms) < len(flows.variables) / 2
    is_large = len(flows.variables) >= max(PARAMS.least_arcs, touched / PARAMS.rows_per_arc)
    return flows if is_large and is_loaded else None


class PathLp(NarrowLp):
    """The distances from the sources serve as the duals of the flows' rows, so its bounds need no more care.

    Paths leave out cycles, and a sink may go unserved at a penalty. So its points may be no solutions.
    """

    def __init__(
        self, lifting: Lifting, scales: Scales, narrowing: Narrowing, flows: DivisibleFlows, paths: Paths
    ) -> None:
        self._flows = flows
        self._unit = scales.unit
        self._penalty = PARAMS.penalty * scales.unit * lifting.budgets.curve_counts[0]
        upper, rows = narrowing.upper.copy(), narrowing.rows.copy()
        upper[flows.variables] = narrowing.lower[flows.variables]
        # An arc that a row has capped keeps that row, as its column is gone.
        is_capped = (narrowing.upper < lifting.program.upper)[flows.variables]
        rows |= abs(lifting.rows.matrix[:, flows.variables]) @ is_capped > 0
        rows[flows.rows] = False
        super().__init__(lifting, scales, Narrowing(narrowing.lower, upper, rows))
        self._costs = lifting.program.cost[flows.variables]
        self._entries = csr_array(lifting.rows.matrix[self._rows][:, flows.variables].T)
        self.paths = Paths(paths.sinks[:0], paths.arcs[:0])
        self._add_paths(paths)

    def _extend(self, program: Program) -> None:
        count = len(self._flows.sinks)
        unserved = program.add_columns(np.full(count, self._penalty), 0.0, math.inf)
        program.add_entries(program.add_rows(np.ones(count), 1.0), unserved, 1.0)

    def _add_paths(self, paths: Paths) -> None:
        sinks, arcs = paths
        shape = len(self._flows.sinks), len(sinks)
        serving = csc_array((np.ones(len(sinks)), (sinks, np.arange(len(sinks)))), shape)
        self._lp.add_columns(
            arcs @ self._costs, csc_array(vstack(((arcs @ self._entries).T, serving), "csc"))
        )
        self.paths = self.paths.plus(paths)

    def _widened(self, values: Floats, duals: Floats) -> tuple[Floats, Floats]:
        flows = self._flows
        v, widened = super()._widened(values, duals)
        v[flows.variables] = self.paths.arcs.T @ values[len(self._columns) + len(flows.sinks) :]
        costs = self._costs - self._entries @ duals[: len(self._rows)]
        widened[flows.rows], distances, unit_paths = flows.cheapest(costs.clip(0))
        worth = duals[len(self._rows) : self._first_cut]
        gains = worth - distances * flows.amounts
        sinks = np.flatnonzero(gains > 10 * TOLERANCE * np.maximum(self._unit, np.abs(worth)))
        self.has_news = len(sinks) > 0
        if self.has_news:
            self._add_paths(Paths.to(sinks, flows, unit_paths))
        return v, widened
