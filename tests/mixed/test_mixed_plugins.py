"""The options, the hook and the reports on a model with switched amounts."""

import logging
import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from plugin_tools import holds, solve, transform

import pyomo_diseconomy as dis

FEES, RATES, DEMAND = [10, 14, 9], [1, 2, 3], 4
# Running units share the demand in inverse proportion to their rates.
OPTIMUM = min(
    np.dot(on, FEES) + DEMAND**2 / np.divide(on, RATES).sum() for on in product((0, 1), repeat=3) if any(on)
)


def plant(most=10):
    m = pyo.ConcreteModel()
    m.on = pyo.Var(range(3), domain=pyo.Binary)
    m.p = pyo.Var(range(3), domain=pyo.NonNegativeReals)
    m.off = pyo.Constraint(range(3), rule={k: m.p[k] <= most * m.on[k] for k in range(3)})
    m.demand = pyo.Constraint(expr=sum(m.p.values()) == DEMAND)
    m.cost = pyo.Objective(expr=sum(FEES[k] * m.on[k] + RATES[k] * m.p[k] ** 2 for k in range(3)))
    return m


def checked_report(m):
    report = dis.report(m)
    assert {variable.value for variable in m.on.values()} <= {0, 1}
    assert all(map(holds, [*m.off.values(), m.demand]))
    assert report.bound <= OPTIMUM * (1 + 1e-12) and report.objective == pytest.approx(pyo.value(m.cost))
    assert report.guarantee is None
    return report


@pytest.mark.parametrize("most", [10, 1e9])
def test_the_lp_has_the_perspective_bound(most, highs):
    # At the price 2*RATES[0]*DEMAND = 8 the first unit is fully on, and no other would earn its fee.
    assert all(8**2 / (4 * rate) < fee for rate, fee in zip(RATES[1:], FEES[1:], strict=True))
    transform(m := plant(most))
    assert dis.report(m).lp_bound == pytest.approx(FEES[0] + RATES[0] * DEMAND**2, rel=1e-4)
    highs.solve(m)
    assert checked_report(m).objective == pytest.approx(OPTIMUM)


def test_a_small_demand_pays_a_whole_fee_whatever_the_big_m():
    m = plant()
    m.demand.set_value(sum(m.p.values()) == 1)
    transform(m)
    assert dis.report(m).lp_bound == pytest.approx(np.add(FEES, RATES).min(), rel=1e-4)


def test_the_hook_works_after_every_lp_solver(lp_solver):
    transform(m := plant())
    lp_solver.solve(m)
    assert checked_report(m).objective == pytest.approx(OPTIMUM)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_has_a_hook_of_its_own(copy, highs):
    transform(m := plant())
    highs.solve(twin := copy(m))
    assert checked_report(twin).objective == pytest.approx(OPTIMUM)
    assert m.p[0].value is None


def test_a_users_rounding_sets_the_binaries_and_the_amounts_follow():
    solve(m := plant(), rounding=lambda point, rng: np.ones(len(point.values)), polish=False)
    checked_report(m)
    shares = 1 / np.array(RATES) / (1 / np.array(RATES)).sum()
    assert [variable.value for variable in m.p.values()] == pytest.approx(DEMAND * shares)


def test_a_users_rounding_that_leaves_no_amounts_is_an_error():
    with pytest.raises(dis.CallbackError, match="breaks"):
        solve(plant(), rounding=lambda point, rng: np.zeros(len(point.values)))


def test_a_users_pricing_is_not_passed_over_in_silence(caplog):
    with caplog.at_level(logging.WARNING):
        solve(plant(), pricing=lambda problem: dis.PricingResult(columns=[], bound=None))
    assert "is not called" in caplog.text


def test_a_warm_start_is_kept_without_time():
    solve(m := plant())
    solve(m, warmstart=True, time_limit=0)
    assert checked_report(m).objective == pytest.approx(OPTIMUM)


def test_an_edited_convex_row_makes_the_lp_stale(highs):
    m = plant()
    m.most = pyo.Param(initialize=20, mutable=True)
    m.heat = pyo.Constraint(expr=sum(p**2 for p in m.p.values()) <= m.most)
    transform(m)
    m.most = 9
    with pytest.raises(dis.StaleModelError):
        highs.solve(m)


def test_the_report_has_each_terms_load_and_marginal_cost():
    solve(m := plant())
    terms = dis.report(m).terms
    assert terms.load.tolist() == pytest.approx([DEMAND, 0, 0])
    assert terms.marginal_cost.iloc[0] == pytest.approx(2 * RATES[0] * DEMAND)
    assert "amounts" in str(dis.explain(m))


def test_an_amount_beside_a_schedule_is_refused_with_the_reason():
    m = dis.applications.completion_time_scheduling([[2, 3], [1, 4]], [1, 1])
    m.extra = pyo.Var(bounds=(0, 3))
    m.cost.expr += (m.extra - 1) ** 2
    with pytest.raises(dis.UnsupportedModelError, match="Beside a schedule"):
        solve(m)


def test_the_users_own_runs_of_highs_may_have_any_number_of_threads():
    def own_run(threads):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", threads)
        highs.addVar(0, 1)
        return highs.run()

    def in_turn():
        statuses = [own_run(3)]
        m = plant()
        m.heat = pyo.Constraint(expr=sum(p**2 for p in m.p.values()) <= 5)
        solve(m)
        return [*statuses, dis.report(m).status, own_run(3)]

    with ThreadPoolExecutor(1) as fresh_thread:
        ok = highspy.HighsStatus.kOk
        assert fresh_thread.submit(in_turn).result() == [ok, "infeasible", ok]


@pytest.mark.parametrize(
    ("cost", "advice"),
    [
        (lambda p: p[0] - 5 * pyo.log(p[0]), "no value at the load 0"),
        (lambda p: p[0] + 20 / p[0], "no value at the load 0"),
        (lambda p: pyo.sqrt(p[0] ** 2 + p[1] ** 2), "drop the factor"),
        (lambda p: p[1] ** 2, "do not make its load 0"),
    ],
)
def test_a_refused_product_with_a_switch_gets_the_advice_that_fits(cost, advice):
    m = plant()
    m.cost.expr += m.on[0] * cost(m.p)
    with pytest.raises(dis.UnsupportedModelError, match=advice):
        solve(m)


def test_refined_amounts_keep_the_rows_to_nine_digits():
    rng = np.random.default_rng(1)
    factor, gains = rng.normal(size=(6, 6)) * 0.08, rng.uniform(0.03, 0.14, 6)
    m = pyo.ConcreteModel()
    m.share = pyo.Var(range(6), bounds=(0, 1))
    m.held = pyo.Var(range(6), domain=pyo.Binary)
    shares, held = np.array(list(m.share.values())), list(m.held.values())
    m.rows = pyo.ConstraintList()
    for row in (sum(shares) == 1, sum(held) <= 3, gains @ shares >= 0.1):
        m.rows.add(row)
    for share, switch in zip(shares, held, strict=True):
        m.rows.add(share <= 0.6 * switch)
        m.rows.add(share >= 0.1 * switch)
    m.cost = pyo.Objective(expr=shares @ (factor @ factor.T) @ shares)
    solve(m)
    assert min(row.slack() for row in m.rows.values()) >= -1e-9
