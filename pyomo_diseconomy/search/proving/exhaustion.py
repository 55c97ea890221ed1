"""Proof by trying every solution, for models with few. It needs no prices and no tolerances."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import CONTINUOUS_TOLERANCE, ROW_TOLERANCE, Problem
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints
from pyomo_diseconomy.support.clock import Clock


class ExhaustionParams(NamedTuple):
    """Which problems are tried, and how many settings of their binaries.

    Attributes
    ----------
    few_points, many_points
        The partial settings that may be listed at once: ahead of any other search, and when that has stalled.
    stalled_effort
        The search counts as stalled after this effort.
    most_variables, most_free
        The most variables in all, and the most that are not fixed.
    work_per_point, checked_part
        For each point allowed: the products that listing may take, and the part that may be checked singly.
    most_other_entries, most_entry_points, most_completed
        With variables that are not binary: their entries in the rows, those times the settings, and the
        settings that HiGHS completes.
    batch
        So many settings are costed at once.
    effort
        What the tactic's one turn counts for.
    """

    share: Share = Share(1.0)
    few_points: int = 2**13
    many_points: int = 2**19
    stalled_effort: float = 1.0
    most_variables: int = 800
    most_free: int = 80
    work_per_point: int = 2_000
    checked_part: float = 0.05
    most_other_entries: int = 200
    most_entry_points: int = 2**20
    most_completed: int = 20
    batch: int = 4_096
    effort: float = 0.1


PARAMS = ExhaustionParams()
FEW_POINTS = PARAMS.few_points

# A setting is ruled out only if it misses a row by twice what a solution may, so that none is lost.
ROW_MARGIN = 2 * ROW_TOLERANCE
CONTINUOUS_MARGIN = 2 * CONTINUOUS_TOLERANCE


def exhaust(state: SearchState, clock: Clock, most: int) -> None:
    """If the rows leave the binaries at most so many settings, offer the cheapest and prove what it can."""
    instance = state.instance
    progress = state.progress
    problem = instance.problem
    if not _suits(problem):
        return
    most = min(most, PARAMS.most_entry_points // max(_other_entries(problem), 1))
    free = _free_variables(instance)
    if (settings := _settings(instance, free, most, clock)) is None:
        return
    costs = np.empty(len(settings))
    for first in range(0, len(settings), PARAMS.batch):
        if clock.expired():
            return
        batch = slice(first, first + PARAMS.batch)
        costs[batch] = _costs(instance, free, settings[batch])
    order = np.argsort(costs, kind="stable")
    is_mixed = not problem.binary.all()
    most_checked = PARAMS.most_completed if is_mixed else PARAMS.checked_part * most
    unchecked = math.inf
    for count, index in enumerate(order.tolist()):
        # These costs leave out what a curve's `truth` adds, so the cheapest may not be the best.
        if costs[index] >= progress.cost or count > most_checked or clock.expired():
            unchecked = costs[index]
            break
        x = np.where(problem.binary, problem.lower, 0)
        x[free] = settings[index]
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

    def share(self) -> Share:
        return PARAMS.share

    def ready(self) -> bool:
        return self._pending and self.state.progress.effort > PARAMS.stalled_effort

    def run(self) -> float:
        self._pending = False
        exhaust(self.state, self.state.clock, PARAMS.many_points)
        return PARAMS.effort


def _suits(problem: Problem) -> bool:
    is_small = (
        problem.size <= PARAMS.most_variables and (problem.lower < problem.upper).sum() <= PARAMS.most_free
    )
    return bool(is_small and _other_entries(problem) <= PARAMS.most_other_entries)


def _other_entries(problem: Problem) -> int:
    """How many entries the rows have on variables that are not binary."""
    return int((~problem.binary)[problem.rows.indices].sum())


def _free_variables(instance: Instance) -> Ints:
    """The binaries, unit by unit, so that rows are settled early."""
    problem = instance.problem
    order = np.argsort(instance.decomposition.units.of, kind="stable")
    return order[(problem.binary & (problem.lower < problem.upper))[order]]


def _is_binary_row(problem: Problem) -> Bools:
    return abs(problem.rows) @ ~problem.binary == 0


def _settings(instance: Instance, free: Ints, most: int, clock: Clock) -> Bools | None:
    """Values of the free variables, among which are those of all solutions; None if they are too many."""
    problem = instance.problem
    by_variable = problem.rows.tocsc()[:, free]
    noise = ROW_MARGIN * abs(problem.rows).sum(axis=1)
    noise[~_is_binary_row(problem)] = math.inf
    settled = problem.rows @ np.where(problem.binary, problem.lower, 0)
    settings = np.zeros((1, len(free)), bool)
    work = 0
    for k in range(len(free)):
        rows = by_variable.indices[by_variable.indptr[k] : by_variable.indptr[k + 1]]
        work += 2 * len(settings) * len(rows) * (k + 1)
        if len(settings) > most or work > PARAMS.work_per_point * most or clock.expired():
            return None
        settings = np.vstack((settings, settings))
        settings[len(settings) // 2 :, k] = True
        if len(rows):
            entries = problem.rows[rows].toarray()[:, free]
            used = np.flatnonzero(entries[:, : k + 1].any(axis=0))
            later = entries[:, k + 1 :]
            activity = settled[rows] + settings[:, used] @ entries[:, used].T
            reaches = activity + later.clip(min=0).sum(axis=1) >= (problem.row_lower - noise)[rows]
            stays = activity + later.clip(max=0).sum(axis=1) <= (problem.row_upper + noise)[rows]
            settings = settings[(reaches & stays).all(axis=1)]
    return settings


def _costs(instance: Instance, free: Ints, settings: Bools) -> Floats:
    """A bound for each setting; infinite if it breaks a row, or has the wrong size for a matroid's base."""
    problem = instance.problem
    count = instance.term_count
    points = np.tile(np.where(problem.binary, problem.lower, 0), (len(settings), 1))
    points[:, free] = settings
    kept = ~problem.breaches(points)[:, _is_binary_row(problem)].any(axis=1)
    for implicit in instance.decomposition.implicit:
        kept &= points[:, implicit.variables].sum(axis=1) == implicit.rank
    loads = problem.term_matrix() @ points.T
    terms = np.repeat(np.arange(count), len(points))
    term_costs = instance.curves.costs(terms, loads.ravel()).reshape(loads.shape)
    costs = problem.constant + points @ problem.linear + term_costs.sum(axis=0)
    for variable in np.flatnonzero(~problem.binary).tolist():
        lower, upper = _range_left(problem, variable, points, 0.0)
        if linear := problem.linear[variable]:
            costs += linear * (lower if linear > 0 else upper)
        lower, upper = _range_left(problem, variable, points, CONTINUOUS_MARGIN)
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
