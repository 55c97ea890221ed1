"""Columns of numbers that people keep beside a job's times, such as its weight or its date."""

from typing import Any

import numpy as np
import pandas as pd

from pyomo_diseconomy.inputs.tables.cells import are_whole
from pyomo_diseconomy.inputs.tables.headers import vocabulary, words

JOB_DATA_WORDS = vocabulary(
    "weight weights priority priorities prio due duedate duetime deadline deadlines release releasedate "
    "releasetime quantity quantities qty date dates datetime timestamp datum gewicht priorität termin menge"
)
# Each of these could also name a machine, or what the one machine's times stand for.
LIKELY_JOB_DATA_WORDS = vocabulary(
    "cost costs price prices profit revenue penalty amount demand importance urgency arrival released "
    "created year month week kosten preis"
)
# In seconds, the years 2001 to 2039.
UNIX_TIMES = (1e9, 2.2e9)
# Dates are at least this many times the longest time.
DATE_TO_TIME = 100
# A date has eight digits or more.
LEAST_DATE = 1e7
# A multiple of this is more likely to forbid the machine than to be a Unix time.
ROUND_NUMBER = 1e6
# Unix times count in seconds, or in these parts of one.
TICKS_PER_SECOND = (1, 1e3, 1e6, 1e9)


def is_job_data(name: Any) -> bool:
    """Whether the header can only be that of such data, as "Weight" and "order_date" can."""
    said = words(name)
    return "".join(said) in JOB_DATA_WORDS or said[-1:] in (["date"], ["timestamp"])


def may_be_job_data(name: Any, machines: pd.Index) -> bool:
    """Whether a word of the header suggests such data. One that all machines share does not."""
    suggestive = (JOB_DATA_WORDS | LIKELY_JOB_DATA_WORDS).intersection(words(name))
    return any(not all(word in words(other) for other in machines) for word in suggestive)


def holds_dates(numbers: np.ndarray, position: int) -> bool:
    """Whether the column is far above the others, and like 20240105, 202401051430 or Unix times."""
    own = numbers[np.isfinite(numbers[:, position]), position]
    if not len(own) or own.min() < LEAST_DATE:
        return False
    times = np.delete(numbers, position, axis=1)
    times = times[times < own.min() / DATE_TO_TIME]
    if not len(times):
        return False
    if (own % ROUND_NUMBER).any() and any(_are_unix_seconds(own / ticks) for ticks in TICKS_PER_SECOND):
        return True
    days = pd.to_datetime([f"{number:.0f}"[:8] for number in own], format="%Y%m%d", errors="coerce")
    return are_whole(own) and bool(((days.year >= 1970) & (days.year < 2100)).all())


def _are_unix_seconds(numbers: np.ndarray) -> bool:
    earliest, latest = UNIX_TIMES
    return bool(((earliest <= numbers) & (numbers <= latest)).all())
