"""Column generation for the time-indexed LP, on a horizon that grows until no job wants to pass it."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.scheduling.shop.greedy import Start
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.time_indexed.master import Certificate, Master, dualised
from pyomo_diseconomy.scheduling.time_indexed.network import Calendar, Network
from pyomo_diseconomy.scheduling.time_indexed.restricted import Reader, Slots, restricted_lp
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Program, Solver, Verdict

ROUNDS_PER_CHECK = 8
# The first horizon over the greedy schedule's end, and each later one over the last.
HEADROOM = 1.5
# The size of the network, which is smaller under a time limit of a few seconds.
ARCS_PER_SECOND = 400_000
ARC_RANGE = (300_000, 3_000_000)


class Relaxation:
    """The LP, solved a stretch at a time. `saved` is the `state()` of an earlier one.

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
        start: Start,
        clock: Clock,
        on_bound: Callable[[float], object],
        saved: tuple[float, float, Floats] | None = None,
    ) -> None:
        self._shop = shop
        self._start = start
        self._clock = clock
        self._on_bound = on_bound
        self._rows, extras = dualised(shop)
        others = np.setdiff1d(shop.extras, extras)
        self.offset = shop.floor + shop.least_cost_of(others)
        self.rounds = 0
        self.estimated_gap = math.inf
        self._next_proof = 0
        self._fitted: tuple[float, Slots] | None = None
        self._latest: Certificate
        self._calendar = calendar = Calendar(shop)
        ends = start.ends[~shop.aside[shop.jobs, start.plan.machine]]
        last = max(calendar.busy_time(ends.max(initial=start.typical_end)), 0) or shop.work
        self._typical = max(calendar.busy_time(start.typical_end), 0) or last
        affordable = float(np.clip(ARCS_PER_SECOND * clock.limit, *ARC_RANGE))
        self._arcs, horizon, multipliers = saved or (affordable, HEADROOM * last, -start.worth)
        self._begin(horizon, multipliers)
        self._wanted = shop.jobs * shop.machine_count + start.plan.machine
        on_bound(shop.floor + shop.least_cost_of(shop.extras) + shop.least_job_costs)
        if len(self._rows):
            self._wanted = self._keeping_rows()

    @property
    def bound(self) -> float:
        """The best one on the problem."""
        return self.offset + self.best.bound

    @property
    def scale(self) -> float:
        """What tolerances are relative to."""
        return max(abs(self.best.bound), 0.1 * self._start.scale)

    @property
    def round_effort(self) -> float:
        """About how many seconds a round takes."""
        return 2e-4 + 2e-9 * self.best.network.size + 5e-6 * self._shop.job_count

    def is_outdone(self, bound: float) -> bool:
        """Whether the grid is so coarse that, by the master's estimate, the LP will stay under this bound."""
        return (
            not self.best.network.exact
            and self.offset + self.best.bound + self.estimated_gap * self.scale < bound
        )

    def state(self) -> tuple[float, float, Floats]:
        return self._arcs, self.best.network.horizon, self.best.multipliers

    def advance(self, tolerance: float, rounds: float, stop: Callable[[], bool], prove: bool = True) -> bool:
        """Do some rounds, and say whether the LP is solved: provably, or by the master's estimate."""
        last = self.rounds + rounds
        while self.rounds < last and not (self.rounds and stop()):
            master = self._master
            master.descend(self._latest.paths)
            self.rounds += 1
            self._latest = master.evaluate()
            self._note(self._latest)
            if self.rounds % ROUNDS_PER_CHECK:
                continue
            value, infeasibility = master.core.measure()
            master.core.steer(value - self._latest.bound, infeasibility)
            self.estimated_gap = max(value - self.best.bound, infeasibility / 2) / self.scale
            if self.estimated_gap <= max(tolerance, 1e-3) and self._is_cramped():
                self._begin(HEADROOM * master.network.horizon, self.best.multipliers)
            elif self.estimated_gap <= tolerance and (not prove or self._is_proven(tolerance)):
                return True
        return False

    def restricted(self) -> tuple[Program, Reader]:
        master = self._master
        wanted = np.union1d(self._wanted, np.flatnonzero(master.loose_levels()))
        offset = self.offset if self.offset > -math.inf else 0.0
        return restricted_lp(self._shop, master.network, master.schedules(), wanted, offset)

    def slots(self) -> Slots | None:
        """The best solution of the LP over the cached schedules; None if there is no time to find one."""
        if self._fitted is None or not self._proven:
            self._fit(self._clock.overtime())
        return self._fitted and self._fitted[1]

    def _begin(self, horizon: float, multipliers: Floats) -> None:
        start = self._start
        network = Network(self._shop, horizon, self._typical, start.scale, self._arcs)
        self._master = Master(self._shop, network, start.curvatures, multipliers)
        self.best: Certificate = self._master.evaluate()
        self._latest = self.best
        self._note(self.best)
        self.estimated_gap = math.inf
        self._fitted = None
        self._proven = False

    def _note(self, certificate: Certificate) -> None:
        if certificate.bound >= self.best.bound:
            self.best = certificate
            self._on_bound(certificate.bound + self.offset)

    def _is_cramped(self) -> bool:
        """Whether jobs go loose to get past the horizon, so that a longer one would raise the bound."""
        shop = self._shop
        network = self._master.network
        late = ~shop.aside & (network.loose_end > network.moments[-1]) & (network.loose_end < np.inf)
        return network.horizon < self._calendar.length and self._master.loose_levels()[late].sum() > 1e-3

    def _is_proven(self, tolerance: float) -> bool:
        if self.rounds < self._next_proof:
            return False
        self._next_proof = int(1.15 * self.rounds)
        self._fit(self._clock)
        self._proven = (
            self._fitted is not None and self._fitted[0] - self.best.bound <= tolerance * self.scale
        )
        return self._proven

    def _fit(self, clock: Clock) -> None:
        program, reader = self.restricted()
        answer = Solver(program, 1e-4 * self.scale).solve(clock)
        value = answer.bound - program.offset
        if (
            answer.verdict is Verdict.OPTIMAL
            and answer.x is not None
            and not (self._fitted and self._fitted[0] < value)
        ):
            self._fitted = value, reader.slots(self._shop, answer.x)

    def _keeping_rows(self) -> np.ndarray:
        """Pairs among which the dualised rows can be kept."""
        shop = self._shop
        program, reader = restricted_lp(shop, self._master.network, (), np.flatnonzero(shop.allowed), 0.0)
        answer = Solver(program, 1e-4 * self.scale).solve(self._clock.overtime())
        if answer.verdict is Verdict.INFEASIBLE:
            raise InfeasibleError("no assignment of the jobs keeps the rows, not even a fractional one")
        if answer.x is None:
            return reader.pairs
        return reader.pairs[answer.x[: len(reader.pairs)] > 0]
