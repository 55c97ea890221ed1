"""The method for costs of completion times: the time-indexed LP, its rounding, and the search."""

import logging
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyomo_diseconomy.arrays import Floats
from pyomo_diseconomy.errors import NoSolutionError, OptionError
from pyomo_diseconomy.highs import Program
from pyomo_diseconomy.lattice import cost_lattice
from pyomo_diseconomy.methods.base import Method, Relaxed
from pyomo_diseconomy.methods.user_rounding import infeasible_rounding, user_draw
from pyomo_diseconomy.problem import Names, Problem
from pyomo_diseconomy.progress import Progress
from pyomo_diseconomy.registry import PRICINGS
from pyomo_diseconomy.relaxation.restricted import Layout
from pyomo_diseconomy.rounding.conditions import Guarantee
from pyomo_diseconomy.scheduling import tactics
from pyomo_diseconomy.scheduling.compact import Compact, Part
from pyomo_diseconomy.scheduling.relaxation import Relaxation
from pyomo_diseconomy.scheduling.restricted import Slots
from pyomo_diseconomy.scheduling.rounding import draw_plan, marginals, proven_ratio
from pyomo_diseconomy.scheduling.shop import Plan, Shop
from pyomo_diseconomy.scheduling.start import greedy_start
from pyomo_diseconomy.search.scheduler import Tactic
from pyomo_diseconomy.settings import Settings

logger = logging.getLogger("pyomo_diseconomy")

# The most effort, in about-seconds, that the LP gets: by itself, and ahead of a search.
PATIENT_EFFORT, HASTY_EFFORT = 60.0, 10.0
# The LP's rounds, and the tries at mending a rounding that no search follows.
MOST_ROUNDS, MOST_REPAIRS = 10_000, 12


class SchedulingMethod(Method):
    def __init__(self, problem: Problem, names: Names, settings: Settings, progress: Progress) -> None:
        super().__init__(problem, names, settings, progress)
        pricing = PRICINGS.resolve(settings.pricing)[0]
        if settings.pricing != "auto":
            raise OptionError(
                f"The pricing {pricing!r} does not fit this model: it chooses sets of items, and a machine's "
                "schedules are priced by a shortest path over time. Use pricing='auto'."
            )
        self._shop = Shop(problem, names)
        if self.user_rounding:
            self.guarantee = Guarantee(None, "No ratio is proven for a user's own rounding.")
        elif self.rounding in ("auto", "independent"):
            self.rounding, self.guarantee = (
                "independent",
                proven_ratio(self._shop, self._shop.step > 0),
            )
        else:
            raise OptionError(
                f"The rounding {self.rounding!r} does not fit this model: it cannot round a schedule. "
                "These do: auto, independent."
            )
        if settings.executor is not None:
            logger.info("A schedule is searched in this process alone; the executor is not used.")
        self._relaxation: Relaxation | None = None
        self._slots: Slots | None = None

    @cached_property
    def _field(self) -> tactics.Field:
        shop = self._shop
        shop.require_machines()
        start = greedy_start(shop)
        self.progress.grain = 1e-2 * start.scale / shop.job_count
        if shop.regular:
            self.progress.lattice = cost_lattice(self.problem, np.full(len(self.problem.terms), shop.step))
        return tactics.Field(shop, start, self.progress, self.settings.seed)

    def warm_start(self, x: Floats) -> None:
        field, shop = self._field, self._shop
        plan = shop.plan_of(x)
        if shop.allowed[shop.jobs, plan.machine].all():
            field.offer(
                self._sequenced(plan._replace(key=field.start.ends)) if np.isnan(plan.key).any() else plan
            )

    def relax(self, until: float, patient: bool) -> None:
        relaxation = self._relaxation = Relaxation(
            self._shop, self._field.start, self.clock, self.note_lp_bound
        )
        rounds = min(
            MOST_ROUNDS, 200 + (PATIENT_EFFORT if patient else HASTY_EFFORT) / relaxation.round_effort
        )
        self.lp_converged = relaxation.advance(
            self.settings.lp_tolerance, rounds, lambda: self.clock.passed(until)
        )

    def restricted(self) -> tuple[Program, Relaxed]:
        if self._relaxation is None:
            raise NoSolutionError
        program, reader = self._relaxation.restricted()
        details = reader, self._relaxation.state()
        return program, Relaxed(Layout(reader.columns, [], (), []), self.lp_bound, self.lp_converged, details)

    def resume(self, relaxed: Relaxed, values: Floats) -> None:
        reader, state = relaxed.details
        self._slots, self.lp_converged = reader.slots(self._shop, values), relaxed.lp_converged
        self._relaxation = Relaxation(self._shop, self._field.start, self.clock, self.note_lp_bound, state)
        self.note_lp_bound(relaxed.lp_bound)

    def round(self) -> None:
        field, shop, settings = self._field, self._shop, self.settings
        slots = self._slots = self._slots or (self._relaxation.slots() if self._relaxation else None)
        if slots is None:
            # Time ran out before the LP had a solution, so the greedy plan stands in for one.
            pairs = shop.jobs * shop.machine_count + field.start.plan.machine
            slots, self.lp_converged = Slots(pairs, field.start.ends, np.ones(len(pairs))), False
            self.guarantee = Guarantee(None, "The work stopped before the LP had a solution to round.")
        elif self._relaxation and not self.user_rounding:
            self.guarantee = proven_ratio(shop, self._relaxation.best.network.exact)
        rng = np.random.default_rng(settings.seed)
        for _ in range(settings.samples):
            if self.user_rounding:
                self.progress.offer(self._users_sample(self.user_rounding, marginals(shop, slots), rng))
            else:
                field.offer(draw_plan(shop, slots, rng))
            if self.clock.expired():
                break
        if settings.polish:
            field.offer(field.start.plan)
        elif self.progress.x is None:
            self._repair()

    def tactics(self, bounded: bool) -> list[Tactic]:
        field, relaxation = self._field, self._relaxation
        if relaxation is None:
            return [tactics.Annealing(field, None)]
        arcs = tactics.ArcFinish(field, relaxation, bounded)
        others = [
            tactics.Annealing(field, self._slots),
            tactics.Tightening(field, relaxation),
            arcs,
            tactics.Neighbourhoods(field),
        ]
        return [*others, tactics.CompactFinish(field, arcs, others, bounded)]

    def _repair(self) -> None:
        """Every draw broke a row: search until there is any solution."""
        progress = self.progress
        for tactic in self.tactics(bounded=False) * MOST_REPAIRS:
            if progress.x is not None or progress.finished or self.clock.expired():
                return
            if tactic.ready():
                progress.effort += tactic.run()

    def _sequenced(self, plan: Plan) -> Plan:
        """The same machines, each with a good order."""
        shop = self._shop
        stay = np.zeros(shop.times.shape, bool)
        return self._field.annealer.anneal(
            plan, stay, 0.1, 1e-4 * shop.job_count, self.settings.seed, self.clock
        )

    def _users_sample(
        self, callback: Callable[..., object], point: Floats, rng: np.random.Generator
    ) -> Floats:
        field, shop, problem = self._field, self._shop, self.problem
        x = user_draw(self.rounding, callback, problem, self.names, point, rng)
        plan = shop.plan_of(x)
        if field.plain and (solution := shop.point(self._sequenced(plan))) is not None:
            return solution
        lower, upper, theirs = problem.lower.copy(), problem.upper.copy(), self.names.binaries[0]
        lower[theirs] = upper[theirs] = x[theirs]
        found: list[Floats] = []

        def keep(solution: Floats) -> float:
            found.append(solution)
            return -np.inf

        part = Part(lower, upper, np.zeros((shop.job_count, shop.job_count), bool))
        compact = Compact(shop, field.start, part, self.clock.overtime())
        bound, _ = compact.solve(np.inf, keep, 2_000, MOST_REPAIRS)
        if found:
            return found[0]
        if bound < np.inf:
            raise NoSolutionError
        raise infeasible_rounding(self.rounding, "a row or a deadline, in whatever order the jobs run")
