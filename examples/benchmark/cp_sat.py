"""CP-SAT on a problem in whole numbers.

ortools and highspy each bring a build of HiGHS, and the two can clash in one process. So this file runs in a
process of its own, and imports neither the package nor a file that does.
"""

import math
import time
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

# Its portfolio of searches needs this many, also on fewer cores.
WORKERS = 8


class Power(NamedTuple):
    """The cost `factor * load**q`, where `load = base + weights @ x[variables]` lies in `[least, most]`.

    The secant from each of the `anchors` to the next load is given as a cut.
    """

    variables: list[int]
    weights: list[int]
    base: int
    least: int
    most: int
    factor: int
    anchors: list[int]


class WholeForm(NamedTuple):
    """Minimise `offset + (linear @ x + the powers) / divisor` over whole x within the bounds and the rows."""

    lower: list[int]
    upper: list[int]
    rows: sparse.csr_matrix
    row_lower: list[int]
    row_upper: list[int]
    linear: list[int]
    powers: list[Power]
    q: int
    divisor: int
    offset: float


class Answer(NamedTuple):
    """`history` holds (seconds, bound, objective)."""

    seconds: float
    bound: float
    history: list[tuple[float, float, float]]
    x: list[int] | None


def solve(form: WholeForm, seconds: float, rel_gap: float) -> Answer:
    from ortools.sat.python import cp_model

    model, x = _formulate(form)
    history = [(0.0, -math.inf, math.inf)]

    def note(bound: float, objective: float = math.inf) -> None:
        _, best_bound, best = history[-1]
        history.append((time.perf_counter() - start, max(bound, best_bound), min(objective, best)))

    def in_our_units(value: float) -> float:
        return form.offset + value / form.divisor

    class Watcher(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            note(in_our_units(self.best_objective_bound), in_our_units(self.objective_value))

    solver = cp_model.CpSolver()
    solver.parameters.num_workers = WORKERS
    solver.parameters.max_time_in_seconds = seconds
    solver.parameters.relative_gap_limit = rel_gap
    solver.best_bound_callback = lambda bound: note(in_our_units(bound))
    start = time.perf_counter()
    status = solver.solve(model, Watcher())
    elapsed = time.perf_counter() - start
    if status == cp_model.MODEL_INVALID:
        raise ValueError(model.validate())
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return Answer(elapsed, math.inf if status == cp_model.INFEASIBLE else history[-1][1], history, None)
    return Answer(elapsed, in_our_units(solver.best_objective_bound), history, list(map(solver.value, x)))


def _formulate(form: WholeForm) -> tuple[Any, list[Any]]:
    """Rows stay linear, since its presolve finds the clauses and the big-Ms among them."""
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    x = [model.new_int_var(lower, upper, "") for lower, upper in zip(form.lower, form.upper, strict=True)]

    def combination(variables: Any, weights: Any) -> Any:
        return cp_model.LinearExpr.weighted_sum([x[k] for k in variables], weights)

    variables, weights = (
        np.split(each, form.rows.indptr[1:-1]) for each in (form.rows.indices, form.rows.data)
    )
    for row, (lower, upper) in enumerate(zip(form.row_lower, form.row_upper, strict=True)):
        model.add_linear_constraint(combination(variables[row], weights[row].tolist()), lower, upper)
    costs = [combination(range(len(x)), form.linear)]
    for power in form.powers:
        load = model.new_int_var(power.least, power.most, "")
        model.add(load == power.base + combination(power.variables, power.weights))
        height = _raised(model, load, max(-power.least, power.most), form.q)
        for anchor in power.anchors:
            slope = (anchor + 1) ** form.q - anchor**form.q
            model.add(height >= anchor**form.q + slope * (load - anchor))
        costs.append(power.factor * height)
    model.minimize(cp_model.LinearExpr.sum(costs))
    return model, x


def _raised(model: Any, load: Any, reach: int, q: int) -> Any:
    """A variable for `load**q`, by squares where possible, as it has cuts of its own for those."""
    if q == 1:
        return load
    factors = (
        [load, _raised(model, load, reach, q - 1)] if q % 2 else [_raised(model, load, reach, q // 2)] * 2
    )
    height = model.new_int_var(0, reach**q, "")
    model.add_multiplication_equality(height, factors)
    return height
