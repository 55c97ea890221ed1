"""The exact finish of a regular shop: a MILP of the arcs that reduced costs leave, at their true times."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.plans import Plan
from pyomo_diseconomy.scheduling.shop.precision import EPSILON
from pyomo_diseconomy.scheduling.time_indexed.master import Certificate
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.program import Program

# Times are counted in whole ticks, so that the same jobs in any order end at the same node.
ARC = np.dtype([(name, np.int64) for name in ("machine", "job", "tail", "head")])
# Stands for the job before a machine's first.
FIRST = -1
# HiGHS's unit of cost as a part of the objective, and the part of that unit that is taken off its bound,
# against its tolerances. The costs are kept under about so many units.
COST_UNIT = 1e-6
SAFETY = 1e-4
MOST_UNITS = 1e9
# A swap must gain this part of the two jobs' costs, and this part of what their release dates cost.
LEAST_GAIN = 1e-9
BASE_NOISE = 16 * EPSILON
# The rounding error in a swapped end, relative to it.
SWAP_NOISE = 4 * EPSILON
# Where the times have no common step, the longest schedule has this many bits of ticks. Sums still fit int64.
TICK_BITS = 61


class ArcParams(NamedTuple):
    """When laying out the arcs is given up.

    Attributes
    ----------
    overshoot
        The forward pass may make this many times the arcs wanted, since the backward pass drops most.
    most_neighbours
        The most combinations of a job that ends at a node and one that starts there.
    """

    overshoot: int = 6
    most_neighbours: int = 1_000_000


PARAMS = ArcParams()


def tick_of(shop: Shop) -> float:
    """The unit in which nodes count time."""
    return shop.step or 2.0 ** (math.frexp(shop.longest)[1] - TICK_BITS)


def end_range(shop: Shop, ticks: Ints) -> tuple[Floats, Floats]:
    """The soonest and the latest that a node can truly be, as each time was rounded to whole ticks."""
    times = ticks * tick_of(shop)
    slack = 0.0 if shop.exact or shop.step else shop.job_count * tick_of(shop)
    return shop.rounded_down(times - slack), 2 * times - shop.rounded_down(times) + slack


def open_arcs(
    shop: Shop, certificate: Certificate, room: float, cost_cap: float, most: float, clock: Clock
) -> np.ndarray | None:
    """Arcs that hold an optimal schedule, if that costs at most `room` over the bound.

    No job in it may cost more than `cost_cap`. None if there are more than `most` arcs, or time runs out.
    """
    arcs: list[tuple[int, int, int, int]] = []
    for machine in range(shop.machine_count):
        timeline = _Timeline(shop, certificate, machine, room, cost_cap)
        count = 0.0
        for added in timeline.spread():
            count += added + 1
            if count > PARAMS.overshoot * most / shop.machine_count**0.5 or clock.expired():
                return None
        arcs += timeline.survivors()
        if len(arcs) > most:
            return None
    return np.array(arcs, ARC)


class _Node(NamedTuple):
    """The arcs that leave the time `tail`.

    Attributes
    ----------
    before, follows
        `follows[k, a]` says that arc a may come after the job `before[k]`.
    jobs, heads, costs
        By arc. The costs include the prices.
    reached
        By arc, the least priced cost of a path that ends with it.
    """

    tail: int
    before: list[int]
    follows: Bools
    jobs: Ints
    heads: Ints
    costs: Floats
    reached: Floats


@dataclass(slots=True)
class _Arrivals:
    """What is known of the paths to a node.

    Attributes
    ----------
    costs
        Their least priced cost, by the job that came last.
    done
        As bits, the jobs that are on all of them.
    depth
        The fewest jobs on any.
    """

    costs: dict[int, float]
    done: int
    depth: int


class _Timeline:
    """One machine's arcs. An arc stays if a path through it has a priced cost within the room.

    No optimum runs a job twice, or has neighbours that would gain by swapping, so such paths do not count.
    """

    def __init__(
        self, shop: Shop, certificate: Certificate, machine: int, room: float, cost_cap: float
    ) -> None:
        self._shop = shop
        self._certificate = certificate
        self._machine = machine
        self._cost_cap = cost_cap
        self._limit = certificate.paths.onward[machine, 0] + room + certificate.margin
        self._movable = ~shop.released[:, machine] & (shop.latest[:, machine] == np.inf)
        self._nodes: list[_Node] = []

        # The jobs that need arcs here, and their data, with lengths and earliest ends in ticks.
        jobs = self._jobs = np.flatnonzero(shop.allowed[:, machine] & ~shop.aside[:, machine])
        tick = tick_of(shop)
        self._lengths = np.rint(shop.times[jobs, machine] / tick).astype(np.int64).clip(1)
        self._earliest = np.rint(shop.earliest[jobs, machine] / tick).astype(np.int64)
        self._latest = shop.latest[jobs, machine].clip(max=shop.longest)
        self._fees = shop.costs.fees[jobs, machine]
        self._prices = certificate.prices[jobs * shop.machine_count + machine]

    def spread(self) -> Iterator[float]:
        """Go forward in time, and yield each node's number of arcs; infinity if one has too many."""
        queue = [0]
        arrivals = {0: _Arrivals({FIRST: 0.0}, done=0, depth=0)}
        while queue:
            tail = heapq.heappop(queue)
            here = arrivals.pop(tail)
            node = self._node_at(tail, here)
            if node is None:
                yield math.inf
                return
            self._nodes.append(node)
            arcs = zip(node.jobs.tolist(), node.heads.tolist(), node.reached.tolist(), strict=True)
            for job, head, cost in arcs:
                if head not in arrivals:
                    heapq.heappush(queue, head)
                    arrivals[head] = _Arrivals({}, done=-1, depth=len(self._jobs))
                there = arrivals[head]
                there.costs[job] = min(there.costs.get(job, math.inf), cost)
                there.done &= here.done | 1 << job
                there.depth = min(there.depth, here.depth + 1)
            yield len(node.jobs)

    def _node_at(self, tail: int, here: _Arrivals) -> _Node | None:
        """The arcs that can stay within the limit, with the certificate's paths as a bound on the rest."""
        certificate = self._certificate
        jobs = self._jobs
        heads = np.maximum(tail + self._lengths, self._earliest)
        ends, _ = end_range(self._shop, heads)
        unpriced = self._fees + _costs_at(self._shop, ends, jobs)
        costs = unpriced + self._prices
        rest = certificate.paths.onward[self._machine, certificate.network.floor(ends)]
        spare = self._limit - rest - costs

        is_affordable = (unpriced <= self._cost_cap) & (min(here.costs.values()) <= spare)
        near = np.flatnonzero((ends <= self._latest) & is_affordable)
        near = near[[here.depth < len(jobs) and not here.done >> job & 1 for job in jobs[near].tolist()]]
        before = list(here.costs)
        if len(before) * len(near) > PARAMS.most_neighbours:
            return None

        follows = self._follows(np.array(before), jobs[near], tail)
        spent = np.array(list(here.costs.values()))
        least = np.where(follows, spent[:, None], np.inf).min(axis=0)
        fits = follows.any(axis=0) & (least <= spare[near])
        kept = near[fits]
        reached = least[fits] + costs[kept]
        return _Node(tail, before, follows[:, fits], jobs[kept], heads[kept], costs[kept], reached)

    def survivors(self) -> list[tuple[int, int, int, int]]:
        """Go back in time, now with the true least cost of the rest. Gives `ARC` records."""
        onward: dict[int, dict[int, float]] = {}
        arcs = []
        for node in reversed(self._nodes):
            steps = list(zip(node.jobs.tolist(), node.heads.tolist(), strict=True))
            rest = np.array([onward[head][job] for job, head in steps])
            kept = node.reached + rest <= self._limit
            least = np.where(node.follows & kept, node.costs + rest, 0).min(axis=1, initial=0)
            onward[node.tail] = dict(zip(node.before, least.tolist(), strict=True))
            arcs += [(self._machine, job, node.tail, head) for job, head in compress(steps, kept)]
        return arcs

    def _follows(self, before: Ints, after: Ints, tail: int) -> Bools:
        """Which jobs may start at this node behind which others."""
        shop = self._shop
        first = before[:, None]
        times = shop.times[:, self._machine]
        base = shop.costs.rising.base
        # The order is timed early and its swap late, so that rounding error cannot rule out both.
        soon, late = end_range(shop, np.full(first.shape, tail))
        stays = _costs_at(shop, soon, first) + _costs_at(shop, shop.rounded_down(soon + times[after]), after)
        end = (late + times[after]) * (1 if shop.exact else 1 + SWAP_NOISE)
        swapped = _costs_at(shop, end, first) + _costs_at(shop, end - times[first], after)
        gains = swapped < stays * (1 - LEAST_GAIN) - BASE_NOISE * (base[first] + base[after])
        gains &= self._movable[first] & self._movable[after]
        return (first == FIRST) | ((first != after) & ~gains)


def _costs_at(shop: Shop, ends: Floats, jobs: Ints) -> Floats:
    return shop.costs.rising.at(np.maximum(ends, shop.soonest[jobs]), jobs)


class ArcFlow:
    """Each machine sends at most one unit along its arcs. The pairs that are `aside` need none.

    Costs are cut off at `cost_cap`, which relaxes.
    """

    def __init__(self, shop: Shop, arcs: np.ndarray, cost_cap: float) -> None:
        self._shop = shop
        problem = shop.problem
        aside = np.flatnonzero(shop.allowed & shop.aside)
        self._pairs: Ints = joined([arcs["job"] * shop.machine_count + arcs["machine"], aside])
        ends = joined([end_range(shop, arcs["head"])[0], shop.earliest.flat[aside]], float)
        # Ticks keep their order where times in floating point would tie.
        waits = np.rint(shop.earliest.flat[aside] / tick_of(shop)).astype(np.int64)
        self._keys = joined(
            [arcs["head"], np.where(shop.times.flat[aside] > 0, np.iinfo(np.int64).max, waits)]
        )
        jobs = self._pairs // shop.machine_count

        program = self.program = Program(shop.costs.floor)
        costs = _costs_at(shop, ends, jobs) + shop.costs.fees.flat[self._pairs]
        flows = program.add_columns(np.minimum(costs, cost_cap), 0, 1, True)
        program.add_entries(program.add_rows(np.ones(shop.job_count), 1)[jobs], flows, 1)
        places = np.column_stack((np.tile(arcs["machine"], 2), np.append(arcs["tail"], arcs["head"])))
        nodes, node = np.unique(places, axis=0, return_inverse=True)
        balances = program.add_rows(-np.inf, (nodes[:, 1] == 0).astype(float))
        program.add_entries(balances[node.reshape(2, -1)], flows[: len(arcs)], [[1], [-1]])

        extras = shop.extras
        others = program.add_columns(
            problem.linear[extras], problem.lower[extras], problem.upper[extras], problem.integer[extras]
        )
        variables = joined([shop.variables.flat[self._pairs], extras])
        shop.add_side_rows(program, shop.side_rows, variables, joined([flows, others]))

    def plan(self, values: Floats) -> Plan:
        """The plan that these values of the program stand for."""
        taken = np.flatnonzero(values[: len(self._pairs)] > 0.5)
        taken = taken[np.argsort(self._pairs[taken])]
        order = np.lexsort((taken, self._keys[taken]))
        return Plan(self._pairs[taken] % self._shop.machine_count, np.argsort(order).astype(float))
