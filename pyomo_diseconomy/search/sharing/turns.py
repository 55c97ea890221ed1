"""Share the time between tactics, favouring those that have lately narrowed the gap."""

import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.search.sharing.interface import Tactic
from pyomo_diseconomy.support.waiting import dispensable


class SharingParams(NamedTuple):
    """How the time is shared.

    Attributes
    ----------
    favour
        How many times its share the most fruitful tactic gets.
    least_pace
        A tactic that closes less of the gap per second earns only a part of that favour, even as the best.
    full_gain
        A turn that closes this part of the gap restores a tactic's full share, and one that closes less a
        part.
    shortest_turn
        The seconds, and the effort, that a turn counts for at least.
    running_charge
        What a turn that is still running counts for, so that the threads spread over the tactics.
    poll_seconds
        How often an idle thread looks for work.
    """

    favour: float = 4.0
    least_pace: float = 0.02
    full_gain: float = 2e-3
    shortest_turn: float = 1e-3
    running_charge: float = 0.2
    poll_seconds: float = 0.02


PARAMS = SharingParams()


class _Usage:
    """One tactic's use of the time. The tactic that will then have been `charged` least goes next."""

    def __init__(self, tactic: Tactic[Any]) -> None:
        self.tactic = tactic
        self.charged = -tactic.head_start
        self.running = 0
        # The part of the gap that it has lately closed per second.
        self.pace = 0.0
        self._favour = 1.0
        share = tactic.share()
        self._strength = 1.0 if share.first is None else share.first / share.full

    def note(self, seconds: float, closed: float) -> None:
        """It has closed this part of the gap in a turn of so many seconds."""
        self.pace = (self.pace + closed / seconds) / 2
        decay = 0.5 ** (seconds / self.tactic.share().half_life)
        self._strength = max(self._strength * decay, min(closed / PARAMS.full_gain, 1.0))

    def charge(self, seconds: float, best_pace: float) -> None:
        self._favour = 1 + (PARAMS.favour - 1) * self.pace / max(best_pace, PARAMS.least_pace)
        self.charged += seconds / self._claim()

    def charged_after_turn(self) -> float:
        """About what it will have been charged after another turn, and those that are running."""
        claim = self._claim()
        return (
            self.charged
            + self.tactic.expected_seconds() / claim
            + PARAMS.running_charge * self.running / claim
        )

    def _claim(self) -> float:
        share = self.tactic.share()
        return self._favour * (
            share.full if share.least is None else max(share.full * self._strength, share.least)
        )


class TimeSharing:
    """Gives the tactics their turns.

    Without a time limit one thread works and effort is counted, not timed, so that runs repeat.
    """

    def __init__(self, tactics: Sequence[Tactic[Any]], progress: Progress) -> None:
        self._tactics = tactics
        self._usages = [_Usage(tactic) for tactic in tactics]
        self._progress = progress
        self._clock = progress.clock
        self._most_working = 1
        self._changed = threading.Condition()
        self._failures: list[BaseException] = []

    def run(self, threads: int) -> None:
        """Until the gap is met, the time or the effort is spent, or no tactic has anything left to try."""
        self._most_working = threads
        waiting = sum(tactic.waits for tactic in self._tactics)
        extra_threads = threads + waiting - 1 if self._clock.limited else 0
        others = [threading.Thread(target=self._work_aside) for _ in range(extra_threads)]
        try:
            for tactic in self._tactics:
                tactic.before_search()
            for thread in others:
                thread.start()
            self._work()
        finally:
            self._clock.stopped = True
            for thread in filter(threading.Thread.is_alive, others):
                thread.join()
            for tactic in self._tactics:
                tactic.after_search()
        if self._failures:
            raise self._failures[0]

    def _work_aside(self) -> None:
        try:
            self._work()
        except BaseException as error:
            self._failures.append(error)
        finally:
            self._clock.stopped = True

    def _work(self) -> None:
        with dispensable(self._clock), np.errstate(all="ignore"):
            while (usage := self._next()) is not None:
                self._take_turn(usage)

    def _take_turn(self, usage: _Usage) -> None:
        progress = self._progress
        cost = progress.cost
        bound = progress.bound
        began = self._clock.elapsed()
        effort = usage.tactic.run()
        seconds = max(self._clock.elapsed() - began if self._clock.limited else effort, PARAMS.shortest_turn)
        closed = self._closed_since(cost, bound, usage.tactic)
        with self._changed:
            usage.note(seconds, closed)
            usage.charge(seconds, max(each.pace for each in self._usages))
            usage.running -= 1
            progress.effort += max(effort, PARAMS.shortest_turn)
            self._changed.notify_all()

    def _closed_since(self, cost: float, bound: float, tactic: Tactic[Any]) -> float:
        """The part of that gap which has closed from the tactic's side. A first solution counts for all."""
        progress = self._progress
        if not cost - bound < math.inf:
            return float(progress.cost < cost)
        saved = cost - progress.cost
        raised = progress.bound - bound
        gain = tactic.finds_solutions * saved + tactic.raises_bound * raised
        return gain / (cost - bound) if gain > 0 else 0.0

    def _next(self) -> _Usage | None:
        progress = self._progress
        with self._changed:
            while not (progress.finished or self._clock.expired() or progress.effort >= progress.most_effort):
                if ready := [usage for usage in self._startable() if usage.tactic.ready()]:
                    usage = min(ready, key=_Usage.charged_after_turn)
                    usage.running += 1
                    return usage
                if not any(usage.running for usage in self._usages):
                    break
                self._changed.wait(PARAMS.poll_seconds)
        return None

    def _startable(self) -> list[_Usage]:
        working = sum(usage.running for usage in self._usages if not usage.tactic.waits)
        has_free_thread = working < self._most_working
        return [
            usage
            for usage in self._usages
            if (has_free_thread or usage.tactic.waits) and not (usage.tactic.alone and usage.running)
        ]
