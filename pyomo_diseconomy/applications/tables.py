"""The two tables that builders take: processing times, and demands."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from pyomo_diseconomy.applications.demand_layouts import demand_rows
from pyomo_diseconomy.applications.job_ids import is_row_number, names_jobs
from pyomo_diseconomy.applications.labels import Labels, distinct_labels
from pyomo_diseconomy.applications.quantities import Quantity
from pyomo_diseconomy.applications.time_layouts import jobs_by_machines
from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.cells import advice_on, as_number, as_seconds, is_blank, rows_of
from pyomo_diseconomy.inputs.durations import in_seconds
from pyomo_diseconomy.inputs.misreads import explaining_misreads

TIME = Quantity("time", can_forbid=True)
AMOUNT = Quantity("amount")


@dataclass(frozen=True)
class Times:
    """`allowed[j]` maps the position of each machine that can run job j to its time there."""

    jobs: Labels
    machines: Labels
    allowed: list[dict[int, float]]
    index: pd.Index
    columns: pd.Index


class Demand(NamedTuple):
    label: Any
    source: Any
    target: Any
    amount: float

    @property
    def travels(self) -> bool:
        return self.amount > 0 and self.source != self.target


def read_times(times: Any) -> Times:
    return read_times_and_limit(times, None, TIME)[0]


def read_times_and_limit(times: Any, limit: Any, quantity: Quantity) -> tuple[Times, float | None]:
    """The times, and a time by which the jobs end, if there is one, in the same unit."""
    with explaining_misreads(times, "times", lambda name: names_jobs(name) or is_row_number(name)):
        table, are_durations = _times_in(jobs_by_machines(times))
    return table, None if limit is None else _limit(limit, quantity, are_durations)


def read_demands(demands: Any, nodes: Labels) -> tuple[list[Demand], pd.Index]:
    """The demands, with their ends as the graph spells them, and the index that labels them."""
    with explaining_misreads(demands, "demands"):
        frame = demand_rows(demands, nodes)
        return _demands_in(frame, nodes), frame.index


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


def _demands_in(frame: pd.DataFrame, nodes: Labels) -> list[Demand]:
    rows = zip(distinct_labels(frame.index, "demand"), rows_of(frame), strict=True)

    def node(spelling: Any, role: str, demand: Any) -> Any:
        position = nodes.find(spelling)
        if position is None:
            raise DataError(f"The {role} {spelling!r} of demand {demand!r} is not a node of the graph.")
        return nodes.labels[position]

    return [
        Demand(name, node(s, "source", name), node(t, "target", name), AMOUNT.read(size, f"demand {name!r}"))
        for name, (s, t, size) in rows
    ]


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
