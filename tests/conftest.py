"""Fixtures for the tests of the plugins, and the kernels that all tests share."""

import gc
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from plugin_tools import LP_SOLVERS, crowded, lp_solver_named

import pyomo_diseconomy as dis
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.support.jit.decorators import KERNELS
from pyomo_diseconomy.support.jit.signatures import signatures_of


def pytest_sessionstart(session):
    """Parallel workers would each compile the same kernels."""
    if session.config.getoption("numprocesses", None) and not hasattr(session.config, "workerinput"):
        subprocess.run([sys.executable, "-m", "pyomo_diseconomy", "compile"], check=True)


def pytest_collection_finish():
    """The collector would scan all the libraries and test cases again and again."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="module")
def kernels_keep_to_their_annotations():
    """A call with other types would compile even after `python -m pyomo_diseconomy compile`."""
    yield
    for kernel in KERNELS:
        if kernel.__module__.startswith("pyomo_diseconomy."):
            assert set(kernel.signatures) <= set(signatures_of(kernel)), kernel.__name__


@pytest.fixture(params=LP_SOLVERS)
def lp_solver(request):
    return lp_solver_named(request.param)


@pytest.fixture
def highs():
    return pyo.SolverFactory("highs")


@pytest.fixture
def model():
    return crowded()


@pytest.fixture
def firings(monkeypatch):
    """The LP values that the hook has rounded, one array per firing."""
    seen, round_relaxed = [], pipeline.round_relaxed

    def spy(*arguments):
        seen.append(arguments[-1])
        return round_relaxed(*arguments)

    monkeypatch.setattr(pipeline, "round_relaxed", spy)
    return seen


@pytest.fixture
def own_registries(monkeypatch):
    """What the test registers is forgotten afterwards."""
    for registry in (dis.registry.ROUNDINGS, dis.registry.PRICINGS):
        monkeypatch.setattr(registry, "_callbacks", {})
