"""The tactic that goes on with a method's LP, while what that may still gain is a fair part of the gap."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_diseconomy.search.sharing.interface import Share, State, Tactic


class TighteningParams(NamedTuple):
    """How far and how fast the LP is solved beside the search.

    Attributes
    ----------
    gap_part
        It is solved to this part of the gap, within `finest` and `coarsest` of its scale.
    resume_at
        It gets a turn only while it may still gain this many times that.
    first_rounds, growth, most_rounds
        Each turn may do more rounds than the last, and none follows once that passes the most.
    first_seconds, time_part
        Its seconds grow alike, up to this part of the time that is left.
    """

    share: Share = Share(2.0, least=0.3)
    gap_part: float = 0.05
    finest: float = 1e-7
    coarsest: float = 2e-3
    resume_at: float = 2.0
    first_rounds: int = 64
    growth: int = 2
    most_rounds: int = 10_000
    first_seconds: float = 0.5
    time_part: float = 0.3


PARAMS = TighteningParams()


class ColumnGeneration(Protocol):
    """An LP that is solved a few rounds at a time, and proves its own bounds as it goes.

    `estimated_gap` is the master's estimate of what the `bound` can still gain, relative to `scale`.
    """

    rounds: int
    estimated_gap: float

    @property
    def bound(self) -> float: ...

    @property
    def scale(self) -> float: ...

    @property
    def round_effort(self) -> float: ...

    def advance(self, tolerance: float, rounds: float, stop: Callable[[], bool], prove: bool = True) -> bool:
        """Do some rounds, and say whether the LP is solved: provably, or else by the master's estimate."""


class Tightening(Tactic[State]):
    """Goes on solving an LP, which a method's subclass gives it."""

    raises_bound = True
    finds_solutions = False

    def __init__(self, state: State, relaxation: ColumnGeneration) -> None:
        super().__init__(state)
        self._relaxation = relaxation
        self._rounds = PARAMS.first_rounds

    def share(self) -> Share:
        return PARAMS.share

    @property
    def has_turns(self) -> bool:
        return self._rounds < PARAMS.most_rounds

    def ready(self) -> bool:
        lp = self._relaxation
        # The estimate of an LP that was cut short after a poor start means little.
        is_cut_short = self._rounds == PARAMS.first_rounds > lp.rounds
        return is_cut_short or (self.has_turns and lp.estimated_gap > PARAMS.resume_at * self._tolerance())

    def run(self) -> float:
        before = self._relaxation.rounds
        self._tighten()
        self._rounds *= PARAMS.growth
        return (self._relaxation.rounds - before) * self._relaxation.round_effort

    def _tighten(self) -> None:
        self._advance(self._tolerance(), prove=False)

    def _advance(self, tolerance: float, prove: bool) -> bool:
        progress = self.state.progress
        clock = self.state.clock
        until = min(
            clock.share(PARAMS.time_part),
            clock.after(PARAMS.first_seconds * self._rounds / PARAMS.first_rounds),
        )
        return self._relaxation.advance(
            tolerance, self._rounds, lambda: progress.finished or clock.passed(until), prove
        )

    def _tolerance(self) -> float:
        gap = self.state.progress.cost - self._relaxation.bound
        return float(np.clip(PARAMS.gap_part * gap / self._relaxation.scale, PARAMS.finest, PARAMS.coarsest))
