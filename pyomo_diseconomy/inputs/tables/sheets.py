"""Finding the table in a sheet: its header below any title, and its rows among blanks and notes."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.tables.cells import (
    SECONDS_IN,
    as_label,
    has_number,
    is_blank,
    is_missing,
    rows_of,
)
from pyomo_diseconomy.inputs.tables.headers import folded, has_labels, is_placeholder, time_unit
from pyomo_diseconomy.inputs.tables.summaries import is_total
from pyomo_diseconomy.inputs.tables.suspect_data import IF_IT_IS_RIGHT

MOST_TITLE_ROWS = 30
# A line of a title may be a name and its value, as in "Week, 12".
MOST_TITLE_CELLS = 2
SEPARATORS = ";\t|,"

_NOTE = re.compile(
    r"(#+|\*+|//)\s|#[a-z]{3}|©|(sources?|notes?|remarks?|comments?|date|author|units?|quelle|stand)\s*:"
    r"|(generated|exported|printed|created|updated|prepared|downloaded)(\s*:|$| (on|by|at|from|with|\d))"
    r"|end of (the )?(report|file|table|data|list)|page \d+ of \d+|\(?\d+ (rows?|records?)\b"
)

# Takes a row's cells, and whether the table lacks a header of its own.
IsHeader = Callable[[Sequence[Any], bool], bool]


def as_frame(table: Any, name: str) -> pd.DataFrame:
    """Any two-dimensional data as a DataFrame that is not empty. Messages call it `name`."""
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
    if any(label is pd.NA for label in table.columns):  # which cannot be compared
        table = table.set_axis(label_index(table.columns, table.columns.name), axis=1)
    _require_split(table, name)
    require_cells(table, name)
    return table


def require_cells(frame: pd.DataFrame, name: str) -> None:
    """Refuse an empty table."""
    if frame.empty:
        raise DataError(f"The {name} are empty: {len(frame)} rows and {len(frame.columns)} columns.")


def by_pairs(table: Any) -> pd.DataFrame | None:
    """The keys and the values as columns, if this is a Series or mapping from pairs to single values."""
    if not isinstance(table, Mapping | pd.Series) or not len(table):
        return None
    items = list(table.items())
    if not all(isinstance(k, tuple) and len(k) == 2 and not pd.api.types.is_list_like(v) for k, v in items):
        return None
    names = table.index.names if isinstance(table, pd.Series) and table.index.nlevels == 2 else [None, None]
    columns = [f"level_{level}" if name is None else name for level, name in enumerate(names)]
    return pd.DataFrame([(*pair, value) for pair, value in items], columns=[*columns, "value"], dtype=object)


def with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Like `reset_index`, but with flat names, which may repeat, and only if the index holds labels."""
    if not has_labels(frame.index):
        return frame
    flat = frame.set_axis(frame.columns.to_flat_index(), axis=1)
    names = [f"level_{level}" if name is None else name for level, name in enumerate(frame.index.names)]
    return flat.reset_index(names=names, allow_duplicates=True)


def table_in(sheet: pd.DataFrame, is_header: IsHeader) -> pd.DataFrame:
    """The sheet without titles, notes, a row of units, repeated headers and columns that are wholly blank."""
    frame = _below_header(sheet, is_header)
    unused = [
        position
        for position, name in enumerate(frame.columns)
        if is_placeholder(name) and all(map(is_missing, frame.iloc[:, position]))
    ]
    frame = without(frame, columns=unused)
    return without(frame, rows=_notes(frame))


def without(frame: pd.DataFrame, rows: Iterable[int] = (), columns: Iterable[int] = ()) -> pd.DataFrame:
    """The frame less these positions, with the labels' type as if they had never been there."""
    for axis, positions in enumerate((list(rows), list(columns))):
        if positions:
            frame = frame.take(np.delete(np.arange(frame.shape[axis]), positions), axis=axis)
            labels = frame.axes[axis]
            if labels.nlevels == 1:
                frame = frame.set_axis(label_index(labels, labels.name), axis=axis)
    return frame


def without_blank_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame less the rows that have neither a label nor a value."""
    if frame.empty:
        return frame
    cells = with_index_as_columns(frame)
    unlabelled = [k for k, cell in enumerate(cells.iloc[:, 0].tolist()) if is_missing(cell)]
    rows = zip(unlabelled, rows_of(cells.iloc[unlabelled]), strict=True)
    blank = [k for k, row in rows if all(map(is_blank, row))]
    return without(frame, rows=blank)


def label_index(cells: Iterable[Any], name: Any = None) -> pd.Index:
    """The cells as flat labels, also if they are tuples."""
    return pd.Index([as_label(cell) for cell in cells], name=name, tupleize_cols=False)


def require_one_unit(units: Mapping[Any, float | None]) -> None:
    """`units` has the seconds in the unit of each part of a table, where that is known."""
    parts = list({unit: part for part, unit in units.items() if unit}.values())
    if len(parts) > 1:
        raise DataError(
            f"The times are in different units, those of {parts[0]!r} and of {parts[1]!r}. Convert them to "
            f"one, or write the unit in each cell, as in '90 min'. {IF_IT_IS_RIGHT}"
        )


def _require_even_rows(rows: list[Any], name: str) -> None:
    """pandas would pad a short row with blanks, and they would pass for forbidden pairs."""
    for position, row in enumerate(rows):
        if not pd.api.types.is_list_like(row):
            raise DataError(f"The {name} must have two dimensions, but row {position} is just {row!r}.")
        if not isinstance(row, Mapping) and len(row) != len(rows[0]):
            raise DataError(f"Row {position} of the {name} has {len(row)} entries, and row 0 {len(rows[0])}.")


def _require_split(frame: pd.DataFrame, name: str) -> None:
    """Refuse a file that was read with the wrong separator."""
    headers = [header for header in (*frame.index.names, *frame.columns) if not is_placeholder(header)]
    if len(headers) != 1 or not isinstance(headers[0], str):
        return
    rows = rows_of(with_index_as_columns(frame.head(MOST_TITLE_ROWS)))
    for separator in SEPARATORS:
        if separator in headers[0] and rows and all(separator in "".join(map(str, row)) for row in rows):
            raise DataError(
                f"The {name} have the single header {headers[0]!r}, so their file was not split into "
                f"columns. Read it with sep={separator!r}."
            )


def _below_header(sheet: pd.DataFrame, is_header: IsHeader) -> pd.DataFrame:
    """The table under the fullest header that stands above the first row of data, or else the sheet."""
    cells = with_index_as_columns(sheet)
    top = rows_of(cells.head(MOST_TITLE_ROWS))
    used = [k for k, column in enumerate(zip(*top, strict=True)) if not all(map(is_missing, column))]
    lacks_header = _lacks_header(sheet)
    found = None
    fullest = 1
    for position, whole_row in enumerate(top):
        row = [whole_row[k] for k in used]
        filled = 1 + sum(not is_missing(cell) for cell in row[1:])
        # The corner may be blank, and so may the header of a last column of totals or notes.
        names = row[:-1] if len(row) > 3 and is_missing(row[-1]) else row
        are_names = all(map(pd.api.types.is_hashable, row)) and not any(map(is_missing, names[1:]))
        if filled > fullest and are_names and is_header(names, lacks_header):
            found = position
            fullest = filled
        elif any(map(has_number, row)):
            if filled > MOST_TITLE_CELLS or not lacks_header:
                break
            fullest = max(fullest, filled)
    if found is None:
        return sheet
    header = [f"Unnamed: {k}" if is_missing(cell) else cell for k, cell in enumerate(top[found])]
    return cells.iloc[found + 1 :].set_axis(label_index(header), axis=1).reset_index(drop=True)


def _lacks_header(sheet: pd.DataFrame) -> bool:
    names = sheet.columns.tolist()
    numbered = names in (list(range(len(names))), list(range(1, len(names) + 1)))
    # Under a title that is shorter than the rows, pandas puts all but their last cell into the index.
    short_title = len(names) == 1 and has_labels(sheet.index) and sheet.index.names[0] is None
    return numbered or short_title or any(map(is_placeholder, names[1:] or names))


def _notes(frame: pd.DataFrame) -> list[int]:
    """The rows that hold words about the table, and none of its data."""
    cells = with_index_as_columns(frame)
    if all(map(pd.api.types.is_numeric_dtype, cells.dtypes)):
        return []
    header = [folded(str(name)) for name in cells.columns if not is_placeholder(name)]
    notes = []
    last_label = None
    for position, row in enumerate(rows_of(cells)):
        filled = [cell for cell in row if not is_blank(cell)]
        if not filled or not isinstance(filled[0], str):
            continue
        texts = [folded(str(as_label(cell))) for cell in filled]
        if any(map(has_number, filled)):
            last_label = filled[0] if position else None
            is_note = texts == header and not has_number(filled[0])
        elif position == 0 and _is_row_of_units(row, cells.columns):
            is_note = True
        else:
            # A pivot table's file names its index in a row of its own.
            names_index = position == 0 and texts in (["job"], ["task"], ["source"], ["origin"])
            is_footer = len(filled) <= MOST_TITLE_CELLS and (is_total(last_label) or _NOTE.match(texts[0]))
            is_note = bool(is_footer or names_index or texts == header)
        if is_note:
            notes.append(position)
    return notes


def _is_row_of_units(row: Sequence[Any], columns: pd.Index) -> bool:
    texts = {name: str(cell).strip("()[] ") for name, cell in zip(columns, row, strict=True)}
    units = {name: time_unit(f"({text})") for name, text in texts.items() if not is_blank(text)}
    if not is_blank(row[0]) and folded(row[0]) in ("unit", "units"):
        del units[columns[0]]
    if not units or not all(unit in SECONDS_IN.values() for unit in units.values()):
        return False
    require_one_unit(units)
    return True
