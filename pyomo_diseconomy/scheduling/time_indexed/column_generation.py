"""Column generation for the time-indexed LP, on a horizon that grows until no job wants to pass it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.scheduling.shop.greedy import GreedyStart
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.time_indexed.master import Certificate, Master, dualised
from pyomo_diseconomy.scheduling.time_indexed.network import Calendar, Network
from pyomo_diseconomy.scheduling.time_indexed.restricted import SlotReader, Slots, restricted_lp
from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver, Verdict
from pyomo_diseconomy.support.program import Program

# HiGHS's unit of cost, as a part of the scale.
COST_UNIT = 1e-4


class LpParams(NamedTuple):
    """How the time-indexed LP is sized and solved.

    Attributes
    ----------
    arcs_per_second, least_arcs, most_arcs
        The size of the network, which is smaller under a time limit of a few seconds.
    headroom
        The first horizon over the greedy schedule's end, and each later one over the last.
    growth_gap, growth_level
        The horizon grows once the estimated gap is this small, if so much of a job goes loose to pass it.
    rounds_per_check
        How often the gap is estimated.
    infeasibility_part
        The part of the master's infeasibility that the estimate is at least.
    proof_spacing
        After a proof has failed, the rounds grow by this factor before the next.
    least_scale
        As a part of the greedy schedule's.
    round_effort, effort_per_arc, effort_per_job
        These make up the effort of a round.
    """

    arcs_per_second: int = 400_000
    least_arcs: int = 300_000
    most_arcs: int = 3_000_000
    headroom: float = 1.5
    growth_gap: float = 1e-3
    growth_level: float = 1e-3
    rounds_per_check: int = 8
    infeasibility_part: float = 0.5
    proof_spacing: float = 1.15
    least_scale: float = 0.1
    round_effort: float = 2e-4
    effort_per_arc: float = 2e-9
    effort_per_job: float = 5e-6


PARAMS = LpParams()


class Checkpoint(NamedTuple):
    """Where an LP starts or goes on: the size of its network, its horizon and its multipliers."""

    arcs: float
    horizon: float
    multipliers: Floats


class _Primal(NamedTuple):
    """A solution of the restricted LP, and its value short of the offset."""

    value: float
    slots: Slots


class TimeIndexedLp:
    """The LP, solved a few rounds at a time. Each bound that it proves goes to `on_bound`.

    Attributes
    ----------
    best
        The best certificate. With `offset` added, its bound is one on the problem.
    estimated_gap
        The master's estimate of what the bound can still gain, relative to `scale`.
    """

    def __init__(
        self,
        shop: Shop,
        start: GreedyStart,
        clock: Clock,
        on_bound: Callable[[float], object],
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self._shop = shop
        self._start = start
        self._clock = clock
        self._on_bound = on_bound
        rows, extras = dualised(shop)
        self.offset = shop.costs.floor + shop.least_cost_of(np.setdiff1d(shop.extras, extras))

        self.rounds = 0
        self.estimated_gap = math.inf
        self._next_proof = 0
        self._primal: _Primal | None = None
        self._latest: Certificate

        self._calendar = calendar = Calendar(shop)
        ends = start.ends[~shop.aside[shop.jobs, start.plan.machine]]
        last = max(calendar.busy_time(ends.max(initial=start.typical_end)), 0) or shop.work
        self._typical = max(calendar.busy_time(start.typical_end), 0) or last
        if checkpoint is None:
            arcs = float(np.clip(PARAMS.arcs_per_second * clock.limit, PARAMS.least_arcs, PARAMS.most_arcs))
            checkpoint = Checkpoint(arcs, PARAMS.headroom * last, -start.marginal_costs)
        self._arcs = checkpoint.arcs
        self._begin(checkpoint.horizon, checkpoint.multipliers)

        on_bound(shop.costs.floor + shop.least_cost_of(shop.extras) + shop.least_job_costs)
        greedy_pairs = shop.jobs * shop.machine_count + start.plan.machine
        self._wanted = self._pairs_keeping_rows() if len(rows) else greedy_pairs

    @property
    def bound(self) -> float:
        """The best one on the problem."""
        return self.offset + self.best.bound

    @property
    def scale(self) -> float:
        """What tolerances are relative to."""
        return max(abs(self.best.bound), PARAMS.least_scale * self._start.scale)

    @property
    def round_effort(self) -> float:
        """About how many seconds a round takes."""
        pricing = PARAMS.effort_per_arc * self.best.network.size
        return PARAMS.round_effort + pricing + PARAMS.effort_per_job * self._shop.job_count

    def is_outdone(self, bound: float) -> bool:
        """Whether the grid is so coarse that, by the master's estimate, the LP will stay under this bound."""
        return not self.best.network.exact and self.bound + self.estimated_gap * self.scale < bound

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self._arcs, self.best.network.horizon, self.best.multipliers)

    def advance(self, tolerance: float, rounds: float, stop: Callable[[], bool], prove: bool = True) -> bool:
        """Do some rounds, and say whether the LP is solved: provably, or by the master's estimate."""
        last = self.rounds + rounds
        while self.rounds < last and not (self.rounds and stop()):
            master = self._master
            master.descend(self._latest.paths)
            self.rounds += 1
            self._latest = master.evaluate()
            self._note(self._latest)
            if self.rounds % PARAMS.rounds_per_check:
                continue
            value, infeasibility = master.core.measure()
            master.core.steer(value - self._latest.bound, infeasibility)
            gap = max(value - self.best.bound, PARAMS.infeasibility_part * infeasibility)
            self.estimated_gap = gap / self.scale
            if self.estimated_gap <= max(tolerance, PARAMS.growth_gap) and self._needs_longer_horizon():
                self._begin(PARAMS.headroom * master.network.horizon, self.best.multipliers)
            elif self.estimated_gap <= tolerance and (not prove or self._is_proven(tolerance)):
                return True
        return False

    def restricted(self) -> tuple[Program, SlotReader]:
        """The LP over the cached schedules, and what its variables stand for."""
        master = self._master
        wanted = np.union1d(self._wanted, np.flatnonzero(master.loose_levels()))
        offset = self.offset if self.offset > -math.inf else 0.0
        return restricted_lp(self._shop, master.network, list(master.configurations()), wanted, offset)

    def slots(self) -> Slots | None:
        """The best solution of the LP over the cached schedules; None if there is no time to find one."""
        if self._primal is None or not self._proven:
            self._solve_restricted(self._clock.overtime())
        return None if self._primal is None else self._primal.slots

    def _begin(self, horizon: float, multipliers: Floats) -> None:
        start = self._start
        network = Network(self._shop, horizon, self._typical, start.scale, self._arcs)
        self._master = Master(self._shop, network, start.curvatures, multipliers)
        self.best: Certificate = self._master.evaluate()
        self._latest = self.best
        self._note(self.best)
        self.estimated_gap = math.inf
        self._primal = None
        self._proven = False

    def _note(self, certificate: Certificate) -> None:
        if certificate.bound >= self.best.bound:
            self.best = certificate
            self._on_bound(certificate.bound + self.offset)

    def _needs_longer_horizon(self) -> bool:
        """Whether jobs go loose to get past the horizon, so that a longer one would raise the bound."""
        shop = self._shop
        network = self._master.network
        late = ~shop.aside & (network.loose_end > network.moments[-1]) & (network.loose_end < np.inf)
        can_grow = network.horizon < self._calendar.length
        return can_grow and self._master.loose_levels()[late].sum() > PARAMS.growth_level

    def _is_proven(self, tolerance: float) -> bool:
        if self.rounds < self._next_proof:
            return False
        self._next_proof = int(PARAMS.proof_spacing * self.rounds)
        self._solve_restricted(self._clock)
        primal = self._primal
        self._proven = primal is not None and primal.value - self.best.bound <= tolerance * self.scale
        return self._proven

    def _solve_restricted(self, clock: Clock) -> None:
        program, reader = self.restricted()
        answer = Solver(program, COST_UNIT * self.scale).solve(clock)
        value = answer.bound - program.offset
        is_worse = self._primal is not None and self._primal.value < value
        if answer.verdict is Verdict.OPTIMAL and answer.x is not None and not is_worse:
            self._primal = _Primal(value, reader.slots(self._shop, answer.x))

    def _pairs_keeping_rows(self) -> Ints:
        """Pairs among which the dualised rows can be kept."""
        shop = self._shop
        program, reader = restricted_lp(shop, self._master.network, (), np.flatnonzero(shop.allowed), 0.0)
        answer = Solver(program, COST_UNIT * self.scale).solve(self._clock.overtime())
        if answer.verdict is Verdict.INFEASIBLE:
            raise InfeasibleError("no assignment of the jobs keeps the rows, not even a fractional one")
        if answer.x is None:
            return reader.pairs
        return reader.pairs[answer.x[: len(reader.pairs)] > 0]
