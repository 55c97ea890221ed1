"""The columns of a wide table of times that name or describe its jobs."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.tables.cells import (
    FEWEST_COUNTED,
    are_whole,
    counts_up,
    has_number,
    is_blank,
    is_text,
    magnitudes,
)
from pyomo_diseconomy.inputs.tables.headers import (
    ID_WORDS,
    JOB_WORDS,
    MACHINE_WORDS,
    NOTE_WORDS,
    has_labels,
    is_named,
    is_numbered,
    is_one_of_a_series,
    is_placeholder,
    vocabulary,
    words,
)
from pyomo_diseconomy.inputs.tables.sheets import label_index, without

# These usually head ids, but a machine could be called so too.
WORK_WORDS = vocabulary(
    "j order orders workorder wo item items part parts product products batch lot ticket case patient sku "
    "operation op activity project process request article row line serial sn sno ref reference pos position"
)
# Ids that are this many times the longest time are not times.
ID_TO_TIME = 10


def names_jobs(name: Any) -> bool:
    """Whether the header can only be that of the jobs, as "Job", "order_id" and "job / machine" can."""
    said = words(name) if isinstance(name, str | tuple) else []
    if len(said) == 2 and said[0] in JOB_WORDS and said[1] in MACHINE_WORDS:
        return True
    if is_named(name, MACHINE_WORDS):
        return False
    is_id = len(said) > 1 and said[-1] in ("id", "no", "nr", "number", "#")
    is_id_of_work = is_named(name, WORK_WORDS) and not _is_word(name, WORK_WORDS)
    return is_id or is_named(name, JOB_WORDS) or is_id_of_work


def may_name_jobs(name: Any) -> bool:
    """Whether the header is a word such as "name" or "batch", which could also be a machine's."""
    return _is_word(name, ID_WORDS | WORK_WORDS)


def is_row_number(name: Any) -> bool:
    """Whether pandas gave this name to an index that was saved or reset."""
    return name in ("index", "level_0") or (is_placeholder(name) and str(name).startswith("Unnamed: 0"))


@np.errstate(all="ignore")
def are_serial(numbers: np.ndarray, times: np.ndarray) -> bool:
    """Whether the numbers are like serial numbers: distinct, close together and far above the times."""
    times = times[np.isfinite(times)]
    is_distinct = len(set(numbers)) == len(numbers) > 1
    return is_distinct and times.any() and numbers.min() > ID_TO_TIME * max(times.max(), np.ptp(numbers))


def id_columns(frame: pd.DataFrame) -> list[int]:
    """The positions of the columns that hold ids, names or notes, and no times."""
    names = frame.columns.tolist()
    if len(names) == 1 and not _holds_text(frame.iloc[:, 0]):
        return []
    ids: list[int] = []
    for position, name in enumerate(names):
        leads = len(ids) == position
        column = frame.iloc[:, position]
        is_series = (names_jobs(name) or may_name_jobs(name)) and is_one_of_a_series(position, names)
        if _holds_text(column):
            is_known = names_jobs(name) or may_name_jobs(name) or is_placeholder(name)
            is_wordy = _holds_times_in_words(column, is_first=position == 0 and not has_labels(frame.index))
            is_id = is_known or (not is_wordy and (leads or not is_numbered(frame.columns)))
        elif is_series and not counts_up(magnitudes(column.to_frame())[:, 0]):
            is_id = False
        elif may_name_jobs(name):
            is_id = _holds_ids(frame, position, leads)
        else:
            is_id = names_jobs(name) or is_row_number(name) or (leads and _is_corner(frame, position))
        if is_id or _is_word(name, NOTE_WORDS):
            ids.append(position)
    if len(ids) == len(names):
        raise DataError(
            f"The times have no column of numbers: theirs are {names}. Check the file's separator (sep=) and "
            "which of its rows is the header (header=)."
        )
    return ids


def labelled_by(frame: pd.DataFrame, ids: list[int]) -> pd.DataFrame:
    """The frame without these columns. The best of them becomes the index, unless that has labels."""

    def rank(position: int) -> tuple[bool, ...]:
        name = frame.columns[position]
        is_row_count = is_row_number(name) and not _holds_text(frame.iloc[:, position])
        return not names_jobs(name), is_row_count, not (may_name_jobs(name) or is_placeholder(name))

    candidates = [
        k
        for order, k in enumerate(ids)
        if names_jobs(frame.columns[k])
        or may_name_jobs(frame.columns[k])
        or (k == order and not _is_word(frame.columns[k], NOTE_WORDS))
    ]
    rest = without(frame, columns=ids)
    if candidates and _is_machine_in_index(frame, min(candidates, key=rank)):
        raise DataError(
            f"The times have both a column of jobs and the index {frame.index.name!r} of numbers. If that is "
            "a machine, pass times.reset_index(). Otherwise make the jobs the index in its place."
        )
    if not candidates or has_labels(frame.index):
        return rest
    best = min(candidates, key=rank)
    name = frame.columns[best]
    index = label_index(frame.iloc[:, best], None if is_placeholder(name) or name == 0 else name)
    repeated = index[index.duplicated()].dropna().tolist()
    if repeated:
        raise DataError(
            f"The job label {repeated[0]!r} in the column {name!r} is a duplicate. If a row is a job on one "
            "machine, name the columns job, machine and time. Otherwise give each job its own label, in one "
            "column or in several with times.set_index([...])."
        )
    return rest.set_axis(index)


def _is_machine_in_index(frame: pd.DataFrame, jobs: int) -> bool:
    """Whether index_col=0 may have taken a machine, because the jobs were not the first column."""
    name = frame.index.name
    if name is None or names_jobs(name) or may_name_jobs(name) or is_row_number(name):
        return False
    return is_named(frame.columns[jobs], JOB_WORDS) and any(map(has_number, frame.index))


def _is_word(name: Any, among: frozenset[str]) -> bool:
    return "".join(words(name)) in among


def _holds_text(column: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(column):
        return False
    filled = [cell for cell in column if not is_blank(cell)]
    return any(map(is_text, filled)) and not any(map(has_number, filled))


def _holds_times_in_words(column: pd.Series, is_first: bool) -> bool:
    """Whether the text may be times, such as "5 Minuten" or "about 5". In front, "Job 5" is a label."""
    number = r"^\s*[\d.,]+\s" if is_first else r"(^|\s)\d"
    return all(re.search(number, str(cell)) for cell in column if not is_blank(cell))


def _is_corner(frame: pd.DataFrame, position: int) -> bool:
    """Whether this is the blank above the labels, in a table that is set off from the sheet's edge."""
    following = frame.columns[position + 1 : position + 2]
    is_first = position == 0 and not has_labels(frame.index)
    return is_first and is_placeholder(frame.columns[0]) and not all(map(is_placeholder, following))


def _holds_ids(frame: pd.DataFrame, position: int, leads: bool) -> bool:
    """Whether the numbers bear out a header that suggests ids."""
    numbers = magnitudes(frame)
    own = numbers[:, position][~np.isnan(numbers[:, position])]
    times = np.delete(numbers, position, axis=1)
    name = frame.columns[position]
    if _is_word(name, vocabulary("id ids #")) or sum(map(is_text, frame.iloc[:, position])) > len(own):
        return True
    if not len(own) or not are_whole(own):
        return False
    stands_for_index = leads and not has_labels(frame.index)
    is_counting = len(own) >= FEWEST_COUNTED and counts_up(own)
    if _is_word(name, ID_WORDS):
        return stands_for_index or is_counting
    return stands_for_index and (is_counting or are_serial(own, times))
