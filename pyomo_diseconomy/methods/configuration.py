"""The method for sums of curves of loads: the configuration LP, its roundings, and the search."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import takewhile

import numpy as np

from pyomo_diseconomy.core.big_m import with_tight_big_ms
from pyomo_diseconomy.core.lattice import cost_lattice
from pyomo_diseconomy.core.problem import Names, Problem
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.errors import InfeasibleError, NoSolutionError
from pyomo_diseconomy.guarantees.conditions import Guarantee
from pyomo_diseconomy.methods.interface import Method, Relaxed
from pyomo_diseconomy.methods.user_rounding import infeasible_rounding, user_draw
from pyomo_diseconomy.pricing.callback import subproblems_for
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.relaxation.column_generation import Relaxation
from pyomo_diseconomy.relaxation.restricted.easing import eased
from pyomo_diseconomy.relaxation.restricted.program import restricted_lp
from pyomo_diseconomy.rounding import schemes
from pyomo_diseconomy.search.annealing.cooling import Plan, can_anneal
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.guide import guide_from
from pyomo_diseconomy.search.improving.diving import Diving
from pyomo_diseconomy.search.improving.improvers import Annealing, Neighbourhoods
from pyomo_diseconomy.search.improving.repair import by_mip, repaired
from pyomo_diseconomy.search.partitioning.beam import Beams
from pyomo_diseconomy.search.partitioning.enumeration import Enumeration
from pyomo_diseconomy.search.partitioning.listing import is_partition
from pyomo_diseconomy.search.partitioning.reshuffling import Reshuffling
from pyomo_diseconomy.search.proving.descent import Descent
from pyomo_diseconomy.search.proving.exact import ExactFinish, finish_tiny, is_tiny
from pyomo_diseconomy.search.proving.exhaustion import FEW_POINTS, Exhaustion, exhaust
from pyomo_diseconomy.search.proving.provers import Branching, Tightening
from pyomo_diseconomy.search.proving.skeleton import Skeleton
from pyomo_diseconomy.search.remote import Remote
from pyomo_diseconomy.search.sharing.turns import Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.structures.point import Point
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Program
from pyomo_diseconomy.support.threads import thread_count

# The most effort, in about-seconds, that the LP gets without a time limit: by itself, and ahead of a search.
PATIENT_EFFORT = 60.0
HASTY_EFFORT = 20.0
# The same, where a gap is sought that a tree may close sooner than the LP is solved.
BRIEF_EFFORT = 0.06
# The LP of a few items is solved in few rounds, or else has numbers that no more rounds will master.
MOST_ROUNDS = 20_000
ROUNDS_PER_ITEM = 40
SMALL = 1_000  # columns
LARGE = 20_000  # items
DENSE = 300_000  # entries of the restricted LP


class ConfigurationMethod(Method):
    def __init__(self, problem: Problem, names: Names, settings: Settings, progress: Progress) -> None:
        with np.errstate(all="ignore"):
            problem = with_tight_big_ms(problem)
            self._decomposition = detect(problem)
        super().__init__(problem, names, settings, progress)
        self._scheme = schemes.choose(
            "auto" if self.user_rounding else self.rounding, problem, self._decomposition
        )
        if self.user_rounding:
            self.guarantee = Guarantee(None, "No ratio is proven for a user's own rounding.")
        else:
            self.rounding = self._scheme.name
            self.guarantee = self._scheme.guarantee(problem, self._decomposition)
        self._relaxation: Relaxation | None = None
        self._resumed: tuple[Point, Certificate, float] | None = None
        self._draw: Callable[[np.random.Generator], Floats] | None = None

    @cached_property
    def _instance(self) -> Instance:
        instance = Instance(self.problem, self._decomposition)
        self.progress.lattice = cost_lattice(self.problem, instance.curves.heads["step"])
        self.progress.prove(instance.least_cost(), outright=True)
        return instance

    def warm_start(self, x: Floats) -> None:
        solution = completed(self._instance, np.where(self.problem.binary, x.round() + 0.0, 0), self.clock)
        if solution is not None:
            self.progress.offer(solution)

    def relax(self, until: float, patient: bool) -> None:
        instance = self._instance
        settings = self.settings
        tolerance = self.settings.lp_tolerance
        subproblems = subproblems_for(
            settings.pricing, instance, self.names, self.clock.expired, thread_count(settings.threads)
        )
        relaxation = self._relaxation = Relaxation(
            instance, subproblems, self.clock, self.note_lp_bound, solution=lambda: self.progress.x
        )
        self.progress.small_cost = 1e-2 * relaxation.small_cost
        effort = PATIENT_EFFORT if patient else HASTY_EFFORT
        size = max(len(instance.items.term), self.problem.size)
        rounds = min(MOST_ROUNDS, 200 + min(ROUNDS_PER_ITEM * size, effort / relaxation.round_effort))
        if self._hasty and not patient:
            relaxation.advance(settings.gaps[0] / 3, rounds, lambda: self.clock.passed(until), prove=False)
            return
        if not patient and self._tree_comes_first:
            rounds = 10 + BRIEF_EFFORT / relaxation.round_effort
        if not patient and len(self._decomposition.side_rows):
            # Proof can be slow to come here, and no guarantee hangs on it.
            near = relaxation.advance(
                tolerance, min(rounds, 600), lambda: self.clock.passed(until), prove=False
            )
            rounds = min(100, 0.05 / relaxation.round_effort) if near else 0
        relaxation.advance(tolerance, rounds, lambda: self.clock.passed(until))
        self.lp_converged = relaxation.is_proven(tolerance)

    def restricted(self) -> tuple[Program, Relaxed]:
        relaxation = self._relaxation
        if relaxation is None:
            raise NoSolutionError
        fitted = relaxation.fit()
        dense = fitted is not None and sum(int(term.holds.sum()) for term in fitted[1]) > DENSE
        if fitted is None or (dense and not relaxation.converged(self.settings.lp_tolerance)):
            # A solution is a point of the LP too: a small one, and within the side rows.
            fitted = relaxation.fit(anchor=self._some_solution())
            assert fitted is not None
        point, terms = fitted
        program, layout, values = restricted_lp(self._instance, point.x, point.mixtures, terms)
        converged = relaxation.is_proven(self.settings.lp_tolerance)
        program = eased(program, values, 1e-4 * relaxation.scale, converged, self.clock)
        details = relaxation.best, relaxation.scale, self.progress.small_cost
        lp_bound = min(self.lp_bound, self.progress.bound)
        return program, Relaxed(layout, lp_bound, converged and not self.progress.withdrawn, details)

    def resume(self, relaxed: Relaxed, values: Floats) -> None:
        certificate, scale, self.progress.small_cost = relaxed.details
        x, mixtures = relaxed.layout.point(self.problem.size, values)
        point = Point(
            self._instance.problem,
            self._decomposition,
            np.clip(x, self.problem.lower, self.problem.upper),
            mixtures,
        )
        self._resumed = (point, certificate, scale)
        self.lp_converged = relaxed.lp_converged
        self.note_lp_bound(relaxed.lp_bound)

    @cached_property
    def _solved(self) -> tuple[Point, Certificate, float]:
        """The LP's point, its best certificate, and its scale."""
        if self._resumed:
            return self._resumed
        if self._relaxation is None:
            raise NoSolutionError
        relaxation = self._relaxation
        fitted = relaxation.fitted if self.lp_converged else relaxation.fit() if self.user_rounding else None
        return fitted[0] if fitted else relaxation.rough_point(), relaxation.best, relaxation.scale

    @cached_property
    def _state(self) -> SearchState:
        point, certificate, scale = self._solved
        guide = guide_from(self._instance, certificate, point.x, scale, self.progress.cost, self.clock)
        nearest = self._decomposition.cheapest_point(
            self.problem, np.where(self._instance.decomposition.in_block, 1.001, 0.5) - np.clip(point.x, 0, 1)
        )
        return SearchState(self._instance, guide, self.progress, nearest, self.settings.seed)

    def round(self) -> None:
        settings = self.settings
        tiny = is_tiny(self._instance)
        if self.user_rounding:
            rng = np.random.default_rng(settings.seed)
            point = self._solved[0]
            for _ in self._samples(settings.samples):
                self.progress.offer(self._users_sample(self.user_rounding, point, rng))
        elif self._scheme is schemes.MIP:
            by_mip(
                self._state, self.clock.overtime(), 0.2 if settings.polish else 1, insist=not settings.polish
            )
        elif (broken := self._offer_best_sample(self._solved[0])) is not None and not (
            tiny and settings.polish
        ):
            repaired(self._state, broken, insist=not settings.polish)
        if tiny and settings.polish:
            if self.problem.binary.all():
                exhaust(self._state, self.clock, FEW_POINTS)
            finish_tiny(self._state, exactly=not settings.has_gap)

    def tactics(self, bounded: bool) -> list[Tactic]:
        state = self._state
        settings = self.settings
        tactics = [Annealing(state, self._draw), Beams(state), Enumeration(state), Descent(state)]
        tactics += [Reshuffling(state), Skeleton(state), ExactFinish(state, bounded), Branching(state)]
        tactics += [Neighbourhoods(state), Diving(state), Exhaustion(state)]
        if self._relaxation is not None:
            # The guarantee speaks of a rounding of the solved LP, so one is drawn as soon as there is one.
            owed = (
                self.guarantee.ratio is not None
                and self._scheme.random
                and not (self.lp_converged or self._hasty)
            )
            tactics.insert(
                1,
                Tightening(
                    state, self._relaxation, settings.lp_tolerance, self._round_again if owed else None
                ),
            )
        if settings.executor is not None:
            tactics.insert(0, Remote(state, settings.executor, settings.threads))
        return tactics

    @property
    def _hasty(self) -> bool:
        """On a large problem, a loose gap is sought with a loosely solved LP."""
        return len(self.problem.items.term) > LARGE and self.settings.gaps[0] / 3 > self.settings.lp_tolerance

    @property
    def _tree_comes_first(self) -> bool:
        """The model is small and no assignment, and no guarantee or user's rounding hangs on its LP."""
        instance = self._instance
        seeks_gap = self.settings.has_gap or self.clock.limited
        small = instance.problem.size <= SMALL and not is_tiny(instance)
        needs_lp = self.guarantee.ratio is not None or self.user_rounding is not None
        return seeks_gap and small and not (needs_lp or is_partition(instance))

    def _samples(self, count: int) -> Iterator[int]:
        """At least one, and no more once time is up."""
        return takewhile(lambda sample: not (sample and self.clock.expired()), range(count))

    def _offer_best_sample(self, point: Point) -> Floats | None:
        """If every sample breaks a side row, returns the cheapest instead."""
        draw = self._scheme.prepare(point)
        rng = np.random.default_rng(self.settings.seed)
        kept = False
        broken = None
        self._draw = draw if self._scheme.random else None
        for _ in self._samples(self.settings.samples if self._scheme.random else 1):
            x = draw(rng)
            if (solution := completed(self._instance, x, self.clock)) is not None:
                self.progress.offer(solution)
                kept = True
            elif broken is None or self._instance.cost(x) < self._instance.cost(broken):
                broken = x
        return None if kept else broken

    def _some_solution(self) -> Point:
        """The LP must get a feasible point, so this runs past the time limit if it has to."""
        state = self._state
        state.clock = Clock()
        if can_anneal(self._instance):
            state.start = state.anneal(
                state.start, Plan(0.1 * state.guide.typical_move_cost, 8, 0.1, self.settings.seed)
            )
        repaired(state, state.start, insist=True)
        x = self.progress.x
        if x is None:
            raise (
                InfeasibleError("the rows have no whole solution")
                if self.progress.finished
                else NoSolutionError
            )
        mixtures = tuple([(1.0, np.flatnonzero(x[each.variables]))] for each in self._decomposition.implicit)
        return Point(self.problem, self._decomposition, x, mixtures)

    def _round_again(self) -> None:
        assert self._relaxation is not None and self._relaxation.fitted is not None
        self._offer_best_sample(self._relaxation.fitted[0])
        self.lp_converged = self._relaxation.is_proven(self.settings.lp_tolerance)

    def _users_sample(
        self, callback: Callable[..., object], point: Point, rng: np.random.Generator
    ) -> Floats:
        x = user_draw(self.rounding, callback, self.problem, self.names, point.x, rng)
        if not all(each.contains(x) for each in self._decomposition.implicit):
            raise infeasible_rounding(self.rounding, "a spanning tree or matroid base")
        theirs = np.zeros(self.problem.size, bool)
        theirs[self.names.binaries[0]] = True
        solution = completed(self._instance, x, self.clock, theirs)
        if solution is None:
            rows = self.problem.violated_rows(np.where(self.problem.integer, x.round(), x))
            row = f"the row {self.names.row_name(rows[0])}" if len(rows) else "the rows"
            raise infeasible_rounding(
                self.rounding, f"{row}, or another one, whatever the other variables are"
            )
        return solution
