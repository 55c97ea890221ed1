"""The configuration LP as a Pyomo block, in numbers that any LP solver can take."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, Objective, Param, maximize, minimize
from scipy.sparse import csr_array

from pyomo_diseconomy.arrays import Floats, owners_of, sums_by
from pyomo_diseconomy.highs import Program, row_scales
from pyomo_diseconomy.methods.base import Relaxed
from pyomo_diseconomy.modelling.components import add_rows, label_set, linear
from pyomo_diseconomy.plugins import arrivals
from pyomo_diseconomy.problem import Outer
from pyomo_diseconomy.reading import Reading

logger = logging.getLogger(__name__)

# Solvers take 1e20 for infinity. An objective that comes near it is counted in a larger unit, in which it
# is about `SCALED_OBJECTIVE`. A lone column that is dearer still is never used, and its cost is cut off.
LARGEST_OBJECTIVE, SCALED_OBJECTIVE, LARGEST_COST = 1e18, 1e6, 1e19


def lp_block(
    program: Program, relaxed: Relaxed, reading: Reading, hook: Callable[..., bool]
) -> tuple[Any, list[Any]]:
    """The block, not yet on any model, and its variable for each column of the program."""
    matrix, lower, upper = scaled_rows(program)
    with PauseGC():
        lp = Block(concrete=True)
        variables = _add_variables(lp, program, relaxed, reading)
        # It gives every LP a variable and a row, which some solvers insist on, and a value that is not 0.
        lp.one = arrivals.WatchedVar([0], bounds=(0, 2))
        add_rows(lp, "one_is_one", {0: lp.one[0] == 1})
        _add_rows(lp, matrix, lower, upper, variables, len(relaxed.layout.columns))
        cost = _add_objective(lp, program, relaxed.lp_bound, reading.problem.outer, variables)
    arrivals.store([lp.one[0], *variables], [1.0, *resting_values(program).tolist()])
    for variable in (lp.one[0], *variables):
        variable.stale = True
    # Solvers never hear of a variable that is in no row and has no cost.
    heard_of = np.union1d(matrix.indices, np.flatnonzero(cost))
    setattr(lp, arrivals.ATTRIBUTE, arrivals.Arrivals(hook, 1 + len(heard_of)))
    return lp, variables


def scaled_rows(program: Program) -> tuple[csr_array, Floats, Floats]:
    """The rows that constrain something, each with its magnitudes centred on 1."""
    matrix, (lower, upper) = program.matrix(), program.sides()
    scales = row_scales(matrix)
    matrix.data *= scales[owners_of(matrix.indptr)]
    kept = (np.diff(matrix.indptr) > 0) & (np.isfinite(lower) | np.isfinite(upper))
    return matrix[np.flatnonzero(kept)], (lower * scales)[kept], (upper * scales)[kept]


def resting_values(program: Program) -> Floats:
    """What a variable holds if no solver gives it a value."""
    return np.clip(0.0, program.lower, program.upper)


def _add_variables(lp: Any, program: Program, relaxed: Relaxed, reading: Reading) -> list[Any]:
    layout = relaxed.layout
    names = _numbered([reading.column_name(column) for column in layout.columns.tolist()])
    labels = {
        "copy_of": [f"{name}#{repeat}" if repeat else name for name, repeat in names],
        "configuration": _numbered([int(term) for term, *_ in layout.configurations]),
        "weight": list(range(len(program.cost) - len(layout.columns) - len(layout.configurations))),
    }
    variables = []
    for name, indices in labels.items():
        if indices:
            lp.add_component(name, component := arrivals.WatchedVar(label_set(indices)))
            variables += component.values()
    for variable, lower, upper in zip(variables, program.lower.tolist(), program.upper.tolist(), strict=True):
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


def _add_rows(
    lp: Any, matrix: csr_array, lower: Floats, upper: Floats, variables: list[Any], copies: int
) -> None:
    on_copies = sums_by(owners_of(matrix.indptr), (matrix.indices < copies) * 1.0, len(lower))
    kinds = np.select([on_copies == np.diff(matrix.indptr), on_copies == 0], ["rows", "convexity"], "linking")
    entries = list(zip(matrix.data.tolist(), [variables[k] for k in matrix.indices.tolist()], strict=True))
    for kind in ("rows", "convexity", "linking"):
        rows: dict[int, Any] = {}
        for row in np.flatnonzero(kinds == kind).tolist():
            body = linear(entries[matrix.indptr[row] : matrix.indptr[row + 1]])
            least, most = _finite(lower[row]), _finite(upper[row])
            rows[len(rows)] = body == least if least == most else (least, body, most)
        if rows:
            add_rows(lp, kind, rows)


def _add_objective(lp: Any, program: Program, bound: float, outer: Outer, variables: list[Any]) -> Floats:
    """In the user's sense and units, or the inner sum of a norm. Returns the variables' coefficients."""
    factor, _, offset = outer if outer.power == 1 else Outer()
    cost, constant = factor * program.cost, offset + factor * program.offset
    typical = float(np.median(np.abs(cost))) if len(cost) else 0.0
    size = max(abs(constant), abs(factor * bound) if math.isfinite(bound) else 0.0, typical)
    unit = 1.0 if size <= LARGEST_OBJECTIVE else 10.0 ** round(math.log10(size / SCALED_OBJECTIVE))
    if unit != 1:
        logger.info("The LP's objective is too large for LP solvers, and is counted in units of %g.", unit)
    cost = np.clip(cost / unit, -LARGEST_COST, LARGEST_COST)
    lp.unit = Param(initialize=unit)
    # Some interfaces refuse an objective without a variable.
    terms = [*zip(cost.tolist(), variables, strict=True), (constant / unit, lp.one[0])]
    expression = linear(terms) if cost.any() or constant else lp.one[0] - 1
    lp.objective = Objective(expr=expression, sense=minimize if factor > 0 else maximize)
    return cost


def _finite(side: float) -> float | None:
    return float(side) if math.isfinite(side) else None
