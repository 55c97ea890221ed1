"""A table of processing times, checked and turned into `Times`."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.tables.cells import advice_on, as_number, as_seconds, is_blank, rows_of
from pyomo_diseconomy.inputs.tables.durations import in_seconds
from pyomo_diseconomy.inputs.tables.misreads import explaining_misreads
from pyomo_diseconomy.inputs.times.job_ids import is_row_number, names_jobs
from pyomo_diseconomy.inputs.times.layouts import jobs_by_machines
from pyomo_diseconomy.inputs.values.labels import Labels, distinct_labels
from pyomo_diseconomy.inputs.values.quantities import Quantity

TIME = Quantity("time", can_forbid=True)


@dataclass(frozen=True)
class Times:
    """A clean table of times.

    `allowed[j]` maps the position of each machine that can run job j to its time there. `index` and `columns`
    are the labels as pandas had them, for the solution's table.
    """

    jobs: Labels
    machines: Labels
    allowed: list[dict[int, float]]
    index: pd.Index
    columns: pd.Index


def read_times(times: Any) -> Times:
    """The times from a table in any layout. Raises `DataError`, naming what is unusable."""
    table, _ = read_times_and_limit(times, None, TIME)
    return table


def read_times_and_limit(times: Any, limit: Any, quantity: Quantity) -> tuple[Times, float | None]:
    """The times, and a time by which the jobs end, if there is one, in the same unit."""
    with explaining_misreads(times, "times", lambda name: names_jobs(name) or is_row_number(name)):
        table, are_durations = _times_in(jobs_by_machines(times))
    return table, None if limit is None else _limit(limit, quantity, are_durations)


def _times_in(frame: pd.DataFrame) -> tuple[Times, bool]:
    """The times, and whether they are durations."""
    jobs = Labels("job", distinct_labels(frame.index, "job"))
    machines = Labels("machine", distinct_labels(frame.columns, "machine"))
    width = len(machines.labels)

    def pair(position: int) -> str:
        return f"{jobs.name(position // width)} on {machines.name(position % width)}"

    cells = [None if is_blank(cell) else cell for row in rows_of(frame) for cell in row]
    seconds = in_seconds(cells, lambda position: f"time of {pair(position)}")
    numbers = [_time(cell, pair(position)) for position, cell in enumerate(seconds or cells)]
    allowed = []
    for job in range(len(jobs.labels)):
        row = numbers[job * width : (job + 1) * width]
        allowed.append({machine: time for machine, time in enumerate(row) if time < math.inf})
        if not allowed[-1]:
            raise DataError(
                f"No machine can run {jobs.name(job)}: all its times are missing or infinite. If it is a "
                "blank row, a heading or a note, drop it, as with times.dropna(how='all')."
            )
    return Times(jobs, machines, allowed, frame.index, frame.columns), seconds is not None


def _time(cell: Any, pair: str) -> float:
    if isinstance(cell, str) and as_number(cell) is None and not advice_on(cell):
        raise DataError(
            f"The time of {pair} must be a number, but it is {cell!r}. A blank forbids the pair. Drop a row "
            "or column that holds no times, make a column of ids the index, and skip a title with skiprows=."
        )
    return TIME.read(cell, pair)


def _limit(limit: Any, quantity: Quantity, among_durations: bool) -> float:
    seconds = as_seconds(limit)
    number = quantity.read(limit if seconds is None else seconds)
    if among_durations and seconds is None:
        raise DataError(
            f"The times are durations, but the {quantity.name} {limit} has no unit. Give it as a duration "
            f"too, such as '{limit} h' or '{limit} s'."
        )
    if seconds is not None and not among_durations:
        raise DataError(
            f"The {quantity.name} is the duration {str(limit)!r}, but the times have no unit. Give it as a "
            "number in the unit of the times."
        )
    return number
