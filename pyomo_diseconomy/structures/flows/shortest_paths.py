"""Shortest paths on the flows' graphs, at costs that are never negative."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.heaps import pop, push
from pyomo_diseconomy.support.jit.decorators import kernel


class Labels(NamedTuple):
    """Each node's distance and the arc that reaches it, and room for the heap."""

    distance: Floats
    via: Ints
    keys: Floats
    nodes: Ints

    @classmethod
    def sized(cls, flows: Flows) -> "Labels":
        nodes = flows.node_start[-1]
        arcs = np.diff(flows.first_arc).max(initial=0) + 1
        return cls(np.empty(nodes), np.empty(nodes, np.int64), np.empty(arcs), np.empty(arcs, np.int64))


@kernel
def shortest_paths(
    flows: Flows, first: int, end: int, costs: Floats, to_all: bool, labels: Labels, paths: Ints, sizes: Ints
) -> None:
    """Dijkstra for the flows `first:end`, at `costs` by column, stopping at the sink unless `to_all`.

    Flow k's path goes to `paths[node_start[k]:]` as `sizes[k]` columns.
    """
    distance, via, keys, nodes = labels
    for flow in range(first, end):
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
                length = reached + costs[flows.variables[arc]]
                if length < distance[head]:
                    distance[head] = length
                    via[head] = arc
                    size = push(keys, nodes, size, length, head)
        node = flows.sink[flow]
        count = 0
        while via[node] >= 0:
            paths[flows.node_start[flow] + count] = flows.variables[via[node]]
            node = flows.tail[via[node]]
            count = count + 1
        sizes[flow] = count
