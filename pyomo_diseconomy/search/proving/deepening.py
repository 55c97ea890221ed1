"""Proof by passes of a depth-first search, each under a higher ceiling than the last."""

import math
from abc import abstractmethod
from typing import Protocol

from pyomo_diseconomy.search.sharing.interface import Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats

STEP = 0.02
# The first pass covers this share of the gap. A later one aims at so many times the last one's effort.
FIRST_SHARE = 0.1
GROWTH = 4.0
# The share of the time left that a pass can count on.
AVAILABLE = 0.6


class Pass(Protocol):
    """A search of the solutions under a ceiling. `effort` counts the about-seconds that it has used."""

    effort: float

    @property
    def exhausted(self) -> bool: ...

    @property
    def bound(self) -> float:
        """What the solutions that it has not returned cost at least, up to the ceiling."""

    def advance(self, effort: float, cutoff: float) -> Floats | None:
        """Go on for this much effort, or until a point turns up that may be a solution."""


class Deepening(Tactic[SearchState]):
    """Each pass rules out, or finds, a solution within some *room* of the LP's bound.

    A tree grows steeply with its room, so the earlier passes cost little, and each one raises the bound.

    Attributes
    ----------
    stretch
        The effort of one turn.
    least_power
        The effort of a pass is taken to grow at least as this power of its room.
    """

    head_start = 0.1
    raises_bound = True
    stretch = 0.1
    least_power = 3.0

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._search: Pass | None = None
        self._passes: list[tuple[float, float]] = []  # the room and the effort of each
        self._room = 0.0
        self._too_much = math.inf

    def _usable(self) -> bool:
        """Whether a pass can begin now."""
        return True

    @abstractmethod
    def _begin(self, cutoff: float) -> tuple[Pass | None, float]:
        """A pass under this ceiling, or None if it would be too large; and the effort of setting it up."""

    def ready(self) -> bool:
        if self._search is not None:
            return True
        return self.state.has_gap and self._usable() and self._next_room() > 0

    def run(self) -> float:
        state = self.state
        progress = self.state.progress
        set_up = 0.0
        if self._search is None:
            # Another thread may have narrowed the gap since this tactic was found ready.
            if not (room := self._next_room()):
                return 0.0
            floor = state.guide.certificate.bound
            cutoff = progress.cutoff
            self._search, set_up = self._begin(floor + room if room < cutoff - floor else cutoff)
            if self._search is None:
                self._too_much = room
                return set_up
            self._room = room
        search = self._search
        spent = self._search.effort - set_up
        while not (search.exhausted or progress.finished or state.clock.expired()):
            if (x := search.advance(STEP, progress.cutoff)) is not None:
                state.consider(x)
            if search.effort > spent + self.stretch:
                break
        # The pass's bound leaves out the solutions that it returned.
        progress.prove(min(search.bound, progress.cost))
        if search.exhausted:
            self._passes.append((self._room, search.effort))
            self._search = None
            self._too_much = math.inf
        return search.effort - spent

    def _next_room(self) -> float:
        """0 if no further pass is worth starting."""
        state = self.state
        whole = state.progress.cutoff - state.guide.certificate.bound
        if not self._passes:
            room = FIRST_SHARE * whole if self._too_much == math.inf else self._too_much / 4
            return room if room > 0.01 * whole > 0 else 0.0
        room, effort = self._passes[-1]
        power = self.least_power
        if len(self._passes) > 1:
            measured = math.log(effort / self._passes[-2][1]) / math.log(room / self._passes[-2][0])
            power = min(max(1.1 * measured, power), 20)
        affordable = AVAILABLE * state.clock.remaining() / effort
        growth = affordable if affordable < 2 * GROWTH else GROWTH
        if growth < 1.3 or room >= whole:
            return 0.0
        wider = room * growth ** (1 / power)
        wider = whole if whole < wider * 1.5 ** (1 / power) else wider
        return wider if wider < self._too_much else 0.0
