"""What users can ask about a model: how its last run went, and what the package sees in it."""

import logging
from typing import Any

from pyomo_diseconomy.errors import DiseconomyError
from pyomo_diseconomy.plugins.attached.blocks import blocks_in, the_one
from pyomo_diseconomy.plugins.attached.originals import read_original
from pyomo_diseconomy.plugins.attached.records import record_of
from pyomo_diseconomy.plugins.attached.staleness import reread
from pyomo_diseconomy.plugins.options import SHARED, Options, settings_of
from pyomo_diseconomy.reporting.explanation import Explanation, explanation_of
from pyomo_diseconomy.reporting.report import Report

logger = logging.getLogger(__name__)


def report(block: Any) -> Report:
    """The report of the last solve, rounding or transformation of a block.

    Parameters
    ----------
    block
        A model, or a block of it. A model stands for its only block that has a report.

    Raises
    ------
    StaleModelError
        If the report came from the transformation, and the model was edited since.
    DiseconomyError
        If there was no such run, or the last one raised an error.
    """
    if record_of(block) is None:
        below = [inner for inner in blocks_in(block) if record_of(inner)]
        if below:
            block = the_one(below, "a report")
    record = record_of(block)
    if record is None:
        raise DiseconomyError(
            f"'{getattr(block, 'name', type(block).__name__)}' has no report, since it was never solved. Use "
            "SolverFactory('diseconomy') or TransformationFactory('diseconomy.configuration_lp') first."
        )
    if record.report is None:
        raise DiseconomyError(f"'{block.name}' has no report, since its last run failed. Solve it again.")
    if record.seal is not None and not reread(block, record.seal).is_certain:
        logger.warning(
            "The report of '%s' was stored by a release that read the model differently, so an edit since "
            "then may not show. Solve the model again for a report that is certain to describe it.",
            block.name,
        )
    return record.report


def explain(block: Any, rounding: Any = "auto") -> Explanation:
    """What the package sees in a model, without solving it, changing it or compiling anything.

    Parameters
    ----------
    block
        A model, or a block of it, with one active objective. It may be transformed.
    rounding
        The rounding whose guarantee is wanted.

    Raises
    ------
    UnsupportedModelError, InfeasibleError
        If the model lies outside the class, or one of its rows plainly cannot hold.
    OptionError
        If the rounding is unknown or does not fit.
    """
    settings = settings_of(Options.declaring(SHARED).update_from({"rounding": rounding}))
    reading = read_original(block)
    components = {id(row.parent_component()): row.parent_component() for row in reading.constraints}
    names = {component.name for component in components.values()}
    return explanation_of(reading.problem, reading, settings, names)
