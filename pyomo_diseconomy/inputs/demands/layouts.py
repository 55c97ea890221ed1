"""Demands in any layout, brought to a row per demand."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.demands.matrices import is_matrix, matrix_entries
from pyomo_diseconomy.inputs.tables.cells import (
    has_number,
    is_blank,
    is_missing,
    magnitude,
    magnitudes,
    rows_of,
)
from pyomo_diseconomy.inputs.tables.headers import (
    SOURCE_WORDS,
    TARGET_WORDS,
    folded,
    is_named,
    vocabulary,
    words,
)
from pyomo_diseconomy.inputs.tables.sheets import (
    as_frame,
    by_pairs,
    label_index,
    require_cells,
    table_in,
    with_index_as_columns,
    without,
    without_blank_rows,
)
from pyomo_diseconomy.inputs.tables.summaries import is_sum, is_total, summary_words
from pyomo_diseconomy.inputs.tables.suspect_data import AsIs, warn
from pyomo_diseconomy.inputs.values.labels import Labels

AMOUNT_WORDS = vocabulary(
    "amount amounts demand demands volume flow traffic trips quantity qty size value menge"
)
ROLES = {"source": SOURCE_WORDS, "target": TARGET_WORDS, "amount": AMOUNT_WORDS}
END_WORDS = vocabulary("node zone city site")


def demand_rows(demands: Any, nodes: Labels) -> pd.DataFrame:
    """The cells of the source, the target and the amount, in that order, under the demands' labels."""
    if isinstance(demands, AsIs):
        frame = as_frame(demands.table, "demands")
        return frame.iloc[:, _require_columns(frame)]
    pairs = by_pairs(_flattened(demands))
    if pairs is not None:
        first, second = pairs.columns[:2]
        is_reversed = _names_role(first, "target") or _names_role(second, "source")
        return _by_ends(rows_of(pairs.iloc[:, [1, 0, 2] if is_reversed else [0, 1, 2]]), nodes)
    frame = as_frame(demands, "demands")
    starts_with_a_demand = _columns(frame) == [0, 1, 2] and all(map(nodes.includes, frame.iloc[0, :2]))
    frame = table_in(frame, lambda row, lacks: not starts_with_a_demand and _is_header(nodes, row, lacks))
    require_cells(frame, "demands")
    is_array = not isinstance(demands, pd.DataFrame)
    has_names = all(any(folded(name) == role for name in frame.columns) for role in ROLES)
    if not has_names and is_matrix(frame, nodes):
        return _by_ends(matrix_entries(frame, nodes, is_array), nodes)
    frame = without_blank_rows(frame)
    cells = with_index_as_columns(frame)
    if _columns(frame) is None and _columns(cells) is not None:
        if frame.shape[1] == 1:
            return _by_ends(rows_of(cells.iloc[:, _require_columns(cells)]), nodes)
        frame = cells
    frame = frame.iloc[:, _require_columns(frame)]
    frame = without(frame, rows=_fillers(frame, nodes))
    require_cells(frame, "demands")
    return frame


def _flattened(demands: Any) -> Any:
    """A mapping from sources to mappings from targets, as one by pairs."""
    if not isinstance(demands, Mapping) or not all(isinstance(row, Mapping) for row in demands.values()):
        return demands
    if all(any(_names_role(key, role) for key in demands) for role in ROLES):  # a table's to_dict()
        return demands
    pairs = {(source, target): amount for source, row in demands.items() for target, amount in row.items()}
    is_full = all(row.keys() == demands.keys() for row in demands.values())
    if is_full and not _is_symmetric(pairs):
        warn(
            "The outer keys of the demands are taken for the sources, but a matrix's to_dict() has the "
            "targets there. Pass the matrix itself, or a mapping by (source, target)."
        )
    return pairs


def _is_symmetric(pairs: dict[tuple[Any, Any], Any]) -> bool:
    return all(str(amount) == str(pairs[target, source]) for (source, target), amount in pairs.items())


def _names_role(name: Any, role: str) -> bool:
    said = " ".join(word for word in words(name) if word not in END_WORDS)
    return is_named(said, ROLES[role])


def _is_header(nodes: Labels, row: Sequence[Any], lacks_header: bool) -> bool:
    if nodes.includes(row[0]) or has_number(row[0]):
        return False
    if all(any(_names_role(cell, role) for cell in row) for role in ROLES):
        return True
    targets = [cell for cell in row[1:] if not summary_words(cell)]
    # Three cells, of which the first is a misspelt node, are a demand.
    is_corner = len(row) > 3 or is_missing(row[0]) or bool(SOURCE_WORDS.intersection(words(row[0])))
    are_nodes = all(map(nodes.includes, targets)) and len(set(map(str, targets))) == len(targets) > 0
    return lacks_header and is_corner and are_nodes


def _columns(frame: pd.DataFrame) -> list[int] | None:
    """The positions of the source, the target and the amount, or None unless each is there once."""
    names = [folded(str(name)) for name in frame.columns]
    if names in (["0", "1", "2"], ["level_0", "level_1", "0"]):
        return [0, 1, 2]
    found = {
        role: [k for k, name in enumerate(names) if name == role]
        or [k for k, name in enumerate(frame.columns) if _names_role(name, role)]
        for role in ROLES
    }
    if len(names) == 3:  # what stack() and melt() leave
        if not found["source"] and names[0] in ("level_0", "index", "unnamed: 0"):
            found["source"] = [0]
        if not found["target"] and names[1] in ("level_1", "variable", "unnamed: 1"):
            found["target"] = [1]
        if found["source"] and found["target"] and not found["amount"]:
            found["amount"] = [k for k in range(3) if k not in found["source"] + found["target"]]
    if any(len(columns) != 1 for columns in found.values()):
        return None
    return [columns[0] for columns in found.values()]


def _require_columns(frame: pd.DataFrame) -> list[int]:
    columns = _columns(frame)
    if columns is None:
        names = [folded(name) for name in frame.columns]
        wanted = next(role for role in ROLES if names.count(role) != 1)
        raise DataError(
            f"The demands need exactly one column named {wanted!r}, but theirs are {list(frame.columns)}. "
            "Name three of them source, target and amount, or give a matrix whose rows and columns are nodes."
        )
    return columns


def _fillers(frame: pd.DataFrame, nodes: Labels) -> list[int]:
    """The rows that sum up the demands or are blank."""
    fillers = []
    for position, (label, row) in enumerate(zip(frame.index, rows_of(frame), strict=True)):
        source, target, amount = row
        unknown = tuple(end for end in (source, target) if not nodes.includes(end))
        if unknown and summary_words((*unknown, label)):
            fillers.append(position)
        # sum() also adds up nodes that are numbers, and the results may be nodes.
        elif (is_total(label) and position > 1) or (len(unknown) == 2 and any(map(is_missing, unknown))):
            above = magnitudes(without(frame.iloc[:position, 2:], rows=fillers))
            is_empty = all(map(is_blank, (source, target, amount)))
            if is_empty or is_sum(np.array([magnitude(amount)]), above):
                fillers.append(position)
    return fillers


def _by_ends(entries: list[list[Any]], nodes: Labels) -> pd.DataFrame:
    """The entries that have something to send, labelled by their ends unless a pair comes twice."""
    sending = [row for row in entries if not is_blank(row[2]) and magnitude(row[2]) != 0]
    frame = pd.DataFrame(sending, dtype=object)
    frame = without(frame, rows=_fillers(frame, nodes))
    rows = [
        [_spelt(source, nodes), _spelt(target, nodes), amount] for source, target, amount in rows_of(frame)
    ]
    rows = [row for row in rows if row[0] != row[1] or not nodes.includes(row[0])]
    if not rows:
        raise DataError("The demands are empty: no amount goes from one node to another.")
    ends = [label_index(row[side] for row in rows) for side in (0, 1)]
    index = pd.MultiIndex.from_arrays(ends, names=["origin", "destination"])
    is_usable = index.is_unique and not any(side.hasnans for side in ends)
    return pd.DataFrame(rows, index if is_usable else None, dtype=object)


def _spelt(end: Any, nodes: Labels) -> Any:
    position = nodes.find(end)
    return end if position is None else nodes.labels[position]
