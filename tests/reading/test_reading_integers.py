"""Small integers in loads: their digits, the groups that those form, and the work of reading many."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_tools import solve
from reading_checks import assert_feasible, close_to, feasible_points, optimum_of

import pyomo_diseconomy as dis
from pyomo_diseconomy.reading import read
from pyomo_diseconomy.reading.rewriting import helpers, integers
from pyomo_diseconomy.structures.detection import detect


def crews(teams, sites, size, seed=0, row=lambda sent, size: sent == size):
    """Each team splits its people among the sites, at the square of each site's load."""
    weights = np.random.default_rng(seed).integers(1, 20, (teams, sites)).tolist()
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(teams), range(sites), domain=pyo.NonNegativeIntegers, bounds=(0, size))
    m.rows = pyo.ConstraintList()
    for team in range(teams):
        m.rows.add(row(sum(m.n[team, site] for site in range(sites)), size))
    m.work = pyo.Expression(range(sites))
    for site in range(sites):
        m.work[site] = sum(weights[team][site] * m.n[team, site] for team in range(teams))
    m.cost = pyo.Objective(expr=sum(work**2 for work in m.work.values()))
    return m


def costs_by_enumeration(m):
    costs = {}
    for values in product(*(range(n.lb, n.ub + 1) for n in m.n.values())):
        m.n.set_values(dict(zip(m.n, values, strict=True)))
        if all(row.slack() >= 0 for row in m.rows.values()):
            costs[values] = pyo.value(m.cost)
    return costs


def side_rows(m):
    return len(detect(read(m).problem).side_rows)


@pytest.mark.parametrize("seed", range(20))
def test_the_digits_reach_exactly_the_models_points(seed):
    rng = np.random.default_rng(seed)
    m = crews(
        1, 3, 4, seed, lambda sent, size: [sent == size, -2 * sent >= -2 * size, sent >= size][seed % 3]
    )
    for n in m.n.values():
        n.domain = pyo.Integers
        n.bounds = (lower := int(rng.integers(-1, 2))), lower + int(rng.integers(2, 5))
    first, second, third = m.n.values()
    m.cost.expr += 3 * first + (first - 2 * third + 0.5) ** 2 / 7 + pyo.exp(-second)
    if seed % 2:
        m.rows.add(2 * first - second <= 3)
    reading = read(m)
    costs = {}
    for x in feasible_points(reading.problem):
        reading.write(x)
        values = tuple(n.value for n in m.n.values())
        costs[values] = reading.problem.cost(x)
        assert reading.problem.cost(reading.current_point()) == close_to(costs[values])
    assert costs == pytest.approx(costs_by_enumeration(m))


@pytest.mark.parametrize("size", [2, 3, 4, 7, 32])
def test_a_sum_of_integers_is_a_group(size):
    groups = detect(read(crews(2, 3, size)).problem).groups
    assert groups.least.tolist() == groups.most.tolist() == [size, size]


def test_a_sum_that_a_helper_holds_is_a_group():
    m = crews(1, 3, 3)
    m.sent = pyo.Var(bounds=(0, 3))
    m.rows[1].set_value(m.sent == sum(m.n.values()))
    assert side_rows(m) == 0


def test_digits_double_where_no_row_would_count_them_or_they_would_be_too_many(monkeypatch):
    weighted, shared, limited = crews(1, 3, 3), crews(1, 3, 7), crews(1, 3, 7)
    weighted.rows[1].set_value(weighted.n[0, 0] + 2 * weighted.n[0, 1] + weighted.n[0, 2] == 3)
    shared.cost.expr += (shared.n[0, 0] + shared.n[0, 1]) ** 2
    limited.rows.add(2 * limited.n[0, 0] + 3 * limited.n[0, 1] <= 22)
    sizes = [read(m).problem.size for m in (weighted, shared, limited, crews(1, 3, 63))]
    assert sizes == [2 + 1 + 2, 3 * 3, 3 * 3, 3]
    monkeypatch.setattr(integers, "PARAMS", integers.DigitParams(most_digits=20))
    assert read(crews(1, 3, 7)).problem.size == 3 * 3


@pytest.mark.parametrize("seed", range(3))
def test_the_guarantee_holds_on_groups_of_digits(seed):
    optimum = min(costs_by_enumeration(crews(2, 2, 3, seed)).values())
    m = crews(2, 2, 3, seed)
    solve(m, rounding="pipage", polish=False)
    report = dis.report(m)
    assert_feasible(m)
    assert dis.explain(m).guarantee == 2
    assert report.bound <= optimum <= report.objective == close_to(pyo.value(m.cost))
    assert report.objective <= 2 * optimum


def test_a_users_rounding_sees_no_digit():
    m = crews(2, 2, 3)
    m.on = pyo.Var(range(2), domain=pyo.Binary)
    m.rows.add(sum(m.on.values()) == 1)
    m.cost.expr += (m.work[0] + 4 * m.on[0] + m.on[1]) ** 2

    def first(point, rng):
        assert [variable.name for variable in point.variables] == ["on[0]", "on[1]"]
        return [1, 0]

    solve(m, rounding=first, polish=False, samples=1)
    assert_feasible(m)
    assert m.on[0].value == 1 and dis.report(m).objective == close_to(pyo.value(m.cost))


def test_a_value_outside_the_bounds_is_no_start():
    m = crews(1, 2, 3)
    m.n.set_values({(0, 0): 4, (0, 1): 0}, skip_validation=True)
    assert read(m).current_point() is None


@pytest.mark.parametrize("spelling", ["at most", "exactly", "switches", "helpers"])
def test_no_decision_is_tried_as_a_helper(spelling, monkeypatch):
    m = crews(5, 6, 3, row=lambda sent, size: sent <= size if spelling == "at most" else sent >= size)
    if spelling == "exactly":
        m = crews(5, 6, 3)
    elif spelling == "switches":
        m.open = pyo.Var(range(6), domain=pyo.Binary)
        m.needs = pyo.Constraint(
            m.n.index_set(), rule=lambda m, team, site: m.n[team, site] <= 3 * m.open[site]
        )
    elif spelling == "helpers":
        m.over = pyo.Var(range(6), bounds=(0, None))
        m.excess = pyo.Constraint(range(6), rule=lambda m, site: m.over[site] >= m.work[site] - 9)
        m.cost.expr = sum(over**2 for over in m.over.values())
    tried = []
    define = helpers.HelperSearch._define_load_variable
    monkeypatch.setattr(
        helpers.HelperSearch, "_define_load_variable", lambda *args: tried.append(args) or define(*args)
    )
    assert len(read(m).problem.terms) == 6
    assert len(tried) == (6 if spelling == "helpers" else 0)


def test_a_chain_of_integer_helpers_needs_no_digits():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), domain=pyo.Binary)
    m.level = pyo.Var(range(3), domain=pyo.NonNegativeIntegers, bounds=(0, 50))
    m.rows = pyo.ConstraintList()
    for k in range(3):
        m.rows.add(m.x[2 * k] + m.x[2 * k + 1] == 1)
        m.rows.add(m.level[k] >= 2 * m.x[2 * k] + 3 * m.x[2 * k + 1] + (m.level[k - 1] if k else 0))
    m.cost = pyo.Objective(expr=sum(level**2 for level in m.level.values()))
    assert read(m).problem.size == 6
    assert optimum_of(m) == close_to(2**2 + 4**2 + 6**2)


def test_integers_that_are_best_at_a_bound_need_no_convex_curve():
    m = crews(2, 2, 3, row=lambda sent, size: sent <= size)
    m.cost.expr = sum(pyo.sqrt(1 + work) for work in m.work.values())
    assert optimum_of(m) == close_to(2)
