"""The method for mixed problems: the LP over tangents, a rounding of the whole variables, and the search."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.core.big_m import with_tight_big_ms
from pyomo_diseconomy.core.problem import Names, Problem
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.errors import NoSolutionError
from pyomo_diseconomy.guarantees.conditions import Guarantee
from pyomo_diseconomy.methods.budget import LpBudget
from pyomo_diseconomy.methods.interface import Method, Relaxed
from pyomo_diseconomy.methods.user_rounding import infeasible_rounding, user_draw
from pyomo_diseconomy.mixed.relaxation.outer_lp import Box
from pyomo_diseconomy.mixed.restricted import restricted_lp
from pyomo_diseconomy.mixed.root import RootSolver, lifting_of, unsolved_root
from pyomo_diseconomy.mixed.tactics.branch_and_cut import BranchAndCut
from pyomo_diseconomy.mixed.tactics.milp import Milp
from pyomo_diseconomy.mixed.tactics.neighbourhoods import around
from pyomo_diseconomy.mixed.tactics.portfolio import TACTICS
from pyomo_diseconomy.mixed.tactics.state import MixedState, Root
from pyomo_diseconomy.relaxation.restricted.easing import eased
from pyomo_diseconomy.rounding import schemes
from pyomo_diseconomy.search.sharing.interface import Tactic, fitting_tactics
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.structures.point import Point
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.linear_rows import LinearRows
from pyomo_diseconomy.support.program import Program


class MixedParams(NamedTuple):
    """The method's work outside the search.

    Attributes
    ----------
    tolerance_part
        The LP is solved to this part of `lp_tolerance`, so that its bound takes little of a gap of that size.
    stretch
        Ahead of a search, an LP that is near its end may take this many times the time that is set for it.
    dive_effort, dive_step
        What our own search for a first solution gets before HiGHS takes over, and how often it looks up.
    """

    tolerance_part: float = 0.3
    stretch: float = 1.7
    dive_effort: float = 0.3
    dive_step: float = 0.01


PARAMS = MixedParams()


class _Details(NamedTuple):
    """What the hook needs beyond the restricted LP. There is a `solution` if nothing is left to round."""

    root: Root
    added: tuple[LinearRows, ...]
    solution: Floats | None


class MixedMethod(Method):
    """For a problem that `is_mixed`. A user's pricing chooses sets of binaries, so it is not called."""

    def __init__(self, problem: Problem, names: Names, settings: Settings, progress: Progress) -> None:
        with np.errstate(all="ignore"):
            problem = with_tight_big_ms(problem)
        super().__init__(problem, names, settings, progress)
        self._scheme = schemes.MIP
        if not self.user_rounding:
            if self.rounding not in ("auto", schemes.MIP.name):
                self._decomposition = detect(problem.binary_part)
                self._scheme = schemes.choose(self.rounding, problem.binary_part, self._decomposition)
            self.rounding = self._scheme.name
        self.guarantee = Guarantee(
            None, "No ratio is proven where a load holds counts or continuous amounts, or a row is nonlinear."
        )
        self._starts: list[Floats] = []
        self._lp_x: Floats | None = None

    @cached_property
    def _state(self) -> MixedState:
        lifting = lifting_of(self.problem)
        return MixedState(lifting, unsolved_root(lifting), self.progress, self.settings.seed)

    def warm_start(self, x: Floats) -> None:
        lifting = self._state.lifting
        if not np.isnan(x[~lifting.is_norm]).any():
            self._state.offer(np.nan_to_num(x))
        self._starts.append(x[lifting.integers].round())

    def relax(self, budget: LpBudget) -> None:
        tolerance = PARAMS.tolerance_part * self.settings.lp_tolerance
        until = budget.until * (PARAMS.stretch if budget.search_follows else 1)
        # The LP that is left on a model must have a point, however long that takes.
        RootSolver(self._state, tolerance, until, self.note_lp_bound).solve(not budget.search_follows)
        self.lp_converged = self._state.root.point.is_within(self.settings.lp_tolerance)

    def restricted(self) -> tuple[Program, Relaxed]:
        state = self._state
        if state.root.point.values is None:
            raise NoSolutionError
        program, layout, values = restricted_lp(state.lifting, state.root)
        # Another solver would get the variables unscaled.
        is_plain = bool((state.root.scales.sizes[layout.variables] == 1).all())
        program = eased(program, values, state.root.scales.unit, self.lp_converged and is_plain, self.clock)
        details = _Details(state.root, state.lifting.added, None if state.whole_box.free_count else self.progress.x)
        return program, Relaxed(layout, min(self.lp_bound, self.progress.bound), self.lp_converged, details)

    def resume(self, relaxed: Relaxed, values: Floats) -> None:
        details: _Details = relaxed.details
        lifting = lifting_of(self.problem, details.added)
        self._state = MixedState(lifting, details.root, self.progress, self.settings.seed)
        self._lp_x = relaxed.layout.point(self.problem.size, values)[0]
        self.lp_converged = relaxed.lp_converged
        self.note_lp_bound(relaxed.lp_bound)
        if details.solution is not None:
            self._state.offer(details.solution)

    def round(self) -> None:
        state, problem = self._state, self.problem
        values = state.root.point.values if self._lp_x is None else self._lp_x
        if values is None or (self.progress.finished and not state.whole_box.free_count):
            return
        x = values[: problem.size].clip(problem.lower, problem.upper)
        for start in self._starts:
            state.complete(start.clip(*state.whole_box), self.clock)
        if self.user_rounding:
            self._offer_users_samples(self.user_rounding, x)
            return
        if self._scheme is not schemes.MIP:
            self._offer_samples(x)
        whole = x[self._state.lifting.integers]
        if self.progress.x is None or self._scheme is schemes.MIP:
            state.complete(whole.round().clip(*state.whole_box), self.clock.overtime())
        if not (self.settings.polish and self.clock.remaining() < math.inf and not self.clock.expired()):
            for box in (around(whole, state.whole_box), state.whole_box):
                if self.progress.x is None and (bound := self._seek(box)) == math.inf and box is state.whole_box:
                    self.progress.prove(bound)

    def tactics(self, bounded: bool) -> list[Tactic[Any]]:
        self._state.bounded = bounded
        import os
        global LAST
        LAST = fitting_tactics([t for t in TACTICS if t.__name__ in os.environ.get("T", t.__name__).split("+")], self._state)
        return LAST

    def _seek(self, box: Box) -> float:
        """Search the box until it yields a solution, or has none that is better. Returns a bound on it."""
        state, progress, clock = self._state, self.progress, self.clock.overtime()
        cost = progress.cost
        search = BranchAndCut.on(state, box)
        milp = Milp(state)
        is_milp_spent = False
        while not (search.frontier.is_done or progress.cost < cost or progress.finished or clock.expired()):
            if search.lp.effort < PARAMS.dive_effort or is_milp_spent:
                search.work(PARAMS.dive_step, clock)
                continue
            attempt = milp.solve(box, clock, lambda _: progress.cost < cost)
            if attempt.bound >= progress.cutoff:
                return attempt.bound
            is_milp_spent = not attempt.has_learnt
        return search.frontier.bound

    def _with_binaries(self, x: Floats, binaries: np.ndarray) -> Box:
        """The box in which these variables have their values in x."""
        integers = self._state.lifting.integers
        return Box(*np.where(np.isin(integers, binaries), x[integers], self._state.whole_box))

    def _offer_samples(self, x: Floats) -> None:
        draw = self._scheme.prepare(Point(self.problem.binary_part, self._decomposition, x))
        rng = np.random.default_rng(self.settings.seed)
        for sample in range(self.settings.samples if self._scheme.random else 1):
            if not (sample and self.clock.expired()):
                self._seek(self._with_binaries(draw(rng), np.flatnonzero(self.problem.binary)))

    def _offer_users_samples(self, callback: Callable[..., object], x: Floats) -> None:
        rng = np.random.default_rng(self.settings.seed)
        for sample in range(self.settings.samples):
            if sample and self.clock.expired():
                return
            drawn = user_draw(self.rounding, callback, self.problem, self.names, x, rng)
            if self._seek(self._with_binaries(drawn, self.names.binaries[0])) == math.inf:
                raise infeasible_rounding(self.rounding, "a row, whatever the other variables are")
