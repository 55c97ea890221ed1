"""`conflict`, and what the message on an infeasible model says of one."""

import logging
from typing import Any

import numpy as np

from pyomo_diseconomy.errors import NoSolutionError, OptionError
from pyomo_diseconomy.methods.conflicts.deletion import Conflict, find_conflict
from pyomo_diseconomy.plugins.attached.blocks import lps_in
from pyomo_diseconomy.plugins.attached.originals import GRACE_SECONDS, suspended_in
from pyomo_diseconomy.plugins.conflicts.judge import ModelJudge
from pyomo_diseconomy.plugins.option_domains import AMOUNT
from pyomo_diseconomy.reading.conditions.members import Members
from pyomo_diseconomy.reading.source.components import active_in
from pyomo_diseconomy.reading.symbolic.deadline import check_time, watching
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.garbage import collection_paused
from pyomo_diseconomy.support.highs_pool import pool_given_back

logger = logging.getLogger(__name__)

# A message names so many members.
MOST_NAMED = 4
# A conflict that is not proven minimal is worth naming only up to this size.
MOST_UNREDUCED = 20
ADVICE_SECONDS = 1.0
POINTER = "dis.conflict(model) lists rows and bounds that cannot all hold."


def conflict(block: Any, time_limit: float | None = None) -> list[Any]:
    """Rows, bounds and fixings of an infeasible model that cannot all hold.

    The list is minimal: without any one of its members, the others can hold. A model may have several such
    conflicts, and this is one of them. The objective plays no part, and the model is not changed.
    A logged warning names any member that could be neither dropped nor shown to be needed.

    Parameters
    ----------
    block
        A model, or a block of it. It may be transformed, and needs no objective.
    time_limit : float, optional
        In seconds, and taken as at least 0.5. If the limit ends first, the list is still proven
        infeasible, and a logged warning says that it may not be minimal.

    Returns
    -------
    list
        The rows (ConstraintData), and then the variables (VarData) whose bounds or fixing take part, in the
        model's order. It is empty for a feasible model. Domains, such as Binary, always hold and are not
        listed. A spanning tree, matroid base or schedule counts as one member, listed by its block's rows.

    Raises
    ------
    NoSolutionError
        If it was not settled whether the model is feasible, as when the time limit ends before that.
    UnsupportedModelError
        If the rows lie outside the class.
    OptionError
        If the time limit is no number of at least 0.

    Examples
    --------
    >>> print([member.name for member in conflict(model)])
    ['cap[1]', 'once[2]', 'y[0,2]']
    """
    clock = Clock(_seconds(time_limit))
    try:
        members, found = _search(block, clock, may_compile=True)
    except NoSolutionError:
        raise NoSolutionError(_unsettled(clock)) from None
    if found is None:
        return []
    if len(found.doubtful):
        logger.warning("The conflict cannot hold, but may not be minimal: %s", _doubt(members, found, clock))
    return members.spelt_out(found.members)


def conflict_advice(block: Any, seconds: float) -> str:
    """For the message on an infeasible model: a conflict if one is found in time, or else where to get one.

    It compiles nothing, and raises nothing but KeyboardInterrupt.
    """
    if not seconds > 0:
        return POINTER
    try:
        members, found = _search(block, Clock(seconds), may_compile=False)
        if found is None or (len(found.doubtful) and len(found.members) > MOST_UNREDUCED):
            return POINTER
        listing = _listing(members, found.members.tolist())
    except Exception:
        # The message that it adds to matters more than any fault in here.
        logger.debug("No conflict was found for the message.", exc_info=True)
        return POINTER
    if len(found.members) == 1:
        return f"This cannot hold: {listing}. dis.conflict(model) lists it."
    return f"These cannot all hold: {listing}. dis.conflict(model) lists them."


def with_advice(message: str, block: Any, clock: Clock) -> str:
    """The message on an infeasible model, with as much of `conflict_advice` as the run has time for."""
    seconds = min(ADVICE_SECONDS, clock.limit - clock.elapsed())
    return f"{message.rstrip('.')}. {conflict_advice(block, seconds)}"


def _seconds(time_limit: Any) -> float | None:
    try:
        return None if time_limit is None else max(AMOUNT(time_limit), GRACE_SECONDS)
    except OptionError as error:
        raise OptionError(f"Bad value for the option 'time_limit'. {error}") from None


def _search(block: Any, clock: Clock, may_compile: bool) -> tuple[Members, Conflict | None]:
    with clock.excusing_compilation(), watching(clock.expired), np.errstate(all="ignore"), pool_given_back():
        with collection_paused():
            components = active_in(block, include=suspended_in(block), exclude=lps_in(block))
            members = Members(components)
        if (crossed := members.without_value()) is not None:
            return members, Conflict(np.array([crossed]), np.empty(0, np.int64))
        check_time()
        judge = ModelJudge(members, clock, may_compile)
        if may_compile:
            judge.refuse_unsupported()
        return members, find_conflict(judge, members.all(), clock)


def _unsettled(clock: Clock) -> str:
    if clock.expired():
        return (
            "The time limit was reached before the model was proven feasible or infeasible. "
            "Allow more time with time_limit."
        )
    return (
        "The model could be proven neither feasible nor infeasible. "
        "Give its integers bounds, and its rows numbers of moderate size."
    )


def _doubt(members: Members, found: Conflict, clock: Clock) -> str:
    if clock.expired():
        return "the time limit was reached. Allow more time with time_limit."
    listing = _listing(members, found.doubtful.tolist())
    return (
        f"it could not be settled whether it needs {listing}. "
        "The rest alone is not convex, or has integers without bounds or extreme numbers."
    )


def _listing(members: Members, numbers: list[int]) -> str:
    words = [_in_words(members, member) for member in numbers[:MOST_NAMED]]
    if len(numbers) > MOST_NAMED:
        words.append(f"{len(numbers) - MOST_NAMED:,} more")
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _in_words(members: Members, member: int) -> str:
    component = members.component(member)
    if member < members.first_block:
        return f"row '{component.name}'"
    if member < members.first_variable:
        return f"the block '{component.name}'"
    return f"the {'fixing' if component.fixed else 'bounds'} of '{component.name}'"
