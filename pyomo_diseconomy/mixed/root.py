"""The LP over the whole problem: its start, its solution, and its tightening by the blocks' rows."""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.mixed.blocks.conditional_floors import conditional_floors
from pyomo_diseconomy.mixed.blocks.hulls import BlockHulls
from pyomo_diseconomy.mixed.compression import compressed
from pyomo_diseconomy.mixed.relaxation.binary_part import BinaryPart, curves_of_items
from pyomo_diseconomy.mixed.relaxation.budgets import Budgets
from pyomo_diseconomy.mixed.relaxation.epigraphs import Cuts
from pyomo_diseconomy.mixed.relaxation.lifting import Lifting
from pyomo_diseconomy.mixed.relaxation.outer_lp import OuterLp
from pyomo_diseconomy.mixed.relaxation.path_descent import PathDescent
from pyomo_diseconomy.mixed.relaxation.path_lp import flows_for_paths
from pyomo_diseconomy.mixed.relaxation.perspectives import perspectives_of
from pyomo_diseconomy.mixed.relaxation.points import LpPoint, Root
from pyomo_diseconomy.mixed.relaxation.scales import guessed_scales, scales_at, wanted_units
from pyomo_diseconomy.mixed.relaxation.separation import tame_cuts
from pyomo_diseconomy.mixed.tactics.state import SETTLED, MixedState
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.linear_rows import LinearRows


class RootParams(NamedTuple):
    """The work on the root.

    Attributes
    ----------
    first_part
        The first cuts lie this part of a typical load from where each curve is least.
    around_paths
        Where paths have given loads, they lie at these multiples of those.
    start_accuracy, start_effort
        A descent hands over to the LP at this relative accuracy, or effort.
    slow_lp, descent_effort
        Unless the LP's entries times its rows are more, and the descent's points are solutions. It then gets
        this effort.
    quiet_effort
        With nothing to round, the LP's points are offered from this effort on.
    refinement
        Once such a problem has met its gap, it still gets this many times the effort so far.
    most_rounds, idle_rounds, least_gain
        The blocks' rounds end after so many in a row that each added less than this part of what all have.
    round_effort, round_part
        The search for one round's rows may take this effort, and this part of the LP's.
    priced_rounds, configuration_rounds, configuration_effort
        How often the configuration LP of the binary part is solved, and the most that it gets each time.
    """

    first_part: float = 0.25
    around_paths: tuple[float, ...] = (0.7, 0.96, 1.04, 1.4)
    start_accuracy: float = 1e-3
    start_effort: float = 0.3
    slow_lp: float = 2e7
    descent_effort: float = 30.0
    quiet_effort: float = 0.3
    refinement: float = 1.0
    most_rounds: int = 12
    idle_rounds: int = 2
    least_gain: float = 0.03
    round_effort: float = 0.1
    round_part: float = 0.2
    priced_rounds: int = 4
    configuration_rounds: int = 200
    configuration_effort: float = 0.4


PARAMS = RootParams()


def lifting_of(problem: Problem, added: tuple[LinearRows, ...] | None = None) -> Lifting:
    """`added` are the rows of an earlier lifting of the same problem."""
    problem = compressed(problem)
    budgets = Budgets(problem)
    descent = None if (flows := flows_for_paths(problem)) is None else PathDescent(problem, budgets, flows)
    added = (conditional_floors(problem),) if added is None else added
    return Lifting(problem, budgets, perspectives_of(problem, budgets), descent, added)


def unsolved_root(lifting: Lifting) -> Root:
    """The scales and the cuts to start with."""
    scales = guessed_scales(lifting)
    points = [scales.origins + sign * PARAMS.first_part * scales.spreads for sign in (-1, 1)]
    if lifting.descent is not None:
        loads = lifting.descent.loads
        costs = np.abs(lifting.curves.values(loads))
        magnitudes = lifting.budgets.sums(np.where(np.isfinite(costs), costs, 0.0))
        if (units := wanted_units(lifting, scales, magnitudes, magnitudes, is_stuck=True)) is not None:
            scales = scales_at(lifting, scales, np.zeros(len(scales.sizes)), units)
        points = [np.where(loads != 0, factor * loads, points[1]) for factor in PARAMS.around_paths]
    cuts = reduce(Cuts.plus, (tame_cuts(lifting, scales, each) for each in points))
    has_floor = np.isfinite(lifting.program.lower[lifting.epigraphs.heights])
    cuts = cuts.only((cuts.point != scales.origins[cuts.owner]) | ~has_floor[cuts.owner]).distinct()
    return Root(LpPoint(-math.inf), scales, cuts, np.ones(len(cuts.lower)), 0.0)


class RootSolver:
    """Works on a state's root until the clock reads `until`. Without integers, it solves the problem."""

    def __init__(
        self, state: MixedState, tolerance: float, until: float, on_bound: Callable[[float], None]
    ) -> None:
        self._state = state
        self._clock = state.clock
        self._tolerance = tolerance
        self._until = until
        self._on_bound = on_bound
        self._has_integers = state.whole_box.free_count > 0
        self._gap_met_at = math.inf

    def solve(self, must_have_point: bool) -> None:
        """Raises `InfeasibleError` and `UnboundedError`."""
        state, clock = self._state, self._clock
        if (state.whole_box.lower > state.whole_box.upper).any():
            raise InfeasibleError("the rows leave an integer no whole value")
        if state.lifting.descent is not None and self._descend(state.lifting.descent):
            return
        lp = state.root_lp = state.new_lp(state.whole_box)
        point = lp.solve(clock if clock.stopped else clock.overtime(), self._is_enough)
        if point.values is None and point.bound < math.inf and must_have_point and not clock.stopped:
            point = lp.solve(Clock(), self._is_enough)
        if self._has_integers:
            point = self._with_block_rows(lp, point)
            plain = state.lifting, state.root
            point = self._with_priced_rows(lp, point)
            if state.lifting is not plain[0]:
                state.priced = state.lifting, state.root
                state.lifting, state.root = plain
            if lp.lifting is not state.lifting:
                state.root_lp = None
        if point.bound == math.inf:
            raise InfeasibleError("its rows cannot all hold")
        if point.values is not None and not self._has_integers:
            state.offer_polished(lp, point)

    def _descend(self, descent: PathDescent) -> bool:
        """Whether the descent has done the LP's work. It tries to where that LP would be slow."""
        state, lifting = self._state, self._state.lifting
        point = state.root.point
        is_over = False
        while not (is_over or self._clock.expired()):
            descent.step()
            self._on_bound(descent.bound)
            is_slow = (
                descent.paths.arcs.nnz * (len(descent.flows.sinks) + len(lifting.curves)) > PARAMS.slow_lp
            )
            is_over = (
                descent.deficit <= PARAMS.start_accuracy * abs(descent.bound)
                or descent.effort > PARAMS.start_effort
            )
            if self._has_integers or not (is_slow or is_over):
                continue
            v = lifting.lifted(descent.x)
            deficit = state.offer(v) - descent.bound
            # Only if the other variables are best where they are can the descent close the gap.
            if is_slow and deficit <= 2 * descent.deficit < math.inf:
                duals = np.zeros(lifting.program.row_count)
                point = LpPoint(descent.bound, v, point.certificate, deficit, 0.0, abs(descent.bound), duals)
                is_over = point.is_within(SETTLED) or self._is_past_use(descent.effort)
                is_over |= descent.effort > PARAMS.descent_effort
        state.root = unsolved_root(lifting)
        if point.values is not None:
            cuts = state.tame_cuts(lifting.epigraphs.points(point.values))
            state.root = state.root._replace(point=point, cuts=cuts, cut_duals=np.ones(len(cuts.lower)))
        return point.values is not None and (state.progress.finished or self._clock.expired())

    def _is_enough(self, point: LpPoint) -> bool:
        state, lp = self._state, self._state.root_lp
        assert lp is not None and point.values is not None
        state.root = lp.as_root(point)
        state.lifting = lp.lifting
        self._on_bound(point.bound)
        if self._has_integers:
            return point.is_within(self._tolerance) or self._clock.passed(self._until)
        if lp.effort > PARAMS.quiet_effort:
            state.offer(point.values)
        return point.is_within(SETTLED) or self._is_past_use(lp.effort)

    def _is_past_use(self, effort: float) -> bool:
        """A solution that meets the gap is still refined for a while, as its amounts are the answer."""
        if not self._state.progress.finished:
            return False
        self._gap_met_at = min(self._gap_met_at, effort)
        return effort > (1 + PARAMS.refinement) * self._gap_met_at or self._clock.passed(self._until)

    def _with_block_rows(self, lp: OuterLp, point: LpPoint) -> LpPoint:
        """Add rows of the blocks and solve again, while that raises the bound."""
        clock = self._clock
        hulls = BlockHulls(lp.lifting.problem)
        first = point.bound
        most_effort = PARAMS.round_effort + PARAMS.round_part * lp.effort
        idle = 0
        for _ in range(PARAMS.most_rounds):
            if point.values is None or idle >= PARAMS.idle_rounds or clock.passed(self._until):
                break
            rows = hulls.cuts(point.values, clock, self._until, most_effort)
            if not len(rows.upper):
                break
            lp.add_rows(rows)
            before, point = point.bound, lp.solve(clock, self._is_enough)
            idle = 0 if point.bound - before > PARAMS.least_gain * (point.bound - first) else idle + 1
        return point

    def _with_priced_rows(self, lp: OuterLp, point: LpPoint) -> LpPoint:
        """Add what the binary part's configuration LP proves, and do so again at the new duals."""
        state, clock = self._state, self._clock
        first = point.bound

        def is_late() -> bool:
            return clock.passed(self._until)

        for _ in range(PARAMS.priced_rounds if curves_of_items(lp.lifting).any() else 0):
            if (
                point.values is None
                or is_late()
                or not (part := BinaryPart(state.lifting, state.root)).is_of_use
            ):
                break
            configurations = part.relaxation(clock, self._on_bound)
            rounds = min(
                PARAMS.configuration_rounds, PARAMS.configuration_effort / configurations.round_effort
            )
            configurations.advance(self._tolerance, rounds, is_late, prove=False)
            least_gain = max(PARAMS.least_gain * (point.bound - first), self._tolerance * point.magnitude)
            if is_late() or not configurations.bound > point.bound + least_gain:
                break
            lp.add_rows(part.rows(configurations))
            point = lp.solve(clock, self._is_enough)
        return point
