"""Depth-first branch and bound on the continuous relaxation of a model, solved by coordinate descent.

The first rows are the terms' loads, and the others the constraints. A row's multiplier is its `stiffness`
times how far `activity + shift` lies beyond its sides. For a term that is the slope of its curve, and for a
constraint that of an augmented Lagrangian. Any multipliers give a bound, so a node need not be solved well.
"""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves, best_load, cost_between_steps, smooth_slope
from pyomo_diseconomy.pricing.requests import FREE
from pyomo_diseconomy.support.arrays import Floats, Ints, Places
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined, summing

# `span` is the sum of its entries' sizes. A term's sides `low` and `high` are both its curve's center, and
# its load lies within `lowest` and `highest`. A slope with no formula is measured `half_step` to either side.
ROW = np.dtype(
    [(name, float) for name in ("activity", "shift", "low", "high", "stiffness", "span")]
    + [(name, float) for name in ("lowest", "highest", "half_step")]
)
# Its entries are those from `first` to `end`.
VARIABLE = np.dtype([("first", np.uint64), ("end", np.uint64), ("cost", float), ("curvature", float)])
# Rounding error per unit of magnitude, with a margin for what the running activities gather.
NOISE = 1e-11
# The constant is added only once, so only this part of it counts towards that magnitude.
CONSTANT_PART = 1e-3
# The part of the terms' costs that a load's rounding error can make up on a steep curve.
LEAF_NOISE = 1e-7


class SweepParams(NamedTuple):
    """How long a node is solved.

    Attributes
    ----------
    root_sweeps, root_check_every, node_sweeps, node_check_every
        The most sweeps, and how often the bound is worked out: at the root, and elsewhere.
    hopeless_part
        A node is branched on once its point's cost lies less than this part of the way to the cutoff.
    damping
        The part of its full step that a multiplier takes in a sweep. Full steps make the descent swing.
    steepest_slope
        Beside its stiffness, a slope above this lies at a pole, and a measured one serves better.
    charged_sweeps
        The most sweeps of a node whose overhead counts as work.
    entry_work, variable_work
        Nanoseconds in a sweep, for an entry of a free variable and for any variable.
    """

    root_sweeps: int = 300
    root_check_every: int = 30
    node_sweeps: int = 20
    node_check_every: int = 2
    hopeless_part: float = 0.7
    damping: float = 0.2
    steepest_slope: float = 1e3
    charged_sweeps: int = 40
    entry_work: int = 2
    variable_work: int = 2


PARAMS = SweepParams()


class Continuous(NamedTuple):
    """The relaxation, with its matrix by variable. Its rows take `overhead` nanoseconds in a sweep."""

    variables: Annotated[np.ndarray, VARIABLE]
    entry_row: Places
    entry: Floats
    rows: Annotated[np.ndarray, ROW]
    constant: float
    overhead: float
    multipliers: Floats
    reduced_costs: Floats


class Nodes(NamedTuple):
    """By depth: a bound, each variable's value and whether it is 0, 1 or FREE, and each row's shift."""

    depth: Ints
    bound: Floats
    x: Annotated[Floats, 2]
    fixed: Annotated[np.ndarray, np.int8, 2]
    shift: Annotated[Floats, 2]


@inner
def _set_multiplier(problem: Continuous, index: int) -> None:
    row = problem.rows[index]
    shifted = row.activity + row.shift
    problem.multipliers[index] = row.stiffness * (shifted - min(max(shifted, row.low), row.high))


@outlined
def _slope(problem: Continuous, curves: Curves, term: int) -> float:
    row = problem.rows[term]
    head = curves.heads[term]
    if head.exponent > 0:
        rise = head.steepness * abs(row.activity - head.center) ** (head.exponent - 1)
        return head.slope + (rise if row.activity > head.center else -rise)
    load = min(max(row.activity, head.lowest), head.highest)
    if head.smooth:
        slope = smooth_slope(curves, term, load)
        if abs(slope) < PARAMS.steepest_slope * row.stiffness * row.span:
            return slope
    left = max(load - row.half_step, head.lowest)
    right = min(load + row.half_step, head.highest)
    rise = cost_between_steps(curves, term, right) - cost_between_steps(curves, term, left)
    return rise / (right - left) if right > left else 0.0


@summing
def _reduced_cost(problem: Continuous, index: int) -> float:
    variable = problem.variables[index]
    total = variable.cost
    for k in range(variable.first, variable.end):
        total += problem.entry[k] * problem.multipliers[problem.entry_row[k]]
    return total


@outlined
def _move(problem: Continuous, index: int, step: float) -> None:
    variable = problem.variables[index]
    for k in range(variable.first, variable.end):
        problem.rows[problem.entry_row[k]].activity += step * problem.entry[k]
        _set_multiplier(problem, problem.entry_row[k])


@outlined
def _bound(problem: Continuous, curves: Curves, x: Floats, fixed: np.ndarray) -> tuple[float, float]:
    """The node's bound at the present multipliers, and what x costs. Sets the free reduced costs too."""
    bound = problem.constant
    cost = problem.constant
    magnitude = CONSTANT_PART * abs(problem.constant)
    term_magnitude = 0.0
    for index in range(len(problem.rows)):
        row = problem.rows[index]
        multiplier = problem.multipliers[index]
        if index < len(curves.heads):
            least = best_load(curves, index, multiplier, row.lowest, row.highest)[1]
            term_cost = cost_between_steps(curves, index, row.activity)
            cost += term_cost
            term_magnitude += abs(term_cost)
        else:
            least = -multiplier * (row.high if multiplier > 0 else row.low) if multiplier else 0.0
        bound = bound + least + multiplier * row.activity
        magnitude = magnitude + abs(least) + abs(multiplier) * row.span
    is_leaf = True
    for index in range(len(x)):
        linear_cost = problem.variables[index].cost * x[index]
        bound += linear_cost
        cost += linear_cost
        magnitude += abs(problem.variables[index].cost)
        if fixed[index] == FREE:
            reduced_cost = problem.reduced_costs[index] = _reduced_cost(problem, index)
            bound += min(reduced_cost, 0.0) - reduced_cost * x[index]
            is_leaf = False
    if is_leaf:
        bound = max(bound, cost - LEAF_NOISE * term_magnitude)
    return bound - NOISE * magnitude, cost


@inner
def _set_activities(problem: Continuous, x: Floats) -> None:
    for index in range(len(problem.rows)):
        problem.rows[index].activity = 0.0
        _set_multiplier(problem, index)
    for index in range(len(x)):
        if x[index]:
            _move(problem, index, x[index])


@inner
def _sweep_variables(problem: Continuous, x: Floats, fixed: np.ndarray) -> None:
    """Give each free variable in turn a Newton step, within 0 and 1."""
    for index in range(len(x)):
        if fixed[index] == FREE:
            aim = x[index] - _reduced_cost(problem, index) / problem.variables[index].curvature
            aim = min(aim, 1.0) if aim > 0 else 0.0  # also where an overflow has left no number
            if aim != x[index]:
                _move(problem, index, aim - x[index])
                x[index] = aim


@inner
def _shift_terms(problem: Continuous, curves: Curves) -> None:
    """Make each term's multiplier its slope again. A square's always is."""
    for index in range(len(curves.heads)):
        if curves.heads[index].exponent != 2:
            row = problem.rows[index]
            row.shift = _slope(problem, curves, index) / row.stiffness - (row.activity - row.low)
            _set_multiplier(problem, index)


@inner
def _shift_constraints(problem: Continuous, terms: int) -> None:
    """A damped step of the method of multipliers."""
    for index in range(terms, len(problem.rows)):
        row = problem.rows[index]
        row.shift += PARAMS.damping * (problem.multipliers[index] / row.stiffness - row.shift)
        _set_multiplier(problem, index)


@outlined
def _solve(
    problem: Continuous, curves: Curves, x: Floats, fixed: np.ndarray, cutoff: float, is_root: bool
) -> tuple[float, int]:
    """Descend until the node is cut off, or plainly will not be. Returns its bound and the sweeps made."""
    most = PARAMS.root_sweeps if is_root else PARAMS.node_sweeps
    check_every = PARAMS.root_check_every if is_root else PARAMS.node_check_every
    _set_activities(problem, x)
    for sweep in range(1, most + 1):
        _sweep_variables(problem, x, fixed)
        _shift_terms(problem, curves)
        if sweep % check_every == 0 or sweep == most:
            bound, cost = _bound(problem, curves, x, fixed)
            is_hopeless = not is_root and cost - bound < PARAMS.hopeless_part * (cutoff - bound)
            if bound >= cutoff or sweep == most or is_hopeless:
                break
        _shift_constraints(problem, len(curves.heads))
    return bound, sweep


@inner
def _charge(problem: Continuous, free: int, sweeps: int, work: Floats) -> None:
    count = len(problem.variables)
    work[0] -= len(problem.entry) * (1 + PARAMS.entry_work * sweeps * free / (count + 1))
    work[0] -= min(sweeps, PARAMS.charged_sweeps) * (problem.overhead + PARAMS.variable_work * count)


@inner
def _keeps_constraints(problem: Continuous, terms: int) -> bool:
    kept = True
    for row in problem.rows[terms:]:
        kept = kept and row.low <= row.activity <= row.high
    return kept


@inner
def _fix_and_choose(problem: Continuous, x: Floats, fixed: np.ndarray, bound: float, cutoff: float) -> int:
    """Fix what reduced costs settle. Of the rest, return the one whose fraction hides most cost, or -1."""
    chosen = -1
    best_score = -1.0
    for index in range(len(x)):
        if fixed[index] != FREE:
            continue
        score = problem.variables[index].curvature * x[index] * (1 - x[index])
        if bound + abs(problem.reduced_costs[index]) >= cutoff:
            x[index] = fixed[index] = problem.reduced_costs[index] < 0
        elif chosen < 0 or score > best_score:
            chosen = index
            best_score = score
    return chosen


@inner
def _branch(nodes: Nodes, depth: int, chosen: int) -> None:
    """Push a child with the variable at its nearer end. The node itself becomes the other child."""
    child = depth + 1
    nodes.bound[child] = nodes.bound[depth]
    for index in range(nodes.shift.shape[1]):
        nodes.shift[child, index] = nodes.shift[depth, index]
    for index in range(nodes.x.shape[1]):
        nodes.x[child, index] = nodes.x[depth, index]
        nodes.fixed[child, index] = nodes.fixed[depth, index]
    value = nodes.x[depth, chosen]
    nodes.x[child, chosen] = nodes.fixed[child, chosen] = value > 0.5
    nodes.x[depth, chosen] = nodes.fixed[depth, chosen] = value <= 0.5
    nodes.depth[0] = child


@kernel
def search_by_descent(problem: Continuous, curves: Curves, nodes: Nodes, cutoff: float, work: Floats) -> bool:
    """Go on while `work[0]` nanoseconds last; True if `x[depth + 1]` may be a solution under the cutoff.

    Invariant: a solution under the cutoff has been returned, or lies in one of `nodes[:depth + 1]`.
    """
    rows = problem.rows
    while nodes.depth[0] >= 0 and work[0] > 0:
        depth = nodes.depth[0]
        x = nodes.x[depth]
        fixed = nodes.fixed[depth]
        for index in range(len(rows)):
            rows[index].shift = nodes.shift[depth, index]
        bound, sweeps = _solve(problem, curves, x, fixed, cutoff, nodes.bound[depth] == -np.inf)
        free = 0
        for index in range(len(x)):
            free += fixed[index] == FREE
        _charge(problem, free, sweeps, work)
        if bound >= cutoff:
            nodes.depth[0] -= 1
        elif not free:
            nodes.depth[0] -= 1
            if _keeps_constraints(problem, len(curves.heads)):
                return True
        else:
            if bound > nodes.bound[depth]:
                nodes.bound[depth] = bound
            for index in range(len(rows)):
                nodes.shift[depth, index] = rows[index].shift
            # If reduced costs fix all that is free, the node stays, to be solved again as a leaf.
            chosen = _fix_and_choose(problem, x, fixed, bound, cutoff)
            if chosen >= 0:
                _branch(nodes, depth, chosen)
    return False
