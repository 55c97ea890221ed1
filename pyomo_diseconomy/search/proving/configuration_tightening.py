"""Tightening of the configuration LP, which also renews the guide."""

from typing import NamedTuple

from pyomo_diseconomy.search.assignments import is_tangled
from pyomo_diseconomy.search.guide import guide_from
from pyomo_diseconomy.search.sharing.interface import Share
from pyomo_diseconomy.search.sharing.tightening import Tightening
from pyomo_diseconomy.search.state import SearchState


class RenewalParams(NamedTuple):
    """Its share, and when the guide is renewed.

    Attributes
    ----------
    tangled_share
        A tangled problem's LP is cut short early, and its annealing has a large share too.
    least_gain
        The bound must have risen by this part of the gap since the last one.
    rounds, least_rounds_left
        A renewal takes about as long as so many rounds, and needs time for a few more than that.
    """

    tangled_share: Share = Share(6.0, least=0.3, half_life=0.3)
    least_gain: float = 0.02
    rounds: int = 20
    least_rounds_left: int = 30


PARAMS = RenewalParams()


class ConfigurationTightening(Tightening[SearchState]):
    """Where a rounding is owed, it also goes on until the LP is proven solved."""

    def __init__(self, state: SearchState) -> None:
        assert state.relaxation is not None
        super().__init__(state, state.relaxation)
        self._lp = state.relaxation
        self._is_tangled = is_tangled(state.instance)

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return state.relaxation is not None

    def share(self) -> Share:
        return PARAMS.tangled_share if self._is_tangled else super().share()

    def ready(self) -> bool:
        is_owed = self.state.on_lp_solved is not None and self.has_turns
        return (is_owed or super().ready()) and not self._lp.fruitless

    def run(self) -> float:
        effort = super().run()
        self._renew_guide()
        return effort + PARAMS.rounds * self._lp.round_effort

    def _tighten(self) -> None:
        state = self.state
        if (on_solved := state.on_lp_solved) is None:
            super()._tighten()
        elif self._advance(state.progress.settings.lp_tolerance, prove=True):
            state.on_lp_solved = None
            on_solved()

    def _renew_guide(self) -> None:
        state = self.state
        progress = state.progress
        lp = self._lp
        gain = lp.bound - state.guide.certificate.bound
        is_worthwhile = progress.x is None or gain > PARAMS.least_gain * (progress.cost - lp.bound)
        has_time = state.clock.remaining() > PARAMS.least_rounds_left * lp.round_effort
        if is_worthwhile and has_time and not progress.finished:
            x = lp.rough_point().x
            state.guide = guide_from(state.instance, lp.best, x, lp.scale, progress.cost, state.clock)
