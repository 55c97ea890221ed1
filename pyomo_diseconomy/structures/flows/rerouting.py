"""Annealing of flows: one is pushed off an arc, and those that this crowds or relieves are rerouted."""

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import Curves
from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.flows.shortest_paths import Labels
from pyomo_diseconomy.structures.moves.ledger import Ledger, flip, marginal, neighbour, settle
from pyomo_diseconomy.support.arrays import Ints
from pyomo_diseconomy.support.heaps import pop, push
from pyomo_diseconomy.support.jit.decorators import kernel, outlined
from pyomo_diseconomy.support.random_numbers import allowance, between, uniform

LONGEST_CHAIN = 6


@outlined
def _reroute(curves: Curves, ledger: Ledger, flows: Flows, labels: Labels, arc: int, push_off: bool) -> bool:
    """Give the arc's flow its cheapest path at marginal costs, without that arc if `push_off`.

    Only the arcs that change stay in the log. Returns False, with the flow left bare, if there is no path.
    """
    distance, via, keys, nodes = labels
    variables = ledger.variables
    tally = ledger.tally[0]
    flow = ledger.variables[arc].unit
    first = flows.node_start[flow]
    end = flows.node_start[flow + 1]
    mark = tally.logged
    for old in range(flows.arc_start[first], flows.arc_start[end]):
        if variables[old].on:
            flip(curves, ledger, old)
    for node in range(first, end):
        distance[node] = np.inf
        via[node] = -1
    distance[flows.source[flow]] = 0.0
    size = push(keys, nodes, np.int64(0), 0.0, flows.source[flow])
    while size > 0:
        size = pop(keys, nodes, size)
        node = nodes[size]
        reached = keys[size]
        if node == flows.sink[flow]:
            break
        for step in range(
            flows.arc_start[node], flows.arc_start[node + 1] if reached == distance[node] else 0
        ):
            head = flows.head[step]
            if distance[head] > reached and not (push_off and step == arc):
                length = reached + max(marginal(curves, ledger, step), 0.0)
                if length < distance[head]:
                    distance[head] = length
                    via[head] = step
                    size = push(keys, nodes, size, length, head)
    node = flows.sink[flow]
    while via[node] >= 0:
        flip(curves, ledger, via[node])
        for k in range(mark, tally.logged - 1):
            if ledger.log[k] == via[node]:
                tally.logged -= 2
                ledger.log[k] = ledger.log[tally.logged]
                break
        node = flows.tail[via[node]]
    return node == flows.source[flow]


@kernel
def anneal_routes(
    curves: Curves,
    ledger: Ledger,
    flows: Flows,
    labels: Labels,
    steps: int,
    temperature: float,
    random_state: Ints,
) -> None:
    """Arc a of the flows is the ledger's column a."""
    variables = ledger.variables
    tally = ledger.tally[0]
    for _ in range(steps):
        before = tally.total
        allowed = allowance(random_state, temperature)
        arc = between(random_state, np.int64(0), len(variables))
        keep = False
        push_off = True
        for _try in range(200):
            if not variables[arc].on:
                arc = between(random_state, np.int64(0), len(variables))
            else:
                break
        for _link in range(LONGEST_CHAIN):
            if arc >= 0 and not _reroute(curves, ledger, flows, labels, arc, push_off):
                break
            keep = tally.total - before < allowed
            if keep or tally.logged == 0:
                break
            arc = neighbour(
                ledger, ledger.log[between(random_state, np.int64(0), tally.logged)], random_state
            )
            push_off = uniform(random_state) < 0.1
        settle(curves, ledger, before, keep)
