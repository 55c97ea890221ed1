"""What users can ask about a model: how its last run went, and what the package sees in it."""

import dataclasses
import logging
from typing import Any

from pyomo_diseconomy.plugins.attached.last_run import change_since, last_run
from pyomo_diseconomy.plugins.attached.likeness import Change
from pyomo_diseconomy.plugins.attached.originals import read_original
from pyomo_diseconomy.plugins.options import SHARED, Options, settings_of
from pyomo_diseconomy.reporting.explanation import Explanation, explanation_of
from pyomo_diseconomy.reporting.report import Report

logger = logging.getLogger(__name__)


def report(block: Any) -> Report:
    """The report of the last solve, rounding or transformation of a block.

    If the model was edited after the solver's run, a warning is logged and `model_changed` is True.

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
    block, record = last_run(block)
    assert record.report is not None
    change = change_since(block, record)
    if change is Change.EDITED:
        logger.warning(
            "'%s' has changed since it was solved, so its report describes the model as it was. "
            "Solve it again, with warmstart=True.",
            block.name,
        )
        return dataclasses.replace(record.report, model_changed=True)
    if change is Change.UNKNOWN:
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
