"""Numbers as they come in real data, and the range that each kind of number must lie in."""

import math
from dataclasses import dataclass
from typing import Any

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.tables.cells import advice_on, as_number


@dataclass(frozen=True)
class Quantity:
    """A kind of number.

    Attributes
    ----------
    least, strict
        Its lower limit, and whether it must lie above that.
    can_forbid
        Whether a blank or infinity means "not allowed", and reads as inf.
    may_be_duration
        Whether `Labels.numbers` takes durations for it, in seconds.
    """

    name: str
    least: float = 0
    strict: bool = False
    can_forbid: bool = False
    may_be_duration: bool = False

    def read(self, value: Any, owner: str = "") -> float:
        """The value as a float in range, or else a `DataError` that names its owner."""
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
        advice = advice_on(value) if number is None else ""
        subject = f"{self.name} of {owner}" if owner else self.name
        raise DataError(f"The {subject} {fault}, but it is {shown}.{advice}")


EXPONENT = Quantity("exponent q", least=1)
COEFFICIENT = Quantity("coefficient")
