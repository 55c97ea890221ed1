"""Whether a search goes by parts, and the few tactics that then still work on the whole."""

from typing import Any, NamedTuple

from pyomo_diseconomy.search.annealing.simulated_annealing import Annealing
from pyomo_diseconomy.search.parts.sharing import PartSharing
from pyomo_diseconomy.search.parts.splitting import split
from pyomo_diseconomy.search.parts.totals import Totals
from pyomo_diseconomy.search.proving.configuration_tightening import ConfigurationTightening
from pyomo_diseconomy.search.sharing.interface import Tactic, fitting_tactics
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.search.workers import Workers
from pyomo_diseconomy.support.arrays import Floats


class AffordingParams(NamedTuple):
    """How many parts the time or the effort that is left allows.

    Attributes
    ----------
    term_effort, item_effort, set_up_part
        Setting the parts up takes so much for each term and item, and may take this part of what is left.
    effort_per_part, most_parts
        Parts are bundled until each can count on this much, and down to about so many in any case.
    """

    term_effort: float = 1e-4
    item_effort: float = 1e-6
    set_up_part: float = 0.3
    effort_per_part: float = 0.02
    most_parts: int = 2_000


PARAMS = AffordingParams()


def tactics_by_parts(state: SearchState) -> list[Tactic[Any]]:
    """The tactics that take the place of all others where the problem falls into parts; otherwise none."""
    problem = state.instance.problem
    left = min(state.clock.remaining(), state.progress.most_effort)
    set_up = PARAMS.term_effort * len(problem.terms) + PARAMS.item_effort * len(problem.items.term)
    if set_up > PARAMS.set_up_part * left:
        return []
    slices = split(problem, min(max(left / PARAMS.effort_per_part, 1), PARAMS.most_parts))
    if not slices:
        return []
    totals = Totals(state, slices)
    workers = [SpreadingWorkers(state, totals)] if Workers.fits(state) else []
    return [*workers, PartSharing(state, totals), *fitting_tactics([FirstAnnealing, OwedTightening], state)]


class SpreadingWorkers(Workers):
    """An answer that is no better on the whole can still be better on some of its parts."""

    def __init__(self, state: SearchState, totals: Totals) -> None:
        super().__init__(state)
        self._totals = totals

    def _accept(self, x: Floats) -> bool:
        if is_solution := super()._accept(x):
            self._totals.spread(x)
            self._totals.catch_up()
        return is_solution


class FirstAnnealing(Annealing):
    """One run on the whole, so that no part keeps its bare rounding if the time ends before its turn."""

    alone = True
    _has_run = False

    def ready(self) -> bool:
        return not self._has_run

    def run(self) -> float:
        self._has_run = True
        return super().run()


class OwedTightening(ConfigurationTightening):
    """The parts tighten their own LPs. The whole's goes on only for the rounding that its guarantee needs."""

    def ready(self) -> bool:
        return self.state.on_lp_solved is not None and super().ready()
