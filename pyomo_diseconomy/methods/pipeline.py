"""Problem -> relaxation -> rounding -> search -> outcome. Both plugins are shells over this file."""

import dataclasses
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.pool import SolutionPool
from pyomo_diseconomy.core.problem import Names, Problem
from pyomo_diseconomy.core.progress import Progress, withdrawal_notice
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.errors import InfeasibleError, NoSolutionError, UnboundedError
from pyomo_diseconomy.methods import alternatives
from pyomo_diseconomy.methods.budget import LpBudget
from pyomo_diseconomy.methods.completion_times import SchedulingMethod
from pyomo_diseconomy.methods.configuration import ConfigurationMethod
from pyomo_diseconomy.methods.interface import Method, Relaxed
from pyomo_diseconomy.methods.mixed import MixedMethod
from pyomo_diseconomy.methods.outcome import Outcome, Status
from pyomo_diseconomy.methods.watching import Watch
from pyomo_diseconomy.relaxation.start.earlier import EarlierPrices
from pyomo_diseconomy.search.parts.progress import PartClock
from pyomo_diseconomy.search.sharing.turns import TimeSharing
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs_pool import pool_given_back
from pyomo_diseconomy.support.jit.ahead import expecting
from pyomo_diseconomy.support.program import Program
from pyomo_diseconomy.support.threads import thread_count

logger = logging.getLogger(__name__)


class PipelineParams(NamedTuple):
    """How a run divides its work.

    Attributes
    ----------
    bounded_effort
        The search of a run without a gap or a time limit, and by default that of the hook.
    lp_part_before_search, lp_part_before_rounding, lp_part_before_hook
        The part of a time limit that the LP may take: in the solver with and without `polish`, and in the
        transformation.
    lp_part_before_searching_hook
        The same where the hook searches as the solver does. It is small, as such a hook goes on with the LP.
    used_up
        A run that ends after this part of its time limit was ended by it.
    """

    bounded_effort: float = 2.5
    lp_part_before_search: float = 0.3
    lp_part_before_rounding: float = 0.9
    lp_part_before_hook: float = 0.6
    lp_part_before_searching_hook: float = 0.2
    used_up: float = 0.98


PARAMS = PipelineParams()


def method_for(problem: Problem, names: Names, settings: Settings, progress: Progress) -> Method:
    """The method for this kind of problem. Raises OptionError if an option does not fit it."""
    if problem.schedule is not None:
        return SchedulingMethod(problem, names, settings, progress)
    return (MixedMethod if problem.is_mixed else ConfigurationMethod)(problem, names, settings, progress)


def solve(
    problem: Problem,
    names: Names,
    settings: Settings,
    clock: Clock,
    *starts: Floats | None,
    earlier: EarlierPrices | None = None,
) -> Outcome:
    """Everything in one go. Each of `starts` is a warm start, and the `earlier` prices go with them."""
    run = _Run(problem, names, settings, clock)

    def steps() -> None:
        run.warm_start(*starts, earlier=earlier)
        run.relax_and_round()
        run.search(bounded=not run.is_open_ended)

    return run.perform(steps)


def relax(
    problem: Problem,
    names: Names,
    settings: Settings,
    clock: Clock,
    start: Floats | None = None,
    hook_searches: bool = False,
    earlier: EarlierPrices | None = None,
) -> tuple[Program, Relaxed]:
    """The configuration LP over the generated configurations, and what the hook needs later.

    The hook goes on with `solve_relaxed` if `hook_searches`, and otherwise with `round_relaxed`.

    Raises
    ------
    InfeasibleError, UnboundedError, NoSolutionError
        If there is no such LP to leave on the model.
    """
    run = _Run(problem, names, settings, clock)
    with run.guarded():
        run.warm_start(start, earlier=earlier)
        try:
            part = PARAMS.lp_part_before_searching_hook if hook_searches else PARAMS.lp_part_before_hook
            until = clock.share(part)
            run.method.relax(LpBudget(settings, clock, until, search_follows=False))
        except KeyboardInterrupt:
            run.interrupt()
            logger.warning(
                "Interrupted: the configuration LP keeps the configurations and the bound found so far."
            )
        program, relaxed = run.method.restricted()
        run.progress.close()
        return program, dataclasses.replace(relaxed, history=tuple(run.progress.history))
    outcome = run.outcome()
    errors = {Status.INFEASIBLE: InfeasibleError, Status.UNBOUNDED: UnboundedError}
    raise errors.get(outcome.status, NoSolutionError)(outcome.message)


def round_relaxed(
    problem: Problem, names: Names, settings: Settings, clock: Clock, relaxed: Relaxed, values: Floats
) -> Outcome:
    """Round these values of the program that `relax` gave, and polish with a bounded amount of work."""
    run = _Run(problem, names, settings, clock, relaxed)

    def steps() -> None:
        run.method.resume(relaxed, values)
        run.method.round()
        run.search(bounded=True)

    return run.perform(steps)


def solve_relaxed(
    problem: Problem,
    names: Names,
    settings: Settings,
    clock: Clock,
    relaxed: Relaxed,
    values: Floats,
    *starts: Floats | None,
) -> Outcome:
    """Round these values of the program that `relax` gave, and search as `solve` does."""
    run = _Run(problem, names, settings, clock, relaxed)

    def steps() -> None:
        run.method.resume(relaxed, values)
        run.warm_start(*starts)
        run.method.round()
        run.search(bounded=not run.is_open_ended)

    return run.perform(steps)


class _Run:
    """A method at work, and how its run ends."""

    def __init__(
        self, problem: Problem, names: Names, settings: Settings, clock: Clock, relaxed: Relaxed | None = None
    ) -> None:
        self._problem = problem
        self._names = names
        self._settings = settings
        self._clock = clock
        self.progress = Progress(problem, settings, clock, relaxed.history if relaxed else ())
        self.method = method_for(problem, names, settings, self.progress)
        self._status: Status | None = None
        self._reason = ""
        self._watch: Watch | None = None
        self._time_limit = clock.limit

    @property
    def is_open_ended(self) -> bool:
        """Whether the user has said when to stop, so that the work need not be bounded."""
        return self._settings.has_gap or self._clock.limited

    @property
    def is_over(self) -> bool:
        return self.progress.finished or self._clock.expired()

    def perform(self, steps: Callable[[], None]) -> Outcome:
        """Take the steps, with the user's watch on them, and then look for the further solutions wanted."""
        settings = self._settings
        if settings.solutions > 1:
            self._keep_pool()

        def work() -> None:
            with self.guarded():
                steps()
                self._seek_alternatives()

        if settings.on_solution is None:
            work()
        else:
            self._watch = Watch(settings.on_solution, self.progress, self._names, self.interrupt)
            self._watch.attend(work)
        return self.outcome()

    def _keep_pool(self) -> None:
        """While it is not full, some of the time is kept back for filling it."""
        clock = self._clock
        decisions = self._names.decisions
        self.progress.pool = SolutionPool(self._problem, decisions, self._settings.solutions, self._free_time)
        if clock.limited and self._settings.polish:
            clock.limit -= alternatives.PARAMS.time_part * clock.remaining()

    def _free_time(self) -> None:
        self._clock.limit = self._time_limit

    def _seek_alternatives(self) -> None:
        progress = self.progress
        if progress.pool is None or progress.x is None or not self._settings.polish:
            return
        self._status = self._status or self._limit_reached()
        self._free_time()
        # A search stops its clock. Another thread may interrupt in between.
        self._clock.stopped = False
        if self._status is Status.INTERRUPTED:
            self._clock.stopped = True
        alternatives.seek_alternatives(self.method, progress.pool, self._solve_aside)

    def _solve_aside(
        self, problem: Problem, start: Floats, effort: float, on_better: Callable[[Floats], object]
    ) -> float:
        """A quiet run on a problem that is derived from ours. Returns the effort of its search."""
        ours = self._settings
        settings = Settings(seed=ours.seed, threads=ours.threads, rel_gap=ours.rel_gap, abs_gap=ours.abs_gap)
        run = _Run(problem, self._names, settings, PartClock(self._clock))
        progress = run.progress
        progress.most_effort = effort
        progress.on_better = on_better
        with suppress(InfeasibleError, NoSolutionError):
            run.warm_start(start)
            run.relax_and_round(interruptible=False)
            run.search(bounded=True)
        return progress.effort

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turn the ways in which a run ends early into its status."""
        try:
            # Overflow and the like give numbers that every bound allows for, so they are no news to users.
            with (
                np.errstate(all="ignore"),
                self._clock.excusing_compilation(),
                expecting(self.method.forecast, thread_count(self._settings.threads)),
                pool_given_back(),
            ):
                yield
        except KeyboardInterrupt:
            self.interrupt()
        except InfeasibleError as error:
            if self.progress.x is None:
                self._status = Status.INFEASIBLE
                self._reason = str(error)
            else:
                self.progress.withdraw()
        except NoSolutionError:
            pass
        except UnboundedError as error:
            # The LP is unbounded, so the model is too, if it has any solution.
            aimless = dataclasses.replace(self._problem, linear=0 * self._problem.linear, terms=())
            found = solve(aimless, self._names, Settings(rel_gap=1), self._clock)
            self._status = found.status if found.x is None else Status.UNBOUNDED
            self._reason = found.reason if found.x is None else str(error)

    def interrupt(self) -> None:
        self._status = Status.INTERRUPTED
        self._clock.stopped = True

    def warm_start(self, *starts: Floats | None, earlier: EarlierPrices | None = None) -> None:
        self.method.earlier_prices = earlier
        for start in starts:
            if start is not None and self._settings.polish:
                self.method.warm_start(start)

    def relax_and_round(self, interruptible: bool = True) -> None:
        settings = self._settings
        try:
            part = PARAMS.lp_part_before_search if settings.polish else PARAMS.lp_part_before_rounding
            until = self._clock.share(part)
            self.method.relax(LpBudget(settings, self._clock, until, search_follows=settings.polish))
        except KeyboardInterrupt:
            if not interruptible:
                raise
            self.interrupt()
        self.method.round()

    def search(self, bounded: bool) -> None:
        settings = self._settings
        progress = self.progress
        if settings.polish and not self.is_over:
            if bounded:
                progress.most_effort = min(progress.most_effort, PARAMS.bounded_effort)
            tactics = self.method.tactics(bounded)
            TimeSharing(tactics, progress).run(thread_count(settings.threads))

    def _limit_reached(self) -> Status:
        is_late = self._clock.elapsed() >= PARAMS.used_up * self._clock.limit
        return Status.TIME_LIMIT if is_late else Status.WORK_LIMIT

    def outcome(self) -> Outcome:
        progress = self.progress
        status = self._status or self._limit_reached()
        reason = self._reason
        if status not in (Status.INFEASIBLE, Status.UNBOUNDED) and progress.finished:
            status = Status.INFEASIBLE if progress.x is None else Status.OPTIMAL
            reason = "the rows have fractional solutions, but no whole one" if progress.x is None else ""
        progress.close()
        standing = progress.standing()
        summary = self.method.summary()
        failure = None
        if self._watch is not None and self._watch.stop is not None:
            standing, failure = self._watch.stop.result(standing)
            summary = summary._replace(lp_bound=min(summary.lp_bound, standing.bound))
            status = Status.INTERRUPTED
            reason = "on_solution " + (
                "asked for it" if failure is None else f"raised {type(failure).__name__}"
            )
        if progress.withdrawn:
            reason = withdrawal_notice(self._problem)
        x, cost, bound, runners_up, history = standing
        with np.errstate(all="ignore"):
            prices = None if x is None else self.method.final_prices()
        return Outcome(
            self._problem, status, reason, x, cost, bound, history, *summary, runners_up, failure, prices
        )
