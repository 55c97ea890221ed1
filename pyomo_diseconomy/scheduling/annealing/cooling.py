"""Cool a plan by moves and swaps, with a fine on missed deadlines and broken side rows."""

import numpy as np

from pyomo_diseconomy.scheduling.annealing import sequences
from pyomo_diseconomy.scheduling.annealing.sequences import DRAFTS, FEASIBLE, SideRows, State
from pyomo_diseconomy.scheduling.shop.greedy import Start
from pyomo_diseconomy.scheduling.shop.jobs import Plan, Shop
from pyomo_diseconomy.support.arrays import Bools, sums_by
from pyomo_diseconomy.support.clock import Clock

STAGE_SECONDS = 0.002
COOLING = 0.03


class Annealer:
    """It sees the rising costs, and the side rows on the jobs' binaries alone. The rest is settled later."""

    def __init__(self, shop: Shop, start: Start) -> None:
        self._shop = shop
        self._curvature = float(np.median(start.curvatures))
        problem = shop.problem
        costs = shop.rising
        self._unit = float(shop.times[shop.jobs, start.plan.machine].mean()) or start.typical_end
        self._hinges = np.zeros((shop.job_count, max(costs.weight.shape[1], 1)), sequences.HINGE)
        self._hinges["slope"][:, 0] = costs.slope
        for name in ("weight", "scale", "shift", "power"):
            self._hinges[name][:, : costs.weight.shape[1]] = getattr(costs, name)
        rows = shop.side_rows[abs(problem.rows[shop.side_rows]) @ (shop.job_of < 0) == 0]
        self._matrix = matrix = shop.by_pair(rows)
        # Each row is measured in its mean entry, so that one fine suits them all.
        counts, sums = (
            sums_by(matrix.indices, part, len(rows)) for part in (matrix.data != 0, abs(matrix.data))
        )
        sizes = np.where(counts, sums, 1) / np.maximum(counts, 1)
        matrix.data /= sizes[matrix.indices]
        entries = np.zeros(matrix.nnz, sequences.ENTRY)
        limits = np.zeros(len(rows), sequences.SIDE_ROW)
        entries["row"] = matrix.indices
        entries["value"] = matrix.data
        limits["lower"], limits["upper"] = problem.row_lower[rows] / sizes, problem.row_upper[rows] / sizes
        self._side = SideRows(matrix.indptr.astype(np.int64), entries, limits)
        per_job = 6e-8 if (costs.power == 2).all() else 2.5e-7
        self._step_seconds = (
            4e-7 + per_job * shop.job_count / shop.machine_count + 3e-8 * matrix.nnz / shop.times.size
        )

    def anneal(
        self, plan: Plan, options: Bools, warmth: float, effort: float, seed: int, clock: Clock
    ) -> Plan:
        """The best feasible plan on the way, or else the last.

        `warmth` is the first temperature over a typical move's cost, and `effort` in about-seconds. Jobs try
        their `options`; one that has none stays on its machine.
        """
        shop = self._shop
        pairs = np.zeros(self._shop.times.shape, sequences.PAIR)
        own = np.arange(shop.machine_count) == plan.machine[:, None]
        pairs["time"] = shop.times
        pairs["earliest"] = shop.earliest
        pairs["latest"] = shop.latest
        pairs["fee"] = np.where(own | (shop.allowed & options.any(axis=1, keepdims=True)), shop.fees, np.inf)
        pairs["fee"] -= shop.rising.offsets[:, None]
        pairs["option"] = np.argsort(~(options | own), axis=1, kind="stable")
        pairs["options"] = (options | own).sum(axis=1, keepdims=True)
        side = self._side._replace(rows=self._side.rows.copy())
        side.rows["level"] = own.ravel().astype(float) @ self._matrix
        state = self._state(plan, side.rows)
        random_state = np.array([seed], np.int64)
        penalty = 3 * self._curvature
        stages = max(20, int(effort / STAGE_SECONDS))
        steps = int(effort / stages / self._step_seconds) + 1
        for stage in range(stages):
            temperature = self._curvature * warmth * COOLING ** (stage / stages)
            sequences.anneal_sequences(
                pairs, self._hinges, side, state, steps, temperature, penalty, self._unit, random_state
            )
            penalty *= 1.5 if state.totals[1] > FEASIBLE else 0.9
            penalty = min(max(penalty, self._curvature), 1e6 * self._curvature)
            if clock.expired():
                break
        if state.totals[2] < np.inf:
            return Plan(state.best[0], state.best[1].astype(float))
        places = np.empty(shop.job_count)
        for order, size in zip(state.order[:-DRAFTS], state.lines["length"][:-DRAFTS], strict=True):
            places[order[:size]] = np.arange(size)
        return Plan(state.machine, places)

    def _state(self, plan: Plan, rows: np.ndarray) -> State:
        shop = self._shop
        ends = self._shop.ends(plan)
        pairs = (self._shop.jobs, plan.machine)
        lines = np.zeros(shop.machine_count + DRAFTS, sequences.LINE)
        order = np.zeros((len(lines), shop.job_count), np.int64)
        best = np.array([plan.machine, shop.jobs])
        for machine, jobs in enumerate(shop.sequences(plan)):
            order[machine, : len(jobs)] = jobs
            best[1, jobs] = np.arange(len(jobs))
        lines["length"] = np.bincount(plan.machine, minlength=len(lines))
        lines["cost"] = sums_by(plan.machine, shop.rising.at(ends) + shop.fees[pairs], len(lines))
        lines["lateness"] = sums_by(
            plan.machine, (ends - shop.latest[pairs]).clip(0) / self._unit, len(lines)
        )
        excess = np.maximum(rows["level"] - rows["upper"], rows["lower"] - rows["level"]).clip(0)
        cost = lines["cost"].sum()
        violation = lines["lateness"].sum() + excess.sum()
        totals = np.array([cost, violation, cost if violation < FEASIBLE else np.inf])
        return State(lines, order, plan.machine.copy(), best, totals)
