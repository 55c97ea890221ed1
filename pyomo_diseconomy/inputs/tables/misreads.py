"""Signs that pandas has put a file's cells under the wrong headers.

If the rows end in commas that the header lacks, pandas makes their first cells the index and moves the rest
to the left, so the last columns are blank. If the file has no header, pandas takes its first row for one.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.tables.cells import FEWEST_COUNTED, counts_up, has_number, is_missing, magnitudes
from pyomo_diseconomy.inputs.tables.headers import (
    JOB_WORDS,
    NOTE_WORDS,
    is_named,
    is_numbered,
    is_one_of_a_series,
    is_placeholder,
)
from pyomo_diseconomy.inputs.tables.sheets import with_index_as_columns
from pyomo_diseconomy.inputs.tables.suspect_data import warn

IF_NO_HEADER = "If the file has no header, read it with header=None."
# A long table, or one of demands or values. Numbers above more columns are likely to be a matrix's nodes.
MOST_RECORD_CELLS = 3


@contextmanager
def explaining_misreads(
    table: Any, name: str, heads_labels: Callable[[Any], bool] = lambda _: False
) -> Iterator[None]:
    """While the table is read, add the likely cause to an error. Without one, warn of shifted columns.

    They are refused if `heads_labels` says that their first header belongs above what is now the index.
    """
    frame = table.to_frame() if isinstance(table, pd.Series) else table
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        yield
        return
    blank = _blank_last_column(frame)
    shift = (
        f"The column {blank!r} of the {name} is blank. If the file's rows end in a comma that its header "
        "lacks, pandas has shifted the columns: read it with index_col=False. Otherwise drop that column."
    )
    may_be_shifted = blank is not None and _may_be_shifted(frame.loc[:, :blank])
    has_taken_labels = frame.index.names[0] is None and not is_numbered(frame.index)
    if may_be_shifted and has_taken_labels and heads_labels(frame.columns[0]) and _has_numbers(frame, 0):
        raise DataError(shift)
    try:
        yield
    except DataError as error:
        if blank is not None:
            raise DataError(f"{error} {shift}") from None
        if _may_lack_header(frame) and "header=None" not in str(error):
            raise DataError(f"{error} {IF_NO_HEADER}") from None
        raise
    if may_be_shifted:
        warn(shift)


def _blank_last_column(frame: pd.DataFrame) -> Any:
    """The last header that is a name, if nothing stands in its column or beyond, or else None."""
    if frame.columns.nlevels > 1 or not frame.columns.is_unique:
        return None
    for position in reversed(range(frame.shape[1])):
        # A file's blanks are never None.
        if not all(cell is not None and is_missing(cell) for cell in frame.iloc[:, position]):
            break
        if not is_placeholder(frame.columns[position]):
            return frame.columns[position]
    return None


def _may_be_shifted(frame: pd.DataFrame) -> bool:
    """Whether the rest of the table fits a shift, given that its last column is blank."""
    names = frame.columns.tolist()
    if not all(isinstance(name, str) for name in names) or frame.columns.name is not None:
        return False
    if len(names) > 1 and is_named(names[-1], NOTE_WORDS) and _has_numbers(frame, -2):
        return False  # a shift would have put the notes there
    if frame.index.names[0] is not None:  # set_index() may have followed the shift
        return _lacks_labels(with_index_as_columns(frame))
    if is_numbered(frame.index):  # ids that count from 0 look like no index at all
        return _lacks_labels(frame) and not (has_number(names[0]) or is_one_of_a_series(0, names))
    labels = [str(label) for label in frame.index]
    if frame.index.is_unique and names[0] in labels:
        return False  # a matrix
    return any(map(has_number, labels)) or frame.index.nlevels > 1 or not is_one_of_a_series(0, names)


def _lacks_labels(frame: pd.DataFrame) -> bool:
    """Whether numbers that are unlike ids stand in the first column, or in that of the jobs."""
    jobs = [k for k, name in enumerate(frame.columns) if is_named(name, JOB_WORDS)]
    return any(
        _has_numbers(frame, k)
        and not (len(frame) >= FEWEST_COUNTED and counts_up(magnitudes(frame.iloc[:, [k]])[:, 0]))
        for k in (0, *jobs)
    )


def _has_numbers(frame: pd.DataFrame, position: int) -> bool:
    return any(map(has_number, frame.iloc[:, position]))


def _may_lack_header(frame: pd.DataFrame) -> bool:
    last = frame.columns[-1]
    return frame.shape[1] <= MOST_RECORD_CELLS and isinstance(last, str) and has_number(last)
