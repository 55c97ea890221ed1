"""Whole runs on numbers of any scale, and the lines of defence behind the bounds."""

import logging
import math
from itertools import combinations

import campaign
import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_tools import CROWDED, crowded, enumerated, holds, jobs, similar_jobs, solve, transform
from random_problems import KINDS, optimum, random_problem
from small_problems import assignment, model, subsets, term

import pyomo_diseconomy as dis
from pyomo_diseconomy.core.big_m import with_tight_big_ms
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.methods import configuration, pipeline
from pyomo_diseconomy.methods.outcome import Status
from pyomo_diseconomy.pricing.knapsack import pricer as knapsack
from pyomo_diseconomy.relaxation.restricted import configurations as variables
from pyomo_diseconomy.search.proving import tiny
from pyomo_diseconomy.search.proving.exact_finish import ExactFinish
from pyomo_diseconomy.support.clock import Clock

# The later ones mislead HiGHS or a bisection, underflow, or have tiny rows beside a continuous variable.
SEEDS = (*range(60), 75, 240, 286, 797, 1023, 5572, 9325, 9652, 10495, 10835, 10873, 11629, 11868, 17850)


@pytest.fixture
def without_exhaustion(monkeypatch):
    monkeypatch.setattr(tiny, "FEW_POINTS", 0)


@pytest.mark.parametrize("part", range(4))
def test_extreme_models_through_both_plugins_and_without_an_incumbent(part):
    assert "feasible" in [campaign.check(seed) for seed in SEEDS[part::4]]


@pytest.mark.usefixtures("without_exhaustion")
@pytest.mark.parametrize("polish", [False, True])
def test_market_shares_whose_weights_span_fifty_powers_of_ten(polish):
    rng = np.random.default_rng(0)
    distances = np.linalg.norm(rng.uniform(0, 30, (40, 1, 2)) - rng.uniform(0, 30, (12, 2)), axis=2)
    pull = np.exp(4 - 5 * distances)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(12), domain=pyo.Binary)
    m.opened = pyo.Constraint(expr=sum(m.x.values()) == 4)
    loads = [pyo.sum_product(row, m.x, index=range(12)) for row in pull.tolist()]
    m.share = pyo.Objective(expr=sum(load / (1 + load) for load in loads), sense=pyo.maximize)
    totals = np.array([pull[:, sites].sum(axis=1) for sites in combinations(range(12), 4)])
    best = (totals / (1 + totals)).sum(axis=1).max()
    solve(m, polish=polish, rel_gap=1e-6)
    assert dis.report(m).progress.bound.min() >= best * (1 - 1e-12)
    assert dis.report(m).objective == pytest.approx(best, rel=1e-6 if polish else 0.5)


@pytest.mark.parametrize("size", [1e19, 1e21, 1e30])
@pytest.mark.parametrize("limit", ["upper side", "lower side", "bound"])
def test_sides_and_bounds_past_what_highs_takes_for_infinity(model, highs, size, limit):
    best = enumerated(model)
    model.cheap, model.dear = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    if limit == "lower side":
        model.need = pyo.Constraint(expr=model.cheap + model.dear + model.x[0, 0] >= size)
        model.cost.expr += 5 * (model.cheap + 2 * model.dear) / size
    elif limit == "upper side":
        model.room = pyo.Constraint(expr=model.cheap + model.dear <= size)
        model.cost.expr -= 5 * (model.cheap + 2 * model.dear) / size
    else:
        model.dear.setub(size)
        model.cost.expr -= 10 * model.dear / size
    best += 5 if limit == "lower side" else -10
    solve(model, rel_gap=0)
    assert dis.report(model).bound <= best + 1e-9 and dis.report(model).objective == pytest.approx(best)
    transform(model)
    highs.solve(model)
    assert dis.report(model).bound <= best + 1e-9 and dis.report(model).objective == pytest.approx(best)


def test_a_huge_bound_is_not_taken_for_none(model):
    model.sold = pyo.Var(bounds=(0, 1e25))
    model.cost.expr -= model.sold
    solve(model)
    assert (dis.report(model).status, model.sold.value) == ("optimal", 1e25)


@pytest.mark.parametrize("big", [1e9, 1e14, 1e21])
def test_the_lp_is_feasible_under_a_big_m(model, lp_solver, big):
    model.z = pyo.Var(domain=pyo.Binary)
    model.limit = pyo.Constraint(expr=model.work[2] <= 4 + big * model.z)
    model.cost.expr += 100 * model.z
    transform(model)
    lp_solver.solve(model)
    assert dis.report(model).objective == 152 and holds(model.limit)


@pytest.mark.parametrize("big", [1e9, 1e14, 1e20])
@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_a_big_m_on_a_supply_that_only_its_cost_limits(big, domain):
    weights, charges, rates = [5, 18, 23, 18, 10, 26, 17, 7], [693, 1559, 2558], [48, 59, 33]
    m = pyo.ConcreteModel()
    m.x, m.open = pyo.Var(range(8), domain=pyo.Binary), pyo.Var(range(3), domain=pyo.Binary)
    m.bought = pyo.Var(range(3), domain=domain)
    made = pyo.sum_product(weights, m.x, index=range(8))
    m.switches = pyo.Constraint(range(3), rule=lambda m, j: m.bought[j] <= big * m.open[j])
    m.demand = pyo.Constraint(expr=made + sum(m.bought.values()) >= 133)
    m.cost = pyo.Objective(
        expr=made**2 + sum(charges[j] * m.open[j] + rates[j] * m.bought[j] for j in range(3))
    )
    loads = subsets(8) @ weights
    best = min(
        (loads**2 + charge + rate * (133 - loads)).min() for charge, rate in zip(charges, rates, strict=True)
    )
    solve(m, rel_gap=0)
    assert (dis.report(m).status, dis.report(m).objective) == ("optimal", pytest.approx(best))


def test_an_exact_fit_on_decimal_weights_has_no_bound_above_zero(caplog):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        weights = rng.integers(-999, 999, (4, 8)) * 1.37 * 10.0 ** rng.integers(-7, 4, (4, 1))
        targets = (weights @ rng.integers(0, 2, 8)).tolist()
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(8), domain=pyo.Binary)
        loads = [pyo.sum_product(row, m.x, index=range(8)) for row in weights.tolist()]
        m.misfit = pyo.Objective(expr=sum(abs(load - b) for load, b in zip(loads, targets, strict=True)))
        solve(m, polish=False, time_limit=0)
        assert dis.report(m).progress.bound.iloc[0] <= 0, seed
        solve(m)
        assert dis.report(m).objective < 1e-7 and "withdrawn" not in caplog.text, seed


def test_an_interrupt_before_the_first_prices_leaves_the_model_as_it_was(monkeypatch, model):
    def press_ctrl_c(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(configuration, "Relaxation", press_ctrl_c)
    with pytest.raises(dis.NoSolutionError, match="interrupted"):
        transform(model)
    assert model.cost.active and model.component("configuration_lp") is None


def test_cutting_a_big_m_down_keeps_the_solutions():
    points, changed = subsets(7), 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        big = 10.0 ** rng.integers(5, 15) * rng.choice([-1, 1], 2) * (1, seed % 2)
        entries = np.append(rng.integers(1, 9, 5) * rng.choice([-1, 1, 1], 5), big)
        side, sign = big.clip(0).sum() + rng.integers(-3, 12), rng.choice([-1, 1])
        row = dict(enumerate(sign * entries)), *sorted((sign * side, sign * -np.inf))
        tight = with_tight_big_ms(model(7, [row]))
        assert (~tight.breaches(points)[:, 0] == (points @ entries <= side)).all(), seed
        changed += abs(tight.rows.data).max() < 100
    assert changed > 50


@pytest.mark.usefixtures("without_exhaustion")
def test_a_load_that_an_equality_pins():
    times = np.random.default_rng(1).uniform(1, 9, (3, 4))
    m = jobs(times)
    m.pinned = pyo.Constraint(expr=m.work[0] == times[0, 0])
    best = enumerated(m)
    solve(m, rel_gap=0)
    assert (dis.report(m).status, dis.report(m).objective) == ("optimal", pytest.approx(best))


@pytest.mark.usefixtures("without_exhaustion")
@pytest.mark.parametrize("q", [2.5, 4])
def test_an_optimum_that_a_constant_cancels_to_zero(q, caplog):
    m = jobs(np.tile(np.array(CROWDED[0]) + 0.4, (3, 1)), q)
    m.cost.expr -= enumerated(m)
    solve(m, rel_gap=0)
    report = dis.report(m)
    assert (report.status, report.objective) == ("optimal", pytest.approx(0, abs=1e-9))
    assert -1e-5 < report.bound <= 1e-9 and "withdrawn" not in caplog.text


def test_an_lp_that_has_not_converged_is_held_at_one_solution(lp_solver):
    m = jobs(similar_jobs(6, 40), q=3)
    transform(m, time_limit=0)
    lp, before = m.configuration_lp, dis.report(m)
    assert not before.lp_converged
    assert all(variable.lb == variable.ub for variable in lp.configuration.values())
    lp_solver.solve(m)
    assert pyo.value(lp.objective) >= before.lp_bound and dis.report(m).objective >= before.lp_bound


def test_a_term_whose_mixture_is_too_large_to_mend_still_leaves_an_lp(monkeypatch, highs):
    monkeypatch.setattr(variables, "MOST_ENTRIES", 0)
    m = jobs(similar_jobs(3, 8))
    m.cost.expr += (m.work[0] - m.work[1] / 3) ** 2
    best = enumerated(m)
    transform(m)
    highs.solve(m)
    assert dis.report(m).bound <= best == pytest.approx(dis.report(m).objective)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "mixed"])
def test_trying_every_solution_gives_the_optimum(monkeypatch, kind):
    monkeypatch.setattr(tiny, "finish_tiny", lambda *_, **__: None)
    monkeypatch.setattr(configuration.ConfigurationMethod, "tactics", lambda *_: [])
    for seed in range(6):
        problem = random_problem(kind, seed)
        outcome, best = pipeline.solve(problem, None, Settings(rel_gap=0), Clock()), optimum(problem)
        assert outcome.status is (Status.OPTIMAL if best < math.inf else Status.INFEASIBLE), seed
        assert outcome.cost == pytest.approx(best, rel=1e-12), seed


@pytest.mark.usefixtures("without_exhaustion")
@pytest.mark.parametrize("fault", ["overstates", "stops early"])
def test_faulty_pricing_costs_neither_the_solution_nor_the_truth_of_the_bound(monkeypatch, model, fault):
    price_terms = knapsack.price_terms

    def faulty(curves, knapsacks, prices, requests, *rest):
        price_terms(curves, knapsacks, prices, requests, *rest)
        if fault == "overstates":
            requests["bound"] += 20
        else:
            requests["size"] = requests["bound"] = requests["value"] = requests["cost"] = 0

    monkeypatch.setattr(knapsack, "price_terms", faulty)
    best = enumerated(model)
    solve(model)
    assert dis.report(model).progress.bound.max() <= best == dis.report(model).objective


def test_a_bound_that_a_solution_contradicts_is_withdrawn_and_the_user_is_not_blamed(monkeypatch, caplog):
    def false_proof(self):
        self.state.progress.prove(2 * self.state.progress.cost)
        return 0.1

    monkeypatch.setattr(ExactFinish, "run", false_proof)
    monkeypatch.setattr(
        configuration.ConfigurationMethod, "tactics", lambda self, _: [ExactFinish(self._state)]
    )
    monkeypatch.setattr(ExactFinish, "ready", lambda _: True)
    m = jobs(similar_jobs(8, 30))
    with caplog.at_level(logging.WARNING):
        solve(m, rel_gap=0)
    report = dis.report(m)
    assert (report.status, report.objective) == ("work_limit", pytest.approx(pyo.value(m.cost)))
    assert report.progress.bound.max() <= 0 and report.guarantee is None
    assert "withdrawn" in report.message and "oracle" not in report.message
    assert caplog.text.count("withdrawn") == 1


def test_a_proof_by_trying_everything_outlives_a_withdrawal():
    problem = assignment([[1, 2], [2, 1]])
    progress = Progress(problem, Settings(rel_gap=0), Clock())
    progress.prove(5)
    progress.offer(np.array([1.0, 0, 0, 1]))
    progress.prove(2)
    assert progress.withdrawn and not progress.finished
    progress.prove(2, outright=True)
    assert progress.finished


def test_a_row_of_large_whole_numbers_is_kept_to_the_unit():
    problem = model(2, [({0: 1e12, 1: 1e12 + 3}, -np.inf, 2e12 + 2)], [term([0, 1], 1.0)])
    assert problem.violated_rows(np.ones(2)).tolist() == [0]


def test_the_programs_own_numpy_settings_cause_no_error():
    m = crowded()
    m.cost.expr += pyo.exp(-200 * m.work[0]) + 1e-200 * m.work[1] ** 3
    with np.errstate(all="raise"):
        solve(m)
    assert dis.report(m).objective == pytest.approx(enumerated(m))
