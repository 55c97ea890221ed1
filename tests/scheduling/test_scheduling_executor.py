"""Schedules from an executor's workers, and answers that are no schedules."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from executors import Answering, Watched
from random_shops import UNIX_TIME, WildShop
from small_shops import Case, solve

from pyomo_diseconomy.applications import completion_time_scheduling
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.methods.completion_times import SchedulingMethod
from pyomo_diseconomy.methods.outcome import Status
from pyomo_diseconomy.reading import read
from pyomo_diseconomy.scheduling.ordering.parts import is_solution
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.search.sharing import remote
from pyomo_diseconomy.support.clock import Clock


@pytest.fixture
def only_the_workers_search(monkeypatch):
    """Whatever improves on the rounding must then have come from them."""
    tactics = SchedulingMethod.tactics
    monkeypatch.setattr(SchedulingMethod, "tactics", lambda *given: [t for t in tactics(*given) if t.waits])
    monkeypatch.setattr(pipeline, "PARAMS", pipeline.PARAMS._replace(bounded_effort=0.1))
    monkeypatch.setattr(remote, "PARAMS", remote.PARAMS._replace(first_effort=0.1))


@pytest.fixture
def warnings(caplog):
    return lambda: [record.message for record in caplog.records if record.name == remote.__name__]


def model(rule="none"):
    return Case(1, "real", rule, jobs=25, machines=3).model


def improvement(executor, rule="none"):
    idle = Answering(lambda future: future.set_result(None))
    without, given = (solve(model(rule), executor=each, samples=1, threads=2) for each in (idle, executor))
    return without.cost - given.cost


def test_a_process_pool_gets_arrays_and_returns_schedules(only_the_workers_search):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert improvement(watched := Watched(pool)) > 0
    assert watched.sent and not any(b"pyomo.core" in task for task in watched.sent)


@pytest.mark.parametrize("rule", ["none", "conflict", "release", "precedence", "open"])
def test_workers_improve_on_both_routes(rule, only_the_workers_search, warnings):
    assert improvement(Watched(), rule) > 0
    assert not warnings()


def test_answers_give_one_result_in_whichever_order_they_come(only_the_workers_search):
    with ThreadPoolExecutor(2) as pool:
        assert improvement(pool) == improvement(Watched()) > 0


def test_workers_search_beside_the_others_under_a_time_limit(warnings):
    m = model()
    reading = read(m)
    with ThreadPoolExecutor(1) as pool:
        settings = Settings(executor=(watched := Watched(pool)), threads=1, rel_gap=0)
        outcome = pipeline.solve(reading.problem, reading, settings, Clock(1.5))
    assert watched.sent and outcome.bound <= outcome.cost < np.inf
    reading.write(outcome.x)
    assert not any("no solution" in message for message in warnings())


def test_an_answer_with_overlapping_jobs_is_passed_over(only_the_workers_search, warnings):
    """All jobs start at 0, which keeps the problem's bounds and rows, and costs less than any schedule."""
    problem = read(model()).problem
    schedule = problem.schedule
    x = np.zeros(problem.size)
    x[schedule.variables[:, 0]] = 1
    x[schedule.completions] = schedule.times[:, 0]
    assert not len(problem.violated_rows(x))
    assert improvement(Answering(lambda future: future.set_result(x))) == 0
    assert len(warnings()) == 1 and "no solution" in warnings()[0]


def test_a_gap_that_cannot_be_closed_does_not_keep_the_workers_going(monkeypatch):
    monkeypatch.setattr("pyomo_diseconomy.core.progress.Progress.prove", lambda *_, **__: None)
    outcome = solve(Case(1, jobs=4).model, executor=(watched := Watched()), threads=1, rel_gap=0)
    assert watched.sent and outcome.status is Status.WORK_LIMIT


@pytest.mark.parametrize("origin", [0, UNIX_TIME])
@pytest.mark.parametrize(
    ("machines", "ends", "spare", "expected"),
    [
        pytest.param([[1, 0], [1, 0], [0, 1]], [1, 3, 4], 0, True, id="solution"),
        pytest.param([[1, 0], [1, 0], [0, 1]], [1, 2.99, 4], 0, False, id="overlap"),
        pytest.param([[1, 0], [1, 0], [1, 0]], [4, 2, 5], 0, False, id="job within another"),
        pytest.param([[1, 0], [1, 0], [0, 1]], [0.99, 3, 4], 0, False, id="early start"),
        pytest.param([[1, 0], [1, 0], [0, 1]], [1, 3, 3.99], 0, False, id="row across jobs"),
        pytest.param([[1, 0], [1, 0], [0, 1]], [1, 3, 10], 0, False, id="deadline"),
        pytest.param([[1, 0], [1, 0], [0, 1]], [1, 3, 4], 3, False, id="bound"),
        pytest.param([[1, 0], [1, 0], [0, 1]], [1, 3, 4], 0.5, False, id="fraction"),
        pytest.param([[1, 0], [0, 0], [0, 1]], [1, 3, 4], 0, False, id="no machine"),
        pytest.param([[1, 1], [1, 0], [0, 1]], [2, 4, 8], 0, False, id="two machines"),
    ],
)
def test_the_check_of_an_answer_is_as_sharp_at_any_date(machines, ends, spare, expected, origin):
    m = completion_time_scheduling([[1, 1], [2, 2], [3, 3]], 1, 1)
    if origin:
        m.release = pyo.Constraint(m.jobs, rule=lambda m, j: m.completion[j] >= origin + j + 1)
    m.lag = pyo.Constraint(expr=m.completion[2] >= m.completion[1] + 1)
    m.completion[2].setub(origin + 9)
    m.spare = pyo.Var(domain=pyo.Integers, bounds=(0, 2))
    m.limit = pyo.Constraint(expr=m.spare + m.assign[0, 0] + m.assign[1, 0] <= 9)
    m.cost.expr += m.spare
    reading = read(m)
    shop = Shop(reading.problem, reading)
    x = np.zeros(shop.problem.size)
    x[shop.variables] = machines
    x[shop.completions] = origin + np.array(ends)
    x[shop.extras] = spare
    assert is_solution(shop, x) == expected


@pytest.mark.parametrize("seed", range(12))
def test_the_check_passes_solutions_with_hostile_numbers(seed):
    m = WildShop(seed).model
    reading = read(m)
    outcome = pipeline.solve(reading.problem, reading, Settings(), Clock())
    assert is_solution(Shop(reading.problem, reading), outcome.x)
