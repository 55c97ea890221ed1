"""Proof by trying every solution, for models with few. It needs no prices and no tolerances."""

import math

import numpy as np

from pyomo_diseconomy.core.problem import CONTINUOUS_TOLERANCE, ROW_TOLERANCE, Problem
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.sharing.interface import Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints
from pyomo_diseconomy.support.clock import Clock

# The partial solutions that may be listed at once: ahead of any other search, and when that has stalled.
FEW_POINTS = 2**13
MANY_POINTS = 2**19
MOST_BINARIES = 80
# Per point allowed: the products that listing may take, and the share of them that may be checked singly.
WORK_PER_POINT = 2_000
CHECKED_SHARE = 0.05
STALLED_EFFORT = 1.0
BATCH = 4_096
# With variables that are not binary: their entries in the rows, and the settings that HiGHS completes.
MOST_OTHER_ENTRIES = 200
MOST_COMPLETED = 20


def exhaust(state: SearchState, clock: Clock, most: int) -> None:
    """If the rows leave the binaries at most so many settings, offer the cheapest and prove what it can."""
    instance = state.instance
    progress = state.progress
    problem = state.instance.problem
    if not _suits(problem):
        return
    free = _free_variables(instance)
    if (choices := _choices(instance, free, most, clock)) is None:
        return
    costs = np.empty(len(choices))
    for first in range(0, len(choices), BATCH):
        if clock.expired():
            return
        costs[first : first + BATCH] = _costs(instance, free, choices[first : first + BATCH])
    order = np.argsort(costs, kind="stable")
    is_mixed = not problem.binary.all()
    most_checked = MOST_COMPLETED if is_mixed else CHECKED_SHARE * most
    unchecked = math.inf
    for count, index in enumerate(order.tolist()):
        # These costs leave out what a curve's `truth` adds, so the cheapest may not be the best.
        if costs[index] >= progress.cost or count > most_checked or clock.expired():
            unchecked = costs[index]
            break
        x = np.where(problem.binary, problem.lower, 0)
        x[free] = choices[index]
        if (solution := completed(instance, x, clock)) is not None:
            state.offer(solution)
            progress.offer(solution)
    # HiGHS's best values for the other variables prove nothing outright.
    bound = costs.min(initial=math.inf) if is_mixed else unchecked
    progress.prove(min(bound, progress.cost), outright=True)


class Exhaustion(Tactic[SearchState]):
    """One larger try, for when extreme numbers keep the other proofs from ending."""

    raises_bound = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._pending = True

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return _suits(state.instance.problem)

    def ready(self) -> bool:
        return self._pending and self.state.progress.effort > STALLED_EFFORT

    def run(self) -> float:
        self._pending = False
        exhaust(self.state, self.state.clock, MANY_POINTS)
        return 0.1


def _suits(problem: Problem) -> bool:
    is_small = problem.size <= 10 * MOST_BINARIES and (problem.lower < problem.upper).sum() <= MOST_BINARIES
    return bool(is_small and (~problem.binary)[problem.rows.indices].sum() <= MOST_OTHER_ENTRIES)


def _free_variables(instance: Instance) -> Ints:
    """The binaries, unit by unit, so that rows are settled early."""
    problem = instance.problem
    order = np.argsort(instance.decomposition.units.of, kind="stable")
    return order[(problem.binary & (problem.lower < problem.upper))[order]]


def _is_binary_row(problem: Problem) -> Bools:
    return abs(problem.rows) @ ~problem.binary == 0


def _choices(instance: Instance, free: Ints, most: int, clock: Clock) -> Bools | None:
    """Values of the free columns, among which are those of all solutions; None if they are too many."""
    problem = instance.problem
    by_variable = problem.rows.tocsc()[:, free]
    noise = 2 * ROW_TOLERANCE * abs(problem.rows).sum(axis=1)
    noise[~_is_binary_row(problem)] = math.inf
    settled = problem.rows @ np.where(problem.binary, problem.lower, 0)
    choices = np.zeros((1, len(free)), bool)
    work = 0
    for k in range(len(free)):
        rows = by_variable.indices[by_variable.indptr[k] : by_variable.indptr[k + 1]]
        work += 2 * len(choices) * len(rows) * (k + 1)
        if len(choices) > most or work > WORK_PER_POINT * most or clock.expired():
            return None
        choices = np.vstack((choices, choices))
        choices[len(choices) // 2 :, k] = True
        if len(rows):
            entries = problem.rows[rows].toarray()[:, free]
            used = np.flatnonzero(entries[:, : k + 1].any(axis=0))
            later = entries[:, k + 1 :]
            activity = settled[rows] + choices[:, used] @ entries[:, used].T
            reaches = activity + later.clip(min=0).sum(axis=1) >= (problem.row_lower - noise)[rows]
            stays = activity + later.clip(max=0).sum(axis=1) <= (problem.row_upper + noise)[rows]
            choices = choices[(reaches & stays).all(axis=1)]
    return choices


def _costs(instance: Instance, free: Ints, choices: Bools) -> Floats:
    """A bound for each setting; infinite if it breaks a row, or has the wrong size for a implicit."""
    problem = instance.problem
    count = instance.term_count
    points = np.tile(np.where(problem.binary, problem.lower, 0), (len(choices), 1))
    points[:, free] = choices
    kept = ~problem.breaches(points)[:, _is_binary_row(problem)].any(axis=1)
    for implicit in instance.decomposition.implicit:
        kept &= points[:, implicit.variables].sum(axis=1) == implicit.rank
    loads = problem.term_matrix() @ points.T
    terms = instance.curves.costs(np.repeat(np.arange(count), len(points)), loads.ravel()).reshape(
        loads.shape
    )
    costs = problem.constant + points @ problem.linear + terms.sum(axis=0)
    for variable in np.flatnonzero(~problem.binary).tolist():
        lower, upper = _range_left(problem, variable, points, 0.0)
        if price := problem.linear[variable]:
            costs += price * (lower if price > 0 else upper)
        lower, upper = _range_left(problem, variable, points, 2 * CONTINUOUS_TOLERANCE)
        kept &= lower <= upper
    return np.where(kept, np.where(np.isnan(costs), -math.inf, costs), math.inf)


def _range_left(problem: Problem, variable: int, points: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """The range that each setting of the binaries leaves a variable, by the rows that have no other."""
    lower = np.full(len(points), problem.lower[variable])
    upper = np.full(len(points), problem.upper[variable])
    entries = problem.rows[:, [variable]].toarray()[:, 0]
    others = (problem.rows != 0) @ (~problem.binary).astype(float)
    for row in np.flatnonzero((entries != 0) & (others == 1)).tolist():
        parts = points * problem.rows[[row]].toarray()
        sides = np.array([[problem.row_lower[row]], [problem.row_upper[row]]])
        magnitude = np.abs(parts).sum(axis=1) + np.abs(sides)
        rounding = np.finfo(float).eps * (np.count_nonzero(parts, axis=1) + 1) * magnitude
        margin = rounding + np.where(np.isfinite(sides), tolerance * np.maximum(magnitude, 1), 0)
        ends = (sides + np.array([[-1], [1]]) * margin - parts.sum(axis=1)) / entries[row]
        lower = np.fmax(lower, ends.min(axis=0))
        upper = np.fmin(upper, ends.max(axis=0))
    return lower, upper
