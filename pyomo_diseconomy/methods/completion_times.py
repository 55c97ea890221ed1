"""The method for costs of completion times: the time-indexed LP, its rounding, and the search."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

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
from pyomo_diseconomy.relaxation.master.mixtures import sweep
from pyomo_diseconomy.relaxation.restricted.program import Layout
from pyomo_diseconomy.scheduling.annealing.sequences import anneal_sequences
from pyomo_diseconomy.scheduling.ordering import compact
from pyomo_diseconomy.scheduling.ordering.compact import CompactMilp
from pyomo_diseconomy.scheduling.ordering.parts import Part, held_part, open_pairs
from pyomo_diseconomy.scheduling.ordering.settling import settle
from pyomo_diseconomy.scheduling.portfolio import TACTICS
from pyomo_diseconomy.scheduling.shop.greedy import greedy_start
from pyomo_diseconomy.scheduling.shop.inequalities import Box
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.plans import Plan, plan_of, point_of, sequences_of
from pyomo_diseconomy.scheduling.tactics.state import ShopState
from pyomo_diseconomy.scheduling.time_indexed.column_generation import TimeIndexedLp
from pyomo_diseconomy.scheduling.time_indexed.fluid import fluid_bound
from pyomo_diseconomy.scheduling.time_indexed.restricted import Slots
from pyomo_diseconomy.scheduling.time_indexed.rounding import draw_plan, marginals, proven_ratio
from pyomo_diseconomy.scheduling.time_indexed.timelines import cheapest_paths
from pyomo_diseconomy.scheduling.workers import ShopWorkers
from pyomo_diseconomy.search.sharing.interface import Tactic, fitting_tactics
from pyomo_diseconomy.search.sharing.turns import TimeSharing
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.jit.ahead import Forecast
from pyomo_diseconomy.support.program import Program


class SchedulingParams(NamedTuple):
    """The method's work outside the LP and the search.

    Attributes
    ----------
    prohibitive
        A pair that alone costs this many times a whole schedule is forbidden, so that it coarsens no grid.
    repair_effort
        The most that goes into mending a rounding that no search follows.
    sequencing_temperature, sequencing_effort
        Of the annealing that orders the jobs on given machines. The effort is for each job.
    sequencing_nodes, sequencing_rounds
        Of the compact MILP that does so where annealing cannot.
    """

    prohibitive: float = 1e3
    repair_effort: float = 30.0
    sequencing_temperature: float = 0.1
    sequencing_effort: float = 1e-4
    sequencing_nodes: int = 2_000
    sequencing_rounds: int = 12


PARAMS = SchedulingParams()


class SchedulingMethod(Method):
    """For a problem with a `Schedule`."""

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
        self._relaxation: TimeIndexedLp | None = None
        self._slots: Slots | None = None
        self._fluid_bound = -np.inf

    @cached_property
    def _state(self) -> ShopState:
        shop = self._shop
        shop.require_machines()
        start = greedy_start(shop)
        if shop.plain and not self.user_rounding and point_of(shop, start.plan) is not None:
            costs = shop.pair_costs(shop.earliest)
            shop = self._shop = shop.without(costs > PARAMS.prohibitive * start.scale)
        if shop.regular and shop.exact:
            self.progress.lattice = cost_lattice(self.problem, np.full(len(self.problem.terms), shop.step))
        self._fluid_bound = shop.costs.floor + shop.least_cost_of(shop.extras) + fluid_bound(shop, start.ends)
        self.progress.prove(self._fluid_bound, outright=True)
        return ShopState(shop, start, self.progress, self.settings.seed)

    def warm_start(self, x: Floats) -> None:
        state = self._state
        shop = self._shop
        plan = plan_of(shop, np.nan_to_num(x))._replace(key=plan_of(shop, x).key)
        # A job without a machine, or on one that it may no longer use, goes where the greedy plan has it.
        is_placed = shop.allowed[shop.jobs, plan.machine]
        is_placed &= np.nan_to_num(x)[shop.variables[shop.jobs, plan.machine]] > 0
        plan = plan._replace(machine=np.where(is_placed, plan.machine, state.start.plan.machine))
        if np.isnan(plan.key).any():
            plan = self._sequenced(
                plan._replace(key=np.where(np.isnan(plan.key), state.start.ends, plan.key))
            )
        state.offer(plan)

    def relax(self, budget: LpBudget) -> None:
        state = self._state
        relaxation = self._relaxation = TimeIndexedLp(state.shop, state.start, self.clock, self.note_lp_bound)
        # Where no ratio is at stake, the LP is of no use once the greedy schedule is proven good enough.
        has_ratio = bool(self.guarantee.ratio) and relaxation.best.network.exact
        dispensable = budget.search_follows and state.shop.plain and not has_ratio
        if dispensable:
            state.offer(state.start.plan)

        def stop() -> bool:
            return (dispensable and self.progress.finished) or relaxation.is_outdone(self._fluid_bound)

        self.lp_converged = budget.spend(relaxation, items=np.inf, for_rounding=True, stop=stop)

    def restricted(self) -> tuple[Program, Relaxed]:
        if self._relaxation is None:
            raise NoSolutionError
        program, reader = self._relaxation.restricted()
        layout = Layout(reader.variables, [], (), [])
        details = reader, self._relaxation.checkpoint()
        return program, Relaxed(layout, self.lp_bound, self.lp_converged, details)

    def resume(self, relaxed: Relaxed, values: Floats) -> None:
        reader, checkpoint = relaxed.details
        state = self._state
        self._slots = reader.slots(state.shop, values)
        self.lp_converged = relaxed.lp_converged
        self._relaxation = TimeIndexedLp(state.shop, state.start, self.clock, self.note_lp_bound, checkpoint)
        self.note_lp_bound(relaxed.lp_bound)

    def round(self) -> None:
        state = self._state
        shop = state.shop
        slots = self._slots_to_round()
        rng = np.random.default_rng(self.settings.seed)
        drawn = set()
        for _ in range(self.settings.samples):
            if self.user_rounding:
                state.take(self._users_sample(self.user_rounding, marginals(shop, slots), rng))
            else:
                plan = draw_plan(shop, slots, rng)
                sequences = tuple(jobs.tobytes() for jobs in sequences_of(shop, plan))
                if sequences not in drawn:
                    drawn.add(sequences)
                    state.offer(plan)
            if self.clock.expired():
                break
        if self.settings.polish:
            state.offer(state.start.plan)
        elif self.progress.x is None:
            self._repair()

    def tactics(self, bounded: bool) -> list[Tactic[Any]]:
        self._state.bounded = bounded
        return self._fitting([ShopWorkers, *TACTICS])

    def forecast(self) -> Forecast:
        return Forecast([cheapest_paths, sweep], [anneal_sequences])

    def offer_reorderings(self, x: Floats, is_over: Callable[[], bool]) -> None:
        """Those in which two neighbours on a machine trade places."""
        plan = plan_of(self._shop, x)
        places = plan.key.argsort().argsort().astype(float)
        for jobs in sequences_of(self._shop, plan):
            for first, second in pairwise(jobs):
                if is_over():
                    return
                traded = places.copy()
                traded[[first, second]] = places[[second, first]]
                self._state.offer(Plan(plan.machine, traded))

    def _fitting(self, kinds: list[type[Tactic[ShopState]]]) -> list[Tactic[Any]]:
        state = self._state
        state.relaxation = self._relaxation
        state.slots = self._slots
        state.tactics = fitting_tactics(kinds, state)
        return state.tactics

    def _slots_to_round(self) -> Slots:
        """The LP's solution, which also decides the guarantee."""
        state = self._state
        shop = state.shop
        relaxation = self._relaxation
        if self._slots is None and relaxation is not None:
            self._slots = relaxation.slots()
        if self._slots is None:
            # Time ran out before the LP had a solution, so the greedy plan stands in for one.
            self.lp_converged = False
            self.guarantee = Guarantee(None, "The work stopped before the LP had a solution to round.")
            pairs = shop.jobs * shop.machine_count + state.start.plan.machine
            return Slots(pairs, state.start.ends, np.ones(len(pairs)))
        if relaxation is not None and not self.user_rounding:
            self.guarantee = proven_ratio(shop, relaxation.best.network.exact)
        return self._slots

    def _repair(self) -> None:
        """Every draw broke a row: search until there is any solution."""
        progress = self.progress
        progress.most_effort = min(progress.most_effort, PARAMS.repair_effort)
        self._state.wants_any_solution = True
        was_stopped = self.clock.stopped
        try:
            TimeSharing(self._fitting(TACTICS), progress).run(threads=1)
        finally:
            # A search stops its clock, but a model that turns out unbounded still needs it.
            self.clock.stopped = was_stopped

    def _sequenced(self, plan: Plan) -> Plan:
        """The same machines, each with a good order."""
        shop = self._shop
        no_options = np.zeros(shop.times.shape, bool)
        effort = PARAMS.sequencing_effort * shop.job_count
        return self._state.annealer.anneal(
            plan, no_options, PARAMS.sequencing_temperature, effort, self.settings.seed, self.clock
        )

    def _users_sample(
        self, callback: Callable[..., object], point: Floats, rng: np.random.Generator
    ) -> Floats:
        """A solution with the binaries that the user's rounding draws."""
        state = self._state
        shop = state.shop
        x = user_draw(self.rounding, callback, self.problem, self.names, point, rng)
        plan = plan_of(shop, x)
        if shop.plain and (solution := point_of(shop, self._sequenced(plan))) is not None:
            return solution
        box = Box(state.box.lower.copy(), state.box.upper.copy())
        binaries, _ = self.names.binaries
        box.lower[binaries] = box.upper[binaries] = x[binaries]
        pair_count = np.sum(np.bincount(plan.machine) ** 2) / 2
        if pair_count <= compact.PARAMS.most_pairs:
            return self._any_solution_in(box)
        in_greedy_order = held_part(shop, plan._replace(key=state.start.plan.key), box)
        if (solution := settle(shop, in_greedy_order, self.clock).x) is None:
            raise NoSolutionError
        return solution

    def _any_solution_in(self, box: Box) -> Floats:
        """The first that the compact MILP finds, in a box that holds the user's rounding."""
        shop = self._shop
        found: list[Floats] = []

        def keep_and_stop(solution: Floats) -> float:
            found.append(solution)
            return -np.inf

        pairs = open_pairs(shop.table(box.upper) > 0, np.ones(shop.job_count, bool))
        milp = CompactMilp(shop, Part(box, fixed=pairs[:, :0], open=pairs), self.clock.overtime())
        attempt = milp.solve(np.inf, keep_and_stop, PARAMS.sequencing_nodes, PARAMS.sequencing_rounds)
        if found:
            return found[0]
        if attempt.bound < np.inf:
            raise NoSolutionError
        raise infeasible_rounding(self.rounding, "a row or a deadline, in whatever order the jobs run")
