"""A table of times in any layout, brought to a row per job and a column per machine."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.tables.cells import has_number, is_missing, is_text, magnitudes, rows_of
from pyomo_diseconomy.inputs.tables.headers import JOB_WORDS, MACHINE_WORDS, has_labels, is_named
from pyomo_diseconomy.inputs.tables.sheets import (
    as_frame,
    by_pairs,
    require_cells,
    table_in,
    without,
    without_blank_rows,
)
from pyomo_diseconomy.inputs.tables.summaries import may_be_summary, named_summaries
from pyomo_diseconomy.inputs.tables.suspect_data import AsIs
from pyomo_diseconomy.inputs.times.checks import check_columns, check_long_totals, check_wide_times
from pyomo_diseconomy.inputs.times.job_ids import id_columns, labelled_by, names_jobs
from pyomo_diseconomy.inputs.times.long_tables import is_long, widened


def jobs_by_machines(times: Any) -> pd.DataFrame:
    """The cells of the times, as they were given. A clean table is returned itself."""
    if isinstance(times, AsIs):
        return _frame(times.table)
    pairs = by_pairs(times)
    frame = table_in(_frame(times), _is_header) if pairs is None else pairs
    require_cells(frame, "times")
    _require_single_values(frame)
    if pairs is not None or is_long(frame):
        frame = _without_summaries(widened(frame, by_pairs=pairs is not None), [])
        check_long_totals(frame)
        return frame
    return _cleaned_wide(frame)


def _cleaned_wide(frame: pd.DataFrame) -> pd.DataFrame:
    """The wide table with its jobs as the index, and without ids, blank rows and summaries."""
    if is_named(frame.index.name, MACHINE_WORDS) and is_named(frame.columns.name, JOB_WORDS):
        frame = frame.T
    ids = id_columns(frame)
    # Without labels, a blank row could as well be a job that no machine can run.
    if ids or has_labels(frame.index):
        frame = without_blank_rows(frame)
    check_columns(frame, ids)
    id_names = frame.columns[ids]
    frame = _without_summaries(frame, ids)
    ids = [k for k, name in enumerate(frame.columns) if name in id_names]
    frame = labelled_by(frame, ids)
    require_cells(frame, "times")
    with np.errstate(all="ignore"):  # times may be infinite, or nearly so
        check_wide_times(frame, has_ids=bool(ids))
    return frame


def _frame(times: Any) -> pd.DataFrame:
    if isinstance(times, Mapping):
        raise DataError(
            "A mapping of times could go by job or by machine. Give a DataFrame with a row per job, such as "
            "pd.DataFrame.from_dict(times, orient='index'), or a mapping by (job, machine)."
        )
    if isinstance(times, pd.Series) and times.index.nlevels > 2:
        times = times.to_frame("time")
    return as_frame(times, "times")


def _require_single_values(frame: pd.DataFrame) -> None:
    for name, column in frame.select_dtypes(exclude="number").items():
        for cell in column:
            if not pd.api.types.is_hashable(cell):
                raise DataError(
                    f"The column {name!r} of the times must hold single values, but has {cell!r}."
                )


def _is_header(row: Sequence[Any], lacks_header: bool) -> bool:
    """Names of machines are a header by themselves, but numbers of machines only beside the word "job"."""
    if has_number(row[0]):
        return False
    if all(map(is_text, row[1:])) and len(set(row[1:])) == len(row[1:]):
        return lacks_header or any(map(names_jobs, row))
    return lacks_header and names_jobs(row[0]) and not any(map(is_missing, row))


def _without_summaries(frame: pd.DataFrame, ids: list[int]) -> pd.DataFrame:
    machines = [k for k in range(frame.shape[1]) if k not in ids]
    machine_labels = frame.columns[machines].tolist()
    job_labels = frame.index.tolist()
    if ids:
        cells = rows_of(frame.iloc[:, ids])
        beside = [[label] if isinstance(label, str) else [] for label in job_labels]
        job_labels = [(*label, *row) for label, row in zip(beside, cells, strict=True)]
        if len(cells) > 2 and str(cells[-1][0]) == "".join(str(row[0]) for row in cells[:-1]):
            job_labels[-1] = None  # sum() runs the labels together
    plain_jobs = [not may_be_summary(label) for label in job_labels]
    plain_machines = [not may_be_summary(label) for label in machine_labels]
    if all(plain_jobs) and all(plain_machines):
        return frame
    numbers = magnitudes(frame.iloc[:, machines])
    rows = named_summaries(numbers[:, plain_machines], job_labels) if any(plain_machines) else []
    columns = named_summaries(numbers[plain_jobs].T, machine_labels) if any(plain_jobs) else []
    return without(frame, rows, [machines[k] for k in columns])
