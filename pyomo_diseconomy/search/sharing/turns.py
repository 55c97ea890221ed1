"""Share the time between tactics, favouring those that have lately closed the gap."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.support.waiting import dispensable

# How many times its usual share the most fruitful tactic gets.
FAVOUR = 4.0


class Tactic(ABC):
    """One way to narrow the gap, taken a stretch at a time.

    Attributes
    ----------
    share
        Its claim on the time, beside the others'.
    head_start
        The seconds that it gets before tactics with long first stretches have their turn.
    alone
        Whether only one thread at a time may run it.
    waits
        Whether it only waits for work done elsewhere. One of the threads is then set aside for it.
    raises_bound, finds_solutions
        Which side of the gap it is credited for.
    """

    share = 1.0
    head_start = 0.0
    alone = True
    waits = False
    raises_bound = False
    finds_solutions = True

    def before_search(self) -> None:  # noqa: B027
        """Called while the search has no other thread."""

    def after_search(self) -> None:  # noqa: B027
        """Called however the search ended."""

    def ready(self) -> bool:
        return True

    @abstractmethod
    def run(self) -> float:
        """Work a while, and return the effort in about-seconds, counted without a clock."""


class Scheduler:
    """Without a time limit one thread works and effort is counted, not timed, so that runs repeat."""

    def __init__(self, tactics: Sequence[Tactic], progress: Progress) -> None:
        self._tactics = tactics
        self._progress = progress
        self._clock = progress.clock
        self._charged = [-tactic.head_start for tactic in tactics]
        self._yields = [0.0] * len(tactics)
        self._running = [0] * len(tactics)
        self._most_working = 1
        self._changed = threading.Condition()
        self._failure: list[BaseException] = []

    def run(self, threads: int) -> None:
        """Until the gap is met, the time or the effort is spent, or no tactic has anything left to try."""
        self._most_working = max(threads - sum(tactic.waits for tactic in self._tactics), 1)
        helpers = [
            threading.Thread(target=self._help) for _ in range(threads - 1 if self._clock.limited else 0)
        ]
        try:
            for tactic in self._tactics:
                tactic.before_search()
            for helper in helpers:
                helper.start()
            self._work()
        finally:
            self._clock.stopped = True
            for helper in filter(threading.Thread.is_alive, helpers):
                helper.join()
            for tactic in self._tactics:
                tactic.after_search()
        if self._failure:
            raise self._failure[0]

    def _help(self) -> None:
        try:
            self._work()
        except BaseException as error:
            self._failure.append(error)
        finally:
            self._clock.stopped = True

    def _work(self) -> None:
        with dispensable(self._clock), np.errstate(all="ignore"):
            self._take_turns()

    def _take_turns(self) -> None:
        progress = self._progress
        while (index := self._next()) is not None:
            tactic = self._tactics[index]
            cost = progress.cost
            bound = progress.bound
            began = self._clock.elapsed()
            effort = tactic.run()
            seconds = self._clock.elapsed() - began if self._clock.limited else effort
            if cost - bound < math.inf:
                gain = tactic.finds_solutions * (cost - progress.cost) + tactic.raises_bound * (
                    progress.bound - bound
                )
                closed = gain / (cost - bound) if gain > 0 else 0.0
            else:
                closed = float(progress.cost < cost)
            with self._changed:
                self._yields[index] = (self._yields[index] + closed / max(seconds, 1e-3)) / 2
                favour = 1 + (FAVOUR - 1) * self._yields[index] / max(*self._yields, 0.02)
                self._charged[index] += max(seconds, 1e-3) / (tactic.share * favour)
                self._running[index] -= 1
                progress.effort += effort
                self._changed.notify_all()

    def _next(self) -> int | None:
        with self._changed:
            while not (
                self._progress.finished
                or self._clock.expired()
                or self._progress.effort >= self._progress.most_effort
            ):
                if ready := [k for k in self._startable() if self._tactics[k].ready()]:
                    index = min(ready, key=lambda k: self._charged[k] + 0.2 * self._running[k])
                    self._running[index] += 1
                    return index
                if not any(self._running):
                    break
                self._changed.wait(0.02)
        return None

    def _startable(self) -> list[int]:
        tactics = list(enumerate(self._tactics))
        room = sum(self._running[k] for k, tactic in tactics if not tactic.waits) < self._most_working
        return [
            k for k, tactic in tactics if (room or tactic.waits) and not (tactic.alone and self._running[k])
        ]
