"""The exact finish for regular shops: the arcs that reduced costs leave open, at their true times, as a MILP."""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from pyomo_diseconomy.arrays import Floats, Ints, joined
from pyomo_diseconomy.clock import Clock
from pyomo_diseconomy.highs import Program
from pyomo_diseconomy.scheduling.master import Certificate
from pyomo_diseconomy.scheduling.shop import Plan, Shop

# Times are counted in whole ticks, so that the same jobs in any order end at the same node.
ARC = np.dtype([(name, np.int64) for name in ("machine", "job", "tail", "head")])


def tick_of(shop: Shop) -> float:
    return shop.step or 2.0 ** (math.frexp(shop.longest)[1] - 61)


def open_arcs(shop: Shop, certificate: Certificate, room: float, most: float, clock: Clock) -> np.ndarray | None:
    """Arcs that hold every schedule without needless waits that costs at most `room` over the bound.

    None if there are more than `most`, or time runs out.
    """
    arcs: list[tuple[int, int, int, int]] = []
    for machine in range(shop.machine_count):
        for batch in _spread(shop, certificate, machine, room):
            arcs += batch
            if len(arcs) > most or clock.expired():
                return None
    return np.array(arcs, ARC)


def _spread(shop: Shop, certificate: Certificate, machine: int, room: float) -> Iterator[list[tuple[int, int, int, int]]]:
    """One machine's arcs, node by node in the order of time.

    A node keeps the least priced cost of reaching it, and the jobs that lie on every way there, which cannot
    come again. The certificate's paths bound the rest of a schedule from below.
    """
    jobs, tick = np.flatnonzero(shop.allowed[:, machine] & ~shop.aside[:, machine]), tick_of(shop)
    lengths, earliest = (np.rint(table[jobs, machine] / tick).astype(np.int64) for table in (shop.times, shop.earliest))
    latest = shop.latest[jobs, machine].clip(max=shop.longest)
    charges = shop.fees[jobs, machine] + certificate.prices[jobs * shop.machine_count + machine]
    onward = certificate.paths.onward[machine]
    queue, nodes = [0], {0: (0.0, 0)}
    while queue:
        tail = heapq.heappop(queue)
        spent, done = nodes.pop(tail)
        heads = np.maximum(tail + np.maximum(lengths, 1), earliest)
        ends = heads * tick
        reached = spent + charges + shop.rising.at(ends, jobs)
        kept = (ends <= latest) & (reached + onward[certificate.network.floor(ends)] <= onward[0] + room)
        batch = []
        for job, head, cost in zip(*(part[kept].tolist() for part in (jobs, heads, reached)), strict=True):
            if not done >> job & 1:
                if head not in nodes:
                    heapq.heappush(queue, head)
                least, common = nodes.get(head, (math.inf, -1))
                nodes[head] = min(least, cost), common & (done | 1 << job)
                batch.append((machine, job, tail, head))
        yield batch


class ArcFlow:
    """Each machine sends at most one unit along its arcs. The pairs that are `aside` need none."""

    def __init__(self, shop: Shop, arcs: np.ndarray) -> None:
        self._shop, problem, aside = shop, shop.problem, np.flatnonzero(shop.allowed & shop.aside)
        self._pairs: Ints = joined([arcs["job"] * shop.machine_count + arcs["machine"], aside])
        ends = joined([arcs["head"] * tick_of(shop), shop.earliest.flat[aside]], float)
        self._keys = ends - shop.times.flat[self._pairs] / 2
        self._keys[len(arcs) :][shop.times.flat[aside] > 0] = np.inf
        jobs, extras, rows = self._pairs // shop.machine_count, shop.extras, shop.side_rows
        program = self.program = Program(shop.constant)
        flows = program.add_columns(shop.rising.at(ends, jobs) + shop.fees.flat[self._pairs], 0, 1, True)
        program.add_entries(program.add_rows(np.ones(shop.job_count), 1)[jobs], flows, 1)
        places = np.column_stack((np.tile(arcs["machine"], 2), np.append(arcs["tail"], arcs["head"])))
        nodes, node = np.unique(places, axis=0, return_inverse=True)
        balances = program.add_rows(-np.inf, (nodes[:, 1] == 0).astype(float))
        program.add_entries(balances[node.reshape(2, -1)], flows[: len(arcs)], [[1], [-1]])
        others = program.add_columns(*(part[extras] for part in (problem.linear, problem.lower, problem.upper, problem.integer)))
        matrix = problem.rows[rows][:, joined([shop.columns.flat[self._pairs], extras])]
        program.add_matrix(matrix, joined([flows, others]), problem.row_lower[rows], problem.row_upper[rows])

    def plan(self, values: Floats) -> Plan:
        taken = np.flatnonzero(values[: len(self._pairs)] > 0.5)
        taken = taken[np.argsort(self._pairs[taken])]
        return Plan(self._pairs[taken] % self._shop.machine_count, self._keys[taken])
