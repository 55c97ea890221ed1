"""Side rows on one flow's arcs alone, such as a limit on hops or delay. This file does not load numba."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import (
    LARGEST_EXACT,
    MOST_EXCUSED_ENTRIES,
    ROW_TOLERANCE,
    SUM_ERROR,
    Problem,
)
from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.rows import alike_in_row
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, extremes_of, owners_of, starts_of, sums_by
from pyomo_diseconomy.support.linear_rows import LinearRows


class LimitParams(NamedTuple):
    """Which rows a flow keeps.

    Attributes
    ----------
    most_limits
        Each limit multiplies the labels of a search. So a flow keeps so many rows at most, those with the
        most entries, and its others take multipliers.
    """

    most_limits: int = 4


PARAMS = LimitParams()


class Limits(NamedTuple):
    """Flow k has `number[k]` limits. Over a path's variables, `use[:, r]` sums to `capacity[k, r]` at most.

    No use is negative. A capacity holds every sum that the check of a solution could let pass, and is
    infinite where a flow has no such limit.
    """

    number: Ints
    capacity: Floats
    use: Floats

    def of_flows(self, chosen: Bools) -> "Limits":
        return Limits(self.number[chosen], self.capacity[chosen], self.use)

    def are_broken(self, flow: Ints, sizes: Ints, variables: Ints) -> Bools:
        """For paths that are stored flat, each with its flow and its size."""
        used = np.zeros((len(flow), self.use.shape[1]))
        np.add.at(used, owners_of(starts_of(sizes)), self.use[variables])
        return np.asarray((used > self.capacity[flow]).any(axis=1))


def find_limits(problem: Problem, flows: Flows, side_rows: Bools) -> tuple[Limits | None, Ints]:
    """The flows' limits among these rows, if they have any, and the rows that those come from."""
    flow_of = np.full(problem.size, np.nan)
    flow_of[flows.variables] = owners_of(flows.first_arc)
    rows = np.flatnonzero(side_rows)
    if len(rows):
        rows = np.flatnonzero(side_rows & alike_in_row(problem, flow_of) & _only_cap(problem))
    if not len(rows):
        return None, rows

    flow = flow_of[problem.rows.indices[problem.rows.indptr[rows]]].astype(np.int64)
    order = np.lexsort((-np.diff(problem.rows.indptr)[rows], flow))
    rows, flow = rows[order], flow[order]
    column = np.arange(len(rows)) - np.searchsorted(flow, flow)
    kept = column < PARAMS.most_limits
    rows, flow, column = rows[kept], flow[kept], column[kept]

    caps = _as_caps(problem.linear_rows.subset(rows))
    capacity = np.full((flows.number, column.max() + 1), np.inf)
    capacity[flow, column] = _capacities(caps, np.diff(flows.node_start)[flow])
    use = np.zeros((problem.size, column.max() + 1))
    use[caps.matrix.indices, column[owners_of(caps.matrix.indptr)]] = caps.matrix.data
    return Limits(np.bincount(flow, minlength=flows.number), capacity, use), np.sort(rows)


def _only_cap(problem: Problem) -> Bools:
    """The rows whose entries have one sign, and whose sums on binaries can only be too far from 0."""
    least, greatest = extremes_of(problem.rows.indptr, problem.rows.data)
    return ((least > 0) & (problem.row_lower <= 0)) | ((greatest < 0) & (problem.row_upper >= 0))


def _as_caps(rows: LinearRows) -> LinearRows:
    """Such rows, turned so that their entries are positive."""
    is_positive = rows.matrix.data[rows.matrix.indptr[:-1]] > 0
    upper = np.where(is_positive, rows.upper, -rows.lower)
    return LinearRows(abs(rows.matrix), np.zeros(len(upper)), upper)


def _capacities(caps: LinearRows, longest: Ints) -> Floats:
    """The upper sides, with what `Problem.breaches` excuses on paths of up to so many arcs."""
    matrix, _, side = caps
    # The tolerance is relative to the sum, which may itself pass the side.
    magnitude = np.abs(side) * (1 + 2 * ROW_TOLERANCE)
    excused = ROW_TOLERANCE * np.minimum(magnitude, MOST_EXCUSED_ENTRIES * caps.extremes().least)
    # The check and the search add in different orders.
    noise = excused + (SUM_ERROR + 2 * np.finfo(float).eps * longest) * magnitude
    fractional = sums_by(owners_of(matrix.indptr), matrix.data != matrix.data.round(), len(side))
    is_exact = (fractional == 0) & (magnitude < LARGEST_EXACT)
    return side + np.where(is_exact, np.minimum(noise, 0.5), noise)
