"""Unit flows as a structure."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.flows.recognition import conservation_rows, find_flows, kept_by_simple_paths
from pyomo_diseconomy.structures.flows.rounding import PathRounder
from pyomo_diseconomy.structures.interface import Structure, Unclaimed, Vertices
from pyomo_diseconomy.structures.rounder import Mixture
from pyomo_diseconomy.structures.rows import droppable_variables
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, sums_by

if TYPE_CHECKING:
    from pyomo_diseconomy.structures.moves.walk import WalkMaker


class FlowStructure(Structure):
    """All the problem's unit flows, each a block whose vertices are its simple paths.

    Rows count as a flow only where dropping a cycle can neither raise the cost nor break a side row.
    """

    noun = "unit flows"
    roundings = frozenset({"paths", "derandomized"})
    atoms_per_block = 16
    needs_nonnegative_costs = True
    can_force = False

    def __init__(self, flows: Flows) -> None:
        self.flows = flows
        self.variables = flows.variables
        self.longest = np.diff(flows.node_start)

    @classmethod
    def detect(cls, problem: Problem, unclaimed: Unclaimed) -> list["FlowStructure"]:
        conserving = conservation_rows(problem)
        droppable = droppable_variables(problem, ~conserving)
        flows, rows = find_flows(problem, conserving, droppable & unclaimed.variables)
        if not flows.number:
            return []
        unclaimed.claim(flows.variables, rows)
        unclaimed.claim(flows.variables, kept_by_simple_paths(problem, flows))
        return [cls(flows)]

    def census(self) -> dict[str, int]:
        return {"unit flow": self.flows.number}

    def cheapest(self, costs: Floats, lower: Floats, upper: Floats, threads: int = 1) -> Vertices:
        from pyomo_diseconomy.structures.flows.cheapest import cheapest_paths

        return cheapest_paths(self.flows, costs, upper, threads)

    def rounder(self, problem: Problem, x: Floats, mixture: Mixture) -> PathRounder:
        return PathRounder(self.flows, x, problem.upper)

    def guarantee_fault(self, problem: Problem) -> str | None:
        if _arcs_exclude_each_other(problem, self.flows):
            return None
        return "One path can use two arcs of the same term, so the items of that term are not independent."

    def walks(self) -> list["WalkMaker"]:
        from pyomo_diseconomy.structures.flows.annealing import RouteWalk

        return [lambda start: RouteWalk(start, self.flows)]

    def reduced_costs(
        self, costs: Floats, cheapest: Vertices, wanted: Bools, late: Callable[[], bool]
    ) -> Floats:
        from pyomo_diseconomy.structures.flows.cheapest import detours

        return detours(self.flows, costs, cheapest)

    def block_of(self) -> Ints:
        return owners_of(self.flows.first_arc)

    def units(self) -> Ints:
        return self.block_of()

    def rivals(self, unit: int, x: Floats, free: Bools, curvatures: Floats) -> Ints:
        return _parting_arcs(self.flows, unit, x, free, curvatures)


def _arcs_exclude_each_other(problem: Problem, flows: Flows) -> bool:
    """Whether the arcs that one flow has in one term always share a tail, a head or a link."""
    items = problem.items
    arc_of = np.full(problem.size, -1)
    arc_of[flows.variables] = np.arange(len(flows.variables))
    usable = (arc_of[items.variable] >= 0) & (problem.upper[items.variable] > 0)
    if not usable.any():
        return True
    arc = arc_of[items.variable[usable]]
    flow = np.searchsorted(flows.first_arc, arc, side="right") - 1
    term_and_flow = items.term[usable] * flows.number + flow
    order = np.argsort(term_and_flow, kind="stable")
    first = np.unique(term_and_flow[order], return_index=True)[1]
    tail = flows.tail[arc[order]]
    head = flows.head[arc[order]]

    def shared(nodes: Ints) -> Bools:
        return np.minimum.reduceat(nodes, first) == np.maximum.reduceat(nodes, first)

    same_link = shared(np.minimum(tail, head)) & shared(np.maximum(tail, head))
    return bool((shared(tail) | shared(head) | same_link).all())


def _parting_arcs(flows: Flows, flow: int, x: Floats, free: Bools, curvatures: Floats) -> Ints:
    """The arcs out of or into the node where the flow parts or joins most evenly. A path has one at most."""
    arcs = flows.arcs_of(flow)
    arcs = arcs[free[flows.variables[arcs]]]
    variables = flows.variables[arcs]
    best = arcs[:0]
    most = -1.0
    for ends in (flows.tail[arcs], flows.head[arcs]):
        node = ends - flows.node_start[flow]
        through = sums_by(node, x[variables], 0)
        largest = np.zeros(node.max() + 1)
        np.maximum.at(largest, node, x[variables])
        curvature = sums_by(node, x[variables] * curvatures[variables], 0)
        evenness = (through - largest) * largest * through**2 * curvature
        if evenness.max() > most:
            best = variables[node == evenness.argmax()]
            most = evenness.max()
    return best
