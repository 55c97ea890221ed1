"""The search on a process pool and on Dask, and with workers that fail."""

import multiprocessing
import os
import pickle
from concurrent.futures import Executor, Future, ProcessPoolExecutor

import pyomo.environ as pyo
import pytest
from plugin_tools import assert_solved, jobs, similar_jobs, solve

import pyomo_diseconomy as dis
from pyomo_diseconomy.methods.configuration import ConfigurationMethod
from pyomo_diseconomy.search.remote import Remote


class Watched(Executor):
    """Passes errands on, or runs them here, and loses those that `fate` gives an exception for."""

    def __init__(self, inner=None, fate=lambda number: None):
        self.inner, self.fate, self.sent, self.futures = inner, fate, [], []

    def submit(self, function, *arguments):
        self.sent.append(pickle.dumps((function, arguments)))
        future, error = Future(), self.fate(len(self.sent))
        if error:
            future.set_exception(error)
        elif self.inner:
            future = self.inner.submit(function, *arguments)
        else:
            future.set_result(function(*arguments))
        self.futures.append(future)
        return future

    @property
    def answers(self):
        return [f.result() for f in self.futures if f.done() and not f.cancelled() and not f.exception()]


@pytest.fixture(autouse=True)
def only_the_workers_search(monkeypatch):
    """Whatever improves on the rounding must then have come from them."""
    tactics = ConfigurationMethod.tactics
    monkeypatch.setattr(
        ConfigurationMethod, "tactics", lambda *given: [t for t in tactics(*given) if isinstance(t, Remote)]
    )
    monkeypatch.setattr("pyomo_diseconomy.pipeline.BOUNDED_EFFORT", 0.5)


def improvement(executor):
    m = jobs(similar_jobs(12, 30, seed=0))
    solve(m, executor=executor, samples=1, threads=2)
    assert_solved(m)
    report = dis.report(m)
    assert report.objective == pytest.approx(pyo.value(m.cost))
    return report.progress.incumbent.loc[lambda costs: costs < float("inf")].iloc[0] - report.objective


def test_a_process_pool_gets_arrays_and_returns_solutions():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert improvement(watched := Watched(pool)) > 0
    assert watched.answers and not any(b"pyomo.core" in errand for errand in watched.sent)


def test_dask_does_too():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert improvement(client.get_executor()) > 0


def test_a_lost_worker_costs_only_its_share(caplog):
    watched = Watched(fate=lambda number: ConnectionError("gone") if number % 2 else None)
    assert improvement(watched) > 0
    assert len(watched.answers) == len(watched.sent) // 2 and "was lost" in caplog.text


def test_a_broken_pool_is_left_alone(caplog):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(os._exit, 1).exception()
        assert improvement(pool) == 0
    assert "takes no more work" in caplog.text
