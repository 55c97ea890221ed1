"""Given a gap, a warm start or an executor, the hook searches as the solver does."""

import gc
import io
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations, product

import numpy as np
import pyomo.environ as pyo
import pytest
from executors import Watched
from plugin_tools import (
    TRANSFORMATION,
    assert_solved,
    enumerated,
    forget_values,
    jobs,
    odd_cycle,
    similar_jobs,
    solve,
    transform,
    unpickled,
)
from stored_data import every_archive

import pyomo_diseconomy as dis
from pyomo_diseconomy.methods import budget, pipeline
from pyomo_diseconomy.plugins.attached import cached_relaxation
from pyomo_diseconomy.search.proving import tiny

# Its configuration LP lies 0.3% under the optimum, and the LP's rounding 0.6% over it.
TIMES = similar_jobs(4, 9, seed=18)


def least_squares():
    """Its bound stays far from the optimum for much longer than a test runs."""
    rng = np.random.default_rng(0)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(70), domain=pyo.Binary)
    residuals = [
        sum(row[j] * m.x[j] for j in m.x) - sum(row) / 2 for row in rng.normal(size=(25, 70)).tolist()
    ]
    m.cost = pyo.Objective(expr=sum(residual**2 for residual in residuals))
    return m


@pytest.fixture(autouse=True)
def no_bounded_search(monkeypatch):
    """Only a search that is not bounded can then close a gap."""
    monkeypatch.setattr(tiny, "PARAMS", tiny.PARAMS._replace(most_items=0))
    monkeypatch.setattr(pipeline, "PARAMS", pipeline.PARAMS._replace(bounded_effort=0))


@pytest.fixture(scope="module")
def best():
    """The optimum for TIMES and the values that reach it, from trying every assignment."""
    plans = np.array(list(product(range(4), repeat=9)))
    costs = sum(((plans == i) @ TIMES[i]) ** 2 for i in range(4))
    plan = plans[costs.argmin()]
    return costs.min(), {(i, j): int(plan[j] == i) for i in range(4) for j in range(9)}


def assert_optimal(m, optimum):
    report = dis.report(m)
    assert_solved(m)
    assert report.status == "optimal"
    assert [report.bound, report.objective, pyo.value(m.cost)] == pytest.approx([optimum] * 3, rel=1e-8)


@pytest.mark.parametrize("options", [{}, {"time_limit": 100}, {"rel_gap": 0, "polish": False}])
def test_without_them_the_work_is_bounded(highs, options):
    transform(m := jobs(TIMES), **options)
    highs.solve(m)
    assert dis.report(m).status == "work_limit"


@pytest.mark.parametrize("way", ["call", "constructor", "config", "create_using", "round_solution"])
@pytest.mark.parametrize("gap", [{"rel_gap": 0}, {"abs_gap": "1e-4"}])
def test_a_gap_is_met_however_it_is_given(highs, best, way, gap):
    m = jobs(TIMES)
    transformation = pyo.TransformationFactory(TRANSFORMATION, **(gap if way == "constructor" else {}))
    if way == "config":
        transformation.config.set_value(gap)
    if way == "create_using":
        m = transformation.create_using(m, **gap)
    else:
        transformation.apply_to(m, **(gap if way == "call" else {}))
    highs.solve(m := unpickled(m.clone()))
    if way == "round_solution":
        dis.round_solution(m, **gap)
    assert_optimal(m, best[0])
    assert dis.report(m).guarantee == pytest.approx(2)
    assert dis.round_solution(m, rel_gap=None, abs_gap=None).status == "work_limit"


def test_a_loose_gap_ends_the_search_early(highs, best):
    transform(m := jobs(TIMES), rel_gap=0.5)
    highs.solve(m)
    report = dis.report(m)
    assert report.status == "optimal" and 1e-4 < report.gap <= 0.5 and report.bound <= best[0]


@pytest.mark.parametrize("bad", [{"rel_gap": -1}, {"abs_gap": "x"}, {"warmstart": 7}, {"executor": 4}])
def test_bad_values_are_refused(model, bad):
    for call in (transform, dis.round_solution):
        with pytest.raises(dis.OptionError, match=next(iter(bad))):
            call(model, **bad)


def transform_hastily(m, monkeypatch, **options):
    with monkeypatch.context() as hasty:
        hasty.setattr(budget, "PARAMS", budget.PARAMS._replace(most_rounds=1))
        transform(m, **options)
    assert not dis.report(m).lp_converged


def test_an_unsolved_lp_is_solved_in_the_hook(highs, best, monkeypatch):
    transform(solved := jobs(TIMES))
    transform_hastily(m := jobs(TIMES), monkeypatch, rel_gap=0)
    assert dis.report(m).lp_bound < (1 - 1e-3) * dis.report(solved).lp_bound
    highs.solve(m)
    assert_optimal(m, best[0])
    report = dis.report(m)
    assert report.lp_converged and report.lp_bound == pytest.approx(dis.report(solved).lp_bound, rel=2e-4)
    assert report.progress.time.is_monotonic_increasing


def test_a_second_try_at_the_lp_does_not_lose_the_guarantee(highs, monkeypatch):
    transform(m := jobs(TIMES), rel_gap=0)
    monkeypatch.setattr(budget, "PARAMS", budget.PARAMS._replace(most_rounds=1))
    monkeypatch.setattr(pipeline._Run, "search", lambda *_, **__: None)
    highs.solve(m)
    assert dis.report(m).lp_converged and dis.report(m).guarantee == pytest.approx(2)


def test_the_users_pricing_goes_on_in_the_hook_unless_it_is_lost(highs, model, monkeypatch):
    optimum = enumerated(model)
    calls = []
    transform_hastily(
        model, monkeypatch, rel_gap=0, pricing=lambda problem: calls.append(1) or dis.PricingResult()
    )
    data = pickle.dumps(model)
    calls.clear()
    highs.solve(model)
    assert calls
    assert_optimal(model, optimum)
    transform(model)
    gc.collect()
    calls.clear()
    highs.solve(m := pickle.loads(data))
    assert not calls
    assert_optimal(m, optimum)


@pytest.mark.parametrize("option", [{"rel_gap": 0}, {"warmstart": True}])
def test_the_search_takes_the_time_limit_and_no_more(highs, option):
    transform(m := least_squares(), time_limit=1, threads=1, **option)
    highs.solve(m)
    assert dis.report(m).objective == pytest.approx(pyo.value(m.cost))
    assert dis.report(m).status == "time_limit" and dis.report(m).progress.time.iloc[-1] < 3


@pytest.mark.parametrize("when", ["before", "between", "before, then forgotten", "by hand"])
def test_a_warm_start_is_never_lost(highs, best, when):
    optimum, values = best
    m = jobs(TIMES)
    if when.startswith("before"):
        m.x.set_values(values)
    transform(m, warmstart=when != "by hand")
    if when == "between":
        m.x.set_values(values)
    if when.endswith("forgotten"):
        m = unpickled(forget_values(m))
    highs.solve(m)
    if when == "by hand":
        m.x.set_values(values)
        dis.round_solution(m, warmstart=True)
    assert pyo.value(m.cost) == pytest.approx(optimum, rel=1e-12)
    assert dis.round_solution(m, warmstart=False).objective > optimum * (1 + 1e-9)


@pytest.mark.parametrize("value", [None, 1, 0.5])
def test_a_warm_start_that_is_no_solution_is_passed_over(highs, model, value):
    for variable in model.x.values():
        variable.set_value(value, skip_validation=True)
    transform(model, warmstart=True)
    highs.solve(model)
    assert_solved(model)


def test_an_infeasible_model_is_still_told(highs):
    with pytest.raises(dis.InfeasibleError):
        transform(m := odd_cycle(), rel_gap=0)
        highs.solve(m)


@pytest.mark.parametrize("release", ["this", "another"])
def test_a_schedule_is_searched_to_its_optimum(highs, monkeypatch, release):
    times = np.array([[4, 6], [3, 2], [5, 7], [2, 2], [6, 3]])
    weights = np.array([3, 1, 2, 5, 4])

    def cost(machine, order):
        return weights[list(order)] @ times[list(order), machine].cumsum() ** 2

    optimum = min(
        cost(0, order[:k]) + cost(1, order[k:]) for order in permutations(range(5)) for k in range(6)
    )
    m = dis.applications.completion_time_scheduling(times, weights)
    solve(m, polish=False)
    transform(m, rel_gap=0, warmstart=True)
    if release == "another":
        monkeypatch.setattr(cached_relaxation, "code_digest", lambda: "of other code")
    highs.solve(m := unpickled(m))
    assert (dis.report(m).status, pyo.value(m.cost)) == ("optimal", pytest.approx(optimum))


def test_an_executor_is_used_by_clones_and_pickles_in_this_process(highs):
    executor = Watched(fate=lambda number: RuntimeError("lost"))
    executor.lock = threading.Lock()
    transformation = pyo.TransformationFactory(TRANSFORMATION, executor=executor)
    m = transformation.create_using(least_squares(), time_limit=0.8, threads=1)
    for copy in (m.clone(), unpickled(m)):
        executor.sent.clear()
        highs.solve(copy)
        assert executor.sent and dis.report(copy).objective == pytest.approx(pyo.value(copy.cost))


def test_a_closed_or_lost_executor_costs_no_solution(highs, best, caplog):
    def pickled():
        with ThreadPoolExecutor(1) as executor:
            transform(m := jobs(TIMES), rel_gap=0, executor=executor, tee=io.StringIO())
        highs.solve(copy := m.clone())
        assert_optimal(copy, best[0])
        transform(copy)
        return pickle.dumps(m)

    data = pickled()
    gc.collect()
    highs.solve(m := pickle.loads(data))
    assert_optimal(m, best[0])
    assert "round_solution(model, executor=...)" in caplog.text


@every_archive
def test_a_released_model_takes_the_options(archive, highs):
    solve(plain := archive.load("jobs.built"), rel_gap=0)
    highs.solve(m := archive.load("jobs.transformed"))
    report = dis.round_solution(m, rel_gap=0, warmstart=True)
    assert (report.status, report.objective) == ("optimal", pytest.approx(dis.report(plain).objective))
