"""The oracle and the reduced costs of flows that have limits of their own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.structures.flows.cheapest import Labels, dijkstra_by, distances, write_path
from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.flows.labelling import (
    Course,
    Search,
    breaks_limits,
    keep_limits,
    settle,
    shortest_join,
)
from pyomo_diseconomy.structures.flows.limits import Limits
from pyomo_diseconomy.structures.interface import Vertices
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of
from pyomo_diseconomy.support.jit.decorators import inner, kernel
from pyomo_diseconomy.support.threads import in_parts, parts_for

NO_PATH = -1


class LimitedParams(NamedTuple):
    """The room of the searches, in labels for each arc of the largest flow.

    Attributes
    ----------
    oracle_labels
        For the cheapest path. A flow that runs out of room counts as if it had no limits, for that round.
    reduced_cost_labels
        For the cheapest paths through all arcs. With less room, the high reduced costs are understated.
    """

    oracle_labels: int = 100
    reduced_cost_labels: int = 10


PARAMS = LimitedParams()


class LimitedPaths:
    """Searches only the arcs that are `usable`: no path within the limits has any other."""

    def __init__(self, flows: Flows, limits: Limits) -> None:
        self.usable = _usable_arcs(flows, limits)
        self._flows = flows.among(self.usable)
        self._forward = Course.of(self._flows, limits, backward=False)
        self._backward = Course.of(self._flows, limits, backward=True)

    def cheapest(self, costs: Floats, upper: Floats, threads: int = 1) -> Vertices:
        """For each flow, a path that no path within its limits undercuts. As a rule it is one of those.

        Raises InfeasibleError if a flow is found to have none.
        """
        flows = self._flows
        lengths = np.where(upper[flows.variables] > 0, costs[flows.variables], np.inf)
        variables = np.empty(flows.node_start[-1], np.int64)
        sizes = np.empty_like(flows.sink)

        def search(_part: int, first: int, end: int) -> None:
            backward = Search.on(self._backward, PARAMS.oracle_labels)
            limited_paths(flows, backward, first, end, lengths, Labels.sized(flows), variables, sizes)

        in_parts(search, flows.number, parts_for(len(flows.variables), threads))
        if (sizes == NO_PATH).any():
            raise InfeasibleError(
                "the rows ask for a flow that has no path from its source to its sink within its own limits, "
                "such as on hops or delay"
            )
        return Vertices(variables, flows.node_start[:-1], sizes)

    def lengths_through(self, costs: Floats, wanted: Bools, late: Callable[[], bool]) -> Floats:
        """For each arc, a lower bound on the paths through it that keep the limits."""
        flows = self._flows
        lengths = costs[flows.variables]
        wanted = wanted[self.usable]
        to_sink = distances(self._backward.graph, lengths)
        from_source = distances(self._forward.graph, lengths)
        through = from_source[flows.tail] + lengths + to_sink[flows.head]
        forward = Search.on(self._forward, PARAMS.reduced_cost_labels)
        backward = Search.on(self._backward, PARAMS.reduced_cost_labels)
        flow_of = owners_of(flows.first_arc)
        for flow in np.unique(flow_of[wanted & (self._forward.number[flow_of] > 0)]).tolist():
            if late():
                break
            raise_to_limits(forward, backward, flow, lengths, from_source, to_sink, wanted, through)
        by_arc = np.full(len(self.usable), np.inf)
        by_arc[self.usable] = through
        return by_arc


def _usable_arcs(flows: Flows, limits: Limits) -> Bools:
    """The arcs that, for each limit by itself, lie on a walk that keeps it."""
    before = Course.of(flows, limits, backward=True).least_ahead[flows.tail]
    after = Course.of(flows, limits, backward=False).least_ahead[flows.head]
    least = before + limits.use[flows.variables] + after
    return np.asarray((least <= limits.capacity[owners_of(flows.first_arc)]).all(axis=1))


@inner
def _listed_length(lengths: Floats, flows: Flows, arc: int) -> float:
    return lengths[arc]


_dijkstra = dijkstra_by(_listed_length)


@kernel
def limited_paths(
    flows: Flows,
    backward: Search,
    first: int,
    end: int,
    lengths: Floats,
    plain: Labels,
    paths: Ints,
    sizes: Ints,
) -> None:
    """As `shortest_paths`, but at `lengths` by arc and within the limits. A size may be `NO_PATH`."""
    for flow in range(first, end):
        _dijkstra(lengths, flows, flow, False, plain)
        has_path = plain.distance[flows.sink[flow]] < np.inf
        if has_path and breaks_limits(backward.course, flows, flow, plain.via):
            has_path = keep_limits(backward, flows, flow, lengths, plain)
        sizes[flow] = write_path(flows, flow, plain.via, paths) if has_path else NO_PATH


@kernel
def raise_to_limits(
    forward: Search,
    backward: Search,
    flow: int,
    lengths: Floats,
    from_source: Floats,
    to_sink: Floats,
    wanted: Bools,
    through: Floats,
) -> None:
    """Raise `through`, for the flow's wanted arcs, to the shortest path through each within the limits.

    Beyond the reach of the two searches, it is raised to that reach.
    """
    graph = forward.course.graph
    reach = min(
        settle(forward, flow, lengths, to_sink, np.bool_(True)),
        settle(backward, flow, lengths, from_source, np.bool_(True)),
    )
    for arc in range(graph.arc_start[graph.node_start[flow]], graph.arc_start[graph.node_start[flow + 1]]):
        if wanted[arc] and through[arc] < reach:
            joined = shortest_join(forward, backward, flow, arc) + lengths[arc]
            through[arc] = min(joined, reach)
