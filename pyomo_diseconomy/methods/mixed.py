"""The method for mixed problems: the LP over tangents, a rounding of the whole variables, and the search."""

import logging
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.core.big_m import with_tight_big_ms
from pyomo_diseconomy.core.lattice import cost_lattice
from pyomo_diseconomy.core.problem import Names, Problem
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.errors import NoSolutionError
from pyomo_diseconomy.guarantees.conditions import Guarantee
from pyomo_diseconomy.methods.budget import LpBudget
from pyomo_diseconomy.methods.interface import Method, Relaxed
from pyomo_diseconomy.methods.user_rounding import infeasible_rounding, user_draw
from pyomo_diseconomy.mixed.relaxation.lifting import Lifting
from pyomo_diseconomy.mixed.relaxation.points import Root
from pyomo_diseconomy.mixed.restricted import restricted_lp
from pyomo_diseconomy.mixed.root import RootSolver, lifting_of, unsolved_root
from pyomo_diseconomy.mixed.tactics.portfolio import TACTICS
from pyomo_diseconomy.mixed.tactics.rounding import mend, round_nearest, seek_with
from pyomo_diseconomy.mixed.tactics.state import MixedState
from pyomo_diseconomy.registry import PRICINGS
from pyomo_diseconomy.relaxation.restricted.easing import eased, held_at
from pyomo_diseconomy.rounding import schemes
from pyomo_diseconomy.search.sharing.interface import Tactic, fitting_tactics
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.structures.point import Point
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.linear_rows import LinearRows
from pyomo_diseconomy.support.program import Program

logger = logging.getLogger(__name__)


class MixedParams(NamedTuple):
    """The method's work outside the search.

    Attributes
    ----------
    tolerance_part
        The LP is solved to this part of `lp_tolerance`, so that its bound takes little of a gap of that size.
    stretch
        Ahead of a search the LP may take this many times the time that is set for it, as no tactic goes on
        with it.
    """

    tolerance_part: float = 0.3
    stretch: float = 1.7


PARAMS = MixedParams()


class _Details(NamedTuple):
    """What the hook needs beyond the restricted LP: the state's roots, each with its lifting's added rows.

    There is a `solution` if nothing is left to round.
    """

    plain: tuple[tuple[LinearRows, ...], Root]
    priced: tuple[tuple[LinearRows, ...], Root] | None
    solution: Floats | None


class MixedMethod(Method):
    """For a problem that `is_mixed`."""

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
        return self._state_on(lifting, unsolved_root(lifting))

    def _state_on(self, lifting: Lifting, root: Root) -> MixedState:
        if lifting.problem is self.problem:
            self.progress.lattice = cost_lattice(
                self.problem, lifting.epigraphs.step[: len(self.problem.terms)]
            )
        return MixedState(lifting, root, self.progress, self.settings.seed)

    def warm_start(self, x: Floats) -> None:
        lifting = self._state.lifting
        if not np.isnan(x[~lifting.is_norm]).any():
            self._state.offer(np.nan_to_num(x))
        self._starts.append(x[lifting.integers].round())

    def relax(self, budget: LpBudget) -> None:
        name, callback = PRICINGS.resolve(self.settings.pricing)
        if callback is not None:
            logger.warning(
                "The pricing %r is not called, as this model's curves are priced by their tangents.", name
            )
        tolerance = PARAMS.tolerance_part * self.settings.lp_tolerance
        until = budget.until * (PARAMS.stretch if budget.search_follows else 1)
        # The LP that is left on a model must have a point, however long that takes.
        RootSolver(self._state, tolerance, until, self.note_lp_bound).solve(not budget.search_follows)
        self.lp_converged = self._state.strongest[1].point.is_within(self.settings.lp_tolerance)

    def restricted(self) -> tuple[Program, Relaxed]:
        state = self._state
        lifting, root = state.strongest
        if root.point.values is None:
            raise NoSolutionError
        program, layout, values = restricted_lp(lifting, root)
        if (root.scales.sizes[layout.variables] == 1).all():
            program = eased(program, values, root.scales.unit, self.lp_converged, self.clock)
        else:
            # Another solver would get the variables unscaled.
            program = held_at(program, values)
        priced = state.priced and (lifting.added, root)
        solution = None if state.whole_box.free_count else self.progress.x
        details = _Details((state.lifting.added, state.root), priced, solution)
        return program, Relaxed(layout, min(self.lp_bound, self.progress.bound), self.lp_converged, details)

    def resume(self, relaxed: Relaxed, values: Floats) -> None:
        (added, root), priced, solution = relaxed.details
        lifting = lifting_of(self.problem, added)
        self._state = self._state_on(lifting, root)
        self._state.priced = priced and (lifting.with_added(priced[0]), priced[1])
        self._lp_x = relaxed.layout.point(self.problem.size, values)[0]
        self.lp_converged = relaxed.lp_converged
        self.note_lp_bound(relaxed.lp_bound)
        if solution is not None:
            self._state.offer(solution)

    def round(self) -> None:
        state, problem = self._state, self.problem
        values = state.strongest[1].point.values if self._lp_x is None else self._lp_x
        if values is None or (self.progress.finished and not state.whole_box.free_count):
            return
        x = values[: problem.size].clip(problem.lower, problem.upper)
        for start in self._starts:
            mend(state, start, x[state.lifting.integers])
        if self.user_rounding:
            self._offer_users_samples(self.user_rounding, x)
        elif self._scheme is schemes.MIP or not self._offer_samples(x):
            has_search = self.settings.polish and self.clock.limited and not self.clock.expired()
            round_nearest(state, x[state.lifting.integers], insist=not has_search)

    def tactics(self, bounded: bool) -> list[Tactic[Any]]:
        self._state.bounded = bounded
        return fitting_tactics(TACTICS, self._state)

    def _offer_samples(self, x: Floats) -> bool:
        """Whether there is a solution afterwards."""
        draw = self._scheme.prepare(Point(self.problem.binary_part, self._decomposition, x))
        rng = np.random.default_rng(self.settings.seed)
        for _ in self.samples(self.settings.samples if self._scheme.random else 1):
            seek_with(self._state, draw(rng), np.flatnonzero(self.problem.binary))
        return self.progress.x is not None

    def _offer_users_samples(self, callback: Callable[..., object], x: Floats) -> None:
        rng = np.random.default_rng(self.settings.seed)
        for _ in self.samples(self.settings.samples):
            drawn = user_draw(self.rounding, callback, self.problem, self.names, x, rng)
            if seek_with(self._state, drawn, self.names.binaries[0]) == math.inf:
                raise infeasible_rounding(self.rounding, "a row, whatever the other variables are")
