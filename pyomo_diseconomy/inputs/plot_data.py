"""The results that pictures draw, also after they were saved to a file and read back."""

from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.graph_attributes import Kind, attribute_values
from pyomo_diseconomy.inputs.tables.cells import advice_on, as_number, is_blank, is_missing
from pyomo_diseconomy.inputs.tables.durations import in_seconds
from pyomo_diseconomy.inputs.tables.headers import folded, has_labels
from pyomo_diseconomy.inputs.tables.sheets import label_index, without, without_blank_rows
from pyomo_diseconomy.inputs.tables.summaries import is_total, named_summaries

# For each table, the sets of columns of which it needs one.
TABLE_COLUMNS = {
    "progress": [["time", "bound", "incumbent"]],
    "terms": [["load"]],
    "schedule": [["machine", "start", "completion"], ["machine", "time"]],
}
# Where a table's labels are after it was saved to a file and read back.
ID_COLUMNS = ("job", "task", "term", "unnamed: 0", "index")


def progress_table(report: Any) -> pd.DataFrame:
    """The `time`, `bound` and `incumbent` of a report, or of its saved table, as numbers."""
    return _numbers(_table(report, "progress"), TABLE_COLUMNS["progress"][0])


def load_series(report: Any) -> pd.Series:
    """The load of each term of a report, or of its saved table."""
    terms = _numbers(_table(report, "terms"), ["load"])
    if not isinstance(report, pd.DataFrame):  # a model may well have a term called total
        return terms["load"]
    totals = [k for k in named_summaries(terms.to_numpy(), terms.index) if is_total(terms.index[k])]
    return without(terms, rows=totals)["load"]


def attribute_numbers(graph: nx.Graph, kind: Kind, name: str) -> dict[Any, float]:
    """The attribute as a number, for each node or edge where it is not blank."""
    values = {k: value for k, value in attribute_values(graph, kind, name).items() if not is_blank(value)}
    labels = list(values)
    numbers = _floats(list(values.values()), lambda position: f"{name} of {kind} {labels[position]!r}")
    return dict(zip(labels, numbers, strict=True))


def job_table(schedule: Any) -> pd.DataFrame:
    """Each job's `machine`, `start` and `completion`."""
    table = _table(schedule, "schedule")
    # A total has no machine, or the names of all of them run together.
    is_shared = table["machine"].duplicated(keep=False).to_numpy()
    lengths = table["machine"].map(lambda machine: 0 if is_missing(machine) else len(str(machine))).to_numpy()
    totals = [
        k
        for k, job in enumerate(table.index)
        if is_total(job) and not is_shared[k] and lengths[k] in (0, lengths.sum() - lengths[k])
    ]
    table = without(table, rows=totals)
    for job, machine in table["machine"].items():
        if is_missing(machine):
            raise DataError(f"The job {job!r} has no machine. If it is a note or a total, drop its row.")
    if {"start", "completion"} <= set(table):
        return _numbers(table, ["start", "completion"]).assign(machine=table["machine"].to_numpy())
    jobs = _numbers(table, ["start", "time"] if "start" in table else ["time"])
    if "start" not in jobs:
        ends = jobs["time"].groupby(pd.factorize(table["machine"].map(repr))[0]).cumsum()
        jobs["start"] = ends - jobs["time"]
    return jobs.assign(completion=jobs["start"] + jobs["time"], machine=table["machine"].to_numpy())


def _table(source: Any, name: str) -> pd.DataFrame:
    """A DataFrame, or the one that a report keeps under this name, with its labels as the index."""
    table = source if isinstance(source, pd.DataFrame) else getattr(source, name, None)
    if isinstance(table, pd.DataFrame):
        renamed = [label if folded(label) in table else folded(label) for label in label_index(table.columns)]
        table = without_blank_rows(table.set_axis(renamed, axis=1))
    choices = TABLE_COLUMNS[name]
    if not isinstance(table, pd.DataFrame) or not any(
        all(renamed.count(column) == 1 for column in columns) for columns in choices
    ):
        source = "dis.report(model)" if name in ("terms", "progress") else "dis.applications.solution(model)"
        raise DataError(f"This picture needs {source}, or the {name} as a DataFrame of {choices[0]}.")
    ids = [column for column in ID_COLUMNS if renamed.count(column) == 1]
    return table if has_labels(table.index) or not ids else table.set_axis(label_index(table[ids[0]]))


def _numbers(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    def name(position: int) -> str:
        row, column = divmod(position, len(columns))
        return f"{columns[column]} of row {table.index[row]!r}"

    values = _floats(table[columns].astype(object).to_numpy().ravel().tolist(), name)
    return pd.DataFrame(np.reshape(values, (len(table), len(columns))), table.index, columns)


def _floats(values: list[Any], name: Callable[[int], str]) -> list[float]:
    numbers = []
    for position, value in enumerate(in_seconds(values, name) or values):
        number = np.nan if is_blank(value) else as_number(value)
        if number is None:
            raise DataError(f"The {name(position)} must be a number, but it is {value!r}.{advice_on(value)}")
        numbers.append(number)
    return numbers
