"""Cool a plan by moves and swaps, with a penalty on missed deadlines and broken side rows."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.scheduling.annealing import sequences
from pyomo_diseconomy.scheduling.annealing.sequences import DRAFTS, FEASIBLE, Sequences, SideRows
from pyomo_diseconomy.scheduling.shop.greedy import GreedyStart
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.plans import Plan, ends_of, sequences_of
from pyomo_diseconomy.support.arrays import Bools, Ints, sums_by
from pyomo_diseconomy.support.clock import Clock


class CoolingParams(NamedTuple):
    """The schedule of one run.

    Attributes
    ----------
    stage_effort, least_stages
        The temperature and the penalty change after each stage.
    cooling
        The last temperature over the first.
    first_penalty, most_penalty
        What a unit of violation costs, in typical moves. It is never under one.
    penalty_growth, penalty_decay
        Its factors after a stage that ends infeasible, and feasible.
    """

    stage_effort: float = 0.002
    least_stages: int = 20
    cooling: float = 0.03
    first_penalty: float = 3.0
    most_penalty: float = 1e6
    penalty_growth: float = 1.5
    penalty_decay: float = 0.9


class StepEfforts(NamedTuple):
    """The effort of one move.

    Attributes
    ----------
    per_square, per_power
        For each job on a machine, where all costs are squares, and where they are not.
    per_entry
        For each entry that a pair has in the side rows.
    """

    fixed: float = 4e-7
    per_square: float = 6e-8
    per_power: float = 2.5e-7
    per_entry: float = 3e-8


PARAMS = CoolingParams()
EFFORTS = StepEfforts()


class Annealer:
    """It sees the rising costs, and the side rows on the jobs' binaries alone. The rest is settled later."""

    def __init__(self, shop: Shop, start: GreedyStart) -> None:
        self._shop = shop
        self._move_cost = float(np.median(start.curvatures))
        self._time_unit = float(shop.times[shop.jobs, start.plan.machine].mean()) or start.typical_end
        self._hinges = _hinge_records(shop)
        self._matrix, self._side = _side_rows(shop)
        per_job = EFFORTS.per_square if (shop.costs.rising.power == 2).all() else EFFORTS.per_power
        self._step_effort = (
            EFFORTS.fixed
            + per_job * shop.job_count / shop.machine_count
            + EFFORTS.per_entry * self._matrix.nnz / shop.times.size
        )

    def anneal(
        self, plan: Plan, options: Bools, temperature: float, effort: float, seed: int, clock: Clock
    ) -> Plan:
        """The best feasible plan on the way, or else the last.

        `temperature` is the first one, over a typical move's cost. Jobs try the machines that are their
        `options`; one that has none stays where it is.
        """
        chosen = np.arange(self._shop.machine_count) == plan.machine[:, None]
        pairs = _pair_records(self._shop, chosen, options)
        side = self._side._replace(rows=self._side.rows.copy())
        side.rows["level"] = chosen.ravel().astype(float) @ self._matrix
        state = self._sequences(plan, side.rows)
        totals = state.totals[0]
        random_state = np.array([seed], np.int64)
        penalty = PARAMS.first_penalty * self._move_cost
        stages = max(PARAMS.least_stages, int(effort / PARAMS.stage_effort))
        steps = int(effort / stages / self._step_effort) + 1
        for stage in range(stages):
            cooled = self._move_cost * temperature * PARAMS.cooling ** (stage / stages)
            sequences.anneal_sequences(
                pairs, self._hinges, side, state, steps, cooled, penalty, self._time_unit, random_state
            )
            penalty *= PARAMS.penalty_growth if totals["violation"] > FEASIBLE else PARAMS.penalty_decay
            penalty = min(max(penalty, self._move_cost), PARAMS.most_penalty * self._move_cost)
            if clock.expired():
                break
        if totals["best_cost"] < np.inf:
            return Plan(state.best_machine, state.best_place.astype(float))
        return Plan(state.machine, _places(state.order, state.lines).astype(float))

    def _sequences(self, plan: Plan, rows: np.ndarray) -> Sequences:
        shop = self._shop
        lines = np.zeros(shop.machine_count + DRAFTS, sequences.LINE)
        order = np.zeros((len(lines), shop.job_count), np.int64)
        for machine, jobs in enumerate(sequences_of(shop, plan)):
            order[machine, : len(jobs)] = jobs

        ends = ends_of(shop, plan)
        pairs = shop.jobs, plan.machine
        lateness = (ends - shop.latest[pairs]).clip(0) / self._time_unit
        lines["length"] = np.bincount(plan.machine, minlength=len(lines))
        lines["cost"] = sums_by(plan.machine, shop.costs.rising.at(ends) + shop.costs.fees[pairs], len(lines))
        lines["lateness"] = sums_by(plan.machine, lateness, len(lines))

        excess = np.maximum(rows["level"] - rows["upper"], rows["lower"] - rows["level"]).clip(0)
        cost = lines["cost"].sum()
        violation = lines["lateness"].sum() + excess.sum()
        totals = np.array([(cost, violation, cost if violation < FEASIBLE else np.inf)], sequences.TOTALS)
        return Sequences(
            lines, order, plan.machine.copy(), plan.machine.copy(), _places(order, lines), totals
        )


def _places(order: Ints, lines: np.ndarray) -> Ints:
    """Each job's place in its machine's sequence."""
    places = np.empty(order.shape[1], np.int64)
    for jobs, length in zip(order[:-DRAFTS], lines["length"][:-DRAFTS], strict=True):
        places[jobs[:length]] = np.arange(length)
    return places


def _hinge_records(shop: Shop) -> np.ndarray:
    costs = shop.costs.rising
    width = costs.weight.shape[1]
    hinges = np.zeros((shop.job_count, max(width, 1)), sequences.HINGE)
    hinges["slope"][:, 0] = costs.slope
    for name in ("weight", "scale", "shift", "power"):
        hinges[name][:, :width] = getattr(costs, name)
    return hinges


def _pair_records(shop: Shop, chosen: Bools, options: Bools) -> np.ndarray:
    pairs = np.zeros(shop.times.shape, sequences.PAIR)
    pairs["time"] = shop.times
    pairs["earliest"] = shop.earliest
    pairs["latest"] = shop.latest
    reachable = chosen | (shop.allowed & options.any(axis=1, keepdims=True))
    pairs["fee"] = np.where(reachable, shop.costs.fees, np.inf) - shop.costs.rising.offsets[:, None]
    tried = options | chosen
    pairs["option"] = np.argsort(~tried, axis=1, kind="stable")
    pairs["options"] = tried.sum(axis=1, keepdims=True)
    return pairs


def _side_rows(shop: Shop) -> tuple[csr_array, SideRows]:
    """The side rows without extras: as a matrix of pairs by rows, and for the kernel."""
    problem = shop.problem
    rows = shop.side_rows[abs(problem.rows[shop.side_rows]) @ (shop.job_of < 0) == 0]
    matrix = shop.by_pair(rows)

    # Each row is measured in its mean entry, so that one penalty suits them all.
    counts = sums_by(matrix.indices, matrix.data != 0, len(rows))
    sums = sums_by(matrix.indices, abs(matrix.data), len(rows))
    sizes = np.where(counts, sums, 1) / np.maximum(counts, 1)
    matrix.data /= sizes[matrix.indices]

    entries = np.zeros(matrix.nnz, sequences.ENTRY)
    entries["row"] = matrix.indices
    entries["value"] = matrix.data
    limits = np.zeros(len(rows), sequences.SIDE_ROW)
    limits["lower"] = problem.row_lower[rows] / sizes
    limits["upper"] = problem.row_upper[rows] / sizes
    return matrix, SideRows(matrix.indptr.astype(np.int64), entries, limits)
