"""Column generation: start, then price and descend in rounds until the configuration LP is solved."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.pricing.audit import sets_of
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.relaxation.bound import Certificate, Lagrangian
from pyomo_diseconomy.relaxation.master.augmented import Snapshot
from pyomo_diseconomy.relaxation.master.linking import Master
from pyomo_diseconomy.relaxation.master.stiffness import typical_move_cost
from pyomo_diseconomy.relaxation.restricted.configurations import Configurations, fit_configurations
from pyomo_diseconomy.relaxation.restricted.program import restricted_lp
from pyomo_diseconomy.relaxation.restricted.projection import nearest_feasible
from pyomo_diseconomy.relaxation.start.frank_wolfe import Polytope, Start, starting_point, variable_costs
from pyomo_diseconomy.structures.groups.counting import within_limits
from pyomo_diseconomy.structures.point import Point
from pyomo_diseconomy.structures.rounder import Mixture
from pyomo_diseconomy.support.arrays import Floats, sums_by
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver, Verdict

ROUNDS_PER_CHECK = 8
# A bound that gains nothing gets this effort, but no more rounds than so many per column.
FRUITLESS_EFFORT = 1.0
FRUITLESS_ROUNDS = 10
ZERO = 1e-10  # relative to the grain
STALLED = 40  # rounds without a better bound


class Relaxation:
    """The configuration LP of an instance, solved a stretch at a time.

    Attributes
    ----------
    best
        The best proven bound so far, with its prices.
    upper
        The cost of the best feasible solution of the LP so far.
    estimated_gap
        The master's estimate of what the bound can still gain, relative to `scale`.
    small_cost
        A small part of what one item does to the cost: the scale of an LP whose value is near 0.
    """

    rounds: int
    _next_proof: int
    _gained_at: int
    _checked: float

    def __init__(
        self,
        instance: Instance,
        subproblems: Subproblems,
        clock: Clock,
        on_bound: Callable[[float], object],
        start: Start | None = None,
        solution: Callable[[], Floats | None] = lambda: None,
    ) -> None:
        """`solution` gives the best one known, against which pricing's bounds are held."""
        self._solution = solution
        self._published: Certificate | None = None
        self.instance = instance
        self._clock = clock
        self._on_bound = on_bound
        self.lagrangian = Lagrangian(instance, subproblems)
        self._polytope = Polytope(instance, clock)
        x, prices, multipliers, whole = start or starting_point(self.lagrangian, self._polytope, clock)
        multipliers = np.clip(multipliers[self.lagrangian.rows], *self.lagrangian.signs)
        self.small_cost = 1e-2 * typical_move_cost(instance, x)
        self.estimated_gap = math.inf
        self._estimate = abs(instance.cost(x))
        self.upper = math.inf
        self.best = self.lagrangian.at(prices, multipliers, self._accuracy(1e-4))
        self._falls = not instance.knapsacks.terms["rising"].all()
        if self._falls and self.best.bound < instance.least_cost():
            # Loads that can all meet their targets need no prices at all.
            prices = 0 * prices
            multipliers = 0 * multipliers
            self.best = self.lagrangian.at(prices, multipliers, self._accuracy(1e-4))
        self._latest = self.best
        self.master = Master(self.lagrangian, x, prices, multipliers)
        if whole is not None:
            self.master.seed(whole)
        self.variable_curvatures = sums_by(
            instance.items.variable, self.master.curvatures, instance.problem.size
        )
        self._begin_count()
        self.fitted: tuple[Point, list[Configurations]] | None = None
        self._note(self.best)
        self._publish()

    @property
    def bound(self) -> float:
        return self.best.bound

    @property
    def scale(self) -> float:
        """What tolerances are relative to."""
        return max(self._estimate, self.small_cost)

    @property
    def round_effort(self) -> float:
        """About how many seconds a round takes."""
        is_hard = self._falls or len(self.instance.enforced.own.rows)
        crowded = int(self._latest.priced.answers["crowded"].sum())
        return 2e-4 * (1 + 2 * crowded) + len(self.instance.items.term) * (5e-7 if is_hard else 1e-7)

    def converged(self, tolerance: float) -> bool:
        return self.upper - self.best.bound <= tolerance * self.scale

    def is_proven(self, tolerance: float) -> bool:
        """`converged`, but relative to the LP's own value unless that is 0. One item can dwarf that value."""
        size = max(abs(self.upper), abs(self.best.bound))
        is_close = self.upper - self.best.bound <= tolerance * size or size <= ZERO * self.small_cost
        return self.converged(tolerance) and is_close

    def advance(self, tolerance: float, rounds: float, stop: Callable[[], bool], prove: bool = True) -> bool:
        """Do some rounds, and say whether the LP is solved: provably, or else by the master's estimate."""
        try:
            return self._advance(tolerance, rounds, stop, prove)
        finally:
            self._publish()

    def _advance(self, tolerance: float, rounds: float, stop: Callable[[], bool], prove: bool) -> bool:
        master = self.master
        last = self.rounds + rounds
        while not self.converged(tolerance):
            if self.rounds >= last or (self.rounds and stop()) or self._is_fruitless(tolerance):
                return False
            # Updating every round is quickest, but the prices can then circle for ever.
            master.descend(self._latest, self.rounds < self._gained_at + STALLED or self.rounds % 4 == 0)
            self.rounds += 1
            self._latest = master.evaluate(self._accuracy(tolerance))
            self._note(self._latest)
            if self.rounds % ROUNDS_PER_CHECK == 0:
                self._publish()
            if self.rounds % ROUNDS_PER_CHECK == 0 and self._seems_solved(tolerance):
                if not prove:
                    return True
                if self.rounds >= self._next_proof:
                    self._next_proof = int(1.2 * self.rounds) + ROUNDS_PER_CHECK
                    self.fit()
        return True

    def restart(self, snapshot: Snapshot, lower: Floats, upper: Floats, tolerance: float) -> None:
        """Turn, from a snapshot, to the LP within these bounds on the binaries. Then `advance`."""
        self.lagrangian.restrict(lower, upper)
        self.master.restore(snapshot)
        self._latest = self.best = self.master.evaluate(self._accuracy(tolerance))
        self.upper = math.inf
        self.fitted = None
        self.estimated_gap = math.inf
        self._begin_count()
        self._note(self.best)

    def rough_point(self) -> Point:
        """The master's point, within the structures but perhaps not within the side rows."""
        instance = self.instance
        problem = self.instance.problem
        x = np.clip(
            np.nan_to_num(self.master.point(), posinf=0, neginf=0),
            self.lagrangian.lower,
            self.lagrangian.upper,
        )
        x = within_limits(
            instance.groups,
            x,
            np.where(self.lagrangian.upper == 0, np.inf, variable_costs(instance, self.best.prices)),
        )
        return Point(problem, instance.decomposition, x, self._mixtures())

    def fit(self, anchor: Point | None = None) -> tuple[Point, list[Configurations]] | None:
        """The best feasible solution of the LP after trying the master's present one, or the anchor's."""
        instance = self.instance
        point = anchor or self.rough_point()
        anchors = sets_of(instance, anchor.x) if anchor else None
        if not anchor and (len(instance.problem.violated_rows(point.x)) or not instance.problem.binary.all()):
            costs = variable_costs(instance, self.best.prices)
            unit = 1e-4 * self.scale
            clock = self._clock.overtime()
            if (
                feasible := nearest_feasible(instance, point, costs, self.variable_curvatures, unit, clock)
            ) is None:
                return self.fitted
            point = feasible
        terms = []
        for term in range(instance.term_count):
            # A whole point has one column in each term, which needs no mixture to start from.
            mixture = [(1.0, anchors.members[anchors.at[term] :][: anchors.size[term]])] if anchors else None
            fitted = fit_configurations(
                instance, term, mixture or self.master.mixture(term), point.x, self.best
            )
            if fitted is None:
                return self.fitted
            terms.append(fitted)
        cost = instance.problem.constant + (instance.problem.linear * point.x).sum()
        cost += sum((fitted.costs * fitted.weights).sum() for fitted in terms)
        if any(fitted.weights[fitted.stray].sum() > 1e-12 for fitted in terms):
            # Stray columns are not the LP's own, so its value is bounded only by a solution without them.
            program = restricted_lp(
                instance, point.x, point.mixtures, [fitted.without_strays() for fitted in terms]
            )[0]
            answer = Solver(program, 1e-4 * self.scale).solve(self._clock)
            cost = answer.bound if answer.verdict is Verdict.OPTIMAL else math.inf
        if cost <= self.upper or anchor:
            self.upper = cost
            self.fitted = (point, terms)
        return self.fitted

    def _begin_count(self) -> None:
        self.rounds = 0
        self._next_proof = 0
        self._gained_at = 0
        self._checked = math.inf
        self._milestone = (0, self.best.bound)
        self.fruitless = False

    def _is_fruitless(self, tolerance: float) -> bool:
        """Whether the bound has long gained less than the tolerance. An LP whose value is 0 ends only so."""
        if self.best.bound > self._milestone[1] + tolerance * self.scale:
            self._milestone = self.rounds, self.best.bound
        waited = self.rounds - self._milestone[0]
        patience = min(FRUITLESS_EFFORT / self.round_effort, FRUITLESS_ROUNDS * self.instance.problem.size)
        self.fruitless = waited > max(100, self._milestone[0], patience)
        return self.fruitless

    def _seems_solved(self, tolerance: float) -> bool:
        """Also steers the penalty, so that the master nears optimality and feasibility at one pace."""
        value, infeasibility = self.master.core.measure()
        value += self.instance.problem.constant
        if len(self.lagrangian.unbounded) and self._latest.bound == -math.inf:
            multipliers = self._polytope.multipliers(variable_costs(self.instance, self._latest.prices))
            if multipliers is not None:
                repaired = self.lagrangian.at(
                    self._latest.prices, multipliers[self.lagrangian.rows], self._accuracy(tolerance)
                )
                self._note(repaired)
        shortfall = value - (self._latest.bound if self._latest.bound > -math.inf else self.best.bound)
        # What pricing left unproven is no fault of the penalty.
        answers = self._latest.priced.answers
        shortfall -= (answers["value"] - answers["bound"])[answers["size"] >= 0].sum()
        # While the bound still climbs, the prices have far to go, however small the residuals look.
        climb = self.best.bound - self._checked
        self._checked = self.best.bound
        infeasibility = max(infeasibility, 3 * climb) if math.isfinite(climb) else infeasibility
        self.master.core.steer(shortfall, infeasibility)
        self.estimated_gap = max(value - self.best.bound, infeasibility / 2) / self.scale
        return self.estimated_gap <= tolerance

    def _note(self, certificate: Certificate) -> None:
        if certificate.bound == math.inf:
            certificate = self._audited(certificate)
        if certificate.bound == math.inf:
            raise InfeasibleError("no choice of one term's items keeps the rows that lie within that term")
        if certificate.bound >= self.best.bound or self.best.bound == math.inf:
            self.best = certificate
            self._gained_at = self.rounds
            if certificate.bound > -math.inf:
                self._estimate = abs(certificate.bound)

    def _publish(self) -> None:
        if self.best is not self._published and math.isfinite(self.best.bound):
            self.best = self._published = self._audited(self.best)
            self._on_bound(self.best.bound)

    def _audited(self, certificate: Certificate) -> Certificate:
        """Without what its own sets, their neighbours, a cached column or the best solution shows false."""
        own_sets = certificate.priced.sets(self.instance.items.start)
        audited = self.lagrangian.audited(certificate, own_sets, neighbours=True)
        audited = self.lagrangian.audited(audited, self.master.configurations())
        if (x := self._solution()) is not None:
            audited = self.lagrangian.audited(audited, sets_of(self.instance, x))
        return audited

    def _accuracy(self, tolerance: float) -> float:
        """What each term's pricing may leave unproven: more while the master is still far off."""
        tolerance = max(tolerance, 0.1 * min(self.estimated_gap, 1) if self.estimated_gap < math.inf else 0)
        return 0.05 * tolerance * self.scale / max(self.instance.term_count, 1)

    def _mixtures(self) -> tuple[Mixture, ...]:
        """The master's mixture in each implicit structure."""
        mixtures = []
        element = np.zeros(self.instance.problem.size, np.int64)
        for each, blocks in self.instance.decomposition.blocks():
            if each in self.instance.decomposition.implicit:
                element[each.variables] = np.arange(len(each.variables))
                atoms = self.master.mixture(self.instance.term_count + blocks.start)
                mixtures.append([(weight, element[vertex]) for weight, vertex in atoms if weight > 0])
        return tuple(mixtures)
