"""Mixed models against closed forms, and against enumeration with an independent convex solve."""

import math

import pyomo.environ as pyo
import pytest
from campaign import strictly
from mixed_campaign import check_mixed
from mixed_models import FEATURES, MixedCase
from mixed_spellings import MIXED
from plugin_tools import holds, solve, transform

import pyomo_diseconomy as dis


@pytest.mark.parametrize("name", MIXED)
def test_a_spelling_has_the_optimum_of_its_formula(name):
    m, optimum = MIXED[name](1)
    solve(m, rel_gap=0)
    report = dis.report(m)
    assert report.status == "optimal" and report.objective == pytest.approx(optimum, rel=1e-7)
    assert m.cost.sense * (report.bound - optimum) <= 1e-9 * abs(optimum)
    assert all(map(holds, m.component_data_objects(pyo.Constraint)))


@pytest.mark.parametrize(("seed", "feature"), list(enumerate(FEATURES)))
def test_each_kind_agrees_with_enumeration(seed, feature):
    with strictly():
        assert check_mixed(seed, [feature]).startswith("mixed")


@pytest.mark.parametrize("seed", [5150, 5158])
def test_a_first_guess_at_the_scales_that_is_far_off_is_mended(seed):
    with strictly():
        assert check_mixed(seed) == "mixed, feasible"


def test_a_tiny_cost_leaves_an_lp_that_is_feasible(lp_solver):
    transform(m := MixedCase(6289).model(), polish=False)
    assert pyo.check_optimal_termination(lp_solver.solve(m))
    assert dis.report(m).gap < 1e-4


def amounts(cost, rows=lambda x: [], **options):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), **options)
    m.rows = pyo.ConstraintList()
    x = list(m.x.values())
    for row in rows(x):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=cost(x))
    return m


def disc(x):
    return x[0] ** 2 + x[1] ** 2


def shares(cost):
    return amounts(cost, lambda x: [sum(x) == 1], bounds=(0, None))


ROOTS = [1, math.sqrt(2), math.sqrt(3)]
KNOWN_POINTS = {
    "free": (lambda: amounts(lambda x: (x[0] - 3) ** 2 + (x[0] - x[1]) ** 2 + x[1]), [2.5, 2]),
    "cost 0": (lambda: amounts(lambda x: (x[0] + x[1] - 3) ** 2 + (x[0] - x[1] - 1) ** 2), [2, 1]),
    "far away": (lambda: amounts(lambda x: x[0] ** 2 - 2e9 * x[0]), [1e9]),
    "disc": (lambda: amounts(lambda x: x[0] + 2 * x[1], lambda x: [disc(x) <= 5]), [-1, -2]),
    "tip of a cone": (lambda: amounts(lambda x: pyo.sqrt(disc(x)) + x[0] / 2), [0, 0]),
    "entropy": (lambda: shares(lambda x: sum(each * pyo.log(each) for each in x)), [1 / 3] * 3),
    "poles": (
        lambda: shares(lambda x: 1 / x[0] + 2 / x[1] + 3 / x[2]),
        [root / sum(ROOTS) for root in ROOTS],
    ),
    "large counts": (
        lambda: amounts(
            lambda x: x[0] ** 2 + 2 * x[1] ** 2 + 3 * x[2] ** 2,
            lambda x: [sum(x) == 1100],
            domain=pyo.Integers,
        ),
        [600, 300, 200],
    ),
}


@pytest.mark.parametrize("name", KNOWN_POINTS)
def test_the_variables_reach_the_known_point(name):
    build, point = KNOWN_POINTS[name]
    solve(m := build(), rel_gap=0)
    assert dis.report(m).status == "optimal"
    assert [m.x[k].value for k in range(len(point))] == pytest.approx(point, rel=1e-6, abs=1e-6)


def test_a_model_without_whole_variables_is_solved_by_the_hook(lp_solver):
    build, point = KNOWN_POINTS["poles"]
    transform(m := build())
    lp_solver.solve(m)
    assert [variable.value for variable in m.x.values()] == pytest.approx(point, rel=1e-4)


WITHOUT_OPTIMUM = {
    "a free direction": ("unbounded", lambda: amounts(lambda x: x[0] ** 2 - x[1])),
    "a slope too low": ("unbounded", lambda: amounts(lambda x: abs(x[0]) - 2 * x[0])),
    "beside a disc": ("unbounded", lambda: amounts(lambda x: -x[2], lambda x: [disc(x) <= 1])),
    "an empty disc beside a free direction": (
        "infeasible",
        lambda: amounts(lambda x: -x[2], lambda x: [disc(x) <= 1, x[0] + x[1] >= 1.5]),
    ),
    "no whole point in a disc": (
        "infeasible",
        lambda: amounts(
            lambda x: x[0], lambda x: [(x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2 <= 0.4], domain=pyo.Integers
        ),
    ),
    "parity": (
        "infeasible",
        lambda: amounts(disc, lambda x: [2 * x[0] + 2 * x[1] == 3], domain=pyo.Integers),
    ),
}


@pytest.mark.parametrize("name", WITHOUT_OPTIMUM)
def test_a_model_without_an_optimum_says_why(name):
    status, build = WITHOUT_OPTIMUM[name]
    solve(m := build())
    assert dis.report(m).status == status
    assert {variable.value for variable in m.x.values()} == {None}


@pytest.mark.parametrize("cost", [lambda x: x[0] / x[0], lambda x: x[0] ** 2 / x[0] + x[1] ** 2])
def test_no_solution_is_written_at_which_the_cost_divides_by_zero(cost):
    with pytest.raises(dis.UnsupportedModelError, match="divides by zero"):
        solve(amounts(cost, bounds=(0, 4)))


def test_a_wide_row_that_cannot_bind_cuts_nothing_off():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), domain=pyo.Binary)
    m.s = pyo.Var(bounds=(0, 1e-4))
    m.row = pyo.Constraint(expr=m.x[0] + 1e4 * m.s <= 3)
    m.cost = pyo.Objective(expr=(m.x[0] + m.x[1]) ** 2 - 5 * m.x[0] - 1e4 * m.s)
    solve(m)
    assert dis.report(m).objective == pytest.approx(-5)
