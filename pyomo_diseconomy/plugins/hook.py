"""After an LP solver has loaded its solution: round it into the model's own variables."""

import dataclasses
from typing import Any

import numpy as np
from pyomo.core.staleflag import StaleFlagManager

from pyomo_diseconomy import pipeline
from pyomo_diseconomy.arrays import Floats
from pyomo_diseconomy.clock import Clock
from pyomo_diseconomy.errors import (
    DiseconomyError,
    InfeasibleError,
    NoSolutionError,
    OptionError,
    UnboundedError,
)
from pyomo_diseconomy.highs import Program
from pyomo_diseconomy.outcome import Outcome, Status
from pyomo_diseconomy.plugins import arrivals, records
from pyomo_diseconomy.plugins.borrowed import Borrowed
from pyomo_diseconomy.plugins.conditioning import scaled_rows
from pyomo_diseconomy.plugins.lp_block import resting_values
from pyomo_diseconomy.plugins.options import SHARED, Options, settings_of
from pyomo_diseconomy.plugins.staleness import refuse_woken_rows, unchanged_reading
from pyomo_diseconomy.plugins.transformed import Transformed, lps_in, refuse_edited_lps, state_of, the_one
from pyomo_diseconomy.registry import ROUNDINGS
from pyomo_diseconomy.reporting.building import outcome_report
from pyomo_diseconomy.reporting.report import Report
from pyomo_diseconomy.rounding.conditions import Guarantee

# How far a solver's values may miss a row or a bound, relative to the magnitudes in it.
FEASIBILITY = 1e-4
_FAILURES = {Status.INFEASIBLE: InfeasibleError, Status.UNBOUNDED: UnboundedError}


def round_solution(block: Any, **options: Any) -> Report:
    """Round the LP solution that is on a transformed model, and write the result into its variables.

    The hook does this after every solve. Call it to round again in another way.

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
    report = _round(lp, np.array([variable.value for variable in state.variables], float), options)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    return report


def run_hook(lp: Any, arrived: dict[int, float], sure: bool) -> bool:
    """What `Arrivals` calls. Values that are not `sure` are passed over unless they are a solution."""
    state = state_of(lp)
    pairs = zip(state.variables, resting_values(state.program).tolist(), strict=True)
    values = np.array([arrived.get(id(variable), resting) for variable, resting in pairs], float)
    if not sure and not _is_solution(state.program, values):
        return False
    _round(lp, values, {})
    return True


def hook_options(options: Options, time_limit: float | None) -> dict[str, Any]:
    """What the hook keeps of the transformation's options. Its pricing is done by then."""
    kept = {name: options[name] for name in SHARED if name != "pricing"} | {"time_limit": time_limit}
    if callable(options.rounding):
        kept["rounding"] = Borrowed(options.rounding, ROUNDINGS.resolve(options.rounding)[0])
    if not isinstance(options.tee, bool):
        kept["tee"] = Borrowed(options.tee)
    return kept


def _options(state: Transformed, overrides: dict[str, Any]) -> Options:
    kept = {name: value for name, value in state.options.items() if name not in overrides}
    if isinstance(tee := kept.get("tee"), Borrowed):
        outlets = tee.value if isinstance(tee.value, list) else [tee.value or False]
        kept["tee"] = [outlet for outlet in outlets if not getattr(outlet, "closed", False)]
    if "rounding" in kept:
        kept["rounding"] = _recalled(kept["rounding"])
    return Options.declaring(SHARED).update_from(kept, overrides)


def _recalled(rounding: Borrowed | str) -> Any:
    if isinstance(rounding, str):
        name, known = rounding, rounding in ROUNDINGS.names
    elif rounding.value is not None:
        return rounding.value
    else:
        name = rounding.name
        known = name in ROUNDINGS.names and name not in ROUNDINGS.built_in
    if not known:
        raise OptionError(
            f"The model was transformed with the rounding {name!r}, which this process does not have. "
            "Register it under that name, or call round_solution(model, rounding=...) with it or another."
        )
    return name


def _round(lp: Any, values: Floats, overrides: dict[str, Any]) -> Report:
    state, target = state_of(lp), lp.parent_block()
    with records.forgetting_on_failure(target):
        options = _options(state, overrides)
        clock = Clock(options.time_limit)
        refuse_edited_lps(lp)
        reading = unchanged_reading(target, state.fingerprint, clock)
        refuse_woken_rows(target, reading)
        if not _is_solution(state.program, values):
            raise DiseconomyError(
                f"The values in '{lp.name}' are not a solution of that LP, so they were not rounded. "
                "Solve it to feasibility, and load the whole solution."
            )
        arrivals.store([lp.one[0], *state.variables], [1.0, *values.tolist()])
        values = values.clip(state.program.lower, state.program.upper)
        settings = settings_of(options)
        outcome = pipeline.round_relaxed(reading.problem, reading, settings, clock, state.relaxed, values)
        if outcome.x is not None:
            reading.write(outcome.x)
        report = outcome_report(_judged(outcome, state, values), reading)
    records.keep(target, report, state.fingerprint)
    if outcome.x is None:
        raise _FAILURES.get(outcome.status, NoSolutionError)(outcome.message)
    records.list_solution(target, report, replace=False)
    return report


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


def _judged(outcome: Outcome, state: Transformed, values: Floats) -> Outcome:
    """A ratio is to the cost of the LP solution that was rounded, and says little unless that is least."""
    program = state.program
    excess = program.offset + program.cost @ values - state.relaxed.lp_bound
    size = abs(program.offset) + np.abs(program.cost) @ np.abs(values)
    if outcome.guarantee.ratio is None or excess <= (2 * state.options["lp_tolerance"] + FEASIBILITY) * size:
        return outcome
    reason = "The LP solution that was rounded is not optimal within the LP's tolerance."
    return dataclasses.replace(outcome, guarantee=Guarantee(None, reason))
