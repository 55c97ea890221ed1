"""Flows in continuous variables that leave one source, or enter one sink."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Problem
from pyomo_diseconomy.structures.flows.recognition import orient
from pyomo_diseconomy.support.arrays import Floats, Ints, extremes_of, joined, sums_by


class DivisibleFlows(NamedTuple):
    """Networks side by side, each with one source that serves all its sinks.

    Node k is the row `rows[k]`, which times `factors[k]` is the node's outflow. After those nodes, each
    network has one more, which is every end that no row accounts for.
    """

    rows: Ints
    factors: Floats
    network: Ints
    variables: Ints
    tail: Ints
    head: Ints
    sources: Ints
    sinks: Ints
    amounts: Floats

    def cheapest(self, costs: Floats) -> tuple[Floats, Floats, csr_array]:
        """At these costs of the arcs, none negative: the rows' duals, and each sink's distance and path.

        The paths are rows over the arcs. A sink that cannot be reached is infinitely far.
        """
        count = len(self.network)
        keys = self.tail * count + self.head
        order = np.lexsort((costs, keys))
        arcs = order[np.append(True, np.diff(keys[order]) > 0)]
        ends = self.tail[arcs].astype(np.int32), self.head[arcs].astype(np.int32)
        graph = csr_array((costs[arcs], ends), (count, count))
        distances, before, _ = dijkstra(graph, indices=self.sources, min_only=True, return_predecessors=True)

        owners, steps = [], []
        sinks, nodes = np.arange(len(self.sinks)), self.sinks
        while (is_under_way := before[nodes] >= 0).any():
            sinks, nodes = sinks[is_under_way], nodes[is_under_way]
            owners.append(sinks)
            steps.append(arcs[np.searchsorted(keys[arcs], before[nodes].astype(np.int64) * count + nodes)])
            nodes = before[nodes]
        places = joined(owners), joined(steps)
        paths = csr_array((np.ones(len(places[0])), places), (len(self.sinks), len(costs)))

        potentials = np.minimum(distances, distances[np.isfinite(distances)].max())
        outside = potentials[len(self.rows) :][self.network[: len(self.rows)]]
        return (outside - potentials[: len(self.rows)]) * self.factors, distances[self.sinks], paths


def find_divisible_flows(problem: Problem) -> DivisibleFlows:
    """Those whose arcs are nonnegative, and could each carry all of their network's supply."""
    matrix = problem.rows
    least, greatest = extremes_of(matrix.indptr, np.abs(matrix.data))
    is_unfit = problem.integer | (problem.lower != 0)
    rows = np.flatnonzero(
        (problem.row_lower == problem.row_upper) & (least == greatest) & (abs(matrix) @ is_unfit == 0)
    )
    entries = matrix[rows].tocsc().tocoo()
    node, variable = entries.row.astype(np.int64), entries.col.astype(np.int64)
    part, turn = orient(len(rows), node, variable, np.sign(entries.data))
    parts = part.max(initial=-1) + 1
    network = np.append(part, np.arange(parts))

    supply = problem.row_lower[rows] * turn / least[rows]
    total = sums_by(part, np.abs(supply), parts)
    outside = -sums_by(part, supply, parts)
    supply = np.append(supply, np.where(np.abs(outside) > ROW_TOLERANCE * total, outside, 0.0))
    # With one sink and many sources, the arcs are read backwards.
    flip = np.where(sums_by(network, supply > 0, parts) == 1, 1, -1)
    supply *= flip[network]
    total = sums_by(network, supply.clip(0), parts)
    is_bad = (np.bincount(variable)[variable] > 2) | (problem.upper[variable] < total[part[node]])
    is_flow = (sums_by(network, supply > 0, parts) == 1) & (sums_by(part, turn == 0, parts) == 0)
    is_flow &= (sums_by(part[node], is_bad, parts) == 0) & (np.bincount(part, minlength=parts) > 1)

    is_node = is_flow[network]
    number = np.cumsum(is_node) - 1
    kept = is_node[node]
    node, leaves = node[kept], (entries.data * (turn * flip[part])[node])[kept] > 0
    variables, arc = np.unique(variable[kept], return_inverse=True)
    ends = np.zeros((2, len(variables)), np.int64)
    ends[:, arc] = number[len(rows) + part[node]]
    ends[np.where(leaves, 0, 1), arc] = number[node]
    return DivisibleFlows(
        rows[is_flow[part]],
        (turn * flip[part] / least[rows])[is_flow[part]],
        (np.cumsum(is_flow) - 1)[network[is_node]],
        variables,
        tail=ends[0],
        head=ends[1],
        sources=number[is_node & (supply > 0)],
        sinks=number[is_node & (supply < 0)],
        amounts=-supply[is_node & (supply < 0)],
    )
