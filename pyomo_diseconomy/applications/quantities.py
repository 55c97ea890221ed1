"""Numbers as they come in real data, and the range that each kind of number must lie in."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_diseconomy.errors import DataError

BLANK_WORDS = frozenset({"", "na", "n/a", "<na>", "none", "null"})


def as_number(value: Any) -> float | None:
    """The value as a float, NaN if it is blank, or None if it is no number."""
    if value is None or value is pd.NA or (isinstance(value, str) and value.strip().lower() in BLANK_WORDS):
        return math.nan
    # These convert to floats, but not to what the user meant.
    if not isinstance(value, bool | np.bool_ | np.complexfloating | np.timedelta64 | np.datetime64):
        with suppress(TypeError, ValueError, OverflowError):
            return float(value)
    return None


@dataclass(frozen=True)
class Quantity:
    """A kind of number. Where it `can_forbid`, a blank or infinity means "not allowed", and reads as inf."""

    name: str
    least: float = 0
    strict: bool = False
    can_forbid: bool = False

    def read(self, value: Any, owner: str = "") -> float:
        number = as_number(value)
        if number is None:
            fault = "must be a number"
        elif math.isnan(number) or number == math.inf:
            if self.can_forbid:
                return math.inf
            fault = "must be a finite number"
        elif self.strict and number <= self.least:
            fault = f"must be above {self.least}"
        elif number < self.least:
            fault = f"must be at least {self.least}" if self.least else "must not be negative"
        else:
            return number
        shown = repr(value) if isinstance(value, str) else value
        raise DataError(f"The {self.name}{owner and ' of '}{owner} {fault}, but it is {shown}.")


EXPONENT = Quantity("exponent q", least=1)
COEFFICIENT = Quantity("coefficient")
