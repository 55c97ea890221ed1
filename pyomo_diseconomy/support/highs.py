"""Solve a `Program` with HiGHS, within the time limit and without trusting it at extreme numbers."""

import atexit
import logging
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.moderation import LARGEST_COST, moderate
from pyomo_diseconomy.support.program import Program

logger = logging.getLogger(__name__)

# How long we wait for HiGHS past its time limit, which it overruns on large models.
GRACE_SECONDS = 0.25
# How long the end of the program waits for a run that was told to stop.
EXIT_SECONDS = 2.0
# How often the waiting thread looks at the clock and for new solutions.
POLL_SECONDS = 0.02
# HiGHS takes a cost of this size for infinite.
INFINITE_COST = 1e20
# Our own threads share out the cores. HiGHS's pool belongs to the calling thread, so this binds no one else.
OPTIONS = {"output_flag": False, "threads": 1, "small_matrix_value": 1e-12}


class Verdict(Enum):
    """FAILED says nothing about the program. Unbounded may mean that only a relaxation of it is."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED_OR_INFEASIBLE = auto()
    UNFINISHED = auto()
    FAILED = auto()


@dataclass
class Answer:
    """`bound` is HiGHS's dual bound on a MILP, and `duals` are the row multipliers of an LP."""

    verdict: Verdict
    x: Floats | None = None
    bound: float = -math.inf
    duals: Floats | None = None
    iterations: int = 0


@dataclass
class _Run:
    """What HiGHS's thread tells the one that waits for it. `succeeded` is None until the run returns."""

    latest: Answer = field(default_factory=lambda: Answer(Verdict.UNFINISHED))
    # Each new solution, and then None. One is counted as `taken` once the waiting thread has dealt with it.
    news: SimpleQueue[Floats | None] = field(default_factory=SimpleQueue)
    taken: threading.Semaphore = field(default_factory=lambda: threading.Semaphore(0))
    succeeded: bool | None = None


class Solver:
    """A program loaded into HiGHS. Costs are handed over in multiples of `unit`, the finest that matters.

    Extreme numbers are relaxed, as `moderation` says, so a solution may break a row that has some.
    """

    def __init__(self, program: Program, unit: float, sizes: Floats | None = None, **options: Any) -> None:
        import highspy

        self._program = program
        self._rows = program.rows()
        self._mixed = bool(program.integer.any())
        self._size = len(program.cost)

        self._cost = program.cost
        self._unit = unit
        self._sizes = sizes
        self._cutoff = math.inf

        # Either ends its use: a run was left behind and may still go on, or HiGHS refused some input.
        self._abandoned = False
        self._refused = False
        self._highs = highspy.Highs()
        self.set_options(**OPTIONS | options)
        self._load(outwards=False)

    def _load(self, outwards: bool) -> None:
        import highspy

        program = self._program
        self._outwards = outwards
        with np.errstate(all="ignore"):
            self._given = given = moderate(
                self._rows,
                program.lower,
                program.upper,
                program.integer,
                self._cost / self._unit,
                outwards,
                self._sizes,
            )
        matrix = given.rows.matrix
        if any(np.isnan(part).any() for part in (matrix.data, *given.rows[1:], given.lower, given.upper)):
            self._refused = True
            return
        status = self._highs.passModel(
            self._size, program.row_count, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, 0.0,
            np.zeros(self._size), given.lower, given.upper, given.rows.lower, given.rows.upper,
            matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data,
            program.integer.astype(np.int32),
        )  # fmt: skip
        self._refused |= not succeeded(status, "the model")
        self.set_costs(self._cost)

    def set_options(self, **options: Any) -> None:
        """Options of HiGHS. If it refuses one, later solves fail."""
        for name, value in options.items():
            # Releases differ in the heuristics that they have, and no proof rests on those.
            if not succeeded(self._highs.setOptionValue(name, value), name) and "heuristic" not in name:
                self._refused = True

    def set_costs(self, cost: Floats) -> None:
        """Replace the costs of all columns. The next solve starts from the last basis."""
        self._cost = cost
        with np.errstate(all="ignore"):
            costs, left_out = self._given.costs(cost / self._unit)
            if not self._mixed and (excess := np.abs(costs).max(initial=0) / LARGEST_COST) > 1:
                # A cost that heads for no bound cannot be cut off, but no proof rests on an LP's unit.
                self._unit *= excess
                costs, left_out = self._given.costs(cost / self._unit)
        self._offset = self._program.offset + self._unit * left_out
        self._has_costs = bool((np.abs(costs) < INFINITE_COST).all()) and math.isfinite(self._offset)
        if self._has_costs and self._size and not (self._abandoned or self._refused):
            status = self._highs.changeColsCost(self._size, np.arange(self._size, dtype=np.int32), costs)
            self._has_costs = succeeded(status, "the costs")

    def set_cutoff(self, cost: float) -> None:
        """Look only for solutions under this cost."""
        self._cutoff = cost

    def solve(
        self,
        clock: Clock,
        until: float = math.inf,
        on_solution: Callable[[Floats], object] | None = None,
        enough: Callable[[float], bool] | None = None,
    ) -> Answer:
        """Solve until the clock reads `until`, or a MILP's bound is `enough`."""
        if not self._size:
            return self._answer_without_columns()
        answer = self._run(clock, until, on_solution, enough)
        if answer.verdict is Verdict.UNBOUNDED_OR_INFEASIBLE and self._given.loosened and not self._outwards:
            self._load(outwards=True)
            answer = self._run(clock, until, on_solution, enough)
        return answer

    def _answer_without_columns(self) -> Answer:
        if (self._rows.lower <= 0).all() and (self._rows.upper >= 0).all():
            return Answer(Verdict.OPTIMAL, np.empty(0), self._program.offset, np.zeros(len(self._rows.lower)))
        return Answer(Verdict.INFEASIBLE)

    def _run(
        self,
        clock: Clock,
        until: float,
        on_solution: Callable[[Floats], object] | None,
        enough: Callable[[float], bool] | None,
    ) -> Answer:
        seconds = min(until - clock.elapsed(), clock.remaining())
        if seconds <= 0 or self._abandoned:
            return Answer(Verdict.UNFINISHED)
        if self._refused or not self._has_costs:
            return Answer(Verdict.FAILED)
        run = _Run()
        self._highs.clearCallbacks()
        if self._mixed:
            self._subscribe(run, clock, enough)
        # For an LP, HiGHS counts the time of the earlier runs too.
        self.set_options(
            time_limit=seconds + (0 if self._mixed else self._highs.getRunTime()),
            objective_bound=(self._cutoff - self._offset) / self._unit,
        )
        self._start_and_wait(run, clock, seconds, on_solution)
        if self._abandoned:
            return run.latest
        return self._answer() if run.succeeded else Answer(Verdict.FAILED)

    def _subscribe(self, run: _Run, clock: Clock, enough: Callable[[float], bool] | None) -> None:
        """Have a MILP report its bounds and solutions, and ask whether to stop."""

        def note_bound(event: Any) -> None:
            bound = self._offset + self._unit * event.data_out.mip_dual_bound
            run.latest.bound = bound
            event.data_in.user_interrupt = self._abandoned or clock.stopped or bool(enough and enough(bound))

        def note_solution(event: Any) -> None:
            run.news.put(self._values(event.data_out.mip_solution))
            # A solution changes what is `enough`, so a run that is to repeat must not get ahead of it.
            while not (clock.limited or self._abandoned or run.taken.acquire(timeout=POLL_SECONDS)):
                pass

        self._highs.cbMipInterrupt.subscribe(note_bound)
        self._highs.cbMipImprovingSolution.subscribe(note_solution)

    def _start_and_wait(
        self, run: _Run, clock: Clock, seconds: float, on_solution: Callable[[Floats], object] | None
    ) -> None:
        """HiGHS gets its own thread, so that this one hears Ctrl-C, keeps the time and takes solutions."""
        worker = threading.Thread(target=self._work, args=(run,), name="highs", daemon=True)
        give_up = clock.elapsed() + seconds + GRACE_SECONDS
        try:
            worker.start()
            while not (run.news.empty() and (clock.stopped or clock.elapsed() >= give_up)):
                try:
                    x = run.news.get(timeout=POLL_SECONDS)
                except Empty:
                    continue
                if x is None:
                    worker.join()
                    break
                run.latest.x = x
                if on_solution:
                    on_solution(x)
                run.taken.release()
        finally:
            self._abandoned = run.succeeded is None
            if self._abandoned:
                # An LP reads its time limit at every step, and a callback there would slow every step.
                self._highs.setOptionValue("time_limit", 0.0)

    def _work(self, run: _Run) -> None:
        try:
            run.succeeded = succeeded(self._highs.run(), "to run")
        except (RuntimeError, MemoryError, ValueError) as error:
            logger.debug("HiGHS failed: %r", error)
            run.succeeded = False
        finally:
            run.news.put(None)

    def _values(self, scaled: ArrayLike) -> Floats:
        return np.array(scaled) * self._given.column_scales

    def _answer(self) -> Answer:
        import highspy

        status = self._highs.getModelStatus()
        kinds = highspy.HighsModelStatus
        verdict = {
            kinds.kOptimal: Verdict.OPTIMAL,
            kinds.kInfeasible: Verdict.INFEASIBLE,
            kinds.kUnbounded: Verdict.UNBOUNDED_OR_INFEASIBLE,
            kinds.kUnboundedOrInfeasible: Verdict.UNBOUNDED_OR_INFEASIBLE,
            kinds.kTimeLimit: Verdict.UNFINISHED,
            kinds.kInterrupt: Verdict.UNFINISHED,
            kinds.kSolutionLimit: Verdict.UNFINISHED,
            kinds.kIterationLimit: Verdict.UNFINISHED,
        }.get(status, Verdict.FAILED)
        answer = Answer(verdict)
        info = self._highs.getInfo()
        solution = self._highs.getSolution()
        answer.iterations = max(info.simplex_iteration_count, 0)
        if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            answer.x = self._values(solution.col_value)
        if self._mixed and verdict in (Verdict.OPTIMAL, Verdict.UNFINISHED):
            answer.bound = self._offset + self._unit * info.mip_dual_bound
        elif verdict is Verdict.OPTIMAL:
            answer.bound = self._offset + self._unit * info.objective_function_value
            answer.duals = np.array(solution.row_dual) * self._given.row_scales * self._unit
        is_broken = math.isnan(answer.bound) or (answer.x is not None and not np.isfinite(answer.x).all())
        if is_broken or (verdict is Verdict.OPTIMAL and answer.x is None):
            return Answer(Verdict.FAILED, iterations=answer.iterations)
        return answer


def succeeded(status: Any, what: str) -> bool:
    """Whether HiGHS took what it was given."""
    import highspy

    if status == highspy.HighsStatus.kError:
        logger.debug("HiGHS refused %s.", what)
    return status != highspy.HighsStatus.kError


@atexit.register
def _let_runs_end() -> None:
    """A run that comes back while the interpreter shuts down could crash it."""
    clock = Clock(EXIT_SECONDS)
    for thread in threading.enumerate():
        if thread.name == "highs":
            thread.join(clock.remaining())
