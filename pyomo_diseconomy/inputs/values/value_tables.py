"""A DataFrame that gives one number to each job, machine, node or edge."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.tables.cells import has_number, is_text
from pyomo_diseconomy.inputs.tables.headers import (
    ID_WORDS,
    JOB_WORDS,
    MACHINE_WORDS,
    SOURCE_WORDS,
    TARGET_WORDS,
    has_labels,
    is_named,
    is_placeholder,
    vocabulary,
    words,
)
from pyomo_diseconomy.inputs.tables.sheets import as_frame, label_index, table_in, without_blank_rows

LABEL_WORDS = {"job": JOB_WORDS, "machine": MACHINE_WORDS, "node": vocabulary("node nodes vertex")}


def values_by_label(
    table: pd.DataFrame, kind: str, quantity: str, is_label: Callable[[Any], bool]
) -> pd.Series:
    """The column of the quantity, indexed by the columns that hold the labels, or else by the index."""
    quantity_words = {word + ending for word in quantity.split() for ending in ("", "s")}

    def names_quantity(name: Any) -> bool:
        # A word may be written in two, as in "start-up cost".
        is_spelt_out = "".join(words(name)).removesuffix("s") == quantity.replace(" ", "")
        return is_spelt_out or (bool(words(name)) and quantity_words.issuperset(words(name)))

    def is_header(row: Sequence[Any], _: bool) -> bool:
        return any(map(names_quantity, row)) and not any(map(has_number, row))

    frame = table_in(as_frame(table, f"{quantity}s"), is_header)
    if frame.shape[1] == 1:
        return frame.iloc[:, 0]
    if len(frame) == 1 and all(map(is_label, frame.columns)):
        return frame.iloc[0]
    frame = without_blank_rows(frame)
    named = [k for k, name in enumerate(frame.columns) if names_quantity(name)]
    keys = _label_columns(frame, kind, [k for k in range(frame.shape[1]) if k not in named])
    values = named or [
        k
        for k, name in enumerate(frame.columns)
        if k not in keys and not is_placeholder(name) and any(map(has_number, frame.iloc[:, k]))
    ]
    # A further column of numbers could be the labels, under a name that we do not know.
    if len(values) != 1 or not (keys or has_labels(frame.index)):
        raise DataError(
            f"The table of the {quantity} of each {kind} has the columns {list(frame.columns)}. Give the one "
            f"that is meant as a Series by {kind}, as with table.set_index(labels)[column]."
        )
    series = frame.iloc[:, values[0]]
    if not keys:
        return series
    labels = [label_index(frame.iloc[:, k]) for k in keys]
    return series.set_axis(labels[0] if len(keys) == 1 else label_index(zip(*labels, strict=True)))


def _label_columns(frame: pd.DataFrame, kind: str, columns: list[int]) -> list[int]:
    def first_named(things: frozenset[str]) -> list[int]:
        return [k for k in columns if is_named(frame.columns[k], things)][:1]

    if kind == "edge":
        ends = first_named(SOURCE_WORDS) + first_named(TARGET_WORDS)
        return ends + first_named(vocabulary("key")) if len(ends) == 2 else []
    if named := first_named(LABEL_WORDS.get(kind, frozenset())):
        return named
    if has_labels(frame.index):
        return []
    texts = [k for k in columns if all(map(is_text, frame.iloc[:, k]))]
    return texts[:1] or first_named(ID_WORDS) or [k for k in columns[:1] if is_placeholder(frame.columns[k])]
