"""The search on a process pool and on Dask, and with workers that fail."""

import multiprocessing
import os
import sys
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from executors import Answering, Watched
from plugin_tools import assert_solved, jobs, similar_jobs, solve

import pyomo_diseconomy as dis
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.methods.configuration import ConfigurationMethod
from pyomo_diseconomy.search.sharing import parcels, remote
from pyomo_diseconomy.search.sharing.remote import Remote


@pytest.fixture(autouse=True)
def only_the_workers_search(monkeypatch):
    """Whatever improves on the rounding must then have come from them."""
    tactics = ConfigurationMethod.tactics
    monkeypatch.setattr(
        ConfigurationMethod, "tactics", lambda *given: [t for t in tactics(*given) if isinstance(t, Remote)]
    )
    monkeypatch.setattr(pipeline, "PARAMS", pipeline.PARAMS._replace(bounded_effort=0.5))


@pytest.fixture(autouse=True, scope="module")
def loaded():
    """Loading the kernels must not use up a short time limit."""
    solve(jobs(similar_jobs(12, 30, seed=0)), polish=False)


@pytest.fixture
def warnings(caplog):
    return lambda: [record.message for record in caplog.records if record.name == remote.__name__]


def tune(monkeypatch, **changes):
    monkeypatch.setattr(remote, "PARAMS", remote.PARAMS._replace(**changes))


def improvement(executor, **options):
    m = jobs(similar_jobs(12, 30, seed=0))
    solve(m, executor=executor, samples=1, **{"threads": 2} | options)
    assert_solved(m)
    report = dis.report(m)
    assert report.objective == pytest.approx(pyo.value(m.cost))
    return report.progress.incumbent.loc[lambda costs: costs < float("inf")].iloc[0] - report.objective


def test_a_process_pool_gets_arrays_and_returns_solutions():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert improvement(watched := Watched(pool)) > 0
    assert watched.answers and not any(b"pyomo.core" in task for task in watched.sent)


def test_dask_does_too_until_its_scheduler_is_gone(warnings):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        distributed.Client(cluster.scheduler_address) as client,
    ):
        assert improvement(client.get_executor()) > 0
        assert not warnings()
        cluster.close()
        assert improvement(client, threads=None) == 0
    assert len(warnings()) == 1


def test_a_lost_worker_costs_only_its_share(warnings):
    watched = Watched(fate=lambda number: ConnectionError("gone") if number % 2 else None)
    assert improvement(watched) > 0
    assert len(watched.answers) == len(watched.sent) // 2
    assert len(warnings()) == 1 and "was lost" in warnings()[0]


def test_a_broken_pool_is_left_alone(caplog):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(os._exit, 1).exception()
        assert improvement(pool) == 0
    assert "takes no more work" in caplog.text


def test_a_pool_that_was_shut_down_is_left_alone(warnings):
    with ThreadPoolExecutor(1) as pool:
        pass
    assert improvement(pool) == 0
    assert len(warnings()) == 1 and "takes no more work" in warnings()[0]


@pytest.mark.parametrize("answer", ["text", np.zeros(3), np.zeros(360), np.full(360, np.nan), [0.0] * 360])
def test_an_answer_that_is_no_solution_is_passed_over(answer, warnings):
    assert improvement(Answering(lambda future: future.set_result(answer))) == 0
    assert len(warnings()) == 1 and "no solution" in warnings()[0]


def test_tasks_that_the_executor_cancels_are_lost(warnings):
    assert improvement(Answering(Future.cancel)) == 0
    assert len(warnings()) == 1 and "was lost" in warnings()[0]


@pytest.mark.parametrize("options", [{"time_limit": 1.5}, {}], ids=["limited", "unlimited"])
@pytest.mark.parametrize("hangs_in_submit", [False, True])
def test_a_silent_executor_does_not_hold_the_solve(options, hangs_in_submit, warnings, monkeypatch):
    if not options:
        tune(monkeypatch, start_up_seconds=0.1, patience=0)
    over = threading.Event()
    silent = Answering(lambda future: hangs_in_submit and over.wait())
    try:
        assert improvement(silent, **options) == 0
    finally:
        over.set()
    for thread in threading.enumerate():
        if thread.name == "diseconomy courier":
            thread.join()
    assert len(warnings()) == 1 and "did not answer" in warnings()[0]
    assert 1 <= len(silent.futures) <= 2 and all(future.cancelled() for future in silent.futures)


def test_a_straggler_does_not_hold_up_the_others(monkeypatch):
    tune(monkeypatch, seconds_per_effort=0, late_seconds=0)
    executor = Answering(lambda future: len(executor.futures) == 1 or future.set_result(None))
    improvement(executor, time_limit=1)
    assert len(executor.futures) > 3 and executor.futures[0].cancelled()


def test_answers_give_one_result_in_whichever_order_they_come(monkeypatch):
    monkeypatch.setattr(pipeline, "PARAMS", pipeline.PARAMS._replace(bounded_effort=0.1))
    tune(monkeypatch, first_effort=0.05)
    with ThreadPoolExecutor(2) as pool:
        assert improvement(pool) == improvement(Watched()) > 0


def test_a_worker_of_another_release_refuses(warnings, monkeypatch):
    ours = parcels._release()
    solver = threading.current_thread()
    monkeypatch.setattr(parcels, "_release", lambda: ours if threading.current_thread() is solver else "9.9")
    with ThreadPoolExecutor(1) as pool:
        assert improvement(pool) == 0
    assert len(warnings()) == 1 and all(text in warnings()[0] for text in (ours, "9.9", "same version"))


def test_a_worker_without_the_package_leaves_its_pool_whole(warnings):
    hide = (exec, ("import sys; sys.modules['pyomo_diseconomy'] = None",))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), *hide) as pool:
        assert improvement(pool) == 0
        assert pool.submit(abs, -1).result() == 1
    assert len(warnings()) == 1 and "same version" in warnings()[0]


@pytest.mark.skipif(sys.platform != "linux", reason="forking is safe on Linux only")
def test_a_forking_pool_shuts_down_afterwards():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        improvement(watched := Watched(pool), time_limit=1.5, threads=1)
    assert watched.answers
