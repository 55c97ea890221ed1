"""Users' labels: checking them, recognising them in other spellings, and aligning numbers with them."""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.tables.cells import as_number, is_blank, is_missing
from pyomo_diseconomy.inputs.tables.durations import in_seconds
from pyomo_diseconomy.inputs.tables.headers import is_numbered
from pyomo_diseconomy.inputs.tables.misreads import explaining_misreads
from pyomo_diseconomy.inputs.tables.summaries import summary_words
from pyomo_diseconomy.inputs.tables.suspect_data import warn
from pyomo_diseconomy.inputs.values.quantities import Quantity
from pyomo_diseconomy.inputs.values.value_tables import values_by_label


def distinct_labels(index: pd.Index, kind: str) -> list[Any]:
    """The labels as plain Python values, of which none may be missing or repeated."""
    labels = index.tolist()
    seen = set()
    for position, label in enumerate(labels):
        parts = label if isinstance(label, tuple) else (label,)
        if not isinstance(label, Hashable) or any(pd.isna(part) is True for part in parts):
            raise DataError(
                f"The {kind} at position {position} has no usable label: {label!r}. Give it one, or drop it. "
                "To keep a label such as NA, read the file with keep_default_na=False."
            )
        if label in seen:
            raise DataError(f"The {kind} label {label!r} is a duplicate. Each {kind} needs its own.")
        seen.add(label)
    return labels


class Labels:
    """The labels of one kind of thing, such as jobs. `aliases` maps further names to positions."""

    def __init__(self, kind: str, labels: Iterable[Any], aliases: Mapping[Any, int] | None = None) -> None:
        self.kind = kind
        self.labels = list(labels)
        self._position = {**(aliases or {}), **{label: k for k, label in enumerate(self.labels)}}

    def name(self, position: int) -> str:
        """Such as "job 'a'", for a message."""
        return f"{self.kind} {self.labels[position]!r}"

    def find(self, label: Any) -> int | None:
        """The position of the label, or else of the only one that reads the same, as "3" does with 3."""
        with suppress(KeyError, TypeError):
            return self._position[label]
        alike = self._by_plain_form.get(_plain_form(label), set())
        if len(alike) > 1:
            raise DataError(f"{label!r} could mean {' or '.join(map(self.name, sorted(alike)))}.")
        return min(alike, default=None)

    def includes(self, label: Any) -> bool:
        """Whether `find` finds the label."""
        return self.find(label) is not None

    @cached_property
    def _by_plain_form(self) -> dict[Any, set[int]]:
        positions = defaultdict(set)
        for label, position in self._position.items():
            positions[_plain_form(label)].add(position)
            positions[str(label)].add(position)  # a tuple that went through a CSV file
        return positions

    def numbers(self, given: Any, quantity: Quantity) -> list[float]:
        """One number per label, from a single number, a mapping or Series by label, or a list in order."""
        with explaining_misreads(given, f"{quantity.name}s"):
            return self._numbers(given, quantity)

    def _numbers(self, given: Any, quantity: Quantity) -> list[float]:
        if isinstance(given, pd.DataFrame):
            given = values_by_label(given, self.kind, quantity.name, self.includes)
        if isinstance(given, Mapping | pd.Series):
            values = self._aligned(given, quantity)
        elif not pd.api.types.is_list_like(given):
            return [quantity.read(given)] * len(self.labels)
        elif isinstance(given, set | frozenset):
            raise DataError(f"Give the {quantity.name} of each {self.kind} in a Series, mapping or list.")
        else:
            values = list(given)
        if len(values) != len(self.labels):
            raise DataError(
                f"There are {len(self.labels)} {self.kind}s, but {len(values)} values of the {quantity.name}."
            )
        if quantity.may_be_duration and not all(map(_may_be_metres, values)):
            values = in_seconds(values, lambda k: f"{quantity.name} of {self.name(k)}") or values
        return [quantity.read(value, self.name(position)) for position, value in enumerate(values)]

    def _aligned(self, given: Any, quantity: Quantity) -> Sequence[Any]:
        """The values of a mapping or Series, in the order of the labels."""
        values: dict[int, Any] = {}
        unknown = []
        for label, value in given.items():
            position = self.find(label)
            if position is None:
                if not _is_filler(label, value):
                    unknown.append(label)
            elif position in values and _plain_form(values[position]) != _plain_form(value):
                raise DataError(f"The {quantity.name} of {self.name(position)} is given twice, and differs.")
            else:
                values[position] = value
        missing = [position for position in range(len(self.labels)) if position not in values]
        faults = [f"none is given for {self.name(position)}" for position in missing[:1]]
        faults += [f"one is given for {label!r}, which is no {self.kind}" for label in unknown[:1]]
        unlabelled = isinstance(given, pd.Series) and is_numbered(given.index)
        advice = f" Index the Series by {self.kind}, or pass a list to go by position." if unlabelled else ""
        if faults:
            raise DataError(
                f"Each {self.kind} needs one {quantity.name}, but {' and '.join(faults)}.{advice}"
            )
        # A column of ids relabels the rows of the times, but not a Series that was cut from the same table.
        if unlabelled and self.kind == "job" and list(values) != sorted(values):
            warn(
                f"The {quantity.name}s go by the jobs' labels, which are not in the order 0, 1, 2, ... of "
                "their Series. Name its index to confirm that, or pass a list to go by position."
            )
        return [values[position] for position in range(len(self.labels))]


def _is_filler(label: Any, value: Any) -> bool:
    """Whether an entry that belongs to no label is a blank row, a note or a total."""
    parts = label if isinstance(label, tuple) else (label,)
    is_note = is_blank(value) and any(is_missing(part) or ": " in str(part) for part in parts)
    return is_note or summary_words(label) is not None


def _may_be_metres(value: Any) -> bool:
    return as_number(value) is not None or re.fullmatch(r"[\d.\s]+m\s*", str(value)) is not None


def _plain_form(label: Any) -> Any:
    """What stays of a label when it is written to a file and read back."""
    if isinstance(label, tuple | list | np.ndarray):
        return tuple(map(_plain_form, label))
    text = str(label).strip()
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        if math.isfinite(float(text)):
            return float(text)
    return text
