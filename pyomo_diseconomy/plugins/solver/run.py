"""The solver's work, whichever interface asked for it."""

from dataclasses import dataclass, replace
from typing import Any

from pyomo.core import Objective, maximize
from pyomo.core.staleflag import StaleFlagManager

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.methods.outcome import Status
from pyomo_diseconomy.plugins.attached import records
from pyomo_diseconomy.plugins.attached.kept_solutions import KeptSolutions, checked
from pyomo_diseconomy.plugins.attached.last_prices import LastPrices
from pyomo_diseconomy.plugins.attached.likeness import Likeness
from pyomo_diseconomy.plugins.attached.originals import read_in_time, suspended_in
from pyomo_diseconomy.plugins.attached.state import refuse_edited_lps
from pyomo_diseconomy.plugins.conflicts import with_advice
from pyomo_diseconomy.plugins.options import Options, settings_of
from pyomo_diseconomy.reading import Reading, ReadingTimeError
from pyomo_diseconomy.reporting.building import infeasible_report, outcome_report, unread_report
from pyomo_diseconomy.reporting.report import Report
from pyomo_diseconomy.support.clock import Clock


@dataclass(frozen=True, eq=False)
class RunResult:
    """A finished run, whose `solutions` are not yet in the model.

    `reading` is None where reading the model proved it infeasible, or took all the time. `failure` is what
    `on_solution` raised.
    """

    block: Any
    report: Report
    likeness: Likeness | None = None
    reading: Reading | None = None
    solutions: KeptSolutions | None = None
    prices: LastPrices | None = None
    failure: BaseException | None = None

    def ranked_values(self, rank: int) -> list[tuple[Any, float]]:
        """Each model variable with its value in the solution of this rank."""
        assert self.solutions is not None
        return self.solutions.pairs(rank)

    def load(self) -> None:
        """Write the best solution into the model, whose other variables become stale."""
        assert self.solutions is not None
        StaleFlagManager.mark_all_as_stale()
        with records.forgetting_on_failure(self.block):
            self.solutions.write(0)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        records.list_solution(self.block, self.report, replace=True)


def solve(block: Any, options: Options, clock: Clock) -> RunResult:
    """Solve the model as its author wrote it, also while it is transformed, and keep the report on it."""
    with records.forgetting_on_failure(block):
        refuse_edited_lps(block)
        run = _solve(block, options, clock)
    records.keep(block, records.Record(run.report, None, run.likeness, run.solutions, run.prices))
    return run


def _solve(block: Any, options: Options, clock: Clock) -> RunResult:
    try:
        reading = read_in_time(clock, block)
    except InfeasibleError as error:
        report = infeasible_report(with_advice(str(error), block, clock), _maximizes(block))
        return RunResult(block, report, Likeness(block, error))
    except ReadingTimeError as error:
        return RunResult(block, unread_report(str(error), _maximizes(block)))
    likeness = Likeness(block, reading)
    start = reading.warm_start() if options.warmstart else None
    earlier = records.earlier_prices(block, reading) if options.warmstart else None
    outcome = pipeline.solve(reading.problem, reading, settings_of(options), clock, start, earlier=earlier)
    outcome, solutions = checked(outcome, reading)
    report = outcome_report(outcome, reading)
    if outcome.status is Status.INFEASIBLE:
        report = replace(report, message=with_advice(report.message, block, clock))
    prices = LastPrices.of(outcome.prices, reading)
    return RunResult(block, report, likeness, reading, solutions, prices, outcome.failure)


def _maximizes(block: Any) -> bool:
    objectives = [*suspended_in(block), *block.component_data_objects(Objective, active=True)]
    return next((part.sense == maximize for part in objectives if part.ctype is Objective), False)
