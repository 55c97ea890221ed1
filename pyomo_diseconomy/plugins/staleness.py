"""Whether a model is still the one that was transformed."""

from typing import Any

from pyomo_diseconomy.clock import Clock
from pyomo_diseconomy.errors import InfeasibleError, StaleModelError, UnsupportedModelError
from pyomo_diseconomy.plugins.originals import read_within
from pyomo_diseconomy.plugins.transformed import REFRESH
from pyomo_diseconomy.reading import Reading


def unchanged_reading(target: Any, fingerprint: str, clock: Clock | None = None) -> Reading:
    """Read the target again, and raise `StaleModelError` unless it has this fingerprint."""
    try:
        reading = read_within(clock or Clock(), target)
    except (UnsupportedModelError, InfeasibleError) as error:
        raise _stale(target, f"Now: {error}") from error
    if reading.fingerprint() != fingerprint:
        raise _stale(target, "A parameter, bound, fixed variable, row or objective has changed.")
    return reading


def refuse_woken_rows(target: Any, reading: Reading) -> None:
    """An active original reaches the LP solver, which then overwrites the variables that we round."""
    for component in (reading.objective, *reading.constraints):
        if component.active:
            raise _stale(target, f"'{component.name}' is active beside the LP.")


def _stale(target: Any, how: str) -> StaleModelError:
    return StaleModelError(f"'{target.name}' was edited after it was transformed. {how} {REFRESH}")
