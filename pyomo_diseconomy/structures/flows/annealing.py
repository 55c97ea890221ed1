"""Annealing of flows: one is pushed off an arc, and those that this crowds or relieves are rerouted."""

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import Curves
from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.flows.cheapest import Labels, dijkstra_by
from pyomo_diseconomy.structures.moves.ledger import Ledger, flip, marginal, neighbour, settle
from pyomo_diseconomy.structures.moves.walk import LedgerWalk, WalkStart
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, starts_of
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined
from pyomo_diseconomy.support.random_numbers import allowance, between, uniform

LONGEST_CHAIN = 6


class RouteWalk(LedgerWalk):
    def __init__(self, start: WalkStart, flows: Flows) -> None:
        self._flows = flows = _with_choices(flows, start.movable, start.x)
        super().__init__(start, flows.variables, owners_of(flows.first_arc))
        self._labels = Labels.sized(flows)
        self.size = int(start.x[flows.variables].sum())
        self.step_cost = 1.5 + 0.17 * len(flows.variables) / max(flows.number, 1)

    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        anneal_routes(self._curves, self._ledger, self._flows, self._labels, steps, temperature, random_state)


def _with_choices(flows: Flows, movable: Bools, x: Floats) -> Flows:
    """The flows cut down to their movable arcs, without those that have none to spare."""
    flow = owners_of(flows.first_arc)
    usable = movable[flows.variables]
    live = np.bincount(flow[usable & (x[flows.variables] == 0)], minlength=flows.number) > 0
    arcs = np.flatnonzero(usable & live[flow])
    touched = np.zeros(flows.node_start[-1], bool)
    touched[np.concatenate((flows.tail[arcs], flows.head[arcs], flows.source[live], flows.sink[live]))] = True
    number = starts_of(touched)
    tail = number[flows.tail[arcs]]
    node_start = np.append(number[flows.node_start[:-1][live]], number[-1])
    arc_start = starts_of(np.bincount(tail, minlength=number[-1]))
    ends = (number[flows.source[live]], number[flows.sink[live]])
    return Flows(node_start, arc_start, tail, number[flows.head[arcs]], flows.variables[arcs], *ends)


@inner
def _marginal_length(context: tuple[Curves, Ledger, int], flows: Flows, arc: int) -> float:
    curves, ledger, banned = context
    return np.inf if arc == banned else max(marginal(curves, ledger, arc), 0.0)


_dijkstra = dijkstra_by(_marginal_length)


@outlined
def _reroute(curves: Curves, ledger: Ledger, flows: Flows, labels: Labels, arc: int, push_off: bool) -> bool:
    """Give the arc's flow its cheapest path at marginal costs, without that arc if `push_off`.

    Only the arcs that change stay in the log. Returns False, with the flow left bare, if there is no path.
    """
    via = labels.via
    variables = ledger.variables
    tally = ledger.tally[0]
    flow = ledger.variables[arc].unit
    first = flows.node_start[flow]
    end = flows.node_start[flow + 1]
    mark = tally.logged
    for old in range(flows.arc_start[first], flows.arc_start[end]):
        if variables[old].on:
            flip(curves, ledger, old)
    _dijkstra((curves, ledger, arc if push_off else -1), flows, flow, False, labels)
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
