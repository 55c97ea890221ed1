"""A block's last run: finding its record, and saying if the model has changed since."""

import logging
from typing import Any

from pyomo_diseconomy.errors import DiseconomyError
from pyomo_diseconomy.plugins.attached.blocks import blocks_in, the_one
from pyomo_diseconomy.plugins.attached.likeness import Change
from pyomo_diseconomy.plugins.attached.records import Record, last_solved, record_of
from pyomo_diseconomy.plugins.attached.staleness import reread

logger = logging.getLogger(__name__)


def last_run(block: Any) -> tuple[Any, Record]:
    """The block, or else the only one in it that was solved, with a record that has a report."""
    if record_of(block) is None:
        below = [inner for inner in blocks_in(block) if record_of(inner)]
        if below:
            block = the_one(below, "a report")
    record = record_of(block)
    if record is None:
        raise DiseconomyError(
            f"'{getattr(block, 'name', type(block).__name__)}' has no report, since it was never solved. Use "
            "SolverFactory('diseconomy') or TransformationFactory('diseconomy.configuration_lp') first. "
            "During a run, on_solution's argument has the figures."
        )
    if record.report is None:
        raise DiseconomyError(f"'{block.name}' has no report, since its last run failed. Solve it again.")
    return block, record


def change_since(block: Any, record: Record) -> Change:
    """Raises StaleModelError for an edit, if the record is the transformation's."""
    if record.seal is not None:
        return Change.NONE if reread(block, record.seal).is_certain else Change.UNKNOWN
    return Change.NONE if record.likeness is None else record.likeness.change_in(block)


def warn_of_outdated_solution(block: Any) -> None:
    """For readers of the variables. Once those hold other values, somebody else has solved the model."""
    record = last_solved(block)
    if record is None or record.solutions is None or record.likeness is None:
        return
    if record.solutions.are_in_model() and record.likeness.change_in(block) is Change.EDITED:
        logger.warning(
            "'%s' has changed since it was solved, and its variables still hold the solution from before. "
            "That may no longer be feasible or good. Solve the model again, with warmstart=True.",
            block.name,
        )
