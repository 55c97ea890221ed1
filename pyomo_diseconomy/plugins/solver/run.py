"""The solver's work, whichever interface asked for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyomo.core import Objective, maximize
from pyomo.core.staleflag import StaleFlagManager

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.plugins.attached import records
from pyomo_diseconomy.plugins.attached.originals import read_in_time, suspended_in
from pyomo_diseconomy.plugins.attached.state import refuse_edited_lps
from pyomo_diseconomy.plugins.options import Options, settings_of
from pyomo_diseconomy.reading import Reading, ReadingTimeError
from pyomo_diseconomy.reporting.building import infeasible_report, outcome_report, unread_report
from pyomo_diseconomy.reporting.report import Report
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock


@dataclass(frozen=True, eq=False)
class RunResult:
    """A finished run, whose solution `x` is not yet in the model.

    `reading` is None where reading the model proved it infeasible, or took all the time.
    """

    block: Any
    report: Report
    reading: Reading | None = None
    x: Floats | None = None

    @cached_property
    def values(self) -> list[tuple[Any, float]]:
        """Each model variable with its value."""
        assert self.reading is not None and self.x is not None
        return self.reading.values(self.x)

    def load(self) -> None:
        """Write the solution into the model, whose other variables become stale."""
        assert self.reading is not None and self.x is not None
        StaleFlagManager.mark_all_as_stale()
        with records.forgetting_on_failure(self.block):
            self.reading.write(self.x)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        records.list_solution(self.block, self.report, replace=True)


def solve(block: Any, options: Options, clock: Clock) -> RunResult:
    """Solve the model as its author wrote it, also while it is transformed, and keep the report on it."""
    with records.forgetting_on_failure(block):
        refuse_edited_lps(block)
        run = _solve(block, options, clock)
    records.keep(block, run.report)
    return run


def _solve(block: Any, options: Options, clock: Clock) -> RunResult:
    try:
        reading = read_in_time(clock, block)
    except InfeasibleError as error:
        return RunResult(block, infeasible_report(str(error), _maximizes(block)))
    except ReadingTimeError as error:
        return RunResult(block, unread_report(str(error), _maximizes(block)))
    start = reading.current_point() if options.warmstart else None
    outcome = pipeline.solve(reading.problem, reading, settings_of(options), clock, start)
    return RunResult(block, outcome_report(outcome, reading), reading, outcome.x)


def _maximizes(block: Any) -> bool:
    objectives = [*suspended_in(block), *block.component_data_objects(Objective, active=True)]
    return next((part.sense == maximize for part in objectives if part.ctype is Objective), False)
