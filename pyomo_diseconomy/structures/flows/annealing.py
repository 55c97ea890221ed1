"""Annealing of flows: one is pushed off an arc, and those that this crowds or relieves are rerouted."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves
from pyomo_diseconomy.structures.flows.cheapest import Labels, dijkstra_by
from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.flows.labelling import Course, Search, breaks_limits, keep_limits
from pyomo_diseconomy.structures.flows.limits import Limits
from pyomo_diseconomy.structures.moves.ledger import (
    CHARGED,
    SHUT,
    Ledger,
    flip,
    keep_or_undo,
    marginal,
    neighbour,
    random_switch,
)
from pyomo_diseconomy.structures.moves.opening import WalkStart
from pyomo_diseconomy.structures.moves.walk import LedgerWalk
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, starts_of
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined
from pyomo_diseconomy.support.random_numbers import allowance, between, uniform


class RouteParams(NamedTuple):
    """The moves on flows.

    Attributes
    ----------
    longest_chain
        The most reroutings in one move.
    most_draws
        How often a move draws again for an arc in use to start from.
    push_off_probability
        How often a later flow of the chain is banned from its arc, as the first always is.
    switch_probability
        How often a move shuts or opens a follower, and reroutes all flows that this concerns.
    labels_per_arc
        The room of a search within limits. A path that it fails to mend pays its rows' penalties.
    most_neighbours
        How often a chain draws for another flow, as a limit's row leads only back to the same.
    step_cost, arc_cost, limit_cost
        The microseconds of a step, and what each arc of an average flow adds: by itself, and for each limit.
    switch_cost
        The steps that turning a switch takes for each flow.
    """

    longest_chain: int = 6
    most_draws: int = 200
    push_off_probability: float = 0.1
    switch_probability: float = 0.1
    labels_per_arc: int = 10
    most_neighbours: int = 8
    step_cost: float = 1.5
    arc_cost: float = 0.17
    limit_cost: float = 0.2
    switch_cost: float = 0.02


PARAMS = RouteParams()


class Limited(NamedTuple):
    """What rerouting within limits needs. Kernels that get None instead compile none of that."""

    backward: Search
    lengths: Floats


class RouteWalk(LedgerWalk):
    """Moves the flows that have an arc to spare."""

    def __init__(self, start: WalkStart, flows: Flows, limits: Limits | None = None) -> None:
        flows, live = _with_choices(flows, start.movable, start.x)
        super().__init__(start, flows.variables, owners_of(flows.first_arc))
        self._flows = flows
        self._labels = Labels.sized(flows)
        self.size = int(start.x[flows.variables].sum())
        self._limited = None
        arc_cost = PARAMS.arc_cost
        if limits is not None and limits.number[live].any():
            course = Course.of(flows, limits.of_flows(live), backward=True)
            self._limited = Limited(Search.on(course, PARAMS.labels_per_arc), np.empty(len(flows.variables)))
            arc_cost += PARAMS.limit_cost * course.number.mean()
        self.step_cost = PARAMS.step_cost + arc_cost * len(flows.variables) / max(flows.number, 1)
        if self._ledger.tally["switches"][0]:
            self.step_cost *= 1 + PARAMS.switch_probability * PARAMS.switch_cost * flows.number

    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        anneal_routes(
            self._curves,
            self._ledger,
            self._flows,
            self._labels,
            self._limited,
            steps,
            temperature,
            random_state,
        )


def _with_choices(flows: Flows, movable: Bools, x: Floats) -> tuple[Flows, Bools]:
    """The flows cut down to their movable arcs, without those that have none to spare; and which are left."""
    flow = owners_of(flows.first_arc)
    usable = movable[flows.variables]
    live = np.bincount(flow[usable & (x[flows.variables] == 0)], minlength=flows.number) > 0
    arcs = np.flatnonzero(usable & live[flow])
    touched = np.zeros(flows.node_start[-1], bool)
    touched[np.concatenate((flows.tail[arcs], flows.head[arcs], flows.source[live], flows.sink[live]))] = True
    number = starts_of(touched)
    cut_down = Flows.of_arcs(
        node_start=np.append(number[flows.node_start[:-1][live]], number[-1]),
        tail=number[flows.tail[arcs]],
        head=number[flows.head[arcs]],
        variables=flows.variables[arcs],
        source=number[flows.source[live]],
        sink=number[flows.sink[live]],
    )
    return cut_down, live


@inner
def _marginal_length(context: tuple[Curves, Ledger, int], flows: Flows, arc: int) -> float:
    curves, ledger, banned = context
    return np.inf if arc == banned else max(marginal(curves, ledger, arc), 0.0)


_dijkstra = dijkstra_by(_marginal_length)


@inner
def _cancel_in_log(ledger: Ledger, first: int) -> None:
    """If the last flip takes back one logged from `first` on, drop both from the log."""
    tally = ledger.tally[0]
    arc = ledger.log[tally.logged - 1]
    for k in range(first, tally.logged - 1):
        if ledger.log[k] == arc:
            tally.logged -= 2
            ledger.log[k] = ledger.log[tally.logged]
            break


@inner
def _arc_in_use(ledger: Ledger, random_state: Ints) -> int:
    """A random arc, which is on a path unless all the draws miss."""
    arc = between(random_state, np.int64(0), len(ledger.variables))
    for _ in range(PARAMS.most_draws):
        if ledger.variables[arc].on:
            break
        arc = between(random_state, np.int64(0), len(ledger.variables))
    return arc


@inner
def _next_in_chain(ledger: Ledger, limited: Limited | None, random_state: Ints) -> int:
    """An arc whose flip would offset one of the move's; or -1."""
    changed = ledger.log[between(random_state, np.int64(0), ledger.tally[0].logged)]
    arc = neighbour(ledger, changed, random_state)
    if limited is not None:
        for _ in range(PARAMS.most_neighbours):
            if arc >= 0 and ledger.variables[arc].unit != ledger.variables[changed].unit:
                break
            arc = neighbour(ledger, changed, random_state)
    return arc


@outlined
def _reroute(
    curves: Curves,
    ledger: Ledger,
    flows: Flows,
    labels: Labels,
    limited: Limited | None,
    arc: int,
    push_off: bool,
) -> bool:
    """Give the arc's flow its cheapest path at marginal costs, without that arc if `push_off`.

    Only the arcs that change stay in the log. Returns False, with the flow left bare, if there is no path
    within its limits.
    """
    flow = ledger.variables[arc].unit
    first_arc = flows.arc_start[flows.node_start[flow]]
    end_arc = flows.arc_start[flows.node_start[flow + 1]]
    logged_before = ledger.tally[0].logged
    for old in range(first_arc, end_arc):
        if ledger.variables[old].on:
            flip(curves, ledger, old)
    context = curves, ledger, arc if push_off else -1
    _dijkstra(context, flows, flow, False, labels)
    if limited is not None and breaks_limits(limited.backward.course, flows, flow, labels.via):
        for each in range(first_arc, end_arc):
            limited.lengths[each] = _marginal_length(context, flows, each)
        if not keep_limits(limited.backward, flows, flow, limited.lengths, labels):
            return False
    node = flows.sink[flow]
    while labels.via[node] >= 0:
        flip(curves, ledger, labels.via[node])
        _cancel_in_log(ledger, logged_before)
        node = flows.tail[labels.via[node]]
    return node == flows.source[flow]


@outlined
def _turn_switch(
    curves: Curves, ledger: Ledger, flows: Flows, labels: Labels, limited: Limited | None, random_state: Ints
) -> bool:
    """Reroute the flows that hold a follower up without it, or all that could use it as if it cost nothing.

    False if a flow is left without a path.
    """
    follower = random_switch(ledger, random_state)
    count = follower.end_pusher - follower.first_pusher
    offset = between(random_state, np.int64(0), count)
    has_paths = True
    rerouted = -1
    for k in range(count):
        account = ledger.accounts[ledger.pushers[follower.first_pusher + (offset + k) % count]]
        for holder in ledger.holders[account.first : account.end]:
            arc = holder if holder >= 0 else ~holder
            variable = ledger.variables[arc]
            is_concerned = variable.on == 1 if follower.mode == SHUT else variable.unit != rerouted
            if has_paths and is_concerned and ledger.tally[0].logged < len(ledger.log) // 2:
                has_paths = _reroute(curves, ledger, flows, labels, limited, arc, follower.mode == SHUT)
                rerouted = variable.unit
    follower.mode = CHARGED
    return has_paths


@kernel
def anneal_routes(
    curves: Curves,
    ledger: Ledger,
    flows: Flows,
    labels: Labels,
    limited: Limited | None,
    steps: int,
    temperature: float,
    random_state: Ints,
) -> None:
    """Each step reroutes a chain of flows until it is cheap enough to keep, or undoes it.

    Arc a is the ledger's variable a, and its `unit` is its flow. Between steps every flow has one path.
    """
    tally = ledger.tally[0]
    for _ in range(steps):
        before = tally.total
        allowed = allowance(random_state, temperature)
        if tally.switches and uniform(random_state) < PARAMS.switch_probability:
            has_paths = _turn_switch(curves, ledger, flows, labels, limited, random_state)
            keep_or_undo(curves, ledger, before, has_paths and tally.total - before < allowed)
            continue
        arc = _arc_in_use(ledger, random_state)
        keep = False
        push_off = True
        for _link in range(PARAMS.longest_chain):
            if arc >= 0 and not _reroute(curves, ledger, flows, labels, limited, arc, push_off):
                break
            keep = tally.total - before < allowed
            if keep or tally.logged == 0:
                break
            arc = _next_in_chain(ledger, limited, random_state)
            push_off = uniform(random_state) < PARAMS.push_off_probability
        keep_or_undo(curves, ledger, before, keep)
