"""Cheapest points at a linear cost: of the structures alone, and of all the rows."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.structures.flows.shortest_paths import Labels, shortest_paths
from pyomo_diseconomy.structures.groups.counting import cheapest_members
from pyomo_diseconomy.support.arrays import Floats, Ints, joined, spans, starts_of
from pyomo_diseconomy.support.highs import Program
from pyomo_diseconomy.support.threads import in_parts, parts_for


class Vertices(NamedTuple):
    """A path for each flow, then a base for each matroid: block b's is `variables[at[b]:at[b] + size[b]]`."""

    variables: Ints
    at: Ints
    size: Ints

    def chosen(self) -> Ints:
        return self.variables[spans(self.at, self.size)]


class BlockOracle:
    """Shortest paths and cheapest bases. It holds scratch space, so each thread needs its own."""

    def __init__(self, instance: Instance, threads: int = 1) -> None:
        self._problem = instance.problem
        self._structure = instance.structure
        flows = self._structure.flows
        self.longest = joined(
            [np.diff(flows.node_start), [matroid.rank for matroid in self._structure.matroids]]
        )
        self._start = starts_of(self.longest)
        labels = Labels.sized(flows)
        parts = parts_for(len(flows.variables), threads)
        self._distance = labels.distance
        self._labels = [
            labels._replace(keys=labels.keys.copy(), nodes=labels.nodes.copy()) for _ in range(parts)
        ]
        self.restrict(self._problem.lower, self._problem.upper)

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """Keep to these bounds from now on. An arc can be banned but not forced."""
        self._lower = lower
        self._upper = upper
        arcs = self._structure.flows.variables
        self._barrier = np.where(upper == 0, np.inf, 0) if (upper[arcs] == 0).any() else None

    def __call__(self, costs: Floats) -> Vertices:
        """Arcs must not have a negative cost."""
        flows = self._structure.flows
        vertices = Vertices(np.empty(self._start[-1], np.int64), self._start[:-1], self.longest.copy())
        if flows.number:
            lengths = costs if self._barrier is None else costs + self._barrier

            def search(part: int, first: int, end: int) -> None:
                shortest_paths(
                    flows, first, end, lengths, False, self._labels[part], vertices.variables, vertices.size
                )

            in_parts(search, flows.number, len(self._labels))
            if self._distance[flows.sink].max() == np.inf:
                raise InfeasibleError("the rows ask for a flow whose sink cannot be reached from its source")
        for block, matroid in enumerate(self._structure.matroids, flows.number):
            forced = self._lower[matroid.variables] == 1
            banned = self._upper[matroid.variables] == 0
            base = matroid.cheapest_base(
                np.where(forced, -np.inf, np.where(banned, np.inf, costs[matroid.variables]))
            )
            if banned[base].any() or forced[base].sum() < forced.sum():
                raise InfeasibleError("no spanning tree or matroid base agrees with the fixed variables")
            vertices.variables[self._start[block] : self._start[block + 1]] = matroid.variables[base]
        return vertices

    def cheapest_point(self, costs: Floats) -> Floats:
        """The cheapest point with the side rows left out. A column that could run off stays near 0."""
        problem = self._problem
        structure = self._structure
        x = np.zeros(problem.size)
        loose = np.flatnonzero(structure.loose)
        lower, upper = problem.lower[loose], problem.upper[loose]
        ends = np.where(costs[loose] < 0, upper, lower)
        x[loose] = np.where(np.isfinite(ends), ends, np.clip(0, lower, upper))
        x[cheapest_members(structure.groups, costs)] = 1
        x[self(costs).chosen()] = 1
        return x


def add_polytope(
    program: Program, problem: Problem, variables: Ints, costs: Floats, rest: Floats | None = None
) -> Ints:
    """Add these columns and the rows that they touch, with the other columns at `rest`, or 0.

    A row that the other columns break by themselves is added empty, which makes the program infeasible.
    """
    added = program.add_columns(costs, problem.lower[variables], problem.upper[variables])
    matrix = problem.rows[:, variables]
    others = np.zeros(problem.size) if rest is None else rest.copy()
    others[variables] = 0
    used = problem.rows @ others
    kept = np.diff(matrix.indptr) > 0
    kept[problem.violated_rows(others)] = True
    program.add_matrix(
        matrix[kept], added, (problem.row_lower - used)[kept], (problem.row_upper - used)[kept]
    )
    return added
