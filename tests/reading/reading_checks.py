"""Checks of a problem against the model that it was read from, by enumeration."""

import math
from decimal import Decimal
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from wild_models import Wild, measure

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.reading import read


def feasible_points(problem):
    """Every feasible choice of the integer variables, each with its best continuous variables."""
    whole, rows = problem.integer, problem.rows.toarray()
    ranges = [
        range(int(a), int(b) + 1) for a, b in zip(problem.lower[whole], problem.upper[whole], strict=True)
    ]
    choices = np.array(list(product(*ranges)), float)
    pure, activity = ~rows[:, ~whole].any(axis=1), choices @ rows[:, whole].T
    noise = 1e-9 * np.abs(choices) @ np.abs(rows[:, whole].T)
    within = (activity >= problem.row_lower - noise) & (activity <= problem.row_upper + noise)
    for choice in choices[within[:, pure].all(axis=1)]:
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[whole] = upper[whole] = choice
        if whole.all():
            yield lower
            continue
        limits = LinearConstraint(rows, problem.row_lower, problem.row_upper)
        if (result := milp(problem.linear, constraints=limits, bounds=Bounds(lower, upper))).success:
            yield result.x


def assert_feasible(model):
    for variable in model.component_data_objects(pyo.Var):
        assert variable.value in variable.domain, variable.name
        assert variable.lb is None or variable.value >= variable.lb, variable.name
        assert variable.ub is None or variable.value <= variable.ub, variable.name
    for row in model.component_data_objects(pyo.Constraint, active=True):
        assert row.slack() >= -1e-7 * max(1, abs(pyo.value(row.body))), row.name


def optimum_of(model):
    """Checks every point of the problem against Pyomo's own evaluation on the way."""
    reading = read(model)
    problem, costs = reading.problem, []
    for x in feasible_points(problem):
        reading.write(x)
        assert_feasible(model)
        costs.append(problem.cost(x))
        assert problem.outer(costs[-1]) == close_to(pyo.value(reading.objective))
        for term, load in zip(problem.terms, problem.loads(x), strict=True):
            assert term.lowest - 1e-9 * abs(load) - 1e-12 <= load <= term.highest + 1e-9 * abs(load) + 1e-12
        start = reading.current_point()
        assert problem.cost(np.where(problem.integer, start, x)) == close_to(costs[-1])
    for term in problem.terms:
        values = term.curve(np.linspace(term.lowest, term.highest, 101))
        assert np.diff(values, 2).min() >= -1e-11 * np.abs(values).max()
    return problem.outer(min(costs)) if costs else math.inf


def close_to(value):
    return pytest.approx(value, rel=1e-8, abs=1e-7 if value == 0 or abs(value) > 1e-3 else 1e-14)


def costs_of(model):
    """The objective at each feasible point of the problem, by the values that it gives to `model.x`."""
    try:
        reading = read(model)
    except InfeasibleError:
        return {}, 0.0
    problem, costs = reading.problem, {}
    # A helper stays a variable only above a constant.
    uppers = np.where(problem.binary, problem.upper, problem.lower)
    for choice in product(*({low, high} for low, high in zip(problem.lower, uppers, strict=True))):
        x = np.array(choice, float)
        if not len(problem.violated_rows(x)):
            reading.write(x)
            costs[tuple(variable.value for variable in model.x.values())] = problem.outer(problem.cost(x))
    for term in problem.terms:
        slopes = np.diff(term.curve.heights) / np.diff(term.curve.knots)
        assert (np.diff(slopes) >= -1e-10 * np.abs(slopes[1:])).all()
    # The curve of a single binary becomes a constant and a linear cost, which may cancel.
    return costs, 1e-15 * min(abs(problem.constant), 1e9)


def check_wild(seed):
    """Each point of a wild model is feasible as read just if it truly is, and has its true cost."""
    wild = Wild(seed)
    costs, allowance = costs_of(wild.m)
    for point in wild.points():
        assert wild.is_feasible() in (None, point in costs), (seed, point)
        if point in costs:
            truth, error = measure(wild.objective)
            error = 10 * error + Decimal(allowance + wild.allowance)
            assert abs(Decimal(costs[point]) - truth) <= error, (seed, point, costs[point], float(truth))


def binaries(count, cost=sum):
    """A model of this many binaries with no rows yet, and those binaries."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), domain=pyo.Binary)
    m.rows = pyo.ConstraintList()
    m.cost = pyo.Objective(expr=cost(list(m.x.values())))
    return m, list(m.x.values())
