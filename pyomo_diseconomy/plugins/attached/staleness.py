"""Whether a model is still the one that was transformed."""

from typing import Any, NamedTuple

from pyomo_diseconomy.errors import InfeasibleError, StaleModelError, UnsupportedModelError
from pyomo_diseconomy.plugins.attached.as_written import digest_as_written
from pyomo_diseconomy.plugins.attached.originals import read_to_the_end
from pyomo_diseconomy.plugins.attached.seals import Seal
from pyomo_diseconomy.plugins.attached.state import REFRESH
from pyomo_diseconomy.reading import Reading
from pyomo_diseconomy.support.clock import Clock

_EDITED = "A parameter, bound, fixed variable, row or objective has changed."


class Rereading(NamedTuple):
    """A model that shows no edit.

    Attributes
    ----------
    is_alike
        Whether it reads as it did, so that the LP is still that of this reading.
    is_certain
        Whether any edit would have shown.
    """

    reading: Reading
    is_alike: bool
    is_certain: bool


def seal_of(target: Any, reading: Reading) -> Seal:
    """The digests of the target as it is now, against which `reread` later holds it."""
    as_read = reading.fingerprint()
    written = digest_as_written(target)
    return Seal(as_read, written.text, written.is_whole, read_here=True)


def reread(target: Any, seal: Seal, clock: Clock | None = None) -> Rereading:
    """Read the target again, and raise `StaleModelError` if it was edited since it was sealed."""
    try:
        reading = read_to_the_end(clock or Clock(), target)
    except (UnsupportedModelError, InfeasibleError) as error:
        raise _stale(target, f"Now: {error}") from error
    if reading.fingerprint() == seal.as_read:
        if not (seal.read_here or seal.is_whole):
            seal.as_written, seal.is_whole = digest_as_written(target)
        seal.read_here = True
        return Rereading(reading, is_alike=True, is_certain=True)
    # It reads differently now. That is an edit, unless another release took the first reading.
    if seal.read_here and not seal.is_whole:
        raise _stale(target, _EDITED)
    if seal.as_written is not None and seal.as_written != digest_as_written(target).text:
        raise _stale(target, _EDITED)
    return Rereading(reading, is_alike=False, is_certain=seal.is_whole)


def refuse_active_originals(target: Any, reading: Reading) -> None:
    """An active original reaches the LP solver, which then overwrites the variables that we round."""
    for component in (reading.objective, *reading.constraints):
        if component.active:
            raise _stale(target, f"'{component.name}' is active beside the LP.")


def _stale(target: Any, how: str) -> StaleModelError:
    return StaleModelError(f"'{target.name}' was edited after it was transformed. {how} {REFRESH}")
