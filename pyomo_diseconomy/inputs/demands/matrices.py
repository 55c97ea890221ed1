"""Origin-destination matrices, which have a row per source and a column per target."""

from typing import Any

import numpy as np
import pandas as pd

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.tables.cells import magnitudes, rows_of
from pyomo_diseconomy.inputs.tables.headers import (
    SOURCE_WORDS,
    TARGET_WORDS,
    has_labels,
    is_named,
    is_numbered,
)
from pyomo_diseconomy.inputs.tables.sheets import label_index, without, without_blank_rows
from pyomo_diseconomy.inputs.tables.summaries import is_sum, summary_words
from pyomo_diseconomy.inputs.tables.suspect_data import IF_IT_IS_RIGHT, warn
from pyomo_diseconomy.inputs.values.labels import Labels

LABEL_THE_MATRIX = "pd.DataFrame(amounts, index=sources, columns=targets).stack()"


def is_matrix(frame: pd.DataFrame, nodes: Labels) -> bool:
    """Whether the columns are named for nodes. Three that have no names are a source, target and amount."""
    if [str(name).strip() for name in frame.columns] == ["0", "1", "2"]:
        return _is_matrix_of_three(frame, nodes)
    if is_numbered(frame.columns) and is_numbered(frame.index):
        return len(frame) == frame.shape[1] == len(nodes.labels)
    targets = [name for name in frame.columns if not summary_words(name)]
    known = sum(map(nodes.includes, targets))
    return known > 0 and 2 * known >= len(targets)


def matrix_entries(frame: pd.DataFrame, nodes: Labels, is_array: bool) -> list[list[Any]]:
    """The source, the target and the cell of each entry."""
    is_unlabelled = is_array and is_numbered(frame.columns)
    if is_unlabelled and list(map(nodes.find, frame.columns)) != list(frame.columns):
        raise DataError(
            "The demands are a matrix without labels, and the graph's nodes are not 0, 1, 2, ... in that "
            f"order. Say which node each row and column is: {LABEL_THE_MATRIX}."
        )
    frame = without_blank_rows(_with_sources(frame, nodes))
    if is_named(frame.index.name, TARGET_WORDS) or is_named(frame.columns.name, SOURCE_WORDS):
        if frame.columns.name is None:  # the corner of a file may as well describe the columns
            raise DataError(
                f"The rows of the demands are headed {frame.index.name!r}, but should be the sources. Pass "
                "demands.T if they are the targets, and otherwise demands.rename_axis('source')."
            )
        frame = frame.T
    numbers = magnitudes(frame)
    rows = _totals(numbers, frame.index.tolist(), nodes, "row")
    columns = _totals(np.delete(numbers, rows, axis=0).T, frame.columns.tolist(), nodes, "column")
    frame = without(frame, rows, columns)
    return [
        [source, target, cell]
        for source, row in zip(frame.index, rows_of(frame), strict=True)
        for target, cell in zip(frame.columns, row, strict=True)
    ]


def _has_empty_diagonal(frame: pd.DataFrame) -> bool:
    return len(frame) == frame.shape[1] and not np.nan_to_num(magnitudes(frame).diagonal()).any()


def _is_matrix_of_three(frame: pd.DataFrame, nodes: Labels) -> bool:
    if not all(map(nodes.includes, frame.columns)):
        return False
    if is_named(frame.index.name, SOURCE_WORDS) or is_named(frame.columns.name, TARGET_WORDS):
        return True
    if not _has_empty_diagonal(frame) or not all(map(nodes.includes, frame.index)):
        return False
    if not all(nodes.includes(end) for row in rows_of(frame) for end in row[:2]):
        return len(nodes.labels) == 3
    warn(
        "The demands are read as three rows of source, target and amount, but could be a matrix. If they "
        f"are, pass {LABEL_THE_MATRIX}. {IF_IT_IS_RIGHT}"
    )
    return False


def _with_sources(frame: pd.DataFrame, nodes: Labels) -> pd.DataFrame:
    """The matrix with its sources as the index, also if they were its first column or were left out."""
    if has_labels(frame.index):
        return frame
    corner = frame.columns[0]
    if not nodes.includes(corner):
        return without(frame, columns=[0]).set_axis(label_index(frame.iloc[:, 0], corner))
    sources = list(map(nodes.find, frame.index))
    if not is_numbered(frame.index) or sources == list(map(nodes.find, frame.columns)):
        return frame
    if not _has_empty_diagonal(frame):
        # Three columns may be demands, of which the first was taken for the header.
        may_be_rows = frame.shape[1] == 3 and (isinstance(corner, str) or list(frame.columns) == [1, 2, 3])
        if None not in sources and not may_be_rows:
            return frame
    elif None in sources:
        return frame.set_axis(frame.columns)
    raise DataError(
        "The columns of the demands are nodes, but their rows are only numbered. If they are a matrix, say "
        f"which node each row is: {LABEL_THE_MATRIX}. If they are a file of source, target and amount "
        "without a header, read it with header=None."
    )


def _totals(numbers: np.ndarray, labels: list[Any], nodes: Labels, line: str) -> list[int]:
    """The rows that are not nodes. Each must be named like a total, or be one, and no node may repeat."""
    found = list(map(nodes.find, labels))
    body = numbers[[position is not None for position in found]]
    totals = []
    seen = set()
    for position, (label, node) in enumerate(zip(labels, found, strict=True)):
        if node is not None:
            if node in seen:
                raise DataError(f"The demands have the {line} {label!r} twice. Add the two up, or drop one.")
            seen.add(node)
        elif summary_words(label) or (_adds_up(body) and is_sum(numbers[position], body)):
            totals.append(position)
        else:
            raise DataError(
                f"The demands are a matrix, but their {line} {label!r} is not a node of the graph, whose "
                f"nodes are like {nodes.labels[0]!r}. Rename it, or drop it."
            )
    return totals


def _adds_up(body: np.ndarray) -> bool:
    """Whether a sum of these rows is unlike each of them, so that it cannot be a misspelt node's copy."""
    return int(np.nan_to_num(body).any(axis=1).sum()) > 1
