"""`load_solution`: write one of the solutions that the last run kept."""

from numbers import Integral
from typing import Any

from pyomo.core.staleflag import StaleFlagManager

from pyomo_diseconomy.errors import DiseconomyError, NoSolutionError, OptionError, StaleModelError
from pyomo_diseconomy.plugins.attached.kept_solutions import KeptSolutions
from pyomo_diseconomy.plugins.attached.last_run import change_since, last_run
from pyomo_diseconomy.plugins.attached.likeness import Change
from pyomo_diseconomy.plugins.attached.originals import read_original
from pyomo_diseconomy.reporting.display import counted


def load_solution(block: Any, i: int = 0) -> float:
    """Write the i-th best solution of the last run into the model's variables, and return its objective.

    A run keeps as many as its option `solutions` asks for, and `Report.solutions` lists their objectives.
    The report goes on describing the best.

    Parameters
    ----------
    block
        A model, or a block of it. A model stands for its only block that has a report.
    i
        The solution's rank, from 0.

    Raises
    ------
    OptionError
        If the run kept no solution of that rank.
    NoSolutionError
        If it kept none at all.
    StaleModelError
        If the model was edited since. No value is written then.
    """
    block, record = last_run(block)
    report = record.report
    assert report is not None
    if report.objective is None:
        raise NoSolutionError(f"'{block.name}' has no solution to load. {report.message}")
    if record.solutions is None:
        raise NoSolutionError(
            f"'{block.name}' was solved by a release that kept no solutions. Solve it again."
        )
    count = len(report.solutions)
    if isinstance(i, bool) or not isinstance(i, Integral) or not 0 <= i < count:
        raise OptionError(
            f"'{block.name}' has {counted(count, 'solution')}, so i must be a whole number from 0 to "
            f"{count - 1}, not {i!r:.60}. The option solutions=k keeps up to k, if so many are found."
        )
    change = change_since(block, record)
    if change is Change.EDITED or (change is Change.UNKNOWN and not _still_fits(block, record.solutions, i)):
        raise StaleModelError(
            f"'{block.name}' has changed since it was solved, so its solutions may no longer fit. "
            "Undo the edit, or solve it again."
        )
    record.solutions.write(i)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    return report.solutions[i]


def _still_fits(block: Any, solutions: KeptSolutions, rank: int) -> bool:
    """Where an edit cannot be ruled out, the rows as they are now must be asked."""
    variables = solutions.variables
    if any(variable.fixed for variable in variables):
        return False
    before = [variable.value for variable in variables]
    try:
        reading = read_original(block)
        solutions.write(rank)
        point = reading.current_point()
        return point is not None and bool(reading.checked_values(point))
    except DiseconomyError:
        return False
    finally:
        for variable, value in zip(variables, before, strict=True):
            variable.set_value(value, skip_validation=True)
