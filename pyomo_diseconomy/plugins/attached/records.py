"""What a run leaves on the user's block: its report, and entries among the model's solutions and suffixes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pyomo.core import Constraint, Objective, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.opt import SolutionStatus

from pyomo_diseconomy.plugins.attached.blocks import ancestry
from pyomo_diseconomy.plugins.attached.kept_solutions import KeptSolutions
from pyomo_diseconomy.plugins.attached.last_prices import LastPrices
from pyomo_diseconomy.plugins.attached.likeness import Likeness
from pyomo_diseconomy.plugins.attached.seals import Seal
from pyomo_diseconomy.reading import Reading
from pyomo_diseconomy.relaxation.start.earlier import EarlierPrices
from pyomo_diseconomy.reporting.report import Report
from pyomo_diseconomy.storage import pickle_by_kind

_SCOPE = "pyomo_diseconomy"
_KEY = "record"


class Record(NamedTuple):
    """`report` is None after a run that failed.

    A `seal` is kept where another solver could fail on an edited model without our hearing of it.
    The `likeness` is of the model that the report and the `solutions` are about. After a run without
    any, the variables still hold those of the `earlier` one.
    """

    report: Report | None
    seal: Seal | None = None
    likeness: Likeness | None = None
    solutions: KeptSolutions | None = None
    prices: LastPrices | None = None
    earlier: "Record | None" = None


pickle_by_kind(Record, "record")


def record_of(block: Any) -> Record | None:
    """What the block's last run left, or None."""
    record = block.private_data(_SCOPE).get(_KEY) if isinstance(block, BlockData) else None
    if record and len(record) < len(Record._fields):
        # The oldest protocols of pickle make a tuple as it was, without the defaults of later fields.
        record = block.private_data(_SCOPE)[_KEY] = Record(*record)
    if record and isinstance(record.seal, str):
        # Version 1 kept only the digest as read.
        record = reseal(block, Seal(record.seal))
    return record


def last_solved(block: Any) -> Record | None:
    """What the block's last run with a solution left, or None."""
    record = record_of(block)
    return record and (record.earlier if record.solutions is None else record)


def earlier_prices(block: Any, reading: Reading) -> EarlierPrices | None:
    """Those with which the block's last run with a solution ended, for the model as it reads now."""
    solved = last_solved(block)
    return None if solved is None or solved.prices is None else solved.prices.for_reading(reading)


def reseal(block: Any, seal: Seal) -> Record:
    """Replace the seal of the block's record."""
    data = block.private_data(_SCOPE)
    data[_KEY] = data[_KEY]._replace(seal=seal)
    return data[_KEY]


def keep(block: Any, record: Record) -> None:
    """File the record. Those of the blocks above no longer describe their variables."""
    if record.solutions is None:
        record = record._replace(earlier=last_solved(block))
    for outer in ancestry(block):
        drop(outer)
    block.private_data(_SCOPE)[_KEY] = record


def drop(block: Any) -> None:
    """Forget the block's last run."""
    block.private_data(_SCOPE).pop(_KEY, None)


@contextmanager
def forgetting_on_failure(*blocks: Any) -> Iterator[None]:
    """An earlier report must not pass for that of a run which raised."""
    try:
        yield
    except BaseException:
        for block in filter(record_of, blocks):
            block.private_data(_SCOPE)[_KEY] = Record(None, earlier=last_solved(block))
        raise


def list_solution(block: Any, report: Report, replace: bool) -> None:
    """The `pyomo` command saves the variables only if `model.solutions` is not empty.

    Solvers on the new interface leave it so. The entry needs no values, which are read from the variables.
    """
    solutions = getattr(block, "solutions", None)
    if isinstance(solutions, ModelSolutions) and (replace or not len(solutions)):
        entry = ModelSolution()
        entry.status = SolutionStatus.optimal if report.status == "optimal" else SolutionStatus.feasible
        entry.gap = report.gap
        entry.message = report.message
        solutions.clear(clear_symbol_maps=False)
        solutions.solutions.append(entry)


def purge(lp: Any) -> None:
    """Remove the duals and solutions that solvers filed under the LP's parts, which would outlive it."""
    parts = list(lp.component_data_objects((Var, Constraint, Objective)))
    for outer in ancestry(lp.parent_block()):
        for suffix in outer.component_objects(Suffix, descend_into=False):
            for part in parts:
                suffix.pop(part, None)
        solutions = getattr(outer, "solutions", None)
        if isinstance(solutions, ModelSolutions):
            solutions.clear(clear_symbol_maps=False)
