"""The tactic that shares the time and the threads between the parts, by what is left of their gaps."""

import math
import threading
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.search.parts.totals import Totals
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Bools, Floats
from pyomo_diseconomy.support.threads import thread_count


class PartSharingParams(NamedTuple):
    """What each part can claim.

    Attributes
    ----------
    gap_power
        A part's claim is this power of its gap. Under 1, a gap that will not close cannot starve the others.
    content_claim, least_claim
        The factor on the claim of a part within its share of the gap, and the least claim beside the largest.
    shortest_turn, turn_part, longest_turn
        A turn's effort is this part of the part's time so far, within those limits.
    thread_rounding
        A claim to a number of threads is rounded up from this far below.
    """

    share: Share = Share(8.0)
    gap_power: float = 0.5
    content_claim: float = 0.1
    least_claim: float = 1e-3
    shortest_turn: float = 0.01
    turn_part: float = 0.25
    longest_turn: float = 0.25
    thread_rounding: float = 0.25


PARAMS = PartSharingParams()


class _Turn(NamedTuple):
    number: int
    effort: float
    threads: int


class PartSharing(Tactic[SearchState]):
    """Each turn goes to the part that has had the least time for its claim.

    Parts that lack their first bound or solution go first, as the whole gains nothing until all have them.
    """

    alone = False
    raises_bound = True

    def __init__(self, state: SearchState, totals: Totals) -> None:
        super().__init__(state)
        self._totals = totals
        self._parts = totals.parts
        self._threads = thread_count(state.progress.settings.threads) if state.clock.limited else 1
        self._lock = threading.Lock()
        # By part.
        self._seconds = np.zeros(len(self._parts))
        self._held_threads = np.zeros(len(self._parts), int)
        self._has_work = np.ones(len(self._parts), bool)
        self._is_urgent = np.ones(len(self._parts), bool)

    def share(self) -> Share:
        return PARAMS.share

    def ready(self) -> bool:
        return bool(self._held_threads.sum() < self._threads and self._waiting().any())

    def run(self) -> float:
        clock = self.state.clock
        self._totals.catch_up()
        with self._lock:
            # Another thread may have taken the last waiting part since this tactic was found ready.
            if not self.ready():
                return 0.0
            turn = self._begin_turn()
        part = self._parts[turn.number]
        began = clock.elapsed()
        effort = part.turn(turn.effort, turn.threads)
        with self._lock:
            self._seconds[turn.number] += clock.elapsed() - began if clock.limited else effort
            self._held_threads[turn.number] = 0
            self._has_work[turn.number] = part.has_work
            self._is_urgent[turn.number] = part.progress.x is None
            self._totals.effort += effort
        self._totals.catch_up()
        return effort

    def after_search(self) -> None:
        self._totals.report()

    def _waiting(self) -> Bools:
        return self._has_work & (self._held_threads == 0)

    def _begin_turn(self) -> _Turn:
        is_wanting = self._has_work & (self._totals.gaps > self._totals.fair_gaps())
        claims = self._claims(is_wanting)
        waiting = self._waiting()
        if (waiting & self._is_urgent).any():
            waiting &= self._is_urgent
        candidates = np.flatnonzero(waiting)
        number = int(
            candidates[np.argmin((self._seconds[candidates] + PARAMS.shortest_turn) / claims[candidates])]
        )

        part = self._parts[number]
        if part.is_started and part.progress.finished:
            part.tighten()
        self._totals.allow(number)
        due_threads = self._threads * claims[number] / claims.sum()
        part.progress.clock.resume(min(float(due_threads), 1.0))
        turn = self._turn_for(number, due_threads, is_wanting)
        self._held_threads[number] = turn.threads
        return turn

    def _claims(self, is_wanting: Bools) -> Floats:
        """An infinite gap counts as the widest of the others."""
        gaps = self._totals.gaps
        widest = gaps[self._has_work & np.isfinite(gaps)].max(initial=0) or 1.0
        claims = np.clip(gaps / widest, 0, 1) ** PARAMS.gap_power * np.where(
            is_wanting, 1, PARAMS.content_claim
        )
        return np.maximum(claims, PARAMS.least_claim) * self._has_work

    def _turn_for(self, number: int, due_threads: float, is_wanting: Bools) -> _Turn:
        """A part that gets several threads keeps them to its end, so one is left for each that wants it."""
        progress = self.state.progress
        spare = self._threads - int(np.delete(np.maximum(is_wanting, self._held_threads), number).sum())
        threads = min(math.floor(due_threads + PARAMS.thread_rounding), spare)
        if threads > 1 and self._parts[number].is_searching and not self._is_urgent.any():
            return _Turn(number, (progress.most_effort - progress.effort) * threads / self._threads, threads)
        effort = np.clip(PARAMS.turn_part * self._seconds[number], PARAMS.shortest_turn, PARAMS.longest_turn)
        return _Turn(number, float(effort), 1)
