"""Proof by passes of a depth-first search, each under a higher cutoff than the last."""

import math
from abc import abstractmethod
from typing import NamedTuple, Protocol

from pyomo_diseconomy.search.sharing.interface import Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats


class DeepeningParams(NamedTuple):
    """How the passes grow. A pass's *reach* is how far its cutoff lies above the LP's bound.

    Attributes
    ----------
    step_effort
        A pass looks at the clock and the cutoff after this effort.
    first_part, retreat, least_part
        The first reach is this part of the gap. While that is too large it retreats, down to the least part.
    growth, least_growth
        A pass aims at so many times the last one's effort, and is not begun for less than the least.
    time_part, last_growth
        It can count on this part of the time left, and takes all that if it allows less growth than this.
    last_power
        That pass allows for a power so many times the least.
    settling_part
        In this last part of the time that it had, its cutoff falls to the bound that there was.
    least_step
        A pass reaches further than the last by at least this part.
    finishing_growth
        A pass covers the whole gap if that takes less than so many times the effort aimed at.
    """

    head_start: float = 0.1
    step_effort: float = 0.02
    first_part: float = 0.1
    retreat: float = 0.25
    least_part: float = 0.01
    growth: float = 4.0
    least_growth: float = 1.3
    time_part: float = 0.6
    last_growth: float = 8.0
    last_power: float = 2.0
    settling_part: float = 0.4
    least_step: float = 0.03
    finishing_growth: float = 1.5


PARAMS = DeepeningParams()


class Pass(Protocol):
    """A search of the solutions under a cutoff. `effort` counts what it has used, its set-up included."""

    effort: float

    @property
    def exhausted(self) -> bool: ...

    @property
    def bound(self) -> float:
        """What the solutions that it has not returned cost at least, up to the cutoff."""

    def advance(self, effort: float, cutoff: float) -> Floats | None:
        """Go on for this much effort, or until a point turns up that may be a solution."""


class TooLarge(NamedTuple):
    """A pass could not be set up, and finding that out took this effort."""

    effort: float


class _Completed(NamedTuple):
    reach: float
    effort: float


class _Beginning(NamedTuple):
    """A pass's cutoff, and the bound and the time left when it began."""

    cutoff: float
    bound: float
    seconds: float


class Deepening(Tactic[SearchState]):
    """Each pass rules out, or finds, a solution within some reach of the LP's bound.

    A tree grows steeply with its reach, so the earlier passes cost little, and each one raises the bound.

    Attributes
    ----------
    turn_effort
        The effort of one turn, which a subclass sets.
    least_power
        The effort of a pass is taken to grow at least as this power of its reach. A subclass sets it too.
    """

    head_start = PARAMS.head_start
    raises_bound = True
    turn_effort: float
    least_power: float

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._pass: Pass | None = None
        self._reach = 0.0
        self._began = _Beginning(math.inf, -math.inf, math.inf)
        self._completed: list[_Completed] = []
        self._refused_reach = math.inf

    def _usable(self) -> bool:
        """Whether a pass can begin now."""
        return True

    @abstractmethod
    def _begin(self, cutoff: float) -> Pass | TooLarge:
        """A pass under this cutoff."""

    def ready(self) -> bool:
        if self._pass is not None:
            return True
        return self.state.has_gap and self._usable() and self._next_reach() > 0

    def run(self) -> float:
        if self._pass is not None:
            return self._go_on(self._pass, spent=self._pass.effort)
        # Another thread may have narrowed the gap since this tactic was found ready.
        if not (reach := self._next_reach()):
            return 0.0
        bound = self.state.guide.certificate.bound
        cutoff = self.state.progress.cutoff
        begun = self._begin(bound + reach if reach < cutoff - bound else cutoff)
        if isinstance(begun, TooLarge):
            self._refused_reach = reach
            return begun.effort
        self._pass = begun
        self._reach = reach
        self._began = _Beginning(bound + reach, self.state.progress.bound, self.state.clock.remaining())
        return self._go_on(begun, spent=0.0)

    def _go_on(self, current: Pass, spent: float) -> float:
        """The rest of a turn, before which the pass had `spent` so much. Returns the turn's effort."""
        state = self.state
        progress = state.progress
        while not (current.exhausted or progress.finished or state.clock.expired()):
            if (x := current.advance(PARAMS.step_effort, self._affordable_cutoff())) is not None:
                state.consider(x)
            if current.effort > spent + self.turn_effort:
                break
        # The pass's bound leaves out the solutions that it returned.
        progress.prove(min(current.bound, progress.cost))
        if current.exhausted:
            self._completed.append(_Completed(self._reach, current.effort))
            self._pass = None
            self._refused_reach = math.inf
        return current.effort - spent

    def _affordable_cutoff(self) -> float:
        """A pass that does not end proves nothing, so towards the time limit it settles for less and less."""
        cutoff, bound, seconds = self._began
        left = self.state.clock.remaining()
        if not left < PARAMS.settling_part * seconds < math.inf:
            return self.state.progress.cutoff
        return min(
            self.state.progress.cutoff, bound + (cutoff - bound) * left / (PARAMS.settling_part * seconds)
        )

    def _next_reach(self) -> float:
        """0 if no further pass is worth starting."""
        gap = self.state.guide.gap_to(self.state.progress.cutoff)
        if not self._completed:
            was_refused = self._refused_reach < math.inf
            reach = PARAMS.retreat * self._refused_reach if was_refused else PARAMS.first_part * gap
            return reach if reach > PARAMS.least_part * gap > 0 else 0.0
        last = self._completed[-1]
        affordable = PARAMS.time_part * self.state.clock.remaining() / last.effort
        growth = affordable if affordable < PARAMS.last_growth else PARAMS.growth
        if growth < PARAMS.least_growth or last.reach >= gap:
            return 0.0
        reach = gap if gap < self._reach_at(growth * PARAMS.finishing_growth) else self._reach_at(growth)
        if affordable < PARAMS.last_growth:
            reach = min(reach, last.reach * growth ** (1 / (PARAMS.last_power * self.least_power)))
        return reach if reach < self._refused_reach else 0.0

    def _reach_at(self, growth: float) -> float:
        """The reach of a pass that takes so many times the last one's effort.

        A pass that does not end proves nothing, so the growth seen so far is taken to be exponential.
        """
        last = self._completed[-1]
        reach = last.reach * growth ** (1 / self.least_power)
        if len(self._completed) > 1 and (earlier := self._completed[-2]).effort < last.effort:
            steps = math.log(growth) / math.log(last.effort / earlier.effort)
            reach = min(
                reach, last.reach + max(steps * (last.reach - earlier.reach), PARAMS.least_step * last.reach)
            )
        return reach
