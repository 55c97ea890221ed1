"""Watching a run, and stopping it."""

import _thread
import threading
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from kinds_of_model import KINDS, objective_of
from plugin_tools import (
    assert_solved,
    by_both_routes,
    by_hook,
    jobs,
    similar_jobs,
    solve,
    transform,
    unpickled,
)

import pyomo_diseconomy as dis
from pyomo_diseconomy.methods import pipeline

SEARCHES = pytest.mark.parametrize("search", [{}, {"time_limit": 60, "threads": 3}], ids=["alone", "threads"])


def slow_to_close():
    """The machines are all alike, so the bound is that of even loads."""
    return jobs(similar_jobs(1, 24).repeat(8, axis=0), q=2.5)


@by_both_routes
@pytest.mark.parametrize("kind", KINDS)
def test_each_better_solution_is_shown_with_its_values(run, kind):
    m, objectives = kind(np.random.default_rng(0))
    seen = []
    run(m, on_solution=seen.append, rel_gap=0)
    sense = objective_of(m).sense
    shown = sense * np.array([each.objective for each in seen])
    assert (np.diff(shown) < 0).all()
    assert seen[-1].objective == dis.report(m).objective == pytest.approx(objectives[0])
    assert [each.time for each in seen] == sorted(each.time for each in seen)
    for each in seen:
        assert each.value(objective_of(m)) == pytest.approx(each.objective)
        assert sense * each.bound <= sense * objectives[0] + 1e-6


def test_values_come_for_variables_expressions_and_indexed_ones(model):
    model.x[0, 1].fix(1)
    seen = []
    solve(model, on_solution=lambda found: seen.append((found, model.x[0, 0].value)))
    last, in_model = seen[-1]
    assert in_model is None
    assert last.value(model.x) == model.x.extract_values()
    assert last.value(model.x[0, 1]) == 1
    assert last.value(model.x[0, :]) == last.value(list(model.x[0, :])) == [x.value for x in model.x[0, :]]
    with pytest.raises(dis.DataError, match="a variable or an expression"):
        last.value("x")
    assert last.value(model.work) == {i: pyo.value(model.work[i]) for i in model.work}
    assert last.value(2 * model.work[0] + model.price[0]) == 2 * pyo.value(model.work[0]) + 1


def test_watching_does_not_change_the_answer():
    watched, plain = slow_to_close(), slow_to_close()
    solve(watched, on_solution=lambda found: None, rel_gap=1e-2)
    solve(plain, rel_gap=1e-2)
    assert watched.x.extract_values() == plain.x.extract_values()


@by_both_routes
@SEARCHES
@pytest.mark.parametrize("ending", [True, ZeroDivisionError, SystemExit, KeyboardInterrupt])
def test_a_callback_that_stops_or_raises_leaves_the_best_solution_so_far(run, search, ending):
    m = slow_to_close()
    seen, threads = [], set()

    def end_at_the_second(found):
        seen.append(found)
        threads.add(threading.current_thread())
        if len(seen) == 2 and ending is not True:
            raise ending
        return len(seen) == 2

    options = {"on_solution": end_at_the_second, "rel_gap": 0, "samples": 1, **search}
    if ending in (True, KeyboardInterrupt):
        run(m, **options)
    else:
        with pytest.raises(ending):
            run(m, **options)
    report = dis.report(m)
    assert len(seen) == 2
    assert threads == {threading.current_thread()}
    assert report.status == "interrupted"
    assert report.objective == seen[-1].objective == pytest.approx(pyo.value(m.cost))
    assert report.progress.incumbent.iloc[-1] == report.objective
    assert seen[-1].bound <= report.bound <= report.objective
    assert m.x.extract_values() == seen[-1].value(m.x)
    assert_solved(m)


@by_both_routes
@pytest.mark.parametrize("kind", KINDS)
def test_the_first_solution_can_be_the_answer(run, kind):
    m, objectives = kind(np.random.default_rng(1))
    seen = []
    run(m, on_solution=lambda found: seen.append(found) or True, solutions=3)
    (first,) = seen
    report = dis.report(m)
    assert report.status == "interrupted"
    assert report.solutions == (first.objective,)
    assert pyo.value(objective_of(m)) == pytest.approx(first.objective)
    sense = objective_of(m).sense
    assert sense * report.bound <= sense * objectives[0] + 1e-6


def test_ctrl_c_ends_a_watched_run_with_its_solution(monkeypatch):
    def search_until_stopped(run, bounded):
        _thread.interrupt_main()
        while not run.progress.clock.expired():
            time.sleep(0.01)

    monkeypatch.setattr(pipeline._Run, "search", search_until_stopped)
    m = slow_to_close()
    solve(m, on_solution=lambda found: None, rel_gap=0, time_limit=60)
    assert dis.report(m).status == "interrupted"
    assert_solved(m)


def test_a_callback_can_solve_another_model(model, highs):
    def solve_others(found):
        other = jobs([[1, 2], [2, 1]])
        by_hook(other, on_solution=lambda inner: False)
        answers.append(dis.report(other).objective)

    answers = []
    solve(model, on_solution=solve_others)
    assert set(answers) == {2}


def test_an_unloaded_run_stays_unloaded_when_its_callback_raises(model):
    with pytest.raises(ZeroDivisionError):
        solve(model, on_solution=lambda found: 1 / 0, load_solutions=False)
    assert model.x[0, 0].value is None
    assert dis.load_solution(model) == pyo.value(model.cost)


def test_a_clone_shares_the_callback_and_a_pickle_does_not_choke_on_it(model, highs):
    seen = []
    transform(model, on_solution=lambda found: seen.append(found))
    for copy in (model.clone(), unpickled(model)):
        highs.solve(copy)
        assert seen.pop().value(copy.x) == copy.x.extract_values()


def test_the_callback_must_be_callable(model):
    with pytest.raises(dis.OptionError, match="on_solution.*a function of one argument"):
        solve(model, on_solution="print")
