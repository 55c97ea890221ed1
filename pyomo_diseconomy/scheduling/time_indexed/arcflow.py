"""The exact finish of a regular shop: a MILP of the arcs that reduced costs leave, at their true times."""

import heapq
import math
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.scheduling.shop.jobs import Plan, Shop
from pyomo_diseconomy.scheduling.shop.precision import EPSILON
from pyomo_diseconomy.scheduling.time_indexed.master import Certificate
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Program

# Times are counted in whole ticks, so that the same jobs in any order end at the same node.
ARC = np.dtype([(name, np.int64) for name in ("machine", "job", "tail", "head")])
# Stands for the job before a machine's first.
FIRST = -1
# The forward pass may make this many times the arcs wanted, since the backward pass drops most.
OVERSHOOT = 6
# The most pairs of a job that ends at a node and one that starts there.
MOST_NEIGHBOURS = 1_000_000
# A swap must gain this share of the two jobs' costs, and this share of what their release dates cost.
LEAST_GAIN = 1e-9
BASE_NOISE = 16 * EPSILON


def tick_of(shop: Shop) -> float:
    return shop.step or 2.0 ** (math.frexp(shop.longest)[1] - 61)


def end_range(shop: Shop, ticks: Ints) -> tuple[Floats, Floats]:
    """The soonest and the latest that a node can truly be, as each time was rounded to whole ticks."""
    times = ticks * tick_of(shop)
    slack = 0.0 if shop.exact or shop.step else shop.job_count * tick_of(shop)
    return shop.early(times - slack), 2 * times - shop.early(times) + slack


def open_arcs(
    shop: Shop, certificate: Certificate, room: float, dearest: float, most: float, clock: Clock
) -> np.ndarray | None:
    """Arcs that hold an optimal schedule, if that costs at most `room` over the bound.

    No job in it may cost more than `dearest`. None if there are more than `most` arcs, or time runs out.
    """
    arcs: list[tuple[int, int, int, int]] = []
    for machine in range(shop.machine_count):
        timeline = _Timeline(shop, certificate, machine, room, dearest)
        count = 0.0
        for added in timeline.spread():
            count += added + 1
            if count > OVERSHOOT * most / shop.machine_count**0.5 or clock.expired():
                return None
        arcs += timeline.survivors()
        if len(arcs) > most:
            return None
    return np.array(arcs, ARC)


class _Node(NamedTuple):
    """The arcs that leave a node. `follows[k, a]` says that arc a may come after the job `before[k]`."""

    tail: int
    before: list[int]
    follows: Bools
    jobs: Ints
    heads: Ints
    costs: Floats
    reached: Floats


class _Timeline:
    """One machine's arcs. An arc stays if a path through it has a priced cost within the room.

    No optimum runs a job twice, or has neighbours that would gain by swapping, so such paths do not count.
    """

    def __init__(
        self, shop: Shop, certificate: Certificate, machine: int, room: float, dearest: float
    ) -> None:
        self._dearest = dearest
        self._shop = shop
        self._certificate = certificate
        self._machine = machine
        self._limit = certificate.paths.onward[machine, 0] + room + certificate.margin
        self._movable = ~shop.released[:, machine] & (shop.latest[:, machine] == np.inf)
        self._nodes: list[_Node] = []

    def spread(self) -> Iterator[float]:
        """Go forward in time, with the certificate's paths as a bound on the rest. Yields arc counts.

        A node knows its least priced cost by the job that came last, the jobs on every way to it, and the
        fewest jobs on any.
        """
        shop = self._shop
        certificate = self._certificate
        machine = self._machine
        tick = tick_of(self._shop)
        jobs = np.flatnonzero(shop.allowed[:, machine] & ~shop.aside[:, machine])
        lengths, earliest = (
            np.rint(table[jobs, machine] / tick).astype(np.int64) for table in (shop.times, shop.earliest)
        )
        lengths = lengths.clip(1)
        latest = shop.latest[jobs, machine].clip(max=shop.longest)
        fees = shop.fees[jobs, machine]
        prices = certificate.prices[jobs * shop.machine_count + machine]
        queue = [0]
        arrivals = {0: {FIRST: 0.0}}
        passed = {0: 0}
        depths = {0: 0}
        while queue:
            tail = heapq.heappop(queue)
            spent = arrivals.pop(tail)
            done = passed.pop(tail)
            depth = depths.pop(tail)
            heads = np.maximum(tail + lengths, earliest)
            ends = end_range(shop, heads)[0]
            own = fees + _costs_at(shop, ends, jobs)
            costs = own + prices
            spare = self._limit - certificate.paths.onward[machine, certificate.network.floor(ends)] - costs
            near = np.flatnonzero((ends <= latest) & (own <= self._dearest) & (min(spent.values()) <= spare))
            near = near[[depth < len(jobs) and not done >> job & 1 for job in jobs[near].tolist()]]
            if len(spent) * len(near) > MOST_NEIGHBOURS:
                yield math.inf
                return
            follows = self._follows(np.array(list(spent)), jobs[near], tail)
            least = np.where(follows, np.array([*spent.values()])[:, None], np.inf).min(axis=0)
            fits = follows.any(axis=0) & (least <= spare[near])
            kept = near[fits]
            node = _Node(
                tail,
                list(spent),
                follows[:, fits],
                jobs[kept],
                heads[kept],
                costs[kept],
                least[fits] + costs[kept],
            )
            self._nodes.append(node)
            for job, head, cost in zip(
                node.jobs.tolist(), node.heads.tolist(), node.reached.tolist(), strict=True
            ):
                if head not in arrivals:
                    heapq.heappush(queue, head)
                known = arrivals.setdefault(head, {})
                known[job] = min(known.get(job, math.inf), cost)
                passed[head] = passed.get(head, -1) & (done | 1 << job)
                depths[head] = min(depths.get(head, len(jobs)), depth + 1)
            yield len(kept)

    def survivors(self) -> list[tuple[int, int, int, int]]:
        """Go back in time, now with the true least cost of the rest."""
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
        base = shop.rising.base
        # The order is timed early and its swap late, so that rounding error cannot rule out both.
        soon, late = end_range(shop, np.full(first.shape, tail))
        stays = _costs_at(shop, soon, first) + _costs_at(shop, shop.early(soon + times[after]), after)
        end = (late + times[after]) * (1 if shop.exact else 1 + 4 * EPSILON)
        swapped = _costs_at(shop, end, first) + _costs_at(shop, end - times[first], after)
        gains = swapped < stays * (1 - LEAST_GAIN) - BASE_NOISE * (base[first] + base[after])
        gains &= self._movable[first] & self._movable[after]
        return (first == FIRST) | ((first != after) & ~gains)


def _costs_at(shop: Shop, ends: Floats, jobs: Ints) -> Floats:
    return shop.rising.at(np.maximum(ends, shop.soonest[jobs]), jobs)


class ArcFlow:
    """Each machine sends at most one unit along its arcs. The pairs that are `aside` need none.

    Costs are cut off at `dearest`, which relaxes.
    """

    def __init__(self, shop: Shop, arcs: np.ndarray, dearest: float) -> None:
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
        extras = shop.extras
        rows = shop.side_rows
        program = self.program = Program(shop.floor)
        costs = _costs_at(shop, ends, jobs) + shop.fees.flat[self._pairs]
        flows = program.add_columns(np.minimum(costs, dearest), 0, 1, True)
        program.add_entries(program.add_rows(np.ones(shop.job_count), 1)[jobs], flows, 1)
        places = np.column_stack((np.tile(arcs["machine"], 2), np.append(arcs["tail"], arcs["head"])))
        nodes, node = np.unique(places, axis=0, return_inverse=True)
        balances = program.add_rows(-np.inf, (nodes[:, 1] == 0).astype(float))
        program.add_entries(balances[node.reshape(2, -1)], flows[: len(arcs)], [[1], [-1]])
        others = program.add_columns(
            *(part[extras] for part in (problem.linear, problem.lower, problem.upper, problem.integer))
        )
        variables = joined([shop.variables.flat[self._pairs], extras])
        shop.add_side_rows(program, rows, variables, joined([flows, others]))

    def plan(self, values: Floats) -> Plan:
        taken = np.flatnonzero(values[: len(self._pairs)] > 0.5)
        taken = taken[np.argsort(self._pairs[taken])]
        order = np.lexsort((taken, self._keys[taken]))
        return Plan(self._pairs[taken] % self._shop.machine_count, np.argsort(order).astype(float))
