"""The best times and extras for given machines and orders."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.progress import CLOSED
from pyomo_diseconomy.errors import UnboundedError
from pyomo_diseconomy.scheduling.ordering.formulation import Formulation, units_for
from pyomo_diseconomy.scheduling.ordering.parts import Part, keeps_rows, rows_of
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.windows import Window, window_under
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Answer, Solver, Verdict
from pyomo_diseconomy.support.program import Program

# HiGHS's tolerances, and the least entry beside its row's largest: these LPs must give exact times.
STRICT = {"primal_feasibility_tolerance": 1e-10, "mip_feasibility_tolerance": 1e-9}
RESOLUTION = 1e-10
# Refining aims well under the gap that counts as none, so that its answer still counts as exact.
AIMED_GAP = CLOSED / 10
# As parts of the cost's scale: HiGHS's unit, and what is taken off its bound against its tolerances.
COST_UNIT = 1e-5
SAFETY = 1e-11
# The part of the costs that change along a ray by which their sum must fall.
LEAST_FALL = 1e-9


class SettlingParams(NamedTuple):
    """How the LPs with tangents are refined.

    Attributes
    ----------
    zoom, most_zooms
        While the LP's points break a row, its units shrink by this factor, at most so many times.
    stride_growth
        While the LP is unbounded, its tangents reach farther by this factor.
    """

    most_refinements: int = 60
    zoom: float = 2.0**-16
    most_zooms: int = 4
    stride_growth: float = 100.0


PARAMS = SettlingParams()


class Settled(NamedTuple):
    """A part's best solution, if one was found, and a bound on the part."""

    x: Floats | None
    bound: float


def solved(program: Program, unit: float, cutoff: float, clock: Clock, until: float, options: dict) -> Answer:
    """HiGHS's answer. One that is `UNBOUNDED_OR_INFEASIBLE` is not infeasible, and has a point."""
    solver = Solver(program, unit, mip_rel_gap=0, mip_abs_gap=0, **options)
    solver.set_cutoff(cutoff)
    answer = solver.solve(clock, until)
    if answer.verdict is Verdict.UNBOUNDED_OR_INFEASIBLE:
        program.cost[:] = 0
        costless = Solver(program, unit, **options).solve(clock, until)
        if costless.x is not None:
            return Answer(answer.verdict, costless.x)
        answer = Answer(Verdict.FAILED if costless.verdict is answer.verdict else costless.verdict)
    return Answer(answer.verdict, bound=math.inf) if answer.verdict is Verdict.INFEASIBLE else answer


def settle(shop: Shop, part: Part, clock: Clock, near: Floats | None = None) -> Settled:
    """Solve a part that has no open order. `near` guesses the ends.

    Raises
    ------
    UnboundedError
        If the part has solutions of any low cost.
    """
    return _Refinement(shop, part, clock).run([] if near is None else [near])


class _Refinement:
    """Mostly the rows only push jobs back from their cheapest ends. Otherwise LPs with tangents decide."""

    def __init__(self, shop: Shop, part: Part, clock: Clock) -> None:
        self._shop = shop
        self._part = part
        self._clock = clock
        self._rows = rows_of(shop, part)
        self._best: Floats | None = None
        self._cost = math.inf
        self._stride = shop.work
        self._zooms = 0

    def run(self, tangents: list[Floats]) -> Settled:
        shop = self._shop
        ends = shop.completions
        window = window_under(shop, self._rows, self._part.box, math.inf)
        if window is None:
            return Settled(None, math.inf)
        bound = window.floor
        x = window.cheapest
        improved = self._try(x, window)
        if improved and bound > -math.inf and np.array_equal(x, window.box.lower):
            # No cost falls, and every solution lies above this one.
            return Settled(self._best, max(bound, self._cost - self._noise()))
        for _ in range(PARAMS.most_refinements):
            if self._gap_is_under(bound, AIMED_GAP) or self._zooms > PARAMS.most_zooms:
                break
            if improved:
                window = window_under(shop, self._rows, window.box, self._cost + self._noise()) or window
            tangents.append(x[ends])
            form = self._formulation(window, x, tangents)
            answer = self._solved(form, form.program(RESOLUTION))
            if answer.verdict is Verdict.INFEASIBLE and self._best is None:
                return Settled(None, math.inf)
            if self._best is not None:
                bound = max(bound, window.floor, min(answer.bound - SAFETY * form.scale, self._cost))
            if answer.x is None:
                break
            x = form.point(answer.x)
            improved = self._try(x, window)
            if answer.verdict is Verdict.UNBOUNDED_OR_INFEASIBLE:
                self._refuse_rays(window, x)
                self._stride *= PARAMS.stride_growth
                tangents.append(x[ends] + self._stride)
            elif self._best is None:
                self._zooms += 1
            elif self._clock.expired() or not (improved or self._is_new(x, tangents)):
                break
        return Settled(self._best, self._cost if self._gap_is_under(bound, CLOSED) else bound)

    def _gap_is_under(self, bound: float, gap: float) -> bool:
        return self._best is not None and self._cost - bound <= gap * abs(self._cost)

    def _noise(self) -> float:
        assert self._best is not None
        return self._shop.cost_noise(self._best)

    def _is_new(self, x: Floats, tangents: list[Floats]) -> bool:
        """At the tangents' own points the LP's value is the true cost."""
        ends = x[self._shop.completions]
        known = np.abs(np.array(tangents) - ends).min(axis=0) <= self._shop.tolerance(ends)
        return not known[self._shop.costs.hinges.curved].all()

    def _try(self, x: Floats, window: Window) -> bool:
        """Keep x, with its times pushed back as the rows ask, if that is the best solution so far."""
        shop = self._shop
        problem = shop.problem
        box = self._part.box
        upper = np.where(problem.integer & (shop.job_of >= 0), window.box.upper, box.upper)
        x = self._rows.raised(x, upper, problem.integer) + 0.0
        if not (keeps_rows(shop, self._rows, x) and shop.costs.total(x) < self._cost):
            return False
        self._best = x
        self._cost = shop.costs.total(x)
        return True

    def _formulation(self, window: Window, x: Floats, tangents: list[Floats]) -> Formulation:
        shop = self._shop
        widths = window.box.upper - window.box.lower
        zoom = PARAMS.zoom**self._zooms if self._best is None else 1
        reach = np.where(shop.measures_time, shop.work, 1.0) * zoom
        room = self._cost + self._noise() - window.floor if self._best is not None else math.inf
        # HiGHS's bound is only as good as its tolerances over the whole range of each variable with a cost.
        reach[shop.has_cost & (widths < np.inf) & (room < math.inf)] = np.inf
        origin = (x if self._best is None else self._best).clip(*window.box)
        units = units_for(shop, np.minimum(widths, reach))
        form = Formulation(shop, self._part, self._rows, window, origin, units, room)
        form.add_tangents(tangents)
        return form

    def _solved(self, form: Formulation, program: Program) -> Answer:
        return solved(program, COST_UNIT * form.scale, math.inf, self._clock.overtime(), math.inf, STRICT)

    def _refuse_rays(self, window: Window, x: Floats) -> None:
        """The true cost falls along a ray too, if no job on it has a cost that grows ever steeper."""
        shop = self._shop
        ends = shop.completions
        upper = window.box.upper.copy()
        steepening = ends[shop.costs.hinges.steepens]
        upper[steepening] = np.minimum(upper[steepening], x[steepening] + shop.work)
        held = window._replace(box=window.box._replace(upper=upper))
        past_kinks = 2 * shop.costs.hinges.last_kinks + shop.work
        form = self._formulation(held, x, [x[ends], past_kinks])
        rays = form.rays()
        ray = self._solved(form, rays).x
        if ray is not None and rays.cost @ ray < -LEAST_FALL * np.abs(rays.cost) @ np.abs(ray):
            raise UnboundedError("the cost falls without end along a ray of the rows")
