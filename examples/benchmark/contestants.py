"""One run of one solver, with its answer checked on the Pyomo model itself.

Our seconds include reading the Pyomo model. The peers' start only once they hold their own formulation.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

import cp_sat
import highspy
import numpy as np
import pyomo.environ as pyo
from ingredients import Instance
from instances import CASES
from isolation import NoAnswer, in_fresh_process
from matrix_form import MatrixForm
from whole_numbers import NotWhole, whole_form

import pyomo_diseconomy as dis

OURS = "diseconomy"
TARGET_GAP = 1e-4
TOLERANCE = 1e-5
# What CP-SAT's process gets to start and to build its model.
LOADING_SECONDS = 25


@dataclass
class Run:
    """`history` holds (seconds, bound, objective). `fault` says why a run does not count."""

    seconds: float
    bound: float = -math.inf
    history: list[tuple[float, float, float]] = field(default_factory=list)
    objective: float = math.inf
    loads: list[float] = field(default_factory=list)
    fault: str = ""

    @property
    def gap(self) -> float:
        return math.inf if self.fault else gap_between(self.bound, self.objective)


def gap_between(bound: float, objective: float) -> float:
    return max(objective - bound, 0) / abs(objective) if math.isfinite(objective) else math.inf


def run_ours(build: Callable[[], Instance], seconds: float, rel_gap: float = TARGET_GAP) -> Run:
    solver = pyo.SolverFactory(OURS)
    solver.solve(CASES["tiny"]().model)  # imports are not timed, here as for the peers
    instance = build()
    start = time.perf_counter()
    solver.solve(instance.model, time_limit=seconds, rel_gap=rel_gap)
    elapsed, report = time.perf_counter() - start, dis.report(instance.model)
    history = report.progress[["time", "bound", "incumbent"]].itertuples(index=False, name=None)
    run = Run(elapsed, report.bound, list(history))
    if report.objective is not None:
        check(instance, run)
        if not run.fault and not math.isclose(run.objective, report.objective, rel_tol=1e-7):
            run.fault = "wrong objective"
    return run


def run_peer(name: str, build: Callable[[], Instance], seconds: float, typical: list[float]) -> Run:
    instance = build()
    form = MatrixForm(instance, typical)
    run, x = PEERS[name](form, seconds)
    if x is not None:
        for variable, value in zip(form.variables, x, strict=False):
            variable.set_value(float(value), skip_validation=True)
        check(instance, run)
    return run


def check(instance: Instance, run: Run) -> None:
    """Take the objective from the variables' values, if they satisfy every domain and row."""
    for variable in instance.model.component_data_objects(pyo.Var):
        value = variable.value
        if value is not None and variable.is_integer() and abs(value - round(value)) <= TOLERANCE:
            variable.set_value(round(value))
        elif value is None or variable.is_integer():
            run.fault = f"{variable.name} is {value}"
            return
    for part in instance.model.component_data_objects((pyo.Var, pyo.Constraint)):
        value = pyo.value(part if part.ctype is pyo.Var else part.body)
        slack = TOLERANCE * max(1, abs(value))
        if (part.has_lb() and value < part.lb - slack) or (part.has_ub() and value > part.ub + slack):
            run.fault = f"breaks {part.name}"
            return
    run.objective = pyo.value(instance.model.cost)
    run.loads = [pyo.value(load) for load in instance.loads]


def scip_with_epigraphs(form: MatrixForm, seconds: float) -> tuple[Run, Any]:
    import pyscipopt  # only those who ask for SCIP need it

    scip = pyscipopt.Model()
    scip.hideOutput()
    x = [
        scip.addVar(vtype="I" if whole else "C", lb=lower, ub=upper, obj=cost)
        for whole, lower, upper, cost in zip(form.integer, form.lower, form.upper, form.cost, strict=True)
    ]
    scip.addObjoffset(form.offset)
    for row, lower, upper in zip(form.matrix, form.row_lower, form.row_upper, strict=True):
        body = pyscipopt.quicksum(a * x[k] for a, k in zip(row.data.tolist(), row.indices, strict=True))
        scip.addCons(pyscipopt.ExprCons(body, lhs=lower, rhs=upper))
    for level, height in zip(form.levels, form.heights, strict=True):
        scip.addCons(x[level] ** form.q <= x[height])
    scip.setParams({"limits/time": seconds, "limits/gap": TARGET_GAP})

    def in_our_units(value: float) -> float:
        return math.copysign(math.inf, value) if scip.isInfinity(abs(value)) else form.scale * value

    def note(*_: Any) -> None:
        best = scip.getSolObjVal(scip.getBestSol()) if scip.getNSols() else math.inf
        history.append((time.perf_counter() - start, in_our_units(scip.getDualbound()), in_our_units(best)))

    history: list[tuple[float, float, float]] = []
    scip.attachEventHandlerCallback(note, [pyscipopt.SCIP_EVENTTYPE.GAPUPDATED])
    start = time.perf_counter()
    scip.optimize()
    run = Run(time.perf_counter() - start, in_our_units(scip.getDualbound()), history)
    return run, [scip.getVal(variable) for variable in x] if scip.getNSols() else None


def highs_with_cuts(form: MatrixForm, seconds: float) -> tuple[Run, Any]:
    highs, matrix = highspy.Highs(), form.matrix
    for option, value in {"output_flag": False, "time_limit": seconds, "mip_rel_gap": TARGET_GAP}.items():
        highs.setOptionValue(option, value)
    highs.passModel(
        len(form.cost), matrix.shape[0], matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, form.offset,
        form.cost, form.lower, form.upper, form.row_lower, form.row_upper,
        matrix.indptr[:-1], matrix.indices, matrix.data, form.integer.astype(np.int32),
    )  # fmt: skip
    for term, pair in enumerate(zip(form.heights, form.levels, strict=True)):
        for slope, intercept in zip(*form.cuts(term), strict=True):
            highs.addRow(intercept, math.inf, 2, np.array(pair, np.int32), np.array([1, -slope]))

    best_cost, best_x, history = math.inf, None, []

    def note_bound(event: Any) -> None:
        state = form.scale * event.data_out.mip_dual_bound, best_cost
        if not history or history[-1][1:] != state:
            history.append((time.perf_counter() - start, *state))

    def keep_if_better(x: np.ndarray) -> None:
        """What is best under the cuts need not be best under the curves."""
        nonlocal best_cost, best_x
        if (cost := form.true_cost(x)) < best_cost:
            best_cost, best_x = cost, x

    highs.cbMipImprovingSolution.subscribe(
        lambda event: keep_if_better(np.array(event.data_out.mip_solution))
    )
    highs.cbMipInterrupt.subscribe(note_bound)
    start = time.perf_counter()
    highs.run()
    run = Run(time.perf_counter() - start, form.scale * highs.getInfo().mip_dual_bound, history)
    if highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        keep_if_better(np.array(highs.getSolution().col_value))
    return run, best_x


def cp_sat_with_products(form: MatrixForm, seconds: float) -> tuple[Run, Any]:
    try:
        whole = whole_form(form)
        answer = in_fresh_process(2 * seconds + LOADING_SECONDS, cp_sat.solve, whole, seconds, TARGET_GAP)
    except NotWhole:
        return Run(math.nan, fault="not whole"), None
    except NoAnswer as reason:
        return Run(math.nan, fault=str(reason)), None
    return Run(answer.seconds, answer.bound, answer.history), answer.x


PEERS = {"scip": scip_with_epigraphs, "highs": highs_with_cuts}
if find_spec("ortools"):
    PEERS["cp-sat"] = cp_sat_with_products
