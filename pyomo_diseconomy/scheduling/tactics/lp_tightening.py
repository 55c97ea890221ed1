"""Tightening of the time-indexed LP."""

from pyomo_diseconomy.scheduling.tactics.state import ShopState
from pyomo_diseconomy.search.sharing.tightening import Tightening


class TimeIndexedTightening(Tightening[ShopState]):
    """It rests while a coarse grid keeps the LP under a bound that is already known."""

    def __init__(self, state: ShopState) -> None:
        assert state.relaxation is not None
        super().__init__(state, state.relaxation)
        self._lp = state.relaxation

    @classmethod
    def fits(cls, state: ShopState) -> bool:
        return state.relaxation is not None

    def ready(self) -> bool:
        state = self.state
        return not state.is_over and not self._lp.is_outdone(state.progress.bound) and super().ready()
