"""After an LP solver has loaded its solution: round it into the model's own variables."""

import dataclasses
import logging
from typing import Any

import numpy as np
from pyomo.core.staleflag import StaleFlagManager

from pyomo_diseconomy.errors import (
    DiseconomyError,
    InfeasibleError,
    NoSolutionError,
    UnboundedError,
)
from pyomo_diseconomy.guarantees.conditions import Guarantee
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.methods.outcome import Outcome, Status
from pyomo_diseconomy.plugins.attached import records
from pyomo_diseconomy.plugins.attached.blocks import lps_in, the_one
from pyomo_diseconomy.plugins.attached.kept_solutions import checked
from pyomo_diseconomy.plugins.attached.last_prices import LastPrices
from pyomo_diseconomy.plugins.attached.likeness import Likeness
from pyomo_diseconomy.plugins.attached.staleness import Rereading, refuse_active_originals, reread, seal_of
from pyomo_diseconomy.plugins.attached.state import refuse_edited_lps, state_of
from pyomo_diseconomy.plugins.conflicts import with_advice
from pyomo_diseconomy.plugins.options import SHARED, Options, settings_of
from pyomo_diseconomy.plugins.transformation import other_release, watcher
from pyomo_diseconomy.plugins.transformation.conditioning import scaled_rows
from pyomo_diseconomy.plugins.transformation.kept_options import hook_searches, recalled_options
from pyomo_diseconomy.plugins.transformation.lp_block import default_values
from pyomo_diseconomy.reporting.building import outcome_report
from pyomo_diseconomy.reporting.report import Report
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.program import Program

logger = logging.getLogger(__name__)

# How far a solver's values may miss a row or a bound, relative to the magnitudes in it.
FEASIBILITY = 1e-4
_FAILURES = {Status.INFEASIBLE: InfeasibleError, Status.UNBOUNDED: UnboundedError}


def round_solution(block: Any, **options: Any) -> Report:
    """Round the LP solution that is on a transformed model, and write the result into its variables.

    The hook does this after every solve. Call it to round again in another way, or to search on:
    `round_solution(model, rel_gap=0, warmstart=True)` goes from the last solution to a proven optimum.

    Parameters
    ----------
    block
        A transformed model or target. A model stands for its only target.
    **options
        Those of the transformation but `targets` and `reverse`, in place of the ones that it was given.
        They hold for this call only.

    Raises
    ------
    StaleModelError
        If the model was edited after it was transformed.
    InfeasibleError, UnboundedError, NoSolutionError
        If rounding ends without a solution.
    DiseconomyError
        If the block is not transformed, or its LP holds no solution.
    """
    Options.declaring(SHARED).update_from(options)
    lps = lps_in(block)
    if not lps:
        raise DiseconomyError(
            f"'{getattr(block, 'name', type(block).__name__)}' is not transformed. Apply "
            "TransformationFactory('diseconomy.configuration_lp') and solve it with an LP solver first."
        )
    lp = the_one(lps, "a configuration LP")
    state = state_of(lp)
    if not state.loaded:
        raise DiseconomyError(
            f"The LP '{lp.name}' has no solution to round yet. Solve the model with an LP solver first."
        )
    values = np.array([variable.value for variable in state.variables], float)
    report = _round(lp, _program_of(lp), values, options)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    return report


def run_hook(lp: Any, arrived: dict[int, float], sure: bool) -> bool:
    """What `SolutionWatcher` calls. Values that are not `sure` are passed over unless they are a solution."""
    program = _program_of(lp)
    pairs = zip(state_of(lp).variables, default_values(program).tolist(), strict=True)
    values = np.array([arrived.get(id(variable), default) for variable, default in pairs], float)
    if not sure and not _is_solution(program, values):
        return False
    _round(lp, program, values, {})
    return True


def _program_of(lp: Any) -> Program:
    """The LP as arrays: those that were cached, or else read from its block."""
    state = state_of(lp)
    if state.workings.arrays is not None:
        return state.workings.arrays[0]
    with records.forgetting_on_failure(lp.parent_block()):
        refuse_edited_lps(lp)
    return other_release.program_on(lp, state.variables)


def _round(lp: Any, program: Program, values: Floats, overrides: dict[str, Any]) -> Report:
    """Check the model and the LP's values, round them, and leave the solution and its report."""
    state = state_of(lp)
    target = lp.parent_block()
    with records.forgetting_on_failure(target):
        options = recalled_options(state.options, overrides)
        clock = Clock(options.time_limit)
        refuse_edited_lps(lp)
        rereading = reread(target, state.seal, clock)
        reading = rereading.reading
        refuse_active_originals(target, reading)
        if not _is_solution(program, values):
            raise DiseconomyError(
                f"The values in '{lp.name}' are not a solution of that LP, so they were not rounded. "
                "Solve it to feasibility, and load the whole solution."
            )
        watcher.store([lp.one[0], *state.variables], [1.0, *values.tolist()])
        values = values.clip(program.lower, program.upper)
        likeness = Likeness(target, reading)
        outcome, solutions = checked(_outcome(lp, rereading, values, options, clock), reading)
        if solutions is not None:
            solutions.write(0)
        report = outcome_report(outcome, reading)
        if outcome.status is Status.INFEASIBLE:
            report = dataclasses.replace(report, message=with_advice(report.message, target, clock))
    # Whatever became of the model before, this report is of the model as it is now.
    seal = state.seal if rereading.is_alike else seal_of(target, reading)
    records.keep(
        target, records.Record(report, seal, likeness, solutions, LastPrices.of(outcome.prices, reading))
    )
    if solutions is None:
        raise _FAILURES.get(outcome.status, NoSolutionError)(report.message)
    records.list_solution(target, report, replace=False)
    if outcome.failure is not None:
        raise outcome.failure
    return report


def _outcome(lp: Any, rereading: Rereading, values: Floats, options: Options, clock: Clock) -> Outcome:
    """A stored bound is reused only by the code that proved it, and only on the same problem."""
    state = state_of(lp)
    reading = rereading.reading
    problem = reading.problem
    settings = settings_of(options)
    searches = hook_searches(options)
    starts = _warm_starts(lp, rereading) if options.warmstart else []
    if rereading.is_alike and state.workings.arrays is not None:
        program, relaxed = state.workings.arrays
        cost = float(program.offset + program.cost @ values)
        size = abs(program.offset) + np.abs(program.cost) @ np.abs(values)
    elif rereading.is_alike and (copied := other_release.copied_variables(lp, reading)) is not None:
        logger.info("'%s' is from another release, so its bound is proven again.", lp.name)
        variables, values = copied
        _, relaxed = pipeline.relax(problem, reading, settings, clock, None, searches)
        layout = dataclasses.replace(relaxed.layout, variables=variables)
        relaxed = dataclasses.replace(relaxed, layout=layout)
        cost = other_release.cost_of(lp, problem.outer)
        size = abs(problem.constant) + abs(cost - problem.constant)
    else:
        logger.info("'%s' is from another release, so the model is solved afresh.", lp.name)
        return pipeline.solve(problem, reading, settings, clock, *starts)
    if searches:
        outcome = pipeline.solve_relaxed(problem, reading, settings, clock, relaxed, values, *starts)
    else:
        outcome = pipeline.round_relaxed(problem, reading, settings, clock, relaxed, values)
    # Values whose cost is this close to the bound count as optimal for the LP.
    allowance = (2 * state.options["lp_tolerance"] + FEASIBILITY) * size
    return outcome if cost - relaxed.lp_bound <= allowance else _without_ratio(outcome)


def _warm_starts(lp: Any, rereading: Rereading) -> list[Floats | None]:
    """The variables' values now, and those at the transformation if the model still reads the same."""
    earlier = state_of(lp).start if rereading.is_alike else None
    return [rereading.reading.warm_start(), earlier]


def _is_solution(program: Program, values: Floats) -> bool:
    def within(amounts: Floats, sizes: Floats, lower: Floats, upper: Floats) -> bool:
        noise = FEASIBILITY * np.maximum(sizes, 1)
        return bool(((amounts >= lower - noise) & (amounts <= upper + noise)).all())

    matrix, lower, upper = scaled_rows(program)
    return (
        bool(np.isfinite(values).all())
        and within(values, np.abs(values), program.lower, program.upper)
        and within(matrix @ values, abs(matrix) @ np.abs(values), lower, upper)
    )


def _without_ratio(outcome: Outcome) -> Outcome:
    """A ratio is to the cost of the LP solution that was rounded, and says little unless that is least."""
    if outcome.guarantee.ratio is None:
        return outcome
    reason = "The LP solution that was rounded is not optimal within the LP's tolerance."
    return dataclasses.replace(outcome, guarantee=Guarantee(None, reason))
