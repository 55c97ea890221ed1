"""Share the time between tactics, favouring those that have lately closed the gap."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence

from pyomo_diseconomy.progress import Progress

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
    raises_bound, finds_solutions
        Which side of the gap it is credited for.
    """

    share = 1.0
    head_start = 0.0
    alone = True
    raises_bound = False
    finds_solutions = True

    def ready(self) -> bool:
        return True

    @abstractmethod
    def run(self) -> float:
        """Work a while, and return the effort in about-seconds, counted without a clock."""


class Scheduler:
    """Without a time limit one thread works and effort is counted, not timed, so that runs repeat."""

    def __init__(self, tactics: Sequence[Tactic], progress: Progress, budget: float) -> None:
        self._tactics, self._progress, self._clock, self._budget = tactics, progress, progress.clock, budget
        self._charged = [-tactic.head_start for tactic in tactics]
        self._yields, self._running = [0.0] * len(tactics), [0] * len(tactics)
        self._changed, self._failure = threading.Condition(), list[BaseException]()

    def run(self, threads: int) -> None:
        """Until the gap is met, the time or the budget is spent, or no tactic has anything left to try."""
        helpers = [
            threading.Thread(target=self._help) for _ in range(threads - 1 if self._clock.limited else 0)
        ]
        try:
            for helper in helpers:
                helper.start()
            self._work()
        finally:
            self._clock.stopped = True
            for helper in filter(threading.Thread.is_alive, helpers):
                helper.join()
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
        progress = self._progress
        while (index := self._next()) is not None:
            tactic, cost, bound, began = (
                self._tactics[index],
                progress.cost,
                progress.bound,
                self._clock.elapsed(),
            )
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
                self._progress.finished or self._clock.expired() or self._progress.effort >= self._budget
            ):
                idle = [k for k, t in enumerate(self._tactics) if not (t.alone and self._running[k])]
                if ready := [k for k in idle if self._tactics[k].ready()]:
                    index = min(ready, key=lambda k: self._charged[k] + 0.2 * self._running[k])
                    self._running[index] += 1
                    return index
                if not any(self._running):
                    break
                self._changed.wait(0.02)
        return None
