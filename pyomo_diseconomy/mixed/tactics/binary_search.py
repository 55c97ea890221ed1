"""The tactic that lets the search for loads of binaries work on the problem's binary part."""

from functools import cached_property
from typing import NamedTuple

from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.mixed.relaxation.binary_part import BinaryPart, curves_of_items
from pyomo_diseconomy.mixed.tactics.rounding import seek_with
from pyomo_diseconomy.mixed.tactics.state import MixedState
from pyomo_diseconomy.search.guide import guide_from
from pyomo_diseconomy.search.parts.progress import PartClock
from pyomo_diseconomy.search.portfolio import TACTICS
from pyomo_diseconomy.search.sharing.interface import Share, Tactic, fitting_tactics
from pyomo_diseconomy.search.sharing.turns import TimeSharing
from pyomo_diseconomy.search.state import SearchState


class BinarySearchParams(NamedTuple):
    """Its turns.

    Attributes
    ----------
    lp_rounds, lp_effort
        The most that its LP gets before the search starts.
    gap_part
        It aims at this part of the gap that is asked for, as its own problem is only a relaxation.
    """

    share: Share = Share(4.0, least=0.3, half_life=1.0)
    turn_effort: float = 0.15
    lp_rounds: int = 300
    lp_effort: float = 0.5
    gap_part: float = 0.3


PARAMS = BinarySearchParams()


class BinarySearch(Tactic[MixedState]):
    """Its bounds hold for the whole, and its best binaries are completed to solutions."""

    raises_bound = True
    head_start = 0.1

    def __init__(self, state: MixedState) -> None:
        super().__init__(state)
        self._clock = PartClock(state.clock)
        self._is_done = False

    @classmethod
    def fits(cls, state: MixedState) -> bool:
        return state.root.point.values is not None and bool(curves_of_items(state.lifting).any())

    def share(self) -> Share:
        return PARAMS.share

    def ready(self) -> bool:
        return not self._is_done

    @cached_property
    def _part(self) -> BinaryPart:
        return BinaryPart(*self.state.strongest)

    @cached_property
    def _progress(self) -> Progress:
        relative, absolute = (PARAMS.gap_part * gap for gap in self.state.progress.settings.gaps)
        return Progress(self._part.problem, Settings(rel_gap=relative, abs_gap=absolute), self._clock)

    @cached_property
    def _sharing(self) -> TimeSharing:
        progress, clock = self._progress, self._clock
        lp = self._part.relaxation(clock, progress.prove)
        lp.advance(
            progress.settings.lp_tolerance,
            min(PARAMS.lp_rounds, PARAMS.lp_effort / lp.round_effort),
            clock.expired,
        )
        progress.effort += lp.rounds * lp.round_effort
        point = lp.rough_point()
        guide = guide_from(lp.instance, lp.best, point.x, lp.scale, progress.cost, clock)
        search = SearchState(
            lp.instance, guide, progress, point.nearest_vertex(), int(self.state.rng().integers(2**31))
        )
        search.bounded = self.state.bounded
        search.relaxation = lp
        search.consider(search.best())
        return TimeSharing(fitting_tactics(TACTICS, search), progress)

    def run(self) -> float:
        state, part = self.state, self._part
        if not part.is_of_use:
            self._is_done = True
            return 0.0
        progress = self._progress
        before, best = progress.effort, progress.x
        self._clock.resume(1.0)
        sharing = self._sharing
        progress.most_effort = progress.effort + PARAMS.turn_effort
        sharing.run(threads=1)
        self._is_done = progress.finished or progress.effort < progress.most_effort
        if progress.withdrawn:
            state.progress.withdraw()
        state.progress.prove(progress.bound)
        if progress.x is not None and progress.x is not best:
            x = state.lifting.problem.lower.copy()
            x[part.binaries] = progress.x
            seek_with(state, x, part.binaries)
        return progress.effort - before
