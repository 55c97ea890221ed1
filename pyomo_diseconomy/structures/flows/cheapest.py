"""Shortest paths on the flows' graphs, at costs that are never negative."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.interface import Vertices
from pyomo_diseconomy.support.arrays import Floats, Ints, owners_of, starts_of, sums_by
from pyomo_diseconomy.support.heaps import pop, push
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined
from pyomo_diseconomy.support.threads import in_parts, parts_for

# Rounding error in a path's length, which a reduced cost must not count.
LENGTH_NOISE = 1e-12


class Labels(NamedTuple):
    """Each node's distance and the arc that reaches it, and room for the heap."""

    distance: Floats
    via: Ints
    keys: Floats
    nodes: Ints

    @classmethod
    def sized(cls, flows: Flows) -> "Labels":
        nodes = flows.node_start[-1]
        arcs = len(flows.head) + 1
        return cls(np.empty(nodes), np.empty(nodes, np.int64), np.empty(arcs), np.empty(arcs, np.int64))


def dijkstra_by(length_of: Callable[..., float]) -> Callable[..., None]:
    """Dijkstra's algorithm for kernels to call, at the lengths `length_of(context, flows, arc)`.

    It asks only for the lengths that can matter, as they may be dear to work out.
    """

    @outlined
    def dijkstra(context: Any, flows: Flows, flow: int, to_all: bool, labels: Labels) -> None:
        """Label one flow's nodes, and stop at its sink unless `to_all`."""
        distance, via, keys, nodes = labels
        for node in range(flows.node_start[flow], flows.node_start[flow + 1]):
            distance[node] = np.inf
            via[node] = -1
        distance[flows.source[flow]] = 0.0
        size = push(keys, nodes, np.int64(0), 0.0, flows.source[flow])
        while size > 0:
            size = pop(keys, nodes, size)
            node = nodes[size]
            reached = keys[size]
            if node == flows.sink[flow] and not to_all:
                break
            if reached > distance[node]:
                continue
            for arc in range(flows.arc_start[node], flows.arc_start[node + 1]):
                head = flows.head[arc]
                if distance[head] > reached:
                    length = reached + length_of(context, flows, arc)
                    if length < distance[head]:
                        distance[head] = length
                        via[head] = arc
                        size = push(keys, nodes, size, length, head)

    return dijkstra


@inner
def _given_length(context: tuple[Floats, Floats], flows: Flows, arc: int) -> float:
    costs, upper = context
    variable = flows.variables[arc]
    return costs[variable] if upper[variable] > 0 else np.inf


_dijkstra = dijkstra_by(_given_length)


@inner
def write_path(flows: Flows, flow: int, via: Ints, paths: Ints) -> int:
    """Put the variables that lead to the flow's sink at `paths[node_start[flow]:]`, and count them."""
    node = flows.sink[flow]
    count = 0
    while via[node] >= 0:
        paths[flows.node_start[flow] + count] = flows.variables[via[node]]
        node = flows.tail[via[node]]
        count += 1
    return count


@kernel
def shortest_paths(
    flows: Flows,
    first: int,
    end: int,
    costs: Floats,
    upper: Floats,
    to_all: bool,
    labels: Labels,
    paths: Ints,
    sizes: Ints,
) -> None:
    """For the flows `first:end`, at `costs` by variable, without the arcs whose `upper` bound is 0.

    Flow k's path goes to `paths[node_start[k]:]` as `sizes[k]` variables.
    """
    for flow in range(first, end):
        _dijkstra((costs, upper), flows, flow, to_all, labels)
        sizes[flow] = write_path(flows, flow, labels.via, paths)


def cheapest_paths(flows: Flows, costs: Floats, upper: Floats, threads: int) -> Vertices:
    """Every flow's shortest path. Raises InfeasibleError if one has none."""
    paths = Vertices(
        np.empty(flows.node_start[-1], np.int64), flows.node_start[:-1], np.empty_like(flows.sink)
    )
    labels = Labels.sized(flows)

    def search(part: int, first: int, end: int) -> None:
        # The parts label different nodes, but each needs a heap of its own.
        own = labels
        if part:
            own = labels._replace(keys=np.empty_like(labels.keys), nodes=np.empty_like(labels.nodes))
        shortest_paths(flows, first, end, costs, upper, False, own, paths.variables, paths.size)

    in_parts(search, flows.number, parts_for(len(flows.variables), threads))
    if labels.distance[flows.sink].max() == np.inf:
        raise InfeasibleError("the rows ask for a flow whose sink cannot be reached from its source")
    return paths


def lengths_through(flows: Flows, costs: Floats) -> Floats:
    """For each arc, a lower bound on the paths through it."""
    from_source = distances(flows, costs)
    to_sink = distances(flows.backward(), costs)
    return from_source[flows.tail] + costs[flows.variables] + to_sink[flows.head]


def detours(flows: Flows, costs: Floats, paths: Vertices, through: Floats) -> Floats:
    """For each arc, at most how much longer than its flow's given path the lengths `through` it are.

    The given paths may have avoided banned arcs, so they need not be the shortest over all arcs.
    """
    lengths = sums_by(owners_of(starts_of(paths.size)), costs[paths.chosen()], flows.number)
    return np.maximum(through * (1 - LENGTH_NOISE) - lengths[owners_of(flows.first_arc)], 0)


def distances(flows: Flows, costs: Floats) -> Floats:
    """Each node's distance from its flow's source, over all arcs."""
    labels = Labels.sized(flows)
    paths = np.empty(flows.node_start[-1], np.int64)
    sizes = np.empty(flows.number, np.int64)
    shortest_paths(flows, 0, flows.number, costs, np.ones(len(costs)), True, labels, paths, sizes)
    return labels.distance
