"""Column generation: start, then update the master and price, in rounds, until the LP is solved."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.pricing.audit import sets_of
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.relaxation.bound import Certificate, Lagrangian
from pyomo_diseconomy.relaxation.master.augmented import Snapshot
from pyomo_diseconomy.relaxation.master.curvature import typical_move_cost
from pyomo_diseconomy.relaxation.master.linking import Master
from pyomo_diseconomy.relaxation.params import EFFORT, PARAMS
from pyomo_diseconomy.relaxation.restricted.projection import nearest_feasible
from pyomo_diseconomy.relaxation.restricted.solution import LpSolution, solution_at, upper_bound
from pyomo_diseconomy.relaxation.start.choice import rough_start, starting_point
from pyomo_diseconomy.relaxation.start.polytope import Polytope
from pyomo_diseconomy.relaxation.start.prices import Start, variable_costs
from pyomo_diseconomy.structures.groups.counting import within_limits
from pyomo_diseconomy.structures.point import Point
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock

# An LP's value counts as 0 below this part of `small_cost`.
ZERO = 1e-10


class Relaxation:
    """The configuration LP of an instance, solved a few rounds at a time. `advance` is the loop.

    Attributes
    ----------
    best
        The best proven bound so far, with its prices.
    fitted, upper
        The best solution of the LP so far, and the upper bound on the LP's value that it proves.
    estimated_gap
        The master's estimate of what the bound can still gain, relative to `scale`.
    fruitless
        Whether the bound has long gained less than the tolerance. An LP whose value is 0 ends only so.
    small_cost
        A small part of what one item does to the cost: the scale of an LP whose value is near 0.
    """

    def __init__(
        self,
        instance: Instance,
        subproblems: Subproblems,
        clock: Clock,
        on_bound: Callable[[float], object],
        start: Start | None = None,
        solution: Callable[[], Floats | None] = lambda: None,
        on_rough_point: Callable[[Floats], object] = lambda _: None,
    ) -> None:
        """`solution` gives the best one known, against which pricing's bounds are held.

        `on_rough_point` gets a first point of the structures, ahead of all that may take long.
        """
        self.instance = instance
        self.lagrangian = Lagrangian(instance, subproblems)
        self._clock = clock
        self._on_bound = on_bound
        self._solution = solution
        self._seconds_per_round = 0.0
        self._published: Certificate | None = None
        self._polytope = Polytope(instance, clock)
        self._some_curve_falls = not instance.knapsacks.terms["rising"].all()

        if start is None:
            rough = rough_start(instance, subproblems.threads, clock)
            on_rough_point(rough.x if rough.whole is None else rough.whole)
            start = starting_point(self.lagrangian, rough, self._polytope, clock)
        self.small_cost = PARAMS.small_cost_part * typical_move_cost(instance, start.x)
        self._magnitude = abs(instance.cost(start.x))
        self.estimated_gap = math.inf

        self.master, first = self._master_at(start)
        self._begin(first)
        self._publish()

    # The start.

    def restart(self, snapshot: Snapshot, lower: Floats, upper: Floats, tolerance: float) -> None:
        """Turn, from a snapshot, to the LP within these bounds on the binaries. Then `advance`."""
        self.lagrangian.restrict(lower, upper)
        self.master.restore(snapshot)
        self._begin(self.master.evaluate(self._accuracy(tolerance)))

    def _master_at(self, start: Start) -> tuple[Master, Certificate]:
        """The master, and the bound at its first prices."""
        lagrangian = self.lagrangian
        accuracy = self._accuracy(PARAMS.first_tolerance)
        prices = start.prices
        multipliers = np.clip(start.multipliers[lagrangian.rows], *lagrangian.multiplier_range)
        first = lagrangian.at(prices, multipliers, accuracy)
        for part in PARAMS.price_retreats if self._some_curve_falls else ():
            if not first.bound < self.instance.least_cost():
                break
            prices = part * prices
            multipliers = part * multipliers
            first = lagrangian.at(prices, multipliers, accuracy)
        master = Master(lagrangian, start.x, prices, multipliers, start.is_near)
        if start.whole is not None:
            master.seed(start.whole)
        return master, first

    def _begin(self, first: Certificate) -> None:
        self.best: Certificate = first
        self._latest: Certificate = first
        self.fitted: LpSolution | None = None
        self.upper = math.inf
        self.estimated_gap = math.inf
        self.fruitless = False

        self.rounds = 0
        self._next_proof_round = 0
        self._best_round = 0
        self._bound_at_check = math.inf
        # The last time that the bound gained more than the tolerance.
        self._milestone_round = 0
        self._milestone_bound = first.bound
        self._note(first)

    # The loop.

    def advance(self, tolerance: float, rounds: float, stop: Callable[[], bool], prove: bool = True) -> bool:
        """Do some rounds, and say whether the LP is solved: provably, or else by the master's estimate."""
        last = self.rounds + rounds
        first = self.rounds
        began = self._clock.elapsed()
        try:
            while not self.converged(tolerance):
                if self.rounds >= last or (self.rounds and stop()) or self._is_fruitless(tolerance):
                    return False
                self._update_master()
                self.rounds += 1
                self._price(tolerance)
                if self.rounds % PARAMS.rounds_per_check == 0:
                    self._publish()
                    self._estimate_gap_and_steer(tolerance)
                    if self.estimated_gap <= tolerance:
                        if not prove:
                            return True
                        self._try_to_prove()
            return True
        finally:
            self._publish()
            if self._clock.limited and self.rounds > first:
                self._seconds_per_round = (self._clock.elapsed() - began) / (self.rounds - first)

    def _update_master(self) -> None:
        """Give it the latest configurations, and let it move the prices."""
        is_stalled = self.rounds >= self._best_round + PARAMS.stalled_rounds
        self.master.descend(self._latest, update=not is_stalled or self.rounds % PARAMS.stalled_period == 0)

    def _price(self, tolerance: float) -> None:
        """Find the best configurations at the master's prices, and the bound that they prove."""
        self._latest = self.master.evaluate(self._accuracy(tolerance))
        self._note(self._latest)

    def _accuracy(self, tolerance: float) -> float:
        """What each term's pricing may leave unproven: more while the master is still far off."""
        if self.estimated_gap < math.inf:
            tolerance = max(tolerance, PARAMS.gap_part * min(self.estimated_gap, 1))
        return PARAMS.pricing_part * tolerance * self.scale / max(self.instance.term_count, 1)

    # The best bound.

    def _note(self, certificate: Certificate) -> None:
        """Keep it if it is the best."""
        if certificate.bound == math.inf:
            certificate = self._audited(certificate)
        if certificate.bound == math.inf:
            raise InfeasibleError("no choice of one term's items keeps the rows that lie within that term")
        if certificate.bound >= self.best.bound or self.best.bound == math.inf:
            self.best = certificate
            self._best_round = self.rounds
            if certificate.bound > -math.inf:
                self._magnitude = abs(certificate.bound)

    def _publish(self) -> None:
        """No bound leaves before it is audited."""
        if self.best is not self._published and math.isfinite(self.best.bound):
            self.best = self._published = self._audited(self.best)
            self._on_bound(self.best.bound)

    def _audited(self, certificate: Certificate) -> Certificate:
        """Without what its own sets, their neighbours, the master's or the best solution's show false."""
        own_sets = certificate.priced.sets(self.instance.items.start)
        audited = self.lagrangian.audited(certificate, own_sets, neighbours=True)
        audited = self.lagrangian.audited(audited, self.master.configurations())
        if (x := self._solution()) is not None:
            audited = self.lagrangian.audited(audited, sets_of(self.instance, x))
        return audited

    # Convergence.

    def converged(self, tolerance: float) -> bool:
        """Whether a solution of the LP is within that part of `scale` of the bound."""
        return self.upper - self.best.bound <= tolerance * self.scale

    def is_proven(self, tolerance: float) -> bool:
        """`converged`, but relative to the LP's own value unless that is 0. One item can dwarf that value."""
        size = max(abs(self.upper), abs(self.best.bound))
        is_close = self.upper - self.best.bound <= tolerance * size or size <= ZERO * self.small_cost
        return self.converged(tolerance) and is_close

    def _estimate_gap_and_steer(self, tolerance: float) -> None:
        """The penalty is steered so that the master nears optimality and feasibility at one pace."""
        value, infeasibility = self.master.core.measure()
        value += self.instance.problem.constant
        latest = self._latest
        if len(self.lagrangian.unbounded) and latest.bound == -math.inf:
            self._repair_multipliers(tolerance)
        shortfall = value - (latest.bound if latest.bound > -math.inf else self.best.bound)
        # What pricing left unproven is no fault of the penalty.
        answers = latest.priced.answers
        shortfall -= (answers["value"] - answers["bound"])[answers["size"] >= 0].sum()
        climb = self.best.bound - self._bound_at_check
        self._bound_at_check = self.best.bound
        if math.isfinite(climb):
            infeasibility = max(infeasibility, PARAMS.climb_weight * climb)
        self.master.core.steer(shortfall, infeasibility)
        gap = max(value - self.best.bound, PARAMS.infeasibility_weight * infeasibility)
        self.estimated_gap = gap / self.scale

    def _repair_multipliers(self, tolerance: float) -> None:
        """An unbounded variable needs a Lagrangian cost of just 0, which an LP's exact duals give it."""
        prices = self._latest.prices
        multipliers = self._polytope.multipliers(variable_costs(self.instance, prices))
        if multipliers is not None:
            dualised = multipliers[self.lagrangian.rows]
            self._note(self.lagrangian.at(prices, dualised, self._accuracy(tolerance)))

    def _try_to_prove(self) -> None:
        if self.rounds >= self._next_proof_round:
            self._next_proof_round = int(PARAMS.proof_spacing * self.rounds) + PARAMS.rounds_per_check
            self.fit()

    def _is_fruitless(self, tolerance: float) -> bool:
        if self.best.bound > self._milestone_bound + tolerance * self.scale:
            self._milestone_round = self.rounds
            self._milestone_bound = self.best.bound
        patience = min(
            EFFORT.fruitless_effort / self.round_effort,
            EFFORT.fruitless_rounds_per_variable * self.instance.problem.size,
        )
        waited = self.rounds - self._milestone_round
        self.fruitless = waited > max(EFFORT.least_fruitless_rounds, self._milestone_round, patience)
        return self.fruitless

    # What it has found.

    @property
    def bound(self) -> float:
        return self.best.bound

    @property
    def scale(self) -> float:
        """What tolerances are relative to."""
        return max(self._magnitude, self.small_cost)

    @property
    def variable_curvatures(self) -> Floats:
        """The sum of each variable's items' curvatures."""
        return self.master.variable_curvatures

    @property
    def round_effort(self) -> float:
        """About how many seconds a round takes."""
        is_hard = self._some_curve_falls or len(self.instance.enforced.own.rows)
        per_item = EFFORT.per_hard_item if is_hard else EFFORT.per_item
        crowded = int(self._latest.priced.answers["crowded"].sum())
        fixed = EFFORT.per_round * (1 + EFFORT.rounds_per_crowded * crowded)
        return fixed + len(self.instance.items.term) * per_item + self._latest.priced.answers["effort"].sum()

    @property
    def round_seconds(self) -> float:
        """The same, but as last measured if there is a time limit."""
        return self._seconds_per_round or self.round_effort

    def rough_point(self) -> Point:
        """The master's point, within the structures but perhaps not within the side rows."""
        instance = self.instance
        lower, upper = self.lagrangian.lower, self.lagrangian.upper
        x = np.clip(np.nan_to_num(self.master.point(), posinf=0, neginf=0), lower, upper)
        costs = np.where(upper == 0, np.inf, variable_costs(instance, self.best.prices))
        x = within_limits(instance.groups, x, costs)
        return Point(instance.problem, instance.decomposition, x, self.master.block_mixtures())

    def fit(self, anchor: Point | None = None) -> LpSolution | None:
        """The best solution of the LP after trying the master's present one.

        An `anchor`, which is a whole solution, is tried instead, and kept even if it costs more.
        """
        solution = self._masters_solution() if anchor is None else self._whole_solution(anchor)
        if solution is not None:
            upper = upper_bound(self.instance, solution, PARAMS.unit_part * self.scale, self._clock)
            if upper <= self.upper or anchor is not None:
                self.upper = upper
                self.fitted = solution
        return self.fitted

    def _masters_solution(self) -> LpSolution | None:
        instance = self.instance
        point = self.rough_point()
        if len(instance.problem.violated_rows(point.x)) or not instance.problem.binary.all():
            costs = variable_costs(instance, self.best.prices)
            unit = PARAMS.unit_part * self.scale
            clock = self._clock.overtime()
            feasible = nearest_feasible(instance, point, costs, self.variable_curvatures, unit, clock)
            if feasible is None:
                return None
            point = feasible
        return solution_at(instance, point, self.master.mixture, self.best)

    def _whole_solution(self, point: Point) -> LpSolution | None:
        """It has one configuration in each term."""
        sets = sets_of(self.instance, point.x)
        return solution_at(self.instance, point, lambda term: [(1.0, sets.items_of(term))], self.best)
