"""Cool a plan by moves and swaps, with a fine on missed deadlines and broken side rows."""

import numpy as np

from pyomo_diseconomy.arrays import Bools, Floats, sums_by
from pyomo_diseconomy.clock import Clock
from pyomo_diseconomy.kernels.sequences import Floor, Jobs, SideRows, anneal_sequences
from pyomo_diseconomy.scheduling.shop import Plan, Shop
from pyomo_diseconomy.scheduling.start import Start

STAGE_SECONDS = 0.002
COOLING = 0.03


class Annealer:
    """It sees the rising costs and the side rows on the jobs' binaries alone; the rest is settled afterwards."""

    def __init__(self, shop: Shop, start: Start) -> None:
        self._shop, self._bend = shop, float(np.median(start.bends))
        problem, lengths = shop.problem, shop.times[shop.jobs, start.plan.machine]
        self._unit = float(lengths.mean()) or start.typical_end
        rows = shop.side_rows[abs(problem.rows[shop.side_rows]) @ (shop.job_of < 0) == 0]
        self._matrix = matrix = shop.by_pair(rows)
        counts = sums_by(matrix.indices, np.ones(matrix.nnz), len(rows))
        sizes = np.where(counts, sums_by(matrix.indices, np.abs(matrix.data), len(rows)), 1) / np.maximum(counts, 1)
        matrix.data /= sizes[matrix.indices]
        self._sides = problem.row_lower[rows] / sizes, problem.row_upper[rows] / sizes
        whole = np.isin(shop.rising.power, (1, 2)).all()
        self._step_seconds = 1e-7 + (3e-8 if whole else 2e-7) * shop.job_count / shop.machine_count

    def anneal(self, plan: Plan, options: Bools, heat: float, effort: float, seed: int, clock: Clock) -> Plan:
        """The best feasible plan on the way, or else the last. `heat` is in bends, and `effort` in about-seconds.

        Jobs try their `options`, or with none of those left, stay on their machines.
        """
        shop, matrix = self._shop, self._matrix
        options = options.copy()
        options[shop.jobs, plan.machine] = True
        fees = np.where(shop.allowed & (options.sum(axis=1) > 1)[:, None] | options, shop.fees, np.inf)
        listed = np.argsort(~options, axis=1, kind="stable")
        jobs = Jobs(shop.times, shop.earliest, shop.latest, fees, listed, options.sum(axis=1))
        levels = np.asarray(matrix[shop.jobs * shop.machine_count + plan.machine].sum(axis=0), float)
        rows = SideRows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data, *self._sides, levels)
        floor, chance, fine = self._floor(plan, levels), np.array([seed], np.int64), 3 * self._bend
        stages = max(20, int(effort / STAGE_SECONDS))
        steps = int(effort / stages / self._step_seconds) + 1
        for stage in range(stages):
            temperature = self._bend * heat * COOLING ** (stage / stages)
            anneal_sequences(jobs, shop.rising, rows, floor, steps, temperature, fine, self._unit, chance)
            fine = float(np.clip(fine * (1.5 if floor.totals[1] > 1e-9 else 0.9), self._bend, 1e6 * self._bend))
            if clock.expired():
                break
        if floor.totals[2] < np.inf:
            return Plan(floor.best[0], floor.best[1].astype(float))
        places = np.empty(shop.job_count)
        for order, size in zip(floor.order[:-3], floor.size, strict=False):
            places[order[:size]] = np.arange(size)
        return Plan(floor.machine, places)

    def _floor(self, plan: Plan, levels: Floats) -> Floor:
        shop, ends, pairs = self._shop, self._shop.ends(plan), (self._shop.jobs, plan.machine)
        count = shop.machine_count + 3
        order, best = np.zeros((count, shop.job_count), np.int64), np.array([plan.machine, shop.jobs])
        for machine, jobs in enumerate(shop.sequences(plan)):
            order[machine, : len(jobs)], best[1, jobs] = jobs, np.arange(len(jobs))
        costs = sums_by(plan.machine, shop.rising.at(ends) + shop.fees[pairs], count)
        lateness = sums_by(plan.machine, (ends - shop.latest[pairs]).clip(0) / self._unit, count)
        violation = lateness.sum() + np.maximum(levels - self._sides[1], self._sides[0] - levels).clip(0).sum()
        totals = np.array([costs.sum(), violation, costs.sum() if violation < 1e-9 else np.inf])
        sizes = np.bincount(plan.machine, minlength=count)
        return Floor(order, sizes, costs, lateness, plan.machine.copy(), np.zeros(3, np.int64), best, totals)
