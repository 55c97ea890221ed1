"""The problem that is read has the model's optimum, and each of its points is one of the model's."""

import math
import pickle
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from mixed_spellings import MIXED
from plugin_tools import solve
from reading_checks import close_to, optimum_of
from spellings import ACCEPTED, JOBS, MACHINES, REFUSED, Shop, square, squares, total

from pyomo_diseconomy.core.curve import Curve, Shape
from pyomo_diseconomy.errors import DataError, InfeasibleError, UnsupportedModelError
from pyomo_diseconomy.modelling.curves import curve, piecewise_linear
from pyomo_diseconomy.reading import read


def terms_of(cost, **options):
    shop = Shop(1, **options)
    return shop, read(shop.example(cost(shop)).model).problem.terms


@pytest.mark.parametrize("name", ACCEPTED)
def test_a_spelling_has_the_optimum_of_its_formula(name):
    for seed in range(2):
        model, optimum = ACCEPTED[name](seed)
        assert optimum_of(model) == close_to(optimum)


@pytest.mark.parametrize("name", REFUSED)
def test_a_model_outside_the_class_is_refused_by_name(name):
    build, pattern = REFUSED[name]
    with pytest.raises(UnsupportedModelError, match=pattern):
        read(build())


def test_the_docs_list_exactly_the_examples():
    page = (Path(__file__).parents[2] / "docs" / "models.md").read_text()
    accepted, refused, _ = re.split(r"^## (?:Refused|Limits)$", page, flags=re.MULTILINE)
    for section, examples in ((accepted, ACCEPTED | MIXED), (refused, REFUSED)):
        cells = re.findall(r"^\| (`.*?`) \|", section, flags=re.MULTILINE)
        assert sorted(name for cell in cells for name in re.findall("`(.*?)`", cell)) == sorted(examples)


def random_cost(rng, depth=2):
    """A random formula of one load, convex or not."""
    a, b = rng.choice([-2, -1, 0.5, 1, 1, 3]).item(), rng.choice([-6, -1, 0, 0, 2, 30]).item()
    if depth == 0:
        return lambda load: a * load + b
    first, second = random_cost(rng, depth - 1), random_cost(rng, rng.integers(depth))
    q = rng.choice([-1, 0.5, 1.5, 2, 2, 3]).item()
    costs = [
        lambda load: first(load) ** q,
        lambda load: a * first(load) ** q + second(load),
        lambda load: first(load) * second(load),
        lambda load: first(load) / second(load),
        lambda load: abs(first(load)) + b,
        lambda load: pyo.exp(first(load) / 9),
        lambda load: a * pyo.log(first(load) + 0.5),
    ]
    return costs[rng.integers(len(costs))]


def test_random_formulas_are_read_exactly_or_refused():
    accepted = 0
    for seed in range(300):
        shop, cost = Shop(seed), random_cost(np.random.default_rng(seed))
        try:
            found = optimum_of(shop.example(total(cost)(shop.loads)).model)
        except UnsupportedModelError:
            continue
        accepted += 1
        assert found == close_to(Shop(seed).example(0, total(cost)).optimum), seed
    assert accepted > 50


def test_a_helper_is_pushed_only_where_no_other_value_is_better():
    accepted, heights = 0, np.arange(0, 40.1, 0.5).tolist()
    for seed in range(200):
        shop, cost = Shop(seed), random_cost(np.random.default_rng(seed), 1 + seed % 2)
        sign = 1 if seed % 3 else -1
        helpers = shop.helpers("h", lambda h, load, sign=sign: [sign * h >= sign * load], bounds=(0, 40))
        try:
            model = shop.example(total(cost)(helpers)).model
            if read(model).problem.is_mixed:
                continue
        except UnsupportedModelError:
            continue
        found = optimum_of(model)
        accepted += 1

        def best(load, cost=cost, sign=sign):
            values = []
            for height in (height for height in heights if sign * height >= sign * load):
                with suppress(ArithmeticError, TypeError, ValueError):
                    values.append(float(cost(height)))
            return min(values)

        assert found == close_to(Shop(seed).example(0, total(best)).optimum), seed
    assert accepted > 30


def test_a_helper_that_another_row_needs_high_is_not_lowered():
    shop = Shop(0)
    helpers = shop.helpers("h", lambda h, load: [h >= load])
    shop.m.rows.add(sum(helpers) == 40)
    solve(shop.example(squares(helpers)).model, rel_gap=0)
    assert [helper.value for helper in helpers] == pytest.approx([40 / 3] * 3)


def test_a_helper_is_not_pushed_across_a_pole():
    shop = Shop(0)
    shop.limit(lambda load: load <= 15)
    helpers = shop.helpers("h", lambda h, load: [h >= load])
    with pytest.raises(UnsupportedModelError, match=r"h\[0\]"):
        read(shop.example(sum(1 / (20 - h) for h in helpers)).model)


def test_a_variable_under_its_own_curve_is_no_helper():
    shop = Shop(0)
    shop.m.v = pyo.Var()
    shop.m.rows.add(shop.m.v >= shop.m.v**2 / 100 + shop.loads[0])
    shop.m.x[0, 0].fix(1)
    solve(shop.example(shop.m.v).model, rel_gap=0)
    assert shop.m.v.value == pytest.approx(50 - (2500 - 100 * shop.times[0][0]) ** 0.5)


def test_a_plain_power_keeps_the_users_weights_and_order():
    shop, terms = terms_of(lambda shop: sum(3 * load**2.5 for load in shop.loads))
    assert [term.weights.tolist() for term in terms] == shop.times
    assert {term.curve for term in terms} == {Curve.power(3, 2.5)}
    assert [(term.lowest, term.highest) for term in terms] == [(0, sum(times)) for times in shop.times]


def test_a_capacity_goes_into_the_scale():
    shop, (term,) = terms_of(lambda shop: (1 - shop.loads[0] / 8) ** 2)
    assert term.weights.tolist() == shop.times[0]
    assert term.curve.pieces == ((Shape.POWER, 1, 1 / 8, -1, 2),)


def test_the_linear_part_of_a_curve_joins_its_term_where_loads_overlap():
    shop = Shop(1)
    loads = [shop.loads[0], shop.loads[0] + shop.loads[1]]
    problem = read(shop.example(sum(2 * load + load**2 for load in loads)).model).problem
    assert [term.curve.slope for term in problem.terms] == [2, 2]
    assert not problem.linear.any()


@pytest.mark.parametrize("name", ["load == L, load integer", "load >= L", "over >= L - cap", "L*(L + 1)/2"])
def test_helpers_vanish(name):
    problem = read(ACCEPTED[name](0).model).problem
    assert problem.rows.shape == (len(JOBS), len(JOBS) * len(MACHINES))
    assert len(problem.terms) == len(MACHINES) and not problem.linear.any()


def test_the_mean_of_identical_machines_is_a_constant():
    shop, terms = terms_of(
        lambda shop: squares([sum(shop.loads) / 3 - L for L in shop.loads]), identical=True
    )
    assert [term.weights.tolist() for term in terms] == shop.times


def test_a_multiplied_out_square_gets_its_load_back():
    problem = read(ACCEPTED["sum(d[i]*d[j]*x[i]*x[j])"](1).model).problem
    assert len(problem.terms) == len(MACHINES) and not problem.linear.any()


def test_a_function_of_one_binary_is_linear():
    shop = Shop(0)
    shop.m.rows.add(shop.m.x[0, 0] ** 2 + shop.m.x[0, 1] <= 1)
    model = shop.example(sum(pyo.sqrt(1 + 3 * x) for x in shop.m.x.values())).model
    assert not read(model).problem.terms
    assert optimum_of(model) == close_to(12)


def test_rows_that_fix_variables_remove_them():
    shop = Shop(0)
    shop.m.rows.add(shop.m.x[0, 0] + shop.m.x[1, 0] <= 0)
    shop.m.x[0, 1].fix(0)
    model = shop.example(squares(shop.loads)).model
    assert read(model).problem.rows.shape == (2, 5)
    optimum_of(model)
    assert model.x[2, 0].value == 1


@pytest.mark.parametrize(
    ("edit", "pattern"),
    [
        (lambda m: [m.x[i, 0].fix(1) for i in MACHINES], r"once\[0\]"),
        (lambda m: m.rows.add(2 * m.x[0, 0] == 1), r"rows\[1\]"),
        (lambda m: m.rows.add(pyo.Constraint.Infeasible), r"rows\[1\]"),
        (lambda m: m.x[1, 1].setlb(2), r"x\[1,1\]"),
    ],
)
def test_plain_infeasibility_is_named(edit, pattern):
    shop = Shop(0)
    edit(shop.m)
    with pytest.raises(InfeasibleError, match=pattern):
        read(shop.example(squares(shop.loads)).model)


def test_deep_trees_and_long_chains_do_not_recurse():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3000), domain=pyo.Binary)
    m.level = pyo.Var(range(3000), bounds=(0, None))
    m.part = pyo.Expression(range(3000))
    m.rows = pyo.ConstraintList()
    nested = 0
    for k, x in m.x.items():
        nested = -(x - nested) / 1.0001
        m.part[k] = x + (m.part[k - 1] if k else 0)
        m.rows.add(m.level[k] == 2 * x + (m.level[k - 1] if k else 0))
    m.cost = pyo.Objective(expr=nested**2 + m.part[2999] ** 3 + m.level[2999] ** 2)
    problem = read(m).problem
    assert problem.rows.shape == (0, 3000) and len(problem.terms) == 2
    for _ in range(3000):
        nested = abs(nested + 1) ** 1.001
    m.cost = nested
    with pytest.raises(UnsupportedModelError):
        read(m)


def test_a_function_of_too_many_loads_is_bounded_from_below():
    weights = np.random.default_rng(0).uniform(1, 9, 40).tolist()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(40), domain=pyo.Binary)
    m.cost = pyo.Objective(expr=curve(square, sum(w * m.x[k] for k, w in enumerate(weights))))
    (term,) = pickle.loads(pickle.dumps(read(m).problem.terms))
    loads = np.linspace(term.lowest, term.highest, 9999)
    below = Curve(knots=term.curve.knots, heights=term.curve.heights)(loads)
    assert term.curve(loads) == pytest.approx(loads**2)
    assert (below <= loads**2).all() and below == pytest.approx(loads**2, rel=1e-2, abs=1e-6)


def test_curves_survive_clone_and_pickle():
    shop = Shop(0)
    cost = piecewise_linear(shop.loads[0], [(0, 0), (1, 1), (2, 1)]) - curve(square, shop.loads[1])
    model = shop.example(cost, sense=pyo.maximize).model
    assert optimum_of(model.clone()) == optimum_of(pickle.loads(pickle.dumps(model))) == 1


@pytest.mark.parametrize(
    "points", [[(0, 0)], [(0, 0), (0, 1)], [(0, 0), (1, math.nan)], [(0, 0), (1, 2), (2, 2), (3, 9)], [1, 2]]
)
def test_unusable_points_are_refused(points):
    with pytest.raises(DataError):
        piecewise_linear(Shop(0).loads[0], points)
