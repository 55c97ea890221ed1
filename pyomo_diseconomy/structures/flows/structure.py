"""Unit flows as a structure."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.flows.connectivity import broken_partitions, shared_network
from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.flows.limits import Limits, find_limits
from pyomo_diseconomy.structures.flows.recognition import conservation_rows, find_flows, kept_by_simple_paths
from pyomo_diseconomy.structures.flows.rounding import PathRounder
from pyomo_diseconomy.structures.interface import Cover, Structure, Unclaimed, Vertices
from pyomo_diseconomy.structures.rounder import Mixture
from pyomo_diseconomy.structures.rows import droppable_variables
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, sums_by

if TYPE_CHECKING:
    from pyomo_diseconomy.structures.flows.limited import LimitedPaths
    from pyomo_diseconomy.structures.moves.opening import WalkStart
    from pyomo_diseconomy.structures.moves.walk import WalkMaker

# The path nearest to a point is the cheapest where an arc costs this less its value, which is never 0.
NEARNESS_THRESHOLD = 1.001


class FlowStructure(Structure):
    """All the problem's unit flows, each a block whose vertices are its simple paths within its limits.

    Rows count as a flow only where dropping a cycle can neither raise the cost nor break a side row.
    """

    noun = "unit flows"
    roundings = frozenset({"paths", "derandomized"})
    atoms_per_block = 16
    needs_nonnegative_costs = True
    can_force = False

    def __init__(self, flows: Flows, limits: Limits | None, limit_rows: Ints) -> None:
        self.flows = flows
        self.limits = limits
        self.kept_rows = limit_rows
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
        return [cls(flows, *find_limits(problem, flows, unclaimed.rows))]

    @cached_property
    def _limited(self) -> "LimitedPaths":
        from pyomo_diseconomy.structures.flows.limited import LimitedPaths

        assert self.limits is not None
        return LimitedPaths(self.flows, self.limits)

    def census(self) -> dict[str, int]:
        return {"unit flow": self.flows.number}

    def cheapest(self, costs: Floats, lower: Floats, upper: Floats, threads: int = 1) -> Vertices:
        from pyomo_diseconomy.structures.flows.cheapest import cheapest_paths

        if self.limits is not None:
            return self._limited.cheapest(costs, upper, threads)
        return cheapest_paths(self.flows, costs, upper, threads)

    def rounder(self, problem: Problem, x: Floats, mixture: Mixture) -> PathRounder:
        rounder = PathRounder(self.flows, x, problem.upper)
        if self.limits is not None:
            costs = NEARNESS_THRESHOLD - np.clip(x, 0, 1)
            rounder.keep_to(self.limits, lambda: self._limited.cheapest(costs, problem.upper))
        return rounder

    def mixed_blocks(self) -> Ints:
        return super().mixed_blocks() if self.limits is None else np.flatnonzero(self.limits.number)

    def guarantee_fault(self, problem: Problem) -> str | None:
        if self.limits is not None:
            return (
                "A path that breaks its flow's limits is replaced, so draws do not keep the LP's marginals."
            )
        if _arcs_exclude_each_other(problem, self.flows):
            return None
        return "One path can use two arcs of the same term, so the items of that term are not independent."

    def walks(self) -> list["WalkMaker"]:
        from pyomo_diseconomy.structures.flows.annealing import RouteWalk

        if self.limits is None:
            return [lambda start: RouteWalk(start, self.flows)]
        closed = self.variables[~self._limited.usable]
        return [lambda start: RouteWalk(_without(start, closed), self.flows, self.limits)]

    def move_kernels(self) -> list[Any]:
        from pyomo_diseconomy.structures.flows.annealing import anneal_routes

        return [anneal_routes]

    def reduced_costs(
        self, costs: Floats, cheapest: Vertices, wanted: Bools, late: Callable[[], bool]
    ) -> Floats:
        from pyomo_diseconomy.structures.flows.cheapest import detours, lengths_through

        if self.limits is None:
            through = lengths_through(self.flows, costs)
        else:
            through = self._limited.lengths_through(costs, wanted, late)
        return detours(self.flows, costs, cheapest, through)

    def broken_covers(self, switch_of: Ints, x: Floats) -> list[Cover]:
        network = shared_network(self.flows, switch_of[self.variables])
        return [] if network is None else broken_partitions(network, x)

    def block_of(self) -> Ints:
        return owners_of(self.flows.first_arc)

    def units(self) -> Ints:
        return self.block_of()

    def rivals(self, unit: int, x: Floats, free: Bools, curvatures: Floats) -> Ints:
        return _parting_arcs(self.flows, unit, x, free, curvatures)


def _without(start: "WalkStart", closed: Ints) -> "WalkStart":
    """The start from which these binaries can only be left."""
    movable = start.movable.copy()
    movable[closed] &= start.x[closed] > 0
    return start._replace(movable=movable)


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
