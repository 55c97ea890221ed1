"""The method for costs of completion times: the time-indexed LP, its rounding, and the search."""

import logging
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyomo_diseconomy.core.lattice import cost_lattice
from pyomo_diseconomy.core.problem import Names, Problem
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.errors import NoSolutionError, OptionError
from pyomo_diseconomy.guarantees.conditions import Guarantee
from pyomo_diseconomy.methods.budget import LpBudget
from pyomo_diseconomy.methods.interface import Method, Relaxed
from pyomo_diseconomy.methods.user_rounding import infeasible_rounding, user_draw
from pyomo_diseconomy.registry import PRICINGS
from pyomo_diseconomy.relaxation.restricted.program import Layout
from pyomo_diseconomy.scheduling import tactics
from pyomo_diseconomy.scheduling.ordering.compact import MOST_PAIRS, Compact
from pyomo_diseconomy.scheduling.ordering.parts import Part, open_pairs, part_around
from pyomo_diseconomy.scheduling.ordering.settling import settle
from pyomo_diseconomy.scheduling.shop.greedy import greedy_start
from pyomo_diseconomy.scheduling.shop.inequalities import Box
from pyomo_diseconomy.scheduling.shop.jobs import Plan, Shop
from pyomo_diseconomy.scheduling.time_indexed.column_generation import Relaxation
from pyomo_diseconomy.scheduling.time_indexed.fluid import fluid_bound
from pyomo_diseconomy.scheduling.time_indexed.restricted import Slots
from pyomo_diseconomy.scheduling.time_indexed.rounding import draw_plan, marginals, proven_ratio
from pyomo_diseconomy.search.sharing.interface import Tactic
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.highs import Program

logger = logging.getLogger("pyomo_diseconomy")

# The tries at mending a rounding that no search follows.
MOST_REPAIRS = 12
# A pair that alone costs this many times a whole schedule is forbidden, so that its time blunts no grid.
PROHIBITIVE = 1e3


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
            self.rounding = "independent"
            self.guarantee = proven_ratio(self._shop, self._shop.step > 0)
        else:
            raise OptionError(
                f"The rounding {self.rounding!r} does not fit this model: it cannot round a schedule. "
                "These do: auto, independent."
            )
        if settings.executor is not None:
            logger.info("A schedule is searched in this process alone; the executor is not used.")
        self._relaxation: Relaxation | None = None
        self._slots: Slots | None = None
        self._fluid_bound = -np.inf

    @cached_property
    def _state(self) -> tactics.SearchState:
        shop = self._shop
        shop.require_machines()
        start = greedy_start(shop)
        is_plain = shop.regular and not len(shop.extras)
        if is_plain and not self.user_rounding and shop.point(start.plan) is not None:
            costs = shop.least_costs(shop.earliest.T).T + shop.fees
            shop = self._shop = shop.without(costs > PROHIBITIVE * start.scale)
        if shop.regular and shop.exact:
            self.progress.lattice = cost_lattice(self.problem, np.full(len(self.problem.terms), shop.step))
        self._fluid_bound = shop.floor + shop.least_cost_of(shop.extras) + fluid_bound(shop, start.ends)
        self.progress.prove(self._fluid_bound, outright=True)
        return tactics.SearchState(shop, start, self.progress, self.settings.seed)

    def warm_start(self, x: Floats) -> None:
        state = self._state
        shop = self._shop
        plan = shop.plan_of(x)
        if shop.allowed[shop.jobs, plan.machine].all():
            state.offer(
                self._sequenced(plan._replace(key=state.start.ends)) if np.isnan(plan.key).any() else plan
            )

    def relax(self, budget: LpBudget) -> None:
        state = self._state
        relaxation = self._relaxation = Relaxation(state.shop, state.start, self.clock, self.note_lp_bound)
        # Where no ratio is at stake, the LP is of no use once the greedy schedule is proven good enough.
        dispensable = (
            budget.search_follows
            and state.plain
            and not (self.guarantee.ratio and relaxation.best.network.exact)
        )
        if dispensable:
            state.offer(state.start.plan)

        def stop() -> bool:
            return (dispensable and self.progress.finished) or relaxation.is_outdone(self._fluid_bound)

        self.lp_converged = budget.spend(relaxation, items=np.inf, stop=stop)

    def restricted(self) -> tuple[Program, Relaxed]:
        if self._relaxation is None:
            raise NoSolutionError
        program, reader = self._relaxation.restricted()
        details = reader, self._relaxation.state()
        return program, Relaxed(
            Layout(reader.variables, [], (), []), self.lp_bound, self.lp_converged, details
        )

    def resume(self, relaxed: Relaxed, values: Floats) -> None:
        reader, saved = relaxed.details
        state = self._state
        self._slots = reader.slots(state.shop, values)
        self.lp_converged = relaxed.lp_converged
        self._relaxation = Relaxation(state.shop, state.start, self.clock, self.note_lp_bound, saved)
        self.note_lp_bound(relaxed.lp_bound)

    def round(self) -> None:
        state = self._state
        shop = self._shop
        settings = self.settings
        slots = self._slots = self._slots or (self._relaxation.slots() if self._relaxation else None)
        if slots is None:
            # Time ran out before the LP had a solution, so the greedy plan stands in for one.
            pairs = shop.jobs * shop.machine_count + state.start.plan.machine
            slots = Slots(pairs, state.start.ends, np.ones(len(pairs)))
            self.lp_converged = False
            self.guarantee = Guarantee(None, "The work stopped before the LP had a solution to round.")
        elif self._relaxation and not self.user_rounding:
            self.guarantee = proven_ratio(shop, self._relaxation.best.network.exact)
        rng = np.random.default_rng(settings.seed)
        drawn = set()
        for _ in range(settings.samples):
            if self.user_rounding:
                state.take(self._users_sample(self.user_rounding, marginals(shop, slots), rng))
            else:
                plan = draw_plan(shop, slots, rng)
                sequences = tuple(jobs.tobytes() for jobs in shop.sequences(plan))
                if sequences not in drawn:
                    drawn.add(sequences)
                    state.offer(plan)
            if self.clock.expired():
                break
        if settings.polish:
            state.offer(state.start.plan)
        elif self.progress.x is None:
            self._repair()

    def tactics(self, bounded: bool) -> list[Tactic]:
        state = self._state
        relaxation = self._relaxation
        if relaxation is None:
            return [tactics.Annealing(state, None)]
        arcs = tactics.ArcFinish(state, relaxation, bounded)
        others = [
            tactics.Annealing(state, self._slots),
            tactics.Tightening(state, relaxation),
            arcs,
            tactics.Neighbourhoods(state),
        ]
        return [*others, tactics.CompactFinish(state, arcs, others, bounded)]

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
        return self._state.annealer.anneal(
            plan, stay, 0.1, 1e-4 * shop.job_count, self.settings.seed, self.clock
        )

    def _users_sample(
        self, callback: Callable[..., object], point: Floats, rng: np.random.Generator
    ) -> Floats:
        state = self._state
        shop = self._shop
        problem = self.problem
        x = user_draw(self.rounding, callback, problem, self.names, point, rng)
        plan = shop.plan_of(x)
        if state.plain and (solution := shop.point(self._sequenced(plan))) is not None:
            return solution
        lower = state.box.lower.copy()
        upper = state.box.upper.copy()
        theirs = self.names.binaries[0]
        lower[theirs] = upper[theirs] = x[theirs]
        box = Box(lower, upper)
        if np.sum(np.bincount(plan.machine) ** 2) > 2 * MOST_PAIRS:
            part = part_around(
                shop, plan._replace(key=state.start.plan.key), np.zeros(shop.job_count, bool), box
            )
            if (solution := settle(shop, part, self.clock)[0]) is None:
                raise NoSolutionError
            return solution
        found: list[Floats] = []

        def keep(solution: Floats) -> float:
            found.append(solution)
            return -np.inf

        pairs = open_pairs(shop.table(upper) > 0, np.ones(shop.job_count, bool))
        compact = Compact(shop, Part(box, pairs[:, :0], pairs), self.clock.overtime())
        bound, _ = compact.solve(np.inf, keep, 2_000, MOST_REPAIRS)
        if found:
            return found[0]
        if bound < np.inf:
            raise NoSolutionError
        raise infeasible_rounding(self.rounding, "a row or a deadline, in whatever order the jobs run")
