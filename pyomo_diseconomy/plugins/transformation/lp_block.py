"""The configuration LP as a Pyomo block."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core import Block, Objective, Param

from pyomo_diseconomy.core.problem import Names, Outer
from pyomo_diseconomy.methods.interface import Relaxed
from pyomo_diseconomy.modelling.components import add_rows, label_set, linear
from pyomo_diseconomy.plugins.transformation import watcher
from pyomo_diseconomy.plugins.transformation.conditioning import Conditioned, conditioned
from pyomo_diseconomy.reading import Reading
from pyomo_diseconomy.relaxation.restricted.program import Layout
from pyomo_diseconomy.support.arrays import Floats, owners_of, sums_by
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.garbage import collection_paused
from pyomo_diseconomy.support.program import Program

logger = logging.getLogger(__name__)


def lp_block(
    program: Program, relaxed: Relaxed, reading: Reading, hook: Callable[..., bool], clock: Clock
) -> tuple[Any, list[Any]]:
    """The block, not yet on any model, and its variable for each column of the program.

    Its objective has the user's sense and units, or under an outer power is the inner sum.
    """
    outer = reading.problem.outer if reading.problem.outer.power == 1 else Outer()
    with np.errstate(all="ignore"):
        numbers = conditioned(program, relaxed.lp_bound, outer, clock.overtime())
    if numbers.unit != 1:
        logger.info("The LP's objective is too large for LP solvers; it counts in units of %g.", numbers.unit)
    with collection_paused():
        lp = Block(concrete=True)
        variables = _add_variables(lp, numbers, relaxed.layout, reading)
        _add_rows(lp, numbers, variables, len(relaxed.layout.variables))
        # It gives every LP a variable and a row, which some solvers insist on, and a value that is not 0.
        lp.one = watcher.WatchedVar([0], bounds=(0, 2))
        add_rows(lp, "one_is_one", {0: lp.one[0] == 1})
        _add_objective(lp, numbers, variables, 1 if outer.factor > 0 else -1)
    defaults = [1.0, *default_values(program).tolist()]
    for variable, value in zip([lp.one[0], *variables], defaults, strict=True):
        variable.set_value(value, skip_validation=True)
        variable.stale = True
    setattr(lp, watcher.ATTRIBUTE, watcher.SolutionWatcher(hook, 1 + len(variables)))
    return lp, variables


def default_values(program: Program) -> Floats:
    """What a variable holds if no solver gives it a value."""
    return np.clip(0.0, program.lower, program.upper)


def _add_variables(lp: Any, numbers: Conditioned, layout: Layout, names: Names) -> list[Any]:
    """The program's columns in order: copies of the problem's variables, configurations, and the rest."""
    copied = _numbered([names.variable_name(variable) for variable in layout.variables.tolist()])
    labels = {
        "copy_of": [f"{name}#{repeat}" if repeat else name for name, repeat in copied],
        "configuration": _numbered([int(term) for term, *_ in layout.configurations]),
        "weight": list(range(len(numbers.cost) - len(layout.variables) - len(layout.configurations))),
    }
    variables = []
    for name, indices in labels.items():
        if indices:
            lp.add_component(name, component := watcher.WatchedVar(label_set(indices)))
            variables += component.values()
    for variable, lower, upper in zip(variables, numbers.lower, numbers.upper, strict=True):
        variable.bounds = _finite(lower), _finite(upper)
    return variables


def _numbered(labels: list[Any]) -> list[Any]:
    """Each label with the number of times that it came before."""
    seen: Counter[Any] = Counter()
    numbered = []
    for label in labels:
        numbered.append((label, seen[label]))
        seen[label] += 1
    return numbered


def _add_rows(lp: Any, numbers: Conditioned, variables: list[Any], copies: int) -> None:
    """Rows on the copies alone are `rows`, those without any `convexity`, and the others `linking`."""
    matrix = numbers.matrix
    lower = numbers.row_lower
    upper = numbers.row_upper
    on_copies = sums_by(owners_of(matrix.indptr), (matrix.indices < copies) * 1.0, len(lower))
    kinds = np.select([on_copies == np.diff(matrix.indptr), on_copies == 0], ["rows", "convexity"], "linking")
    entries = list(zip(matrix.data.tolist(), [variables[k] for k in matrix.indices.tolist()], strict=True))
    groups: dict[str, list[Any]] = {"rows": [], "convexity": [], "linking": [], "idle": []}
    for row, kind in enumerate(kinds.tolist()):
        body = linear(entries[matrix.indptr[row] : matrix.indptr[row + 1]])
        groups[kind].append(_between(lower[row], body, upper[row]))
    # No solver would hear of a variable that is in no row and has no cost, and its value would never arrive.
    for column in np.setdiff1d(np.flatnonzero(numbers.cost == 0), matrix.indices).tolist():
        value = np.clip(0.0, numbers.lower[column], numbers.upper[column])
        groups["idle"].append(_between(value, variables[column], value))
    for kind, rows in groups.items():
        if rows:
            add_rows(lp, kind, dict(enumerate(rows)))


def _between(lower: float, body: Any, upper: float) -> Any:
    return body == float(lower) if lower == upper else (_finite(lower), body, _finite(upper))


def _add_objective(lp: Any, numbers: Conditioned, variables: list[Any], sense: int) -> None:
    lp.unit = Param(initialize=numbers.unit)
    terms = [
        *zip((sense * numbers.cost).tolist(), variables, strict=True),
        (sense * numbers.constant, lp.one[0]),
    ]
    # Some interfaces refuse an objective without a variable.
    expression = linear(terms) if numbers.cost.any() or numbers.constant else lp.one[0] - 1
    lp.objective = Objective(expr=expression, sense=sense)


def _finite(side: float) -> float | None:
    return float(side) if math.isfinite(side) else None
