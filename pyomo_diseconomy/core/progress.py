"""The best solution and the best bound so far, shared by all threads, and the table that shows them."""

import logging
import math
import threading
from typing import NamedTuple

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock

logger = logging.getLogger(__name__)

# The relative gap that counts as none: floating point cannot tell more.
CLOSED = 1e-9
# The same, relative to the magnitudes in the cost: for any cost, and for one that is 0 up to that noise.
NOISE = 1e-14
CANCELLED = 1e-11
# Relative to those magnitudes, how far the tolerances of rows can put a solution under a true bound: with
# whole variables alone, and with continuous ones.
UNDERCUT = 1e-8
CONTINUOUS_UNDERCUT = 1e-5
# The effort that a search without a time limit still gets once nothing can prove its gap.
LAST_EFFORT = 5.0
SECONDS_PER_LINE = 0.5


class Moment(NamedTuple):
    """In the units and sense of the user's objective; infinite while there is no bound or no solution."""

    time: float
    bound: float
    incumbent: float


def relative_gap(objective: float, bound: float) -> float:
    if not (math.isfinite(objective) and math.isfinite(bound)):
        return math.inf
    return abs(objective - bound) / max(abs(objective), 1e-10)


def withdrawal_notice(problem: Problem) -> str:
    """Only a model that has functions of the user's can owe the fault to them."""
    has_functions = any(term.curve.truth is not None for term in problem.terms) or any(
        matroid.independent is not None for matroid in problem.matroids
    )
    cause = "The cause is rounding error or a fault in pyomo_diseconomy, and rescaling the model may avoid it"
    if has_functions:
        cause += "; a curve that is not convex, or an oracle of no matroid, would have the same effect"
    return f"A solution contradicted a bound, which was withdrawn. The solution stands. {cause}"


class Progress:
    """`cost` and `bound` are in the problem's own, minimised, cost.

    Attributes
    ----------
    lattice
        `(origin, step)` if every solution costs the origin plus whole steps, so that bounds round up.
    small_cost
        A cost that is small for this problem, against which a cost near 0 is measured, but never above 1.
    noise
        The rounding error in the best cost, where a method knows it better than the magnitudes tell.
    effort
        What the search has done so far, in about-seconds counted without a clock. It ends at `most_effort`.
    withdrawn
        Whether a bound turned out false. From then on only those count that are proven outright.
    """

    def __init__(
        self, problem: Problem, settings: Settings, clock: Clock, history: tuple[Moment, ...] = ()
    ) -> None:
        self.problem = problem
        self.settings = settings
        self.clock = clock
        self.history = list(history)
        self.x: Floats | None = None
        self.cost = math.inf
        self.bound = -math.inf
        self.lattice = (0.0, 0.0)
        self.small_cost = 0.0
        self.effort = 0.0
        self.most_effort = math.inf
        self.noise: float | None = None
        self.withdrawn = False
        self._outright_bound = -math.inf
        self._magnitude = 0.0
        self._gaps = settings.gaps
        self._streams = settings.tee
        self._earlier = history[-1].time if history else 0.0
        self._printed_at = -math.inf
        self._lock = threading.RLock()

    @property
    def cutoff(self) -> float:
        """Only solutions that cost less still matter: a bound this high meets the gap."""
        return self.cutoff_for(*self._gaps)

    def cutoff_for(self, relative: float, absolute: float) -> float:
        if self.cost == math.inf:
            return math.inf
        cost = self.cost
        outer = self.problem.outer
        (origin, step) = self._lattice_near(self.cost)
        allowed = 0.999 * max(relative * abs(outer(cost)), absolute) / abs(outer.factor)
        if outer.power != 1:
            allowed = cost - max(max(cost, 0) ** outer.power - allowed, 0) ** (1 / outer.power)
        enough = cost - max(allowed, 0.5 * CLOSED * abs(cost), self._noise())
        if step:
            return min(enough, origin + step * (math.ceil((enough - origin) / step - 1e-4) - 0.99))
        return enough

    def _noise(self) -> float:
        if self.noise is not None:
            return self.noise
        is_zero = abs(self.cost) <= NOISE * max(self._magnitude, min(self.small_cost, 1))
        return self._resolution if is_zero else NOISE * self._magnitude

    @property
    def _resolution(self) -> float:
        """How close to a cost near 0 a proof can be expected to come."""
        return max(0.5 * CLOSED * min(self.small_cost, 1), CANCELLED * self._magnitude)

    @property
    def finished(self) -> bool:
        """Whether the gap is met, or no solution exists."""
        return self.bound >= self.cutoff

    def offer(self, x: Floats) -> float:
        """Take a feasible point if it is the best so far, and return the ceiling."""
        cost = self.problem.cost(x)
        with self._lock:
            if cost < self.cost:
                self._magnitude = self.problem.magnitude(x)
                self.x = x
                self.cost = cost
                self._record()
            return self.cutoff

    def prove(self, bound: float, outright: bool = False) -> None:
        """A bound is proven `outright` if it owes nothing to prices or to another solver."""
        bound = float(bound)
        origin, step = self._lattice_near(bound)
        if step:
            bound = max(bound, origin + step * math.ceil((bound - origin) / step - 1e-4))
        with self._lock:
            if outright:
                self._outright_bound = max(self._outright_bound, bound)
            if bound > self.bound and (outright or not self.withdrawn):
                self.bound = bound
                self._record()

    def withdraw(self) -> None:
        """A solution contradicts a proof. Whatever may rest on that one goes, also from the history."""
        with self._lock:
            if self._undercuts(self._outright_bound):
                self._outright_bound = -math.inf
            self.bound = min(self._outright_bound, self.cost)
            self.lattice = (0.0, 0.0)
            outer = self.problem.outer
            weaker = min if outer.factor > 0 else max
            self.history = [m._replace(bound=weaker(m.bound, outer(self.bound))) for m in self.history]
            if not self.withdrawn:
                logger.warning("%s", withdrawal_notice(self.problem))
            self.withdrawn = True
            self.wind_down()

    def wind_down(self) -> None:
        """The gap may never be proven, so a search without a time limit must end by itself."""
        if not self.clock.limited:
            self.most_effort = min(self.most_effort, self.effort + LAST_EFFORT)

    def close(self) -> None:
        """Note and print where things stand at the end."""
        self._printed_at = -math.inf if self._printed_at == -math.inf else -SECONDS_PER_LINE
        self._record()

    def _lattice_near(self, cost: float) -> tuple[float, float]:
        origin, step = self.lattice
        return (origin, step) if abs(cost) + abs(origin) < 1e10 * step else (0.0, 0.0)

    def _undercuts(self, bound: float) -> bool:
        share = UNDERCUT if self.problem.integer.all() else CONTINUOUS_UNDERCUT
        excess = bound - self.cost - share * max(self._magnitude, self.small_cost)
        return excess > 0 and (self.x is None or excess > self.problem.load_noise(self.x))

    def _record(self) -> None:
        if self._undercuts(self.bound):
            self.withdraw()
        elif self.noise is None and self.cost - self.bound <= self._resolution:
            self.wind_down()
        self.bound = min(self.bound, self.cost)
        outer = self.problem.outer
        moment = Moment(self._earlier + self.clock.elapsed(), outer(self.bound), outer(self.cost))
        self.history.append(moment)
        if self._streams and moment.time >= self._printed_at + SECONDS_PER_LINE:
            heading = f"{'time':>8} {'bound':>16} {'incumbent':>16} {'gap':>9}\n" * (
                self._printed_at == -math.inf
            )
            gap = relative_gap(moment.incumbent, moment.bound)
            percent = f"{gap:.3%}" if gap < math.inf else "-"
            bound, incumbent = (f"{value:.9g}" if math.isfinite(value) else "-" for value in moment[1:])
            for stream in self._streams:
                stream.write(f"{heading}{moment.time:7.1f}s {bound:>16} {incumbent:>16} {percent:>9}\n")
                stream.flush()
            self._printed_at = moment.time
