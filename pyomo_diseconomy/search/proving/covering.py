"""The tactic that goes on adding covers of switches, to an LP of its own."""

from typing import NamedTuple

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.relaxation.column_generation import Relaxation
from pyomo_diseconomy.relaxation.covers import covering, may_have_covers
from pyomo_diseconomy.relaxation.start.prices import Start
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState


class CoveringParams(NamedTuple):
    """How far each LP is solved before its point is cut off.

    Attributes
    ----------
    rounds, growth, turn_rounds
        The first LP's rounds, the factor for each later one, and the most in one turn.
    tolerance
        An LP that seems solved to this part of its scale needs no more.
    set_up_rounds
        Finding covers and starting an LP take about as long as so many rounds.
    """

    share: Share = Share(12.0, least=0.3, half_life=1.5)
    rounds: int = 150
    growth: float = 1.2
    turn_rounds: int = 75
    tolerance: float = 2e-4
    set_up_rounds: int = 20


PARAMS = CoveringParams()


class Covering(Tactic[SearchState]):
    """It only proves bounds, since the guide must keep to the rows that the other tactics know."""

    raises_bound = True
    finds_solutions = False

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._lp: Relaxation | None = None
        self._rounds = float(PARAMS.rounds)
        self._is_done = False

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return may_have_covers(state.instance)

    def share(self) -> Share:
        return PARAMS.share

    def ready(self) -> bool:
        has_time = self.expected_seconds() < self.state.clock.remaining() or self._lp is not None
        return self.state.has_gap and has_time and not self._is_done

    def run(self) -> float:
        lp = self._lp or self._first_lp()
        self._lp = lp
        before = lp.rounds
        is_solved = (
            lp.advance(PARAMS.tolerance, PARAMS.turn_rounds, self._is_over, prove=False) or lp.fruitless
        )
        if (is_solved or lp.rounds >= self._rounds) and not self._is_over():
            self._rounds *= PARAMS.growth
            tighter = covering(lp.instance, lp.best, lp.rough_point().x, self._new_lp)
            self._is_done = is_solved and tighter is None
            self._lp = tighter or lp
        return (lp.rounds - before + PARAMS.set_up_rounds) * lp.round_effort

    def expected_seconds(self) -> float:
        lp = self._lp or self.state.relaxation
        return PARAMS.turn_rounds * lp.round_seconds if lp else 0.0

    def _first_lp(self) -> Relaxation:
        instance = self.state.instance
        guide = self.state.guide
        tighter = covering(instance, guide.certificate, guide.fractional, self._new_lp)
        return tighter or self._new_lp(instance, Start.at(guide.certificate, guide.fractional, instance))

    def _is_over(self) -> bool:
        return self.state.clock.expired() or self.state.progress.finished

    def _new_lp(self, instance: Instance, start: Start) -> Relaxation:
        clock = self.state.clock
        progress = self.state.progress
        return Relaxation(
            instance, Subproblems(instance, clock.expired), clock, progress.prove, start, lambda: progress.x
        )
