"""The best solution and the best bound so far, shared by all threads, and the table that shows them."""

import logging
import math
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple, TextIO

from pyomo_diseconomy.core.lattice import Lattice
from pyomo_diseconomy.core.pool import Solution, SolutionPool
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
# The cutoff uses only this share of the gap, so that rounding error cannot put the reported gap over it.
GAP_SHARE = 0.999
# A gap is relative to the objective, but to no less than this.
LEAST_OBJECTIVE = 1e-10
# In steps of the lattice: the error allowed for in a bound before it is rounded up, the largest cost for
# which that is enough, and how far under the next cost the cutoff lies, so that it keeps the one before.
LATTICE_NOISE = 1e-4
MOST_LATTICE_STEPS = 1e10
CUTOFF_STEPS = 0.99


class ProgressParams(NamedTuple):
    """When a search gives up, and how often it is shown.

    Attributes
    ----------
    last_effort
        The effort that a search without a time limit still gets once nothing can prove its gap.
    seconds_per_line
        The least time between two lines of the table.
    """

    last_effort: float = 5.0
    seconds_per_line: float = 0.5


PARAMS = ProgressParams()


class Moment(NamedTuple):
    """In the units and sense of the user's objective; infinite while there is no bound or no solution."""

    time: float
    bound: float
    incumbent: float


class Standing(NamedTuple):
    """What a run has to show at one moment, in the problem's own cost."""

    x: Floats | None
    cost: float
    bound: float
    runners_up: tuple[Solution, ...]
    history: tuple[Moment, ...]


def relative_gap(objective: float, bound: float) -> float:
    """The gap as it is reported; infinite without a solution or a bound."""
    if not (math.isfinite(objective) and math.isfinite(bound)):
        return math.inf
    return abs(objective - bound) / max(abs(objective), LEAST_OBJECTIVE)


def withdrawal_notice(problem: Problem) -> str:
    """The warning for a withdrawn bound. Only a model with functions of the user's can owe it to them."""
    has_functions = any(term.curve.truth is not None for term in problem.terms) or any(
        matroid.independent is not None for matroid in problem.matroids
    )
    cause = "The cause is rounding error or a fault in pyomo_diseconomy, and rescaling the model may avoid it"
    if has_functions:
        cause += "; a curve that is not convex, or an oracle of no matroid, would have the same effect"
    return f"A solution contradicted a bound, which was withdrawn. The solution stands. {cause}"


class _Table:
    """The lines that `tee` shows."""

    def __init__(self, streams: Sequence[TextIO]) -> None:
        self._streams = streams
        self._printed_at = -math.inf

    def show(self, moment: Moment, is_last: bool) -> None:
        is_due = is_last or moment.time >= self._printed_at + PARAMS.seconds_per_line
        if not (self._streams and is_due):
            return
        gap = relative_gap(moment.incumbent, moment.bound)
        percent = f"{gap:.3%}" if gap < math.inf else "-"
        text = f"{moment.time:7.1f}s {_cell(moment.bound):>16} {_cell(moment.incumbent):>16} {percent:>9}\n"
        if self._printed_at == -math.inf:
            text = f"{'time':>8} {'bound':>16} {'incumbent':>16} {'gap':>9}\n{text}"
        for stream in self._streams:
            stream.write(text)
            stream.flush()
        self._printed_at = moment.time


def _cell(value: float) -> str:
    return f"{value:.9g}" if math.isfinite(value) else "-"


class Progress:
    """The best solution `x`, its `cost` and the best `bound`, in the problem's own, minimised, cost.

    Attributes
    ----------
    lattice
        The costs that solutions can have, to which bounds are rounded up.
    small_cost
        A cost that is small for this problem, against which a cost near 0 is measured, but never above 1.
    noise
        The rounding error in the best cost, where a method knows it better than the magnitudes tell.
    effort
        What the search has done so far, in about-seconds counted without a clock. It ends at `most_effort`.
    withdrawn
        Whether a bound turned out false. From then on only those count that are proven outright.
    pool
        Where all solutions go, if more than the best are wanted.
    on_better
        Called with each better solution, one call at a time.
    """

    def __init__(
        self, problem: Problem, settings: Settings, clock: Clock, history: tuple[Moment, ...] = ()
    ) -> None:
        self.problem = problem
        self.settings = settings
        self.clock = clock

        self.x: Floats | None = None
        self.cost = math.inf
        self.bound = -math.inf
        self.withdrawn = False
        self._outright_bound = -math.inf
        self._lock = threading.RLock()
        self.pool: SolutionPool | None = None
        self.on_better: Callable[[Floats], object] | None = None

        # What tells a gap from rounding error.
        self.lattice = Lattice()
        self.small_cost = 0.0
        self.noise: float | None = None
        self._magnitude = 0.0

        self.effort = 0.0
        self.most_effort = math.inf

        self.history = list(history)
        self._earlier_seconds = history[-1].time if history else 0.0
        self._gaps = settings.gaps
        self._table = _Table(settings.tee)

    @property
    def cutoff(self) -> float:
        """Only solutions that cost less still matter: a bound this high meets the gap."""
        return self.cutoff_for(*self._gaps)

    def cutoff_for(self, relative: float, absolute: float) -> float:
        """The cutoff for other gaps than the user's."""
        if self.cost == math.inf:
            return math.inf
        cost = self.cost
        outer = self.problem.outer
        origin, step = self._lattice_near(self.cost)
        allowed = GAP_SHARE * max(relative * abs(outer(cost)), absolute) / abs(outer.factor)
        if outer.power != 1:
            allowed = cost - max(max(cost, 0) ** outer.power - allowed, 0) ** (1 / outer.power)
        enough = cost - max(allowed, 0.5 * CLOSED * abs(cost), self._noise())
        if step:
            steps = math.ceil((enough - origin) / step - LATTICE_NOISE)
            return min(enough, origin + step * (steps - CUTOFF_STEPS))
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
        """Take a feasible point if it is the best so far, and return the cutoff."""
        cost = self.problem.cost(x)
        with self._lock:
            if self.pool is not None:
                self.pool.add(x, cost)
            if cost < self.cost:
                self._magnitude = self.problem.magnitude(x)
                self.x = x
                self.cost = cost
                self._record()
                if self.on_better is not None:
                    self.on_better(x)
            return self.cutoff

    def wants(self, cost: float) -> bool:
        """Whether a solution of this cost is worth offering."""
        return cost < self.cost or (self.pool is not None and cost < self.pool.cost_to_beat)

    def standing(self) -> Standing:
        with self._lock:
            runners_up = () if self.pool is None or self.x is None else self.pool.runners_up(self.x)
            return Standing(self.x, self.cost, self.bound, runners_up, tuple(self.history))

    def prove(self, bound: float, outright: bool = False) -> None:
        """Take a bound if it is the best. An `outright` one owes nothing to prices or another solver."""
        bound = float(bound)
        origin, step = self._lattice_near(bound)
        if step:
            bound = max(bound, origin + step * math.ceil((bound - origin) / step - LATTICE_NOISE))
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
            self.lattice = Lattice()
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
            self.most_effort = min(self.most_effort, self.effort + PARAMS.last_effort)

    def close(self) -> None:
        """Note and print where things stand at the end."""
        self._record(is_last=True)

    def _lattice_near(self, cost: float) -> Lattice:
        """The lattice, unless floating point cannot tell its steps apart at this cost."""
        lattice = self.lattice
        return lattice if abs(cost) + abs(lattice.origin) < MOST_LATTICE_STEPS * lattice.step else Lattice()

    def _undercuts(self, bound: float) -> bool:
        """Whether the best solution lies under this bound by more than tolerances explain."""
        share = UNDERCUT if self.problem.integer.all() else CONTINUOUS_UNDERCUT
        excess = bound - self.cost - share * max(self._magnitude, self.small_cost)
        return excess > 0 and (self.x is None or excess > self.problem.load_noise(self.x))

    def _record(self, is_last: bool = False) -> None:
        if self._undercuts(self.bound):
            self.withdraw()
        elif self.noise is None and self.cost - self.bound <= self._resolution:
            self.wind_down()
        self.bound = min(self.bound, self.cost)
        outer = self.problem.outer
        bound = outer(self.bound)
        if self.history and not is_last:
            # A hook takes up the transformation's bound only after its first steps.
            stronger, weaker = (max, min) if outer.factor > 0 else (min, max)
            bound = weaker(stronger(bound, self.history[-1].bound), outer(self.cost))
        moment = Moment(self._earlier_seconds + self.clock.elapsed(), bound, outer(self.cost))
        self.history.append(moment)
        self._table.show(moment, is_last)
