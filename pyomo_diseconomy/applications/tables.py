"""The two tables that builders take: processing times, and demands."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyomo_diseconomy.applications.labels import Labels, distinct_labels
from pyomo_diseconomy.applications.quantities import Quantity
from pyomo_diseconomy.errors import DataError

TIME = Quantity("time", can_forbid=True)
AMOUNT = Quantity("amount")
DEMAND_COLUMNS = ("source", "target", "amount")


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
    if isinstance(times, Mapping):
        raise DataError(
            "A mapping of times could go by job or by machine. Give a DataFrame with a row per job, such as "
            "pd.DataFrame.from_dict(times, orient='index')."
        )
    frame = _as_frame(times, "times")
    jobs = Labels("job", distinct_labels(frame.index, "job"))
    machines = Labels("machine", distinct_labels(frame.columns, "machine"))
    allowed = []
    for job, cells in enumerate(frame.astype(object).to_numpy().tolist()):
        row = [TIME.read(cell, f"{jobs.name(job)} on {machines.name(i)}") for i, cell in enumerate(cells)]
        allowed.append({machine: time for machine, time in enumerate(row) if time < math.inf})
        if not allowed[-1]:
            raise DataError(f"No machine can run {jobs.name(job)}: all its times are missing or infinite.")
    return Times(jobs, machines, allowed, frame.index, frame.columns)


def read_demands(demands: Any, nodes: Labels) -> tuple[list[Demand], pd.Index]:
    """The demands, with their ends as the graph spells them, and the table's index."""
    frame = _as_frame(demands, "demands")
    rows = zip(distinct_labels(frame.index, "demand"), *_demand_columns(frame), strict=True)

    def node(spelling: Any, role: str, demand: Any) -> Any:
        position = nodes.find(spelling)
        if position is None:
            raise DataError(f"The {role} {spelling!r} of demand {demand!r} is not a node of the graph.")
        return nodes.labels[position]

    return [
        Demand(name, node(s, "source", name), node(t, "target", name), AMOUNT.read(size, f"demand {name!r}"))
        for name, s, t, size in rows
    ], frame.index


def _demand_columns(frame: pd.DataFrame) -> list[list[Any]]:
    names = [str(column).strip().lower() for column in frame.columns]
    if names == ["0", "1", "2"]:
        names = list(DEMAND_COLUMNS)
    for wanted in DEMAND_COLUMNS:
        if names.count(wanted) != 1:
            raise DataError(
                f"The demands need exactly one column named {wanted!r}, but theirs are {list(frame.columns)}."
            )
    return [frame.iloc[:, names.index(wanted)].tolist() for wanted in DEMAND_COLUMNS]


def _as_frame(table: Any, name: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        if not pd.api.types.is_list_like(table):
            raise DataError(f"The {name} must be a DataFrame, array or list, not {type(table).__name__}.")
        if not isinstance(table, Mapping | np.ndarray):
            table = list(table)
            _require_even_rows(table, name)
        elif isinstance(table, np.ndarray) and table.ndim != 2 and not table.dtype.names:
            raise DataError(f"The {name} must have two dimensions, but their shape is {table.shape}.")
        try:
            # As objects, so that a column of whole labels does not turn into floats.
            table = pd.DataFrame(table, dtype=None if isinstance(table, np.ndarray) else object)
        except (TypeError, ValueError) as error:
            raise DataError(f"The {name} are not a table: {error}") from error
    if table.empty:
        raise DataError(f"The {name} are empty: {len(table)} rows and {len(table.columns)} columns.")
    return table


def _require_even_rows(rows: list[Any], name: str) -> None:
    """pandas would pad a short row with blanks, and they would pass for forbidden pairs."""
    for position, row in enumerate(rows):
        if not pd.api.types.is_list_like(row):
            raise DataError(f"The {name} must have two dimensions, but row {position} is just {row!r}.")
        if not isinstance(row, Mapping) and len(row) != len(rows[0]):
            raise DataError(f"Row {position} of the {name} has {len(row)} entries, and row 0 {len(rows[0])}.")
