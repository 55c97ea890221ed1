"""What the name of a column, row or attribute says, in any case, padding or punctuation."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from pyomo_diseconomy.inputs.tables.cells import SECONDS_IN, as_label, is_missing


def vocabulary(text: str) -> frozenset[str]:
    """A set of words, from a text that lists them."""
    return frozenset(text.split())


# What may follow a thing's name in the header of its ids.
ID_WORDS = vocabulary("id ids uid uuid pk no nr num number nummer code key name names label # idx index")
JOB_WORDS = vocabulary("job jobs task tasks auftrag aufgabe tâche tarea trabajo")
MACHINE_WORDS = vocabulary("machine machines maschine máquina maquina macchina")
SOURCE_WORDS = vocabulary("source sources src origin origins orig from start o s u von quelle")
TARGET_WORDS = vocabulary("target targets tgt dst dest destination destinations to sink end d t v nach ziel")
NOTE_WORDS = vocabulary("note notes comment comments remark remarks description")

_PLACEHOLDER = re.compile(r"Unnamed: \d+(\.\d+|_level_\d+)?")
_UNIT = re.compile(r"[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]\s*$")


def folded(name: Any) -> Any:
    """The name without case, padding or a byte-order mark."""
    return name.replace("\ufeff", "").strip().casefold() if isinstance(name, str) else name


def is_placeholder(name: Any) -> bool:
    """Whether the name is blank, or what pandas makes of a blank header."""
    if isinstance(name, tuple):
        return all(map(is_placeholder, name))
    return is_missing(name) or (isinstance(name, str) and bool(_PLACEHOLDER.fullmatch(name)))


def words(name: Any) -> list[str]:
    """The name's words in lower case, without a unit in brackets."""
    if isinstance(name, tuple):
        return [word for part in name for word in words(part)]
    if is_placeholder(name):
        return []
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _UNIT.sub("", str(name)) or str(name))
    return re.findall(r"[^\W_]+|[#∑]", text.casefold())


def is_named(name: Any, things: frozenset[str]) -> bool:
    """Whether this is the header of such things or of their ids, as "Job", "job_id" and "JOBNO" are."""
    text = "".join(words(name))
    return text in things or any(text.endswith(end) and text[: -len(end)] in things for end in ID_WORDS)


def time_unit(name: Any) -> float | None:
    """The seconds in the unit that a header gives in brackets. "(M)" and "(S)" are sizes."""
    match = _UNIT.search(name) if isinstance(name, str) else None
    unit = match[1] if match else ""
    return SECONDS_IN.get(unit.lower() if len(unit) > 1 else unit)


def is_one_of_a_series(position: int, labels: Sequence[Any]) -> bool:
    """Whether the label is formed like another, as "m3" is like "m2", "C" like "B" and "NO" like "SE"."""

    def form(label: Any) -> str | None:
        text = str(as_label(label)).strip()
        if not any(map(str.isalpha, text)) or is_placeholder(label):
            return None
        if re.search(r"\d", text):
            return re.sub(r"\d+", "0", text)
        return re.sub(r"\b[A-Z]{2}$|(?<![^\W_])[A-Za-z]$", lambda end: "?" * len(end[0]), text)

    own = form(labels[position])
    return own is not None and any(form(other) == own for k, other in enumerate(labels) if k != position)


def is_numbered(labels: pd.Index) -> bool:
    """Whether the labels are those that pandas gives to rows and columns that have none."""
    return labels.names == [None] and labels.equals(pd.RangeIndex(len(labels)))


def has_labels(index: pd.Index) -> bool:
    """Whether the index says more than where each row is, or was before a filter or a sort."""
    return index.names != [None] or not pd.api.types.is_integer_dtype(index)
