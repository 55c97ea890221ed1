"""What one cell holds: a number, a duration, text or nothing."""

import datetime
import math
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

BLANK_WORDS = frozenset({"", "na", "n/a", "<na>", "none", "null"})
DASHES = frozenset({"-", "--", "–", "—"})
SECONDS_IN = {
    **dict.fromkeys(("ms", "millisecond", "milliseconds"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
# Fewer numbers than this may count up by coincidence.
FEWEST_COUNTED = 3

_DECIMAL = r"\d+(?:\.\d+)?"
_CLOCK = re.compile(rf"(?:(\d+) ?days?,? *)?(\d+):(\d+):({_DECIMAL})")
_PART = rf"({_DECIMAL}) *({'|'.join(sorted(SECONDS_IN, key=len, reverse=True))})(?![a-z])[., ]*"
_PARTS = re.compile(f"(?:{_PART})+")
_ISO_8601 = re.compile(rf"p(?=.)(\d+d)?(?:t((?:{_DECIMAL}[hms])+))?")
_SHORT_CLOCK = re.compile(rf"\d+:{_DECIMAL}")
# Such as "1,5", "$9", "12 kg" or a spreadsheet's "#REF!".
_SPOILT_NUMBER = re.compile(r"[-+−~<>=$€£('\" ]*[.,]?\d[\d\s.,:'’/-]*[^\d]{0,8}|#[A-Z/0]+[!?]|=.*")


def as_number(value: Any) -> float | None:
    """The value as a float, NaN if it is blank, or None if it is no number."""
    if value is None or value is pd.NA or (isinstance(value, str) and value.strip().lower() in BLANK_WORDS):
        return math.nan
    # These convert to floats, but not to what the user meant.
    if not isinstance(value, bool | np.bool_ | np.complexfloating | np.timedelta64 | np.datetime64):
        with suppress(TypeError, ValueError, OverflowError):
            return float(value)
    return None


def as_seconds(value: Any) -> float | None:
    """The length of a duration, or None if the value is not one."""
    if isinstance(value, datetime.timedelta | np.timedelta64) and not pd.isna(value):
        with suppress(ValueError, OverflowError):  # months and years have no fixed length
            return pd.Timedelta(value) / pd.Timedelta(seconds=1)
    if isinstance(value, datetime.time):  # how a spreadsheet's durations arrive
        value = value.isoformat()
    if not isinstance(value, str):
        return None
    text = " ".join(value.lower().split())
    if clock := _CLOCK.fullmatch(text):
        parts = zip(clock.groups("0"), "dhms", strict=True)
        return sum(float(count) * SECONDS_IN[unit] for count, unit in parts)
    if iso := _ISO_8601.fullmatch(text):
        text = "".join(iso.groups(""))
    if _PARTS.fullmatch(text):
        return sum(float(count) * SECONDS_IN[unit] for count, unit in re.findall(_PART, text))
    return None


def is_missing(label: Any) -> bool:
    """Whether a label is absent. Unlike with a number, "NA" or "-" may be meant."""
    return not label.strip() if isinstance(label, str) else pd.isna(label) is True


def is_blank(cell: Any) -> bool:
    """Whether a table's cell is left without a number on purpose."""
    if isinstance(cell, str):
        text = cell.strip().lower()
        return text in BLANK_WORDS or text in DASHES or text == "nan"
    return is_missing(cell)


def magnitude(cell: Any) -> float:
    """The cell's number or its seconds, and NaN if it has neither."""
    number = as_number(cell)
    if number is None:
        number = as_seconds(cell)
    return math.nan if number is None else number


def magnitudes(frame: pd.DataFrame) -> np.ndarray:
    """The `magnitude` of every cell."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in frame.dtypes):
        return frame.to_numpy(float)
    return np.array([list(map(magnitude, row)) for row in rows_of(frame)], float).reshape(frame.shape)


def counts_up(numbers: np.ndarray) -> bool:
    """Whether the numbers are like 4, 5, 6."""
    return len(numbers) > 1 and are_whole(numbers) and bool((np.diff(numbers) == 1).all())


def are_whole(numbers: np.ndarray) -> bool:
    """Whether all are finite whole numbers."""
    return bool(np.isfinite(numbers).all() and (numbers == np.round(numbers)).all())


def rows_of(frame: pd.DataFrame) -> list[list[Any]]:
    """The cells as Python objects, each of its own column's type."""
    return frame.astype(object).to_numpy().tolist()


def has_number(cell: Any) -> bool:
    """Whether the cell holds a number or a duration."""
    return not math.isnan(magnitude(cell))


def is_text(cell: Any) -> bool:
    """Whether the cell holds words, and no attempt at a number."""
    if not isinstance(cell, str) or is_blank(cell) or has_number(cell):
        return False
    return not _SPOILT_NUMBER.fullmatch(cell.strip())


def as_label(cell: Any) -> Any:
    """The cell as a label. A blank elsewhere in its column makes a whole number a float; this undoes it."""
    if cell is pd.NA:
        return math.nan
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def advice_on(value: Any) -> str:
    """How to mend a value that should have been a number, with a space in front, or else nothing."""
    text = value.strip() if isinstance(value, str) else ""
    if _SHORT_CLOCK.fullmatch(text):
        return f" That is hours and minutes, or minutes and seconds: write '{text}:00' or '0:{text}'."
    if re.fullmatch(r"[\d.]*\d[,'’\s]\d[\d.,'’\s]*", text):
        return " Say how the file writes numbers, as with pd.read_csv(decimal=',') or (thousands=',')."
    if as_seconds(value) is not None:
        return " Divide a duration by its unit, as in pd.to_timedelta(value) / pd.Timedelta('1s')."
    return ""
