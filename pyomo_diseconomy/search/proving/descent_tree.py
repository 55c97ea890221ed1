"""One pass of the descent: the continuous relaxation laid out for its kernel, and the tree's nodes."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, vstack

from pyomo_diseconomy.core.problem import ROW_TOLERANCE
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.requests import FREE
from pyomo_diseconomy.search.proving.coordinate_descent import (
    ROW,
    VARIABLE,
    Continuous,
    Nodes,
    search_by_descent,
)
from pyomo_diseconomy.support.arrays import Floats, Ints, owners_of, sums_by

# A row's sides are widened by twice what a solution may miss them by, so that none is lost.
ROW_MARGIN = 2 * ROW_TOLERANCE
# A stiffness is divided by, so even a straight curve must have some.
LEAST_STIFFNESS = 1e-100


class LayoutParams(NamedTuple):
    """How stiff the terms and rows are made, and what their work counts for.

    Attributes
    ----------
    row_stiffness
        A row is this many times as stiff as the costs of its variables.
    half_step, steps
        Slopes are measured over this part of a usual weight, and curvature at so many such to either side.
    base_curvature
        Terms and variables without curvature get this part of a typical one.
    row_work, power_work, curve_work
        Nanoseconds in a sweep: for a row or a square, a slope with a formula, and any other curve.
    set_up_effort, call_effort
        What laying a pass out takes, and each call of the kernel.
    """

    row_stiffness: float = 25.0
    half_step: float = 0.5
    steps: int = 3
    base_curvature: float = 1e-3
    row_work: int = 12
    power_work: int = 120
    curve_work: int = 2_000
    set_up_effort: float = 2e-3
    call_effort: float = 1e-4


PARAMS = LayoutParams()


class DescentTree:
    """A `Pass` over the solutions that use only the given variables, which starts from the fractional x."""

    def __init__(self, instance: Instance, variables: Ints, x: Floats, cutoff: float) -> None:
        self._instance = instance
        self._variables = variables
        self._cutoff = cutoff
        self.effort = PARAMS.set_up_effort
        self._continuous = _continuous(instance, variables, x)
        lower = instance.problem.lower[variables]
        upper = instance.problem.upper[variables]
        depths = len(variables) + 2
        self._nodes = Nodes(
            depth=np.zeros(1, np.int64),
            bound=np.full(depths, -np.inf),
            x=np.tile(np.clip(x[variables], lower, upper), (depths, 1)),
            fixed=np.tile(np.where(lower == upper, lower, FREE).astype(np.int8), (depths, 1)),
            shift=np.tile(self._continuous.rows["shift"], (depths, 1)),
        )

    @property
    def exhausted(self) -> bool:
        return bool(self._nodes.depth[0] < 0)

    @property
    def bound(self) -> float:
        return float(self._nodes.bound[: self._nodes.depth[0] + 1].min(initial=self._cutoff))

    def advance(self, effort: float, cutoff: float) -> Floats | None:
        self._cutoff = min(self._cutoff, cutoff)
        work = np.array([1e9 * effort])
        nodes = self._nodes
        at_leaf = search_by_descent(self._continuous, self._instance.curves, nodes, self._cutoff, work)
        self.effort += effort - 1e-9 * float(work[0]) + PARAMS.call_effort
        if not at_leaf:
            return None
        x = np.zeros(self._instance.problem.size)
        x[self._variables] = nodes.x[nodes.depth[0] + 1]
        return x


def sweep_overhead(instance: Instance) -> float:
    """The nanoseconds that the terms and rows take in a sweep, however few variables are free."""
    heads = instance.curves.heads
    is_square = heads["exponent"] == 2
    has_formula = (heads["exponent"] > 0) | (heads["smooth"] > 0)
    by_term = np.select([is_square, has_formula], [PARAMS.row_work, PARAMS.power_work], PARAMS.curve_work)
    return float(by_term.sum() + PARAMS.row_work * instance.problem.rows.shape[0])


def _continuous(instance: Instance, variables: Ints, x: Floats) -> Continuous:
    problem = instance.problem
    terms = instance.term_count
    matrix = csc_array(vstack((problem.term_matrix(), problem.rows), "csc")[:, variables])
    rows = np.zeros(matrix.shape[0], ROW)
    rows["span"] = sums_by(matrix.indices, np.abs(matrix.data), len(rows))
    _fit_terms(rows[:terms], instance, problem.loads(x))

    curvatures = _curvatures(matrix, rows)
    typical = np.median(curvatures[curvatures > 0]) if curvatures.any() else 1
    curvatures += PARAMS.base_curvature * (np.abs(problem.linear[variables]) + typical)
    # How far a row's activity moves for each unit of its multiplier.
    response = sums_by(matrix.indices, matrix.data**2 / curvatures[owners_of(matrix.indptr)], len(rows))
    _fit_constraints(rows[terms:], instance, response[terms:])

    records = np.zeros(len(variables), VARIABLE)
    records["first"] = matrix.indptr[:-1]
    records["end"] = matrix.indptr[1:]
    records["cost"] = problem.linear[variables]
    records["curvature"] = _curvatures(matrix, rows).clip(curvatures)
    return Continuous(
        variables=records,
        entry_row=matrix.indices.astype(np.uint32),
        entry=matrix.data,
        rows=rows,
        constant=float(problem.constant),
        overhead=sweep_overhead(instance),
        multipliers=np.zeros(len(rows)),
        reduced_costs=np.zeros(len(variables)),
    )


def _curvatures(matrix: csc_array, rows: np.ndarray) -> Floats:
    """Each variable's, from the stiffness that the rows have so far."""
    by_entry = rows["stiffness"][matrix.indices] * matrix.data**2
    return sums_by(owners_of(matrix.indptr), by_entry, matrix.shape[1])


def _fit_terms(rows: np.ndarray, instance: Instance, loads: Floats) -> None:
    """Make each term as stiff as the greatest curvature that it has near its load."""
    heads = instance.curves.heads
    knapsacks = instance.knapsacks.terms
    half_step = PARAMS.half_step * knapsacks["usual_weight"]
    offsets = np.arange(-PARAMS.steps, PARAMS.steps + 1)
    grid = np.clip(loads, heads["lowest"], heads["highest"])[:, None] + half_step[:, None] * offsets
    inside = (grid[:, :-2] >= heads["lowest"][:, None]) & (grid[:, 2:] <= heads["highest"][:, None])
    terms = np.repeat(np.arange(instance.term_count), len(offsets))
    costs = instance.curves.costs(terms, grid.ravel()).reshape(grid.shape)
    base = PARAMS.base_curvature * np.ptp(costs, axis=1) / len(offsets) ** 2
    measured = ((np.diff(costs, 2) * inside).max(axis=1) + base) / half_step**2
    rows["stiffness"] = np.where(heads["exponent"] == 2, heads["steepness"], measured).clip(LEAST_STIFFNESS)
    rows["half_step"] = half_step
    rows["shift"] = heads["slope"] / rows["stiffness"]
    rows["low"] = rows["high"] = heads["center"]
    rows["lowest"] = knapsacks["low"]
    rows["highest"] = knapsacks["high"]


def _fit_constraints(rows: np.ndarray, instance: Instance, response: Floats) -> None:
    rows["stiffness"] = PARAMS.row_stiffness / np.where(response > 0, response, 1)
    margin = ROW_MARGIN * rows["span"]
    rows["low"] = instance.row_lower - margin
    rows["high"] = instance.row_upper + margin
