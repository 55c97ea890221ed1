"""The search for solutions on the workers of an executor, in rounds that share the best one."""

import logging
import math
import pickle
from abc import abstractmethod
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.errors import DiseconomyError
from pyomo_diseconomy.search.sharing.courier import Courier, RefusedError
from pyomo_diseconomy.search.sharing.interface import Share, State, Tactic
from pyomo_diseconomy.search.sharing.parcels import Budget, Task, parcel
from pyomo_diseconomy.support.arrays import Floats

logger = logging.getLogger(__name__)


class RemoteParams(NamedTuple):
    """How long the workers' tasks are, and how long the search waits for them.

    Attributes
    ----------
    share
        It counts only without a time limit, when the rounds take turns with the local tactics on one thread.
    first_effort, growth, longest_effort
        A task's effort, which grows after each round that has an answer.
    seconds_per_effort, time_part
        A task may take this many seconds for each unit of effort, and this part of the time that is left.
    late_seconds
        A task is late this long after its time, and no longer holds up a round that has an answer.
    patience, start_up_seconds
        It is given up after this many times its effort, and the seconds in which its worker may compile.
    most_failed_rounds
        After so many rounds in a row without an answer, the executor is left alone.
    opening_seconds, opening_part
        The longest wait for the executor to take its first tasks, also as a part of the time that is left.
    closing_seconds
        The longest wait for it to drop its last tasks.
    poll_seconds
        How often a wait for answers looks at the clock.
    """

    share: Share = Share(2.0)
    head_start: float = 0.15
    first_effort: float = 0.25
    growth: float = 2.0
    longest_effort: float = 4.0
    seconds_per_effort: float = 2.0
    time_part: float = 0.8
    late_seconds: float = 1.0
    patience: float = 10.0
    start_up_seconds: float = 60.0
    most_failed_rounds: int = 3
    opening_seconds: float = 1.0
    opening_part: float = 0.1
    closing_seconds: float = 0.05
    poll_seconds: float = 0.02


PARAMS = RemoteParams()

SILENT = "The executor did not answer in time; the search went on here. New workers take seconds to start."
SAME_VERSION = " Every worker needs the same version of pyomo_diseconomy as this process."


class _Sent(NamedTuple):
    """A task under way, and the clock's readings that matter to it."""

    answer: Future[Any]
    sent_at: float
    due_at: float
    lost_at: float


class Remote(Tactic[State]):
    """The tactic that sends rounds of tasks to an executor. A method's subclass says what a task is.

    A worker that fails or falls silent costs its own task, and an executor that breaks is left alone.
    The user hears of the first such trouble only.
    """

    head_start = PARAMS.head_start
    waits = True

    def __init__(self, state: State) -> None:
        super().__init__(state)
        executor = state.progress.settings.executor
        assert executor is not None
        self._clock = state.clock
        self._tasks = state.progress.settings.threads
        self._effort = PARAMS.first_effort
        self._courier = Courier(executor)
        self._workers: Future[int] = Future()
        self._sent: list[_Sent] = []
        self._answered_at = -math.inf
        self._failed_rounds = 0
        self._warned = False
        problem = state.progress.problem
        has_oracle = any(base.independent for base in problem.matroids)
        if has_oracle or any(term.curve.truth for term in problem.terms):
            self._give_up(
                "The executor is not used: this model needs a Python function of yours, which is not sent."
            )

    @classmethod
    def fits(cls, state: State) -> bool:
        return state.progress.settings.executor is not None

    def share(self) -> Share:
        return Share(math.inf) if self._clock.limited else PARAMS.share

    @abstractmethod
    def _task(self) -> Task:
        """What a worker should do now."""

    @abstractmethod
    def _accept(self, x: Floats) -> bool:
        """Offer a worker's answer if it is a solution, and say whether it is."""

    def before_search(self) -> None:
        """A process pool forks at its first task, which is safest before the search has other threads."""
        self._courier.start()
        if not self.ready():
            return
        if self._tasks:
            self._workers.set_result(self._tasks)
        else:
            self._workers = self._courier.count_workers()
        if self._clock.limited:
            until = self._clock.after(
                min(PARAMS.opening_seconds, PARAMS.opening_part * self._clock.remaining())
            )
            wait([self._workers], max(until - self._clock.elapsed(), 0))
            self._send()
            self._courier.catch_up(max(until - self._clock.elapsed(), 0))

    def after_search(self) -> None:
        is_cut_short = self._clock.limited and not self.state.progress.finished
        if is_cut_short and any(map(self._is_unheard, self._sent)):
            self._warn(SILENT)
        for sent in self._sent:
            sent.answer.cancel()
        self._courier.dismiss(PARAMS.closing_seconds)

    def ready(self) -> bool:
        if self._failed_rounds < PARAMS.most_failed_rounds and self._courier.disconnected:
            self._give_up(
                "The executor takes no more work (it has lost its scheduler); the search goes on here."
            )
        return self._failed_rounds < PARAMS.most_failed_rounds

    def run(self) -> float:
        effort = self._effort
        # Without a time limit, the number of tasks must not depend on the time.
        if not self._clock.limited and wait([self._workers], PARAMS.start_up_seconds).not_done:
            self._give_up(SILENT)
            return effort
        self._send()
        late_at = max((sent.due_at for sent in self._sent), default=0) + PARAMS.late_seconds
        answers = 0
        while self._sent and self.ready() and not (self._clock.expired() or self.state.progress.finished):
            answers += self._collect()
            if answers and self._clock.limited and self._clock.passed(late_at):
                break
        if answers:
            self._effort = min(PARAMS.growth * effort, PARAMS.longest_effort)
        if self.ready():
            self._failed_rounds = 0 if answers else self._failed_rounds + 1
        return effort

    def _send(self) -> None:
        """A task for each worker that has none."""
        state = self.state
        idle = (self._workers.result() if self._workers.done() else 1) - len(self._sent)
        if idle <= 0:
            return
        seconds = min(PARAMS.seconds_per_effort * self._effort, PARAMS.time_part * self._clock.remaining())
        budget = Budget(self._effort, seconds if self._clock.limited else None)
        task = self._task()
        try:
            packed = pickle.dumps(task)
        except Exception as error:
            self._warn(
                f"The model could not be sent to the executor ({error!r:.200}); the search goes on here."
            )
            return
        now = self._clock.elapsed()
        for seed in state.rng().integers(2**62, size=idle).tolist():
            self._sent.append(
                _Sent(
                    self._courier.submit(*parcel(packed, budget, seed)),
                    sent_at=now,
                    due_at=now + seconds,
                    lost_at=now + PARAMS.patience * self._effort + PARAMS.start_up_seconds,
                )
            )

    def _collect(self) -> int:
        """Wait a moment, and count the answers taken. Without a time limit they are taken in order."""
        awaited = self._sent[:] if self._clock.limited else self._sent[:1]
        wait([sent.answer for sent in awaited], PARAMS.poll_seconds, FIRST_COMPLETED)
        answers = 0
        for sent in awaited:
            if sent.answer.done():
                self._sent.remove(sent)
                answers += self._take(sent.answer)
            elif self._clock.elapsed() > sent.lost_at:
                self._sent.remove(sent)
                sent.answer.cancel()
                if self._answered_at < sent.sent_at and not self._clock.limited:
                    self._give_up(SILENT)
                self._warn("A worker's share of the search was lost: it did not answer.")
        return answers

    def _take(self, answer: Future[Any]) -> bool:
        error = answer.exception()
        if isinstance(error, RefusedError):
            self._give_up(f"The executor takes no more work ({error}); the search goes on here.")
            return False
        if error is not None:
            is_other_code = isinstance(error, ImportError | AttributeError) or type(error) is DiseconomyError
            advice = SAME_VERSION if is_other_code else ""
            self._warn(f"A worker's share of the search was lost: {error!r:.300}.{advice}")
            return False
        x = answer.result()
        if x is not None and not (self._is_point(x) and self._accept(np.array(x))):
            self._warn(f"A worker's share of the search was lost: its answer is no solution.{SAME_VERSION}")
            return False
        self._answered_at = self._clock.elapsed()
        return True

    def _is_point(self, x: Any) -> bool:
        size = self.state.progress.problem.size
        fits = isinstance(x, np.ndarray) and x.dtype == float and x.shape == (size,)
        return fits and bool(np.isfinite(x).all())

    def _is_unheard(self, sent: _Sent) -> bool:
        """Whether it is overdue, and no other task has been answered since it was sent."""
        allowance = PARAMS.late_seconds if self._answered_at > -math.inf else 0
        overdue = not sent.answer.done() and self._clock.elapsed() > sent.due_at + allowance
        return overdue and self._answered_at < sent.sent_at

    def _give_up(self, message: str) -> None:
        self._failed_rounds = PARAMS.most_failed_rounds
        self._warn(message)

    def _warn(self, message: str) -> None:
        logger.log(logging.DEBUG if self._warned else logging.WARNING, message)
        self._warned = True
