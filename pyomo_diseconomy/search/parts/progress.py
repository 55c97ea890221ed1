"""A part's clock and progress, through which its tactics see their share of the time and of the gap."""

from collections.abc import Callable

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.core.progress import CLOSED, GAP_SHARE, NOISE, Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock


class PartClock(Clock):
    """Shows only a part of the time that is left, so that tactics plan for that, but runs out with the whole.

    Stopping it stops this part alone.
    """

    def __init__(self, whole: Clock) -> None:
        super().__init__()
        self._whole = whole
        self.resume(1.0)

    @property
    def stopped(self) -> bool:
        return self._stopped or self._whole.stopped

    @stopped.setter
    def stopped(self, stopped: bool) -> None:
        self._stopped = stopped

    def resume(self, time_part: float) -> None:
        self._time_part = time_part
        self._stopped = False
        self.limit = time_part * self._whole.limit

    def elapsed(self) -> float:
        return self._whole.elapsed()

    def remaining(self) -> float:
        return 0.0 if self._stopped else self._time_part * self._whole.remaining()


class PartProgress(Progress):
    """`on_change` is called after each offer and each proof.

    Attributes
    ----------
    allowance
        The gap that this part may keep, in its own cost. Tactics count on a cutoff that never rises, so it
        may be lowered only together with new tactics.
    """

    clock: PartClock

    def __init__(self, problem: Problem, whole: Progress, on_change: Callable[[], None]) -> None:
        settings = Settings(seed=whole.settings.seed, lp_tolerance=whole.settings.lp_tolerance, rel_gap=0)
        super().__init__(problem, settings, PartClock(whole.clock))
        self._whole = whole
        self._on_change = on_change
        self.allowance = 0.0
        self.small_cost = whole.small_cost
        # The whole's noise is in the allowance already.
        self.noise = 0.0

    @property
    def cutoff(self) -> float:
        """A gap that counts as none for a whole problem could add up over the parts to one that does not."""
        if self.x is None or max(self.allowance, self.lattice.step) > CLOSED * abs(self.cost):
            return self.cutoff_for(0, self.allowance)
        return self.cost - max(GAP_SHARE * self.allowance, NOISE * abs(self.cost))

    @property
    def outright_bound(self) -> float:
        return min(self._outright_bound, self.cost)

    def offer(self, x: Floats) -> float:
        super().offer(x)
        self._on_change()
        return self.cutoff

    def prove(self, bound: float, outright: bool = False) -> None:
        super().prove(bound, outright)
        self._on_change()

    def withdraw(self) -> None:
        """The whole's bound may rest on this one. It is the whole that warns the user."""
        self.withdrawn = True
        super().withdraw()
        self._whole.withdraw()

    def wind_down(self) -> None:
        self._whole.wind_down()
