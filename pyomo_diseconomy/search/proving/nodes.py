"""Depth-first branch and bound on the continuous relaxation of a model, solved by coordinate descent.

An *account* is a term or, after the terms, a row. Each charges its columns a `rate`: its `stiffness` times
how far `level + shift` lies beyond its limits. For a term that is the slope of its curve, and for a row the
multiplier of an augmented Lagrangian. Any rates give a bound, so a node need not be solved well.
Invariant: a solution under the ceiling has been returned as a leaf, or lies in one of `nodes[:depth + 1]`.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import Curves, best_load, cost_between_steps, smooth_slope
from pyomo_diseconomy.pricing.requests import FREE
from pyomo_diseconomy.support.arrays import Floats, Ints, Places
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined, summing

# A term's two limits are its curve's center, and its load lies within `lowest` and `highest`. Where its slope
# has no formula, it is measured `blur` to either side.
ACCOUNT = np.dtype(
    [(name, float) for name in ("level", "shift", "low", "high", "stiffness", "span")]
    + [(name, float) for name in ("lowest", "highest", "blur")]
)
# Its entries are those from `first` to `end`.
VARIABLE = np.dtype([("first", np.uint64), ("end", np.uint64), ("cost", float), ("curvature", float)])
FIRST_SWEEPS = 300
MOST_SWEEPS = 20
# The share of its full step that a multiplier takes in a sweep. Full steps make the descent swing.
DAMPING = 0.2
# Beside its stiffness, a slope above this lies at a pole, and a measured one serves better.
STEEPEST_SLOPE = 1e3
# Rounding error per unit of magnitude, with room for what the running levels gather.
NOISE = 1e-11


class Continuous(NamedTuple):
    """`overhead` is the nanoseconds that the accounts take in a sweep."""

    variables: np.ndarray
    account: Places
    amount: Floats
    accounts: np.ndarray
    constant: float
    overhead: float
    rates: Floats
    reduced: Floats


class Nodes(NamedTuple):
    """By depth: a bound, each column's value and whether it is 0, 1 or FREE, and each account's shift."""

    depth: Ints
    bound: Floats
    x: Floats
    fixed: np.ndarray
    shift: Floats


@inner
def _set_rate(problem: Continuous, index: int) -> None:
    account = problem.accounts[index]
    reach = account.level + account.shift
    problem.rates[index] = account.stiffness * (reach - min(max(reach, account.low), account.high))


@outlined
def _slope(problem: Continuous, curves: Curves, term: int) -> float:
    account = problem.accounts[term]
    head = curves.heads[term]
    if head.exponent > 0:
        rise = head.steepness * abs(account.level - head.center) ** (head.exponent - 1)
        return head.slope + (rise if account.level > head.center else -rise)
    load = min(max(account.level, head.lowest), head.highest)
    if head.smooth:
        slope = smooth_slope(curves, term, load)
        if abs(slope) < STEEPEST_SLOPE * account.stiffness * account.span:
            return slope
    left, right = max(load - account.blur, head.lowest), min(load + account.blur, head.highest)
    rise = cost_between_steps(curves, term, right) - cost_between_steps(curves, term, left)
    return rise / (right - left) if right > left else 0.0


@summing
def _reduced_cost(problem: Continuous, index: int) -> float:
    variable = problem.variables[index]
    total = variable.cost
    for k in range(variable.first, variable.end):
        total += problem.amount[k] * problem.rates[problem.account[k]]
    return total


@outlined
def _move(problem: Continuous, index: int, step: float) -> None:
    variable = problem.variables[index]
    for k in range(variable.first, variable.end):
        problem.accounts[problem.account[k]].level += step * problem.amount[k]
        _set_rate(problem, problem.account[k])


@outlined
def _bound(problem: Continuous, curves: Curves, x: Floats, fixed: np.ndarray) -> tuple[float, float]:
    """The node's bound at the present rates, and what x costs."""
    bound = problem.constant
    value = problem.constant
    size = 1e-3 * abs(problem.constant)
    costs = 0.0
    free = False
    for index in range(len(problem.accounts)):
        account = problem.accounts[index]
        rate = problem.rates[index]
        if index < len(curves.heads):
            least = best_load(curves, index, rate, account.lowest, account.highest)[1]
            paid = cost_between_steps(curves, index, account.level)
            value = value + paid
            costs = costs + abs(paid)
        else:
            least = -rate * (account.high if rate > 0 else account.low) if rate else 0.0
        bound = bound + least + rate * account.level
        size = size + abs(least) + abs(rate) * account.span
    for index in range(len(x)):
        paid = problem.variables[index].cost * x[index]
        bound = bound + paid
        value = value + paid
        size = size + abs(problem.variables[index].cost)
        if fixed[index] == FREE:
            reduced = problem.reduced[index] = _reduced_cost(problem, index)
            bound += min(reduced, 0.0) - reduced * x[index]
            free = True
    # At a leaf the cost itself is a bound, less what a load's rounding error does to a steep curve.
    return (bound if free else max(bound, value - 1e-7 * costs)) - NOISE * size, value


@outlined
def _solve(
    problem: Continuous, curves: Curves, x: Floats, fixed: np.ndarray, cutoff: float, first: bool
) -> tuple[float, int]:
    """Descend until the node is cut off, or plainly will not be. Returns its bound and the sweeps made."""
    for index in range(len(problem.accounts)):
        problem.accounts[index].level = 0.0
        _set_rate(problem, index)
    for index in range(len(x)):
        if x[index]:
            _move(problem, index, x[index])
    most = FIRST_SWEEPS if first else MOST_SWEEPS
    for sweep in range(1, most + 1):
        for index in range(len(x)):
            if fixed[index] == FREE:
                aim = x[index] - _reduced_cost(problem, index) / problem.variables[index].curvature
                aim = min(aim, 1.0) if aim > 0 else 0.0  # also where an overflow has left no number
                if aim != x[index]:
                    _move(problem, index, aim - x[index])
                    x[index] = aim
        for index in range(len(curves.heads)):
            if curves.heads[index].exponent != 2:
                account = problem.accounts[index]
                slope = _slope(problem, curves, index)
                account.shift = slope / account.stiffness - (account.level - account.low)
                _set_rate(problem, index)
        if sweep % (30 if first else 2) == 0:
            bound, value = _bound(problem, curves, x, fixed)
            if bound >= cutoff or sweep == most or (value - bound < 0.7 * (cutoff - bound) and not first):
                break
        for index in range(len(curves.heads), len(problem.accounts)):
            account = problem.accounts[index]
            account.shift += DAMPING * (problem.rates[index] / account.stiffness - account.shift)
            _set_rate(problem, index)
    return bound, sweep


@kernel
def search_by_descent(problem: Continuous, curves: Curves, nodes: Nodes, cutoff: float, work: Floats) -> bool:
    """Go on while `work[0]` nanoseconds last; True if `x[depth + 1]` may be a solution under the ceiling."""
    accounts = problem.accounts
    while nodes.depth[0] >= 0 and work[0] > 0:
        depth = nodes.depth[0]
        x = nodes.x[depth]
        fixed = nodes.fixed[depth]
        free = 0
        for index in range(len(accounts)):
            accounts[index].shift = nodes.shift[depth, index]
        bound, sweeps = _solve(problem, curves, x, fixed, cutoff, nodes.bound[depth] == -np.inf)
        for index in range(len(x)):
            free += fixed[index] == FREE
        work[0] -= len(problem.amount) * (1 + 2 * sweeps * free / (len(x) + 1))
        work[0] -= min(sweeps, 2 * MOST_SWEEPS) * (problem.overhead + 2 * len(x))
        nodes.depth[0] -= 1
        if bound >= cutoff:
            continue
        if not free:
            kept = True
            for row in accounts[len(curves.heads) :]:
                kept = kept and row.low <= row.level <= row.high
            if kept:
                return True
            continue
        chosen = -1
        best = -1.0
        for index in range(len(x)):
            if fixed[index] != FREE:
                continue
            score = problem.variables[index].curvature * x[index] * (1 - x[index])
            if bound + abs(problem.reduced[index]) >= cutoff:
                x[index] = fixed[index] = problem.reduced[index] < 0
            elif chosen < 0 or score > best:
                chosen = index
                best = score
        nodes.depth[0] = depth + (chosen >= 0)
        if bound > nodes.bound[depth]:
            nodes.bound[depth] = bound
        nodes.bound[depth + 1] = nodes.bound[depth]
        for index in range(len(accounts)):
            nodes.shift[depth, index] = nodes.shift[depth + 1, index] = accounts[index].shift
        if chosen >= 0:
            for index in range(len(x)):
                nodes.x[depth + 1, index] = x[index]
                nodes.fixed[depth + 1, index] = fixed[index]
            nodes.x[depth + 1, chosen] = nodes.fixed[depth + 1, chosen] = x[chosen] > 0.5
            x[chosen] = fixed[chosen] = x[chosen] <= 0.5
    return False
