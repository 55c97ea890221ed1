"""The transformation's work: put an LP on each target, all or none, and take them off again."""

import logging
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pyomo.common.modeling import unique_component_name
from pyomo.core import Constraint
from pyomo.core.expr.visitor import identify_variables

from pyomo_diseconomy.errors import DiseconomyError, InfeasibleError, OptionError
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.modelling.bases import Snapshot
from pyomo_diseconomy.plugins.attached import records
from pyomo_diseconomy.plugins.attached.blocks import ATTRIBUTE, ancestry, blocks_in, lp_of, lps_in
from pyomo_diseconomy.plugins.attached.cached_relaxation import CachedRelaxation
from pyomo_diseconomy.plugins.attached.originals import read_in_time, resume, suspend, suspended_in
from pyomo_diseconomy.plugins.attached.staleness import seal_of
from pyomo_diseconomy.plugins.attached.state import LpState, state_of
from pyomo_diseconomy.plugins.conflicts import with_advice
from pyomo_diseconomy.plugins.options import Options, settings_of
from pyomo_diseconomy.plugins.transformation.hook import run_hook
from pyomo_diseconomy.plugins.transformation.kept_options import hook_searches, options_to_keep
from pyomo_diseconomy.plugins.transformation.lp_block import lp_block
from pyomo_diseconomy.reading import Reading
from pyomo_diseconomy.reporting.building import relaxation_report
from pyomo_diseconomy.reporting.report import Report
from pyomo_diseconomy.support.clock import Clock

logger = logging.getLogger(__name__)

BLOCK_NAME = "configuration_lp"
# The hook gets at least this share of a target's time, however long the relaxation took.
HOOK_SHARE = 0.25


class _Prepared(NamedTuple):
    target: Any
    reading: Reading
    lp: Any
    report: Report


def transform(targets: list[Any], options: Options, clock: Clock) -> list[str]:
    """Returns each target's lineage. Everything that can fail comes before the first change."""
    with records.forgetting_on_failure(*targets):
        for target in targets:
            _refuse_nesting(target)
        prepared = _prepare_all(targets, options, clock)
    for target, reading, lp, report in prepared:
        _remove_lp(target)
        target.add_component(unique_component_name(target, BLOCK_NAME), lp)
        suspend([reading.objective, *reading.constraints])
        records.keep(target, records.Record(report, state_of(lp).seal))
    _warn_of_outside_rows(prepared)
    return [state_of(each.lp).lineage for each in prepared]


def restore(targets: list[Any], lineages: list[str]) -> None:
    """Take the LPs off again. The variables keep their values, and a report of those stays too."""
    for target, lineage in zip(targets, lineages, strict=True):
        if (lp := lp_of(target)) is not None and state_of(lp).lineage != lineage:
            raise OptionError(f"'{target.name}' was reversed and transformed again. Use the newer token.")
        _refuse_nesting(target)
    for target in targets:
        _remove_lp(target)
        resume(suspended_in(target))
        record = records.record_of(target)
        if record and (record.report is None or record.report.status == "relaxed"):
            records.drop(target)


def _prepare_all(targets: list[Any], options: Options, clock: Clock) -> list[_Prepared]:
    """The targets share equally the time that reading them leaves."""
    readings = []
    for target in targets:
        with _explaining_infeasibility(target, clock):
            readings.append(read_in_time(clock, target))
    seconds_each = clock.remaining() / len(targets)
    least_hook_time = HOOK_SHARE * (options.time_limit or 0) / len(targets)
    prepared = []
    for target, reading in zip(targets, readings, strict=True):
        own_clock = clock if len(targets) == 1 else Clock(seconds_each)
        with _explaining_infeasibility(target, clock):
            prepared.append(_prepare(target, reading, options, own_clock, least_hook_time))
    return prepared


@contextmanager
def _explaining_infeasibility(target: Any, clock: Clock) -> Iterator[None]:
    try:
        yield
    except InfeasibleError as error:
        message = str(error) if "infeasible" in str(error) else f"The model is infeasible: {error}"
        raise InfeasibleError(with_advice(message, target, clock)) from None


def _prepare(
    target: Any, reading: Reading, options: Options, clock: Clock, least_hook_time: float
) -> _Prepared:
    """Solve the relaxation and build its block, without changing the model."""
    settings = settings_of(options)
    problem = reading.problem
    seal = seal_of(target, reading)
    start = reading.warm_start() if options.warmstart else None
    earlier_prices = records.earlier_prices(target, reading) if options.warmstart else None
    searches = hook_searches(options)
    program, relaxed = pipeline.relax(problem, reading, settings, clock, start, searches, earlier_prices)
    lp, variables = lp_block(program, relaxed, reading, run_hook, clock)
    report = relaxation_report(problem, reading, settings, relaxed)
    earlier = lp_of(target)
    hook_time = max(clock.limit - clock.elapsed(), least_hook_time) if clock.limited else None
    state = LpState(
        workings=CachedRelaxation((program, relaxed)),
        seal=seal,
        options=options_to_keep(options, hook_time),
        lineage=uuid.uuid4().hex if earlier is None else state_of(earlier).lineage,
        variables=variables,
        snapshot=Snapshot(lp),
        goal=(lp.objective, lp.objective.expr, lp.objective.sense),
        start=start,
    )
    setattr(lp, ATTRIBUTE, state)
    return _Prepared(target, reading, lp, report)


def _remove_lp(target: Any) -> None:
    if (lp := lp_of(target)) is not None:
        records.purge(lp)
        target.del_component(lp)


def _refuse_nesting(target: Any) -> None:
    if not blocks_in(target):
        return
    below = [lp.parent_block() for lp in lps_in(target)]
    above = [outer for outer in ancestry(target.parent_block()) if lp_of(outer) is not None]
    for other in below + above:
        if other is not target:
            raise DiseconomyError(
                f"'{other.name}' is already transformed, and overlaps with '{target.name}'. "
                "Reverse that transformation first."
            )


def _warn_of_outside_rows(prepared: list[_Prepared]) -> None:
    if prepared[0].target.parent_block() is None:
        return
    owners = {}
    for each in prepared:
        _, binaries = each.reading.binaries
        owners.update(dict.fromkeys(map(id, binaries), each.target))
    for row in prepared[0].target.model().component_data_objects(Constraint, active=True):
        for variable in identify_variables(row.expr):
            if id(variable) in owners:
                logger.warning(
                    "Row '%s' uses '%s' but lies outside the target '%s', whose rounding ignores it. "
                    "Solve that block by itself, or move the row into it.",
                    row.name,
                    variable.name,
                    owners[id(variable)].name,
                )
                return
