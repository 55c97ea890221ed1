"""The configuration method's first LP after an edit, and the warm start that is mended beside it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.relaxation.bound import Lagrangian
from pyomo_diseconomy.relaxation.column_generation import Relaxation
from pyomo_diseconomy.relaxation.start.choice import best_start
from pyomo_diseconomy.relaxation.start.earlier import EarlierPrices
from pyomo_diseconomy.relaxation.start.prices import Start
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.guide import guide_from
from pyomo_diseconomy.search.improving.mending import mend_and_polish, nearest_point
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats


class WarmParams(NamedTuple):
    """Earlier prices that leave a gap over `widest_gap` are held against a cold start."""

    widest_gap: float = 0.02


PARAMS = WarmParams()


class WarmStart(NamedTuple):
    """The binaries that were `given`. `make_lp` makes an LP from a start, or from None a cold one."""

    given: Floats
    progress: Progress
    make_lp: Callable[[Start | None], Relaxation]

    def without_prices(self) -> Relaxation:
        """A cold LP, whose first prices mend the start if it is no solution."""
        is_solution = self.progress.x is not None
        cold = self.make_lp(None)
        if not is_solution:
            self._improve_on(cold)
        return cold

    def from_prices(self, earlier: EarlierPrices, lagrangian: Lagrangian) -> Relaxation:
        """An LP from those, unless a cold one is better."""
        progress = self.progress
        instance = lagrangian.instance
        start = best_start(lagrangian, earlier.starts(instance))
        whole = nearest_point(instance, self.given, start.prices) if progress.x is None else progress.x
        warm = self.make_lp(start if instance.decomposition.with_blocks else start._replace(whole=whole))
        if warm.bound > -math.inf:
            self._improve(warm, whole, start.x)
        cost = progress.cost
        # Without a solution, only a cold start would show that there can be none.
        if cost - warm.bound <= PARAMS.widest_gap * abs(cost) < math.inf:
            return warm
        cold = self.make_lp(None)
        if cost < math.inf and warm.bound > cold.bound:
            return warm
        self._improve_on(cold)
        return cold

    def _improve_on(self, cold: Relaxation) -> None:
        self._improve(cold, nearest_point(cold.instance, self.given, cold.best.prices), self.given)

    def _improve(self, lp: Relaxation, whole: Floats, fractional: Floats) -> None:
        """Make a solution of a point of the structures, and polish the best unless it is good enough."""
        progress = self.progress
        clock = progress.clock
        if progress.x is None and (solution := completed(lp.instance, whole, clock)) is not None:
            progress.offer(solution)
        if not progress.finished:
            guide = guide_from(lp.instance, lp.best, fractional, lp.scale, progress.cost, clock)
            mend_and_polish(SearchState(lp.instance, guide, progress, whole, progress.settings.seed))
