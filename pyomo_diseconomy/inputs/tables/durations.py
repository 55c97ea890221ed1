"""Durations, which count in seconds."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.tables.cells import as_number, as_seconds


def in_seconds(values: Sequence[Any], name: Callable[[int], str]) -> list[Any] | None:
    """The values with each duration as its seconds, or None if there is no duration among them."""
    numbers = list(map(as_number, values))
    seconds = {k: as_seconds(values[k]) for k, number in enumerate(numbers) if number is None}
    durations = [k for k, length in seconds.items() if length is not None]
    if not durations:
        return None
    for position, number in enumerate(numbers):
        if number and math.isfinite(number):
            raise DataError(
                f"The {name(durations[0])} is the duration {str(values[durations[0]])!r}, but the "
                f"{name(position)} is {values[position]}, without a unit. Give a unit to all or to none."
            )
    return [value if seconds.get(k) is None else seconds[k] for k, value in enumerate(values)]
