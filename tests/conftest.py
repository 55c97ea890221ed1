"""Fixtures for the tests of the plugins."""

import pyomo.environ as pyo
import pytest
from plugin_tools import LP_SOLVERS, crowded, lp_solver_named

import pyomo_diseconomy as dis
from pyomo_diseconomy.methods import pipeline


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
