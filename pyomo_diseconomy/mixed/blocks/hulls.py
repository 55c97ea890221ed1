"""Rows that every schedule of a block keeps and a fractional point breaks, found on a decision diagram."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.mixed.blocks.finding import BlockKind, block_kinds
from pyomo_diseconomy.pricing.diagram.compilation import NO_NODE, Diagram, merged, raw_diagram
from pyomo_diseconomy.pricing.diagram.ordering import ranks_along_rows
from pyomo_diseconomy.pricing.terms.rows import HISTORY, ROW, OwnRows
from pyomo_diseconomy.support.arrays import Floats, owners_of
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.linear_rows import LinearRows, matrix_by_rows
from pyomo_diseconomy.support.live_lp import LiveLp
from pyomo_diseconomy.support.program import Program


class HullParams(NamedTuple):
    """Which blocks get a diagram, and which cuts are taken from it.

    Attributes
    ----------
    most_width, most_raw_mean_width, most_mean_width
        The nodes in one layer, and in an average one before and after equivalent nodes are merged.
    cuts_per_block, least_breach, grid
        Up to so many in one round, each broken by this much. Their largest entry is 1, and the others are
        rounded to so many parts of that.
    node_effort, step_effort
        What compiling takes for each node and row, and a simplex step for each arc.
    """

    most_width: int = 400
    most_raw_mean_width: int = 150
    most_mean_width: int = 40
    cuts_per_block: int = 4
    least_breach: float = 0.02
    grid: int = 24
    node_effort: float = 1e-8
    step_effort: float = 2e-8


PARAMS = HullParams()


class BlockHulls:
    """The blocks of one kind share their diagram, and their cuts."""

    def __init__(self, problem: Problem) -> None:
        self.effort = 0.0
        self._size = problem.size
        self._kinds = block_kinds(problem)
        self._hulls: dict[int, _Hull | None] = {}

    def cuts(self, x: Floats, clock: Clock, until: float, most_effort: float) -> LinearRows:
        """Rows that x breaks, and their copies for the other blocks of the same kind."""
        variables, weights, limits = [], [], []
        most_effort += self.effort
        for number, kind in enumerate(self._kinds):
            found: list[tuple[Floats, float]] = []
            for point in np.unique(x[kind.variables].round(6), axis=0):
                is_known = any(row @ point > limit + PARAMS.least_breach for row, limit in found)
                if clock.passed(until) or self.effort > most_effort:
                    break
                if not (is_known or (point == point.round()).all()) and (hull := self._hull(number)):
                    found += hull.cuts(point, clock)
                    self.effort += hull.last_effort
            for row, limit in found:
                variables += list(kind.variables[:, row != 0])
                weights += [row[row != 0]] * len(kind.variables)
                limits += [limit] * len(kind.variables)
        matrix = matrix_by_rows(variables, weights, self._size)
        return LinearRows(matrix, np.full(len(limits), -np.inf), np.array(limits, float))

    def _hull(self, number: int) -> "_Hull | None":
        if number not in self._hulls:
            kind = self._kinds[number]
            diagram = _diagram_of(kind)
            self._hulls[number] = diagram and _Hull(diagram)
            self.effort += PARAMS.node_effort * PARAMS.most_raw_mean_width * math.prod(kind.matrix.shape)
        return self._hulls[number]


def _diagram_of(kind: BlockKind) -> Diagram | None:
    """None if it is too wide, or has no path."""
    count = kind.matrix.shape[1]
    columns = kind.matrix.tocsc()
    rows = np.zeros(len(kind.limits), ROW)
    rows["limit"] = kind.limits
    entries = columns.indptr.astype(np.int64), columns.indices.astype(np.int64), columns.data
    own = OwnRows(np.array([0, len(rows)]), rows, *entries, np.zeros(count, np.int64), np.zeros(1, HISTORY))
    for order in (_order_by_centres(kind.matrix, ranks_along_rows(own)), np.arange(count)):
        if raw := raw_diagram(own, 0, order, PARAMS.most_raw_mean_width * count, PARAMS.most_width):
            diagram = merged(raw)
            if len(diagram.child) <= PARAMS.most_mean_width * count and diagram.child[0].max() != NO_NODE:
                return diagram
    return None


def _order_by_centres(matrix: csr_array, ranks: np.ndarray) -> np.ndarray:
    """The binaries in order, once each has been drawn towards the others in its short rows."""
    pull = csr_array(matrix != 0).astype(float)
    lengths = pull.sum(axis=1)
    for _ in range(20):
        centres = pull @ ranks / lengths
        ranks = np.argsort(
            np.argsort(pull.T @ (centres / lengths**2) / (pull.T @ lengths**-2.0), kind="stable")
        )
    return np.argsort(ranks)


class _Hull:
    """The LP for the least distance, in any one binary, from a point to a mixture of the diagram's paths."""

    def __init__(self, diagram: Diagram) -> None:
        self._diagram = diagram
        self.last_effort = 0.0
        order, first_node, child = diagram
        count = len(order)
        tail, taken = np.nonzero(child != NO_NODE)
        program = Program()
        # The point's columns come first. One that is left free takes no part.
        point = program.add_columns(np.zeros(count), 0.0, 1.0)
        distance = program.add_columns(1.0, 0.0, np.inf)
        arcs = program.add_columns(np.zeros(len(tail)), 0.0, np.inf)
        for sign in (1.0, -1.0):
            links = program.add_rows(np.zeros(count), np.inf)
            program.add_entries(links, point, -sign)
            program.add_entries(links, distance, 1.0)
            program.add_entries(links[order[owners_of(first_node)[tail[taken == 1]]]], arcs[taken == 1], sign)
        inner = first_node[count]
        nodes = program.add_rows(np.arange(inner) == 0, np.arange(inner) == 0)
        head = child[tail, taken]
        program.add_entries(nodes[tail], arcs, 1.0)
        program.add_entries(nodes[head[head < inner]], arcs[head < inner], -1.0)
        self._lp = LiveLp(program, 1.0, np.ones(len(program.cost)))
        self._arc_count = len(arcs)

    def cuts(self, point: Floats, clock: Clock) -> list[tuple[Floats, float]]:
        """Rows `row @ x <= limit` that the point breaks, each on other binaries."""
        count = len(point)
        is_held = np.ones(count, bool)
        found = []
        self.last_effort = 0.0
        for _ in range(PARAMS.cuts_per_block):
            self._lp.set_bounds(np.where(is_held, point, 0.0), np.where(is_held, point, 1.0))
            answer = self._lp.resolve(clock)
            self.last_effort += PARAMS.step_effort * self._arc_count * (answer.iterations + 20)
            if answer.x is None or answer.duals is None or answer.x[count] < PARAMS.least_breach / count:
                break
            row = answer.duals[:count] - answer.duals[count : 2 * count]
            row = (PARAMS.grid * row / np.abs(row).max()).round()
            limit = self._most(row)
            if row @ point > limit + PARAMS.least_breach * PARAMS.grid:
                unit = np.gcd.reduce(row.astype(np.int64))
                found.append((row / unit, limit / unit))
            is_held &= row == 0
        return found

    def _most(self, row: Floats) -> float:
        """The greatest value of a row over the diagram's paths. It is exact, whatever the LP did."""
        order, first_node, child = self._diagram
        # The last place stands for NO_NODE.
        best = np.append(np.zeros(len(child)), -np.inf)
        for depth in reversed(range(len(order))):
            layer = slice(first_node[depth], first_node[depth + 1])
            best[layer] = np.maximum(best[child[layer, 0]], best[child[layer, 1]] + row[order[depth]])
        return float(best[0])
