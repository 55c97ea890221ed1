"""The best solution and the best bound so far, shared by all threads, and the table that shows them."""

import math
import threading
from typing import NamedTuple

from pyomo_diseconomy.arrays import Floats
from pyomo_diseconomy.clock import Clock
from pyomo_diseconomy.errors import DiseconomyError
from pyomo_diseconomy.problem import Problem
from pyomo_diseconomy.settings import Settings

# The relative gap that counts as none: floating point cannot tell more.
CLOSED = 1e-9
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


class Progress:
    """`cost` and `bound` are in the problem's own, minimised, cost.

    Attributes
    ----------
    lattice
        `(origin, step)` if every solution costs the origin plus whole steps, so that bounds round up.
    grain
        A cost that is small for this problem, against which a cost near 0 is measured, but never above 1.
    effort
        What the search has done so far, in about-seconds counted without a clock.
    """

    def __init__(
        self, problem: Problem, settings: Settings, clock: Clock, history: tuple[Moment, ...] = ()
    ) -> None:
        self.problem, self.clock, self.history = problem, clock, list(history)
        self.x: Floats | None = None
        self.cost, self.bound, self.lattice, self.grain = math.inf, -math.inf, (0.0, 0.0), 0.0
        self.effort = 0.0
        self._gaps, self._streams = settings.gaps, settings.tee
        self._earlier = history[-1].time if history else 0.0
        self._printed_at, self._lock = -math.inf, threading.RLock()

    @property
    def ceiling(self) -> float:
        """Only solutions that cost less still matter: a bound this high meets the gap."""
        return self.ceiling_for(*self._gaps)

    def ceiling_for(self, relative: float, absolute: float) -> float:
        if self.cost == math.inf:
            return math.inf
        cost, outer, (origin, step) = self.cost, self.problem.outer, self._lattice_near(self.cost)
        allowed = 0.999 * max(relative * abs(outer(cost)), absolute) / abs(outer.factor)
        if outer.power != 1:
            allowed = cost - max(max(cost, 0) ** outer.power - allowed, 0) ** (1 / outer.power)
        enough = cost - max(allowed, 0.5 * CLOSED * max(abs(cost), min(self.grain, 1)))
        if step:
            return min(enough, origin + step * (math.ceil((enough - origin) / step - 1e-4) - 0.99))
        return enough

    @property
    def finished(self) -> bool:
        """Whether the gap is met, or no solution exists."""
        return self.bound >= self.ceiling

    def offer(self, x: Floats) -> float:
        """Take a feasible point if it is the best so far, and return the ceiling."""
        cost = self.problem.cost(x)
        with self._lock:
            if cost < self.cost:
                self.x, self.cost = x, cost
                self._record()
            return self.ceiling

    def prove(self, bound: float) -> None:
        origin, step = self._lattice_near(bound)
        if step:
            bound = max(bound, origin + step * math.ceil((bound - origin) / step - 1e-4))
        with self._lock:
            if bound > self.bound:
                self.bound = bound
                self._record()

    def close(self) -> None:
        """Note and print where things stand at the end."""
        self._printed_at = -math.inf if self._printed_at == -math.inf else -SECONDS_PER_LINE
        self._record()

    def _lattice_near(self, cost: float) -> tuple[float, float]:
        origin, step = self.lattice
        return (origin, step) if abs(cost) + abs(origin) < 1e10 * step else (0.0, 0.0)

    def _record(self) -> None:
        if self.bound > self.cost + 1e-5 * max(abs(self.cost), self.grain) + 1e-9:
            raise DiseconomyError(
                f"A solution costs {self.cost:.9g}, under the bound {self.bound:.9g}; neither is reported. "
                "Check that any function or matroid oracle of yours keeps its promises, or rescale the model."
            )
        self.bound, outer = min(self.bound, self.cost), self.problem.outer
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
