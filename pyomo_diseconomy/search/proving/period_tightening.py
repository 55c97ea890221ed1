"""The tactic for models with precedences, which solves their own LP beside the search."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.relaxation.periods.precedences import has_precedences
from pyomo_diseconomy.relaxation.periods.stages import PeriodRelaxation
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState


class PeriodParams(NamedTuple):
    """How far and how fast that LP is solved.

    Attributes
    ----------
    gap_part
        It is solved to this part of the gap, within `finest` and `coarsest` of the cost's scale.
    turn_effort, time_part
        A turn takes this effort, and at most this part of the time that is left.
    item_effort
        Setting up takes this effort for each item, and is not begun unless it fits into that part.
    """

    share: Share = Share(4.0, least=0.5, half_life=1.5)
    gap_part: float = 0.005
    finest: float = 1e-6
    coarsest: float = 1e-3
    turn_effort: float = 0.25
    time_part: float = 0.4
    item_effort: float = 1e-6


PARAMS = PeriodParams()


class PeriodTightening(Tactic[SearchState]):
    """Each turn also offers a rounding of the LP's point."""

    head_start = 0.2
    raises_bound = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._lp: PeriodRelaxation | None = None
        self._setup_effort = PARAMS.item_effort * len(state.instance.items.term)

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        instance = state.instance
        return instance.term_count > 0 and has_precedences(instance.problem, instance.decomposition)

    def share(self) -> Share:
        return PARAMS.share

    def ready(self) -> bool:
        if self._lp is None:
            return self._setup_effort < PARAMS.time_part * self.state.clock.remaining()
        return self._lp.estimated_gain > self._tolerance()

    def run(self) -> float:
        state = self.state
        if self._lp is not None:
            return self._advance(self._lp)
        try:
            self._lp = PeriodRelaxation(state.instance, state.clock)
        except InfeasibleError:
            state.progress.prove(math.inf)
            return self._setup_effort
        return self._setup_effort + self._advance(self._lp)

    def _advance(self, lp: PeriodRelaxation) -> float:
        state = self.state
        progress = state.progress
        began = lp.effort
        until = state.clock.share(PARAMS.time_part)

        def stop() -> bool:
            return lp.effort >= began + PARAMS.turn_effort or progress.finished or state.clock.passed(until)

        lp.advance(self._tolerance(), stop)
        progress.prove(lp.bound)
        if not state.clock.expired():
            state.consider(lp.rounded(state.rng().random()))
        return lp.effort - began

    def _tolerance(self) -> float:
        scale = self.state.guide.scale
        gap = self.state.progress.cost - self.state.progress.bound
        return float(np.clip(PARAMS.gap_part * gap, PARAMS.finest * scale, PARAMS.coarsest * scale))
