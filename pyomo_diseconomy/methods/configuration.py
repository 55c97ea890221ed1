"""The method for sums of curves of loads: the configuration LP, its roundings, and the search."""

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.core.big_m import with_tight_big_ms
from pyomo_diseconomy.core.implied_binaries import with_implied_binaries
from pyomo_diseconomy.core.lattice import cost_lattice
from pyomo_diseconomy.core.problem import Names, Problem
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.errors import InfeasibleError, NoSolutionError
from pyomo_diseconomy.guarantees.conditions import Guarantee
from pyomo_diseconomy.methods.budget import LpBudget
from pyomo_diseconomy.methods.forecast import forecast_for
from pyomo_diseconomy.methods.interface import Method, Relaxed
from pyomo_diseconomy.methods.user_rounding import infeasible_rounding, user_draw
from pyomo_diseconomy.methods.warm_start import WarmStart
from pyomo_diseconomy.pricing.callback import subproblems_for
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.resources import resource_instance
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.relaxation.bound import Certificate, Lagrangian
from pyomo_diseconomy.relaxation.column_generation import Relaxation
from pyomo_diseconomy.relaxation.covers import with_covers
from pyomo_diseconomy.relaxation.params import PARAMS as LP_PARAMS
from pyomo_diseconomy.relaxation.restricted.easing import eased
from pyomo_diseconomy.relaxation.restricted.program import restricted_lp
from pyomo_diseconomy.relaxation.start.earlier import EarlierPrices
from pyomo_diseconomy.relaxation.start.prices import Start
from pyomo_diseconomy.rounding import schemes
from pyomo_diseconomy.search.assignments import is_tangled
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.guide import guide_from
from pyomo_diseconomy.search.improving.repair import any_solution, by_mip, repaired, seek_early
from pyomo_diseconomy.search.parts.portfolio import tactics_by_parts
from pyomo_diseconomy.search.portfolio import TACTICS
from pyomo_diseconomy.search.proving.tiny import is_tiny, settle_tiny
from pyomo_diseconomy.search.sharing.interface import Tactic, fitting_tactics
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.search.workers import Workers
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.structures.point import Point
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.jit.ahead import Forecast
from pyomo_diseconomy.support.linear_rows import LinearRows
from pyomo_diseconomy.support.program import Program
from pyomo_diseconomy.support.threads import thread_count


class MethodParams(NamedTuple):
    """What steers the steps between the LP and the search.

    Attributes
    ----------
    small_cost_part
        The part of the LP's small cost that is small for the whole problem.
    dense_entries
        An LP that has not converged is left on the model only if it has fewer entries.
    mip_time_part
        The part of the time left that the `mip` rounding may take ahead of a search.
    """

    small_cost_part: float = 1e-2
    dense_entries: int = 300_000
    mip_time_part: float = 0.2


PARAMS = MethodParams()


class LpResult(NamedTuple):
    """The LP's point, its best certificate, and its scale."""

    point: Point
    certificate: Certificate
    scale: float


class _Details(NamedTuple):
    """What the hook needs beyond the restricted LP.

    Attributes
    ----------
    implied
        The rows that the LP had besides the problem's.
    rough_x
        The master's point, which the restricted LP lacks if it is held at one solution.
    solution
        The best that was found on the way, if any. A warm start is the hook's own business.
    """

    certificate: Certificate
    scale: float
    small_cost: float
    implied: LinearRows
    rough_x: Floats
    solution: Floats | None


class ConfigurationMethod(Method):
    """The public methods stand in the order in which the pipeline calls them."""

    def __init__(self, problem: Problem, names: Names, settings: Settings, progress: Progress) -> None:
        with np.errstate(all="ignore"):
            problem = with_tight_big_ms(with_implied_binaries(problem))
            self._decomposition = detect(problem)
        super().__init__(problem, names, settings, progress)
        built_in = "auto" if self.user_rounding else self.rounding
        self._scheme = schemes.choose(built_in, problem, self._decomposition)
        if self.user_rounding:
            self.guarantee = Guarantee(None, "No ratio is proven for a user's own rounding.")
        else:
            self.rounding = self._scheme.name
            self.guarantee = self._scheme.guarantee(problem, self._decomposition)
        self._relaxation: Relaxation | None = None
        self._resumed: LpResult | None = None
        self._details: _Details | None = None
        self._draw: schemes.Draw | None = None
        # A warm start as it was given, and the solution that it was without any mending.
        self._given: Floats | None = None
        self._warm_start: Floats | None = None
        self._owes_rounding = False

    def warm_start(self, x: Floats) -> None:
        binaries = self._given = np.where(self.problem.binary, np.nan_to_num(x).round() + 0.0, 0)
        if (solution := completed(self._instance, binaries, self.clock)) is not None:
            self.progress.offer(solution)
            self._warm_start = self.progress.x

    def relax(self, budget: LpBudget) -> None:
        settings = self.settings
        lp = self._first_lp()
        lp = with_covers(lp, self._new_lp, lambda: self._is_settled or self.clock.passed(budget.until))
        instance = lp.instance

        for_rounding = self.guarantee.ratio is not None or self.user_rounding is not None
        budget.spend(
            lp,
            max(len(instance.items.term), self.problem.size),
            for_rounding,
            lambda: self.progress.cost if is_tangled(instance) else math.inf,
            lambda: self._is_settled,
        )
        self.lp_converged = lp.is_proven(settings.lp_tolerance)
        self._owes_rounding = self._has_guarantee_at_stake and not (
            self.lp_converged or budget.is_good_enough(lp)
        )

    def restricted(self) -> tuple[Program, Relaxed]:
        lp = self._lp()
        # Fitting an unsolved LP's point to the rows can take as long as the rest of a time limit.
        can_spare_fit = self.clock.limited and self._seeks_solutions and self.progress.x is not None
        can_spare_fit &= is_tangled(self._instance)
        can_spare_fit |= self._is_settled
        fitted = None if can_spare_fit and not self.lp_converged else lp.fit()
        is_dense = (
            fitted is not None and sum(int(term.holds.sum()) for term in fitted.terms) > PARAMS.dense_entries
        )
        if fitted is None or (is_dense and not lp.converged(self.settings.lp_tolerance)):
            # A solution is a point of the LP too: a small one, and within the side rows.
            fitted = lp.fit(anchor=self._some_solution())
            assert fitted is not None
        point, terms = fitted
        program, layout, values = restricted_lp(self._instance, point.x, point.mixtures, terms)
        converged = lp.is_proven(self.settings.lp_tolerance)
        program = eased(program, values, LP_PARAMS.unit_part * lp.scale, converged, self.clock)
        problem = self._instance.problem
        implied = problem.linear_rows.subset(np.flatnonzero(problem.is_implied))
        found = None if self.progress.x is self._warm_start else self.progress.x
        details = _Details(lp.best, lp.scale, self.progress.small_cost, implied, lp.rough_point().x, found)
        lp_bound = min(self.lp_bound, self.progress.bound)
        return program, Relaxed(layout, lp_bound, converged and not self.progress.withdrawn, details)

    def resume(self, relaxed: Relaxed, values: Floats) -> None:
        details: _Details = relaxed.details
        self._details = details
        self.progress.small_cost = details.small_cost
        if len(details.implied.lower):
            self._instance = Instance(
                self._instance.problem.with_implied(details.implied), self._decomposition
            )
        problem = self._instance.problem
        x, mixtures = relaxed.layout.point(problem.size, values)
        point = Point(problem, self._decomposition, np.clip(x, problem.lower, problem.upper), mixtures)
        self._resumed = LpResult(point, details.certificate, details.scale)
        self.lp_converged = relaxed.lp_converged
        self.note_lp_bound(relaxed.lp_bound)
        if details.solution is not None and self._seeks_solutions:
            self.progress.offer(details.solution)

    def round(self) -> None:
        if self._is_settled:
            return
        polish = self.settings.polish
        settles_at_once = polish and is_tiny(self._instance)
        if self.user_rounding:
            self._offer_users_samples(self.user_rounding, self._lp_result.point)
        elif self._scheme is schemes.MIP:
            by_mip(
                self._state, self.clock.overtime(), PARAMS.mip_time_part if polish else 1, insist=not polish
            )
        else:
            broken = self._offer_samples(self._lp_result.point)
            if broken is not None and not settles_at_once and self.progress.x is None:
                repaired(self._state, broken, insist=not polish)
        if settles_at_once:
            settle_tiny(self._state, exactly=not self.settings.has_gap)

    def tactics(self, bounded: bool) -> list[Tactic[Any]]:
        state = self._state
        state.bounded = bounded
        if self._details is not None and not bounded:
            self._reopen_lp(self._details)
        state.relaxation = self._relaxation
        state.draw = self._draw
        state.on_lp_solved = self._round_again if self._owes_rounding else None
        return tactics_by_parts(state) or fitting_tactics([Workers, *TACTICS], state)

    def forecast(self) -> Forecast:
        return forecast_for(self.problem, self._decomposition)

    def final_prices(self) -> EarlierPrices | None:
        if self._relaxation is not None:
            lp = self._relaxation
            return EarlierPrices.of(lp.instance, lp.best, lp.rough_point().x)
        if self._details is not None:
            return EarlierPrices.of(self._instance, self._details.certificate, self._details.rough_x)
        return None

    @cached_property
    def _instance(self) -> Instance:
        instance = resource_instance(self.problem, self._decomposition)
        self.progress.lattice = cost_lattice(self.problem, instance.curves.heads["step"])
        self.progress.prove(instance.least_cost(), outright=True)
        return instance

    @property
    def _seeks_solutions(self) -> bool:
        """Whether solutions may come from elsewhere than the chosen rounding, even ahead of it."""
        return self.settings.polish and self.user_rounding is None

    @property
    def _is_settled(self) -> bool:
        """Whether a warm start has met the gap, so that nothing needs the LP's point."""
        is_warm = self._given is not None and self._seeks_solutions
        return is_warm and self.progress.x is not None and self.progress.finished

    def _first_lp(self) -> Relaxation:
        instance = self._instance

        def make_lp(start: Start | None) -> Relaxation:
            lp = self._new_lp(instance, start)
            self.progress.small_cost = PARAMS.small_cost_part * lp.small_cost
            return lp

        if self._given is None or not self._seeks_solutions:
            return make_lp(None)
        warm = WarmStart(self._given, self.progress, make_lp)
        if self.earlier_prices is None:
            return warm.without_prices()
        self._relaxation = warm.from_prices(
            self.earlier_prices, Lagrangian(instance, self._subproblems(instance))
        )
        return self._relaxation

    def _subproblems(self, instance: Instance) -> Subproblems:
        threads = thread_count(self.settings.threads)
        return subproblems_for(self.settings.pricing, instance, self.names, self.clock.expired, threads)

    def _new_lp(self, instance: Instance, start: Start | None) -> Relaxation:
        """It becomes the method's LP, and its instance the method's."""
        progress = self.progress
        subproblems = self._subproblems(instance)

        def on_rough_point(x: Floats) -> None:
            if self._seeks_solutions:
                seek_early(instance, progress, x)

        lp = Relaxation(
            instance, subproblems, self.clock, self.note_lp_bound, start, lambda: progress.x, on_rough_point
        )
        self._instance = instance
        self._relaxation = lp
        return lp

    def _reopen_lp(self, details: _Details) -> None:
        """Let the hook's search go on with the LP from its prices, unless it is solved finely enough."""
        if not (self.lp_converged and self.settings.lp_tolerance <= self.settings.gaps.relative):
            self._new_lp(self._instance, Start.at(details.certificate, details.rough_x, self._instance))
            self._owes_rounding = self._has_guarantee_at_stake and not self.lp_converged

    @property
    def _has_guarantee_at_stake(self) -> bool:
        """The guarantee speaks of a rounding of the solved LP, so one is drawn as soon as there is one."""
        return self.guarantee.ratio is not None and self._scheme.random

    def _lp(self) -> Relaxation:
        """There is none if the run was interrupted before its first prices."""
        if self._relaxation is None:
            raise NoSolutionError
        return self._relaxation

    @cached_property
    def _lp_result(self) -> LpResult:
        if self._resumed:
            return self._resumed
        lp = self._lp()
        fitted = lp.fitted if self.lp_converged else None
        if self.user_rounding and not self.lp_converged:
            # A user's rounding is promised a point within all the rows. Ours do without.
            fitted = lp.fit()
        return LpResult(fitted.point if fitted else lp.rough_point(), lp.best, lp.scale)

    @cached_property
    def _state(self) -> SearchState:
        point, certificate, scale = self._lp_result
        x = point.x if self._details is None or self.lp_converged else self._details.rough_x
        guide = guide_from(self._instance, certificate, x, scale, self.progress.cost, self.clock)
        return SearchState(self._instance, guide, self.progress, point.nearest_vertex(), self.settings.seed)

    def _offer_samples(self, point: Point) -> Floats | None:
        """If every sample breaks a side row, returns the cheapest instead."""
        draw = self._scheme.prepare(dataclasses.replace(point, problem=self.problem))
        self._draw = draw if self._scheme.random else None
        rng = np.random.default_rng(self.settings.seed)
        has_solution = False
        broken = None
        for _ in self.samples(self.settings.samples if self._scheme.random else 1):
            x = draw(rng)
            if (solution := completed(self._instance, x, self.clock)) is not None:
                self.progress.offer(solution)
                has_solution = True
            elif broken is None or self._instance.cost(x) < self._instance.cost(broken):
                broken = x
        return None if has_solution else broken

    def _round_again(self) -> None:
        lp = self._lp()
        assert lp.fitted is not None
        self._offer_samples(lp.fitted.point)
        self.lp_converged = lp.is_proven(self.settings.lp_tolerance)

    def _offer_users_samples(self, callback: Callable[..., object], point: Point) -> None:
        rng = np.random.default_rng(self.settings.seed)
        theirs = np.zeros(self.problem.size, bool)
        theirs[self.names.binaries[0]] = True
        for _ in self.samples(self.settings.samples):
            x = user_draw(self.rounding, callback, self.problem, self.names, point.x, rng)
            if not all(each.contains(x) for each in self._decomposition.implicit):
                raise infeasible_rounding(self.rounding, "a spanning tree or matroid base")
            if (solution := completed(self._instance, x, self.clock, theirs)) is None:
                rows = self.problem.violated_rows(np.where(self.problem.integer, x.round(), x))
                row = f"the row {self.names.row_name(rows[0])}" if len(rows) else "the rows"
                raise infeasible_rounding(
                    self.rounding, f"{row}, or another one, whatever the other variables are"
                )
            self.progress.offer(solution)

    def _some_solution(self) -> Point:
        """The LP must get a feasible point, so this runs past the time limit if it has to."""
        x = self.progress.x
        if x is None:
            x = any_solution(self._state, self.settings.seed)
        if x is None and self.progress.finished:
            raise InfeasibleError("the rows have no whole solution")
        if x is None:
            raise NoSolutionError
        mixtures = tuple([(1.0, np.flatnonzero(x[each.variables]))] for each in self._decomposition.mixed)
        return Point(self.problem, self._decomposition, x, mixtures)
