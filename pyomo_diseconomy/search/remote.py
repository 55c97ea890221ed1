"""The search for solutions on the workers of an executor, in rounds that share the best one."""

import logging
import math
import os
from concurrent.futures import Executor, Future, wait
from typing import Any, NamedTuple

from pyomo_diseconomy.arrays import Floats
from pyomo_diseconomy.clock import Clock
from pyomo_diseconomy.prepared.instance import Instance
from pyomo_diseconomy.problem import Problem
from pyomo_diseconomy.progress import Progress
from pyomo_diseconomy.search.diving import Diving
from pyomo_diseconomy.search.field import Field
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.search.improvers import Annealing, Neighbourhoods
from pyomo_diseconomy.search.reshuffling import Reshuffling
from pyomo_diseconomy.search.scheduler import Scheduler, Tactic
from pyomo_diseconomy.settings import Settings
from pyomo_diseconomy.structures.detection import detect

logger = logging.getLogger(__name__)

FIRST_EFFORT, LONGEST_EFFORT = 0.25, 4.0
# A round waits this many times its effort for a straggler, and at first a minute for workers to compile.
PATIENCE, START_UP_SECONDS = 10, 60
FAILED_ROUNDS = 3


class Errand(NamedTuple):
    """All that a worker gets: arrays and numbers. `seconds` is None where no answer may depend on time."""

    problem: Problem
    guide: Guide
    x: Floats
    seed: int
    effort: float
    seconds: float | None


def run_errand(errand: Errand) -> Floats | None:
    """What a worker does. It returns the best solution that it knows."""
    instance, clock = Instance(errand.problem, detect(errand.problem)), Clock(errand.seconds)
    progress = Progress(errand.problem, Settings(rel_gap=0), clock)
    field = Field(instance, errand.guide, progress, errand.x, errand.seed)
    if instance.is_feasible(errand.x):
        field.offer(errand.x)
    with clock.excusing_compilation():
        Scheduler(
            [
                Annealing(field, effort=errand.effort / 4),
                Reshuffling(field),
                Neighbourhoods(field),
                Diving(field),
            ],
            progress,
            errand.effort,
        ).run(1)
    return progress.x


class Remote(Tactic):
    """A worker that fails or falls silent costs its own errand, and an executor that breaks is left alone."""

    head_start = 0.15

    def __init__(self, field: Field, executor: Executor, errands: int | None) -> None:
        self._field, self._executor, self._effort, self._failures, self._waited = (
            field,
            executor,
            FIRST_EFFORT,
            0,
            0,
        )
        self._errands = errands or _workers(executor)
        problem = field.instance.problem
        if any(base.independent for base in problem.matroids) or any(
            term.curve.truth for term in problem.terms
        ):
            logger.warning(
                "The executor is not used: this model needs a Python function of yours, which is not sent."
            )
            self._failures = FAILED_ROUNDS
        # Without a time limit the rounds take turns with the local tactics, on one thread.
        self.share = math.inf if field.clock.limited else 2.0

    def ready(self) -> bool:
        return self._failures < FAILED_ROUNDS

    def run(self) -> float:
        field, clock, effort = self._field, self._field.clock, self._effort
        seconds = min(2 * effort, 0.8 * clock.remaining()) if clock.limited else None
        futures: list[Future[Floats | None]] = []
        try:
            for seed in field.rng().integers(2**62, size=self._errands).tolist():
                futures.append(
                    self._executor.submit(
                        run_errand,
                        Errand(field.instance.problem, field.guide, field.best(), seed, effort, seconds),
                    )
                )
        except Exception as error:
            logger.warning("The executor takes no more work (%s); the search goes on here.", error)
            self._failures = FAILED_ROUNDS
        until = (
            clock.elapsed() + PATIENCE * effort + START_UP_SECONDS * (not clock.limited or not self._waited)
        )
        try:
            while not (clock.passed(until) or field.progress.finished) and wait(futures, 0.05).not_done:
                pass
            answered = sum(map(self._collect, futures))
        finally:
            for future in futures:
                future.cancel()
        self._failures += not answered
        self._waited, self._effort = self._waited + 1, min(2 * effort, LONGEST_EFFORT)
        return effort

    def _collect(self, future: Future[Floats | None]) -> bool:
        if not future.done() or future.cancelled():
            return False
        if error := future.exception():
            logger.warning("A worker's share of the search was lost: %r", error)
            return False
        x = future.result()
        if x is not None and self._field.instance.is_feasible(x):
            self._field.offer(x)
        return True


def _workers(executor: Executor) -> int:
    """`Executor` has no public size, so ask the standard pools and Dask's client in their own ways."""
    client: Any = getattr(executor, "_client", None)
    count = (
        sum(client.nthreads().values())
        if hasattr(client, "nthreads")
        else getattr(executor, "_max_workers", 0)
    )
    return count or os.cpu_count() or 1
