"""Call a user's rounding, and check what it returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_diseconomy.callbacks import FractionalSolution
from pyomo_diseconomy.core.problem import Names, Problem
from pyomo_diseconomy.errors import CallbackError
from pyomo_diseconomy.support.arrays import Floats


def user_draw(
    name: str,
    callback: Callable[..., Any],
    problem: Problem,
    names: Names,
    x: Floats,
    rng: np.random.Generator,
) -> Floats:
    """x with the model's own binaries as the callback rounds them. Rows that have only those are checked."""
    variables, model_variables = names.binaries
    returned = callback(FractionalSolution(list(model_variables), np.clip(x[variables], 0, 1)), rng)
    try:
        values = np.asarray(returned, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != variables.shape:
        raise CallbackError(
            f"The rounding {name!r} must return {len(variables)} numbers, one for each of point.variables; "
            f"it returned {returned!r:.60}."
        )
    wrong = (
        ~(np.abs(values - values.round()) < 1e-9)
        | (values.round() < problem.lower[variables])
        | (values.round() > problem.upper[variables])
    )
    if wrong.any():
        at = wrong.argmax()
        raise CallbackError(
            f"The rounding {name!r} gave {names.variable_name(variables[at])} the value {values[at]:g}; "
            "it must be 0 or 1, within its bounds."
        )
    x = x.copy()
    undecided = np.ones(problem.size)
    x[variables] = values.round() + 0.0
    undecided[variables] = 0
    broken = problem.violated_rows(x)
    broken = broken[abs(problem.rows[broken]) @ undecided == 0]
    if len(broken):
        raise infeasible_rounding(name, f"the row {names.row_name(broken[0])}")
    return x


def infeasible_rounding(name: str, what: str) -> CallbackError:
    return CallbackError(
        f"The rounding {name!r} returned a point that breaks {what}. A rounding must keep every row."
    )
