"""Solves beside a program's own threads, compilations and forks."""

import functools
import gc
import importlib
import multiprocessing
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numba
import pyomo.environ as pyo
import pytest
from numba.core.compiler_lock import global_compiler_lock
from plugin_tools import assert_solved, crowded, enumerated, jobs, run_python, similar_jobs, solve
from pyomo.common.gc_manager import PauseGC

import pyomo_diseconomy as dis
from pyomo_diseconomy.methods.configuration import ConfigurationMethod
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.sharing.interface import Tactic
from pyomo_diseconomy.support.clock import WORK_TIME, Clock
from pyomo_diseconomy.support.jit import decorators as jit
from pyomo_diseconomy.support.threads import in_parts

# Reached only by a test that fails.
HANG_SECONDS = 120


@contextmanager
def held_elsewhere(lock, seconds=HANG_SECONDS):
    """By another thread, until the block ends or the time is up."""
    taken, done = threading.Event(), threading.Event()

    def hold():
        with lock:
            taken.set()
            done.wait(seconds)

    holder = threading.Thread(target=hold)
    holder.start()
    taken.wait()
    try:
        yield holder
    finally:
        done.set()
        holder.join()


def moves(clock):
    before = clock.elapsed()
    time.sleep(0.002)
    return clock.elapsed() > before


def moves_while_compiling(decorate, clock):
    seen = []

    def probe():
        pass

    numba.extending.overload(probe)(lambda: seen.append(moves(clock)) or (lambda: None))
    with clock.excusing_compilation():
        decorate(lambda: probe())()
    assert moves(clock)
    return set(seen)


def uncached_kernel(function):
    kernel = jit.kernel(function)
    kernel._cache = numba.core.caching.NullCache()
    return kernel


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="only our kernels compile")
def test_only_our_own_compiling_stops_the_clock_and_is_announced(caplog):
    jit.announce_compiling.cache_clear()
    assert moves_while_compiling(numba.njit, Clock(1)) == {True}
    assert "compiling" not in caplog.text
    assert moves_while_compiling(uncached_kernel, Clock(1)) == {False}
    assert "compiling" in caplog.text


def test_a_clock_that_starts_during_a_compilation_runs_after_it():
    clock = Clock(1)
    with held_elsewhere(WORK_TIME.paused()):
        excusing = clock.excusing_compilation()
        excusing.__enter__()
        assert not moves(clock)
    assert moves(clock)
    excusing.__exit__(None, None, None)


class Calling(Tactic):
    alone = False

    def __init__(self, work):
        self.work = work

    def run(self):
        self.work()
        return 0.01


def solve_with(tactics, monkeypatch, **options):
    monkeypatch.setattr(ConfigurationMethod, "tactics", lambda *_: tactics)
    # Loading the kernels must not use up a short time limit.
    solve(m := jobs(similar_jobs(8, 30)), polish=False)
    solve(m, rel_gap=0, **options)
    assert_solved(m)
    return dis.report(m)


def test_the_search_does_not_wait_past_its_limit_for_the_compiler(monkeypatch):
    kernel = uncached_kernel(lambda: 1)
    holders = []

    def work():
        with held_elsewhere(global_compiler_lock) as holder:
            holders.append(holder)
            kernel()

    report = solve_with([Calling(work)], monkeypatch, time_limit=1, threads=1)
    assert report.status == "time_limit" and holders and not kernel.signatures


def test_the_thread_for_an_executor_does_not_search_when_it_is_idle(monkeypatch):
    working, most = [], []

    def work():
        working.append(None)
        time.sleep(0.005)
        most.append(len(working))
        working.pop()

    broken = Calling(None)
    broken.waits, broken.ready = True, lambda: False
    with ThreadPoolExecutor(1) as pool:
        solve_with([broken, Calling(work)], monkeypatch, time_limit=1, threads=1, executor=pool)
    assert max(most) == 1


def test_a_solve_may_outlast_a_pause_of_the_collector_that_pyomo_began_elsewhere():
    theirs = PauseGC().__enter__()

    def square(load):
        theirs.close()
        return load**2

    m = crowded()
    m.cost.expr = sum(dis.curve(square, work) for work in m.work.values())
    assert not gc.isenabled()
    solve(m)
    assert gc.isenabled() and dis.report(m).objective == enumerated(m)


def test_solves_side_by_side_agree_with_enumeration():
    models = [jobs(similar_jobs(3, 5, seed)) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(functools.partial(solve, rel_gap=0), models))
    assert [pyo.value(m.cost) for m in models] == pytest.approx([enumerated(m) for m in models])
    assert gc.isenabled()


def test_first_solves_start_together_after_the_main_thread_has_ended():
    script = """
import threading, pyomo.environ as pyo, pyomo_diseconomy
def work(m):
    threading.main_thread().join()
    pyo.SolverFactory("diseconomy").solve(m)
    print(f"{pyo.value(m.cost):g} ", end="")
for _ in range(3):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], domain=pyo.Binary)
    m.one = pyo.Constraint(expr=m.x[1] + m.x[2] == 1)
    m.cost = pyo.Objective(expr=(2 * m.x[1]) ** 2 + (3 * m.x[2]) ** 2)
    threading.Thread(target=work, args=[m]).start()
"""
    assert run_python("-c", script).split()[-3:] == ["4"] * 3


def test_a_failure_in_any_part_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        in_parts(lambda part, first, end: 1 / (part - 2), 9, 3)


def succeeds_in_a_fork(work):
    if sys.platform != "linux":
        pytest.skip("forking is safe on Linux only")
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(HANG_SECONDS)
    child.kill()
    return child.exitcode == 0


def solve_and_check():
    solve(m := crowded(), rel_gap=0, rounding="mip")
    assert pyo.value(m.cost) == enumerated(m)


def test_a_fork_solves_after_its_parent_has():
    solve_and_check()
    assert succeeds_in_a_fork(solve_and_check)


def test_a_fork_waits_for_the_compiler():
    with held_elsewhere(global_compiler_lock, 0.2):
        assert succeeds_in_a_fork(uncached_kernel(lambda: 1))


def test_a_fork_waits_for_an_import_of_ours(tmp_path, monkeypatch):
    (tmp_path / "slow.py").write_text("import time\ntime.sleep(0.2)\ndef whole(): pass\n")
    monkeypatch.setattr(dis, "__path__", [*dis.__path__, str(tmp_path)])
    importer = threading.Thread(target=importlib.import_module, args=["pyomo_diseconomy.slow"])
    importer.start()
    while importer.is_alive() and "pyomo_diseconomy.slow" not in sys.modules:
        time.sleep(0.001)
    assert succeeds_in_a_fork(lambda: importlib.import_module("pyomo_diseconomy.slow").whole())
    importer.join()
    del sys.modules["pyomo_diseconomy.slow"], dis.slow


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="cached properties have no lock")
def test_a_fork_is_not_locked_out_of_a_cached_property():
    def work():
        assert Instance.least_costs.lock.acquire(blocking=False)

    with held_elsewhere(Instance.least_costs.lock):
        assert succeeds_in_a_fork(work)
