"""What only large models need: products in arrays, long chains, and the time limit."""

import math
from itertools import combinations, count, product

import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_tools import jobs, similar_jobs, solve, transform
from reading_checks import binaries, check_wild, close_to, optimum_of
from spellings import ACCEPTED, REFUSED, Shop, squares

import pyomo_diseconomy as dis
from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.plugins.attached import originals
from pyomo_diseconomy.reading import ReadingTimeError, read
from pyomo_diseconomy.reading.rewriting import chains
from pyomo_diseconomy.reading.source import expressions

D = [3, 1, -4, 1.5, 5, 9]
ITEMS = range(len(D))
PAIRS = list(product(ITEMS, ITEMS))
SQUARES = {
    "c*x*y": lambda d, x: sum(d[i] * d[j] * x[i] * x[j] for i, j in PAIRS),
    "(d*x)*(d*y)": lambda d, x: sum((d[i] * x[i]) * (d[j] * x[j]) for i, j in PAIRS),
    "x*y*c": lambda d, x: -2 * sum(-(x[i] * x[j] * d[i] * d[j]) / 2 for i, j in PAIRS),
    "i < j": lambda d, x: (
        2 * sum(d[i] * d[j] * x[i] * x[j] for i, j in combinations(ITEMS, 2))
        + sum(d[i] ** 2 * x[i] ** 2 for i in ITEMS)
    ),
    "rows": lambda d, x: sum(x[i] * sum(d[i] * d[j] * x[j] for j in ITEMS) for i in ITEMS),
    "rows below the diagonal": lambda d, x: sum(
        2 * x[i] * sum(d[i] * d[j] * x[j] for j in range(i)) + (d[i] * x[i]) ** 2 for i in ITEMS
    ),
}


@pytest.fixture
def in_arrays(monkeypatch):
    """Small models go the way of large ones."""
    monkeypatch.setattr(expressions, "PARAMS", expressions.WalkerParams(few_products=0, few_uses=0))


@pytest.mark.parametrize("spelling", SQUARES)
@pytest.mark.parametrize("setting", ["plain", "parameters", "fixed", "in a row", "complements"])
@pytest.mark.parametrize("few", [0, 10, 1000])
def test_a_multiplied_out_square_is_one_term(spelling, setting, few, monkeypatch):
    monkeypatch.setattr(expressions, "PARAMS", expressions.WalkerParams(few_products=few))
    m, x = binaries(len(D))
    m.d = pyo.Param(ITEMS, initialize=dict(enumerate(D)), mutable=True)
    factors = [1 - item for item in x] if setting == "complements" else x
    m.cost.expr = SQUARES[spelling](list(m.d.values()) if setting == "parameters" else D, factors)
    if setting == "fixed":
        x[1].fix(1)
        m.rows.add(x[4] >= 1)
    if setting == "in a row":
        m.t = pyo.Var()
        m.rows.add(m.t >= m.cost.expr)
        m.cost.expr = m.t
    reading = read(m)
    problem = reading.problem
    assert len(problem.terms) == 1
    for point in np.array(list(product((0.0, 1.0), repeat=problem.size)))[::3]:
        reading.write(point)
        truth = sum(weight * pyo.value(factor) for weight, factor in zip(D, factors, strict=True)) ** 2
        assert (problem.cost(point), pyo.value(m.cost)) == pytest.approx((truth, truth), abs=1e-9)


def test_every_spelling_reads_the_same_in_arrays(in_arrays):
    for name, build in ACCEPTED.items():
        model, optimum = build(2)
        assert optimum_of(model) == close_to(optimum), name
    for build, pattern in REFUSED.values():
        with pytest.raises(UnsupportedModelError, match=pattern):
            read(build())


def test_wild_products_in_arrays(in_arrays):
    read_ones = 0
    for seed in range(1000, 1100):
        try:
            check_wild(seed)
        except UnsupportedModelError:
            continue
        read_ones += 1
    assert read_ones > 85


@pytest.mark.parametrize("rows", [None, lambda h, load: [h == load + 1], lambda h, load: [h >= load + 1]])
def test_products_of_whole_loads(in_arrays, rows):
    shop = Shop(3)
    factors = shop.helpers("h", rows, bounds=(0, None)) if rows else [load + 1 for load in shop.loads]
    cost = sum((i + 1) * (j + 1) * factors[i] * factors[j] for i in range(3) for j in range(3))
    model, optimum = shop.example(
        cost, lambda loads: sum((i + 1) * (L + 1) for i, L in enumerate(loads)) ** 2
    )
    assert optimum_of(model) == close_to(optimum)


def test_a_helper_that_a_product_rewards_is_not_lowered(in_arrays):
    shop = Shop(3)
    h = shop.helpers("h", lambda h, load: [h >= load], bounds=(0, 50))
    model, optimum = shop.example(squares(h) - 2 * h[0] * h[1], lambda loads: loads[2] ** 2)
    shop.m.x[0, 0].fix(1)
    solve(model, rel_gap=0)
    assert dis.report(model).objective == pytest.approx(optimum, abs=1e-9)


def test_a_large_quadratic_is_refused_by_a_product_and_seen_to_change():
    m, x = binaries(40, lambda x: sum(one * two for one in x for two in x))
    m.price = pyo.Param(initialize=0, mutable=True)
    m.cost.expr += m.price * x[7] ** 2
    before = read(m).fingerprint()
    m.price = 1
    assert read(m).fingerprint() != before
    m.cost.expr += x[30] * x[31]
    with pytest.raises(UnsupportedModelError, match=r"'cost': x\[0\]\*x\[1\] is a product"):
        read(m)


def test_a_long_expression_is_not_quoted():
    m, x = binaries(2)
    m.p = pyo.Param(range(100), initialize=1, mutable=True)
    m.cost.expr = pyo.log(-sum(m.p.values())) * x[0]
    with pytest.raises(UnsupportedModelError, match=r"'cost': log\(\.\.\.\) is unset or not a number"):
        read(m)
    m.unset = pyo.Param(mutable=True)
    m.cost.expr = (sum(m.p.values()) + m.unset) * x[0]
    with pytest.raises(UnsupportedModelError, match="'cost': unset is unset"):
        read(m)


def stock(length, cap):
    m, x = binaries(length)
    m.level = pyo.Var(range(length), bounds=(0, cap))
    for k in range(length):
        m.rows.add(m.level[k] == (k % 3 + 1) * x[k] + (m.level[k - 1] if k else 0))
    m.cost.expr = (m.level[length - 1] - 9) ** 2 + sum(m.level.values()) / 100
    return m


def test_a_bounded_chain_does_not_fill_the_rows(monkeypatch):
    monkeypatch.setattr(chains, "PARAMS", chains.ChainParams(most_entries=0))
    assert read(stock(600, 50)).problem.rows.nnz < 40 * 600
    monkeypatch.setattr(chains, "PARAMS", chains.ChainParams(most_entries=0, most_growth=0, short_form=2))
    levels = np.cumsum(np.array(list(product((0, 1), repeat=6))) * [1, 2, 3, 1, 2, 3], axis=1)
    costs = (levels[:, -1] - 9) ** 2 + levels.sum(axis=1) / 100
    assert optimum_of(stock(6, 7)) == close_to(costs[levels[:, -1] <= 7].min())


def test_costs_on_every_link_of_a_chain():
    m = stock(150, None)
    m.cost.expr += sum((m.level[k] - m.x[0]) ** 2 for k in reversed(range(150)))
    reading = read(m)
    point = np.random.default_rng(0).integers(0, 2, 150).astype(float)
    reading.write(point)
    assert reading.problem.cost(point) == close_to(pyo.value(m.cost))


@pytest.fixture
def no_grace(monkeypatch):
    monkeypatch.setattr(originals, "GRACE_SECONDS", -1.0)


def state_of(model):
    values = [variable.value for variable in model.component_data_objects(pyo.Var)]
    rows = [row.active for row in model.component_data_objects((pyo.Constraint, pyo.Objective))]
    return values, rows, [component.name for component in model.component_objects()]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_limit_that_ends_during_reading(no_grace, sense):
    m = jobs(similar_jobs(3, 9))
    m.cost.expr, m.cost.sense = int(sense) * m.cost.expr, sense
    before = state_of(m)
    results = solve(m, time_limit=0)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    report = dis.report(m)
    assert (report.status, report.objective, report.bound) == ("time_limit", None, -int(sense) * math.inf)
    assert "reading" in str(report)
    with pytest.raises(dis.NoSolutionError, match="while reading.*time_limit"):
        transform(m, time_limit=0)
    assert state_of(m) == before


def test_a_small_model_is_rounded_at_once_and_the_hook_keeps_its_answer(model, highs, monkeypatch):
    transform(model, time_limit=0)
    monkeypatch.setattr(originals, "GRACE_SECONDS", -1.0)
    highs.solve(model)
    assert dis.report(model).objective == close_to(pyo.value(model.cost))


@pytest.mark.parametrize("error", [KeyboardInterrupt, ReadingTimeError])
def test_reading_may_stop_at_any_check(error):
    model = ACCEPTED["z == sum(t), t >= over**2, over >= load - cap, load >= L"](0).model
    originals.suspend([model.cost, model.rows[1]])
    before = state_of(model)
    for last in count():
        checks = count()

        def is_late(checks=checks, last=last):
            if next(checks) == last and error is KeyboardInterrupt:
                raise KeyboardInterrupt
            return error is ReadingTimeError and next(checks) > last

        try:
            originals.read_original(model, is_late)
            break
        except error:
            assert state_of(model) == before and len(originals.suspended_in(model)) == 2
    assert last > 20
