"""What we rely on that Pyomo does not promise. Each test is a row of docs/pyomo-internals.md."""

import math
import re
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from plugin_tools import NewFactory, unpickled
from pyomo.contrib.solver.common import solution_loader
from pyomo.core.base.indexed_component import normalize_index
from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.core.base.var import IndexedVar, VarData
from pyomo.core.expr import numeric_expr
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import SolverResults

from pyomo_diseconomy.plugins.transformation.watcher import _LOADERS, WatchedVar, WatchedVarData


@pytest.fixture
def lp():
    m = pyo.ConcreteModel()
    m.x = WatchedVar([0, 1], bounds=(0, 3))
    m.rows = pyo.Constraint([0], rule={0: m.x[0] + m.x[1] >= 1})
    m.cost = pyo.Objective(expr=m.x[0] + 2 * m.x[1])
    return m


def test_data_class(lp):
    assert IndexedVar._ComponentDataClass is VarData
    assert {type(m.x[0]) for m in (lp, lp.clone(), unpickled(lp))} == {WatchedVarData}


def test_loading(lp, lp_solver, monkeypatch):
    calls = []
    flag = StaleFlagManager.get_flag(0)
    monkeypatch.setattr(
        WatchedVarData, "set_value", lambda _, value, skip_validation: calls.append(skip_validation)
    )
    lp_solver.solve(lp)
    assert calls == [True, True], "a solver no longer loads each value once, through set_value"
    assert StaleFlagManager.is_stale(flag), "a solve no longer advances the stale flag"


def test_loaders(lp, lp_solver, monkeypatch):
    callers = []
    monkeypatch.setattr(WatchedVarData, "set_value", lambda *_, **__: callers.append(sys._getframe(1)))
    lp_solver.solve(lp)
    assert callers[0] is callers[1], "a solver no longer loads all its values in one call"
    assert callers[0].f_globals["__name__"].startswith(_LOADERS)
    assert callers[0].f_locals.get("vars_to_load") is None
    NewFactory("highs").solve(lp, load_solutions=False).solution_loader.load_vars(chosen := [lp.x[1]])
    assert callers[-1].f_locals["vars_to_load"] is chosen


def test_stale_flag(lp):
    lp.x[0].value = 1
    StaleFlagManager.mark_all_as_stale(delayed=True)
    lp.x[1].value = 1
    assert lp.x[0]._stale == lp.x[1]._stale and not StaleFlagManager.is_stale(lp.x[0]._stale)
    lp.x[1].value = 2
    assert lp.x[0].stale and not lp.x[1].stale, "the delayed advance of the stale flag has changed"


def test_scip_table():
    table = pytest.importorskip("pyomo.contrib.solver.solvers.scip.base")._operator_map
    assert table[WatchedVarData] is table[VarData]


def test_active_slot(lp):
    lp.rows[0]._active = lp.cost._active = 0
    for m in (lp.clone(), unpickled(lp), lp):
        assert not list(m.component_data_objects((pyo.Constraint, pyo.Objective), active=True))
        assert type(m.rows[0]._active) is type(m.cost._active) is int
    lp.rows.deactivate()
    lp.cost.deactivate()
    assert lp.rows[0]._active is lp.cost._active is False, "deactivate() no longer overwrites the slot"


def test_model_solutions(lp, highs):
    results = highs.solve(lp, load_solutions=False)
    assert results._smap_id == id(results._smap)
    lp.solutions.load_from(results)
    variable, entry = lp.solutions[lp.solutions.index]._entry["variable"][id(lp.x[0])]
    assert variable is lp.x[0] and entry["Value"] == 1
    lp.solutions.solutions[:] = [ModelSolution()]
    lp.solutions.store_to(saved := SolverResults())
    assert saved.solution(0).variable["x[0]"] == {"Value": 1}, "store_to no longer reads the variables"


def test_legacy_wrapper():
    solver = pyo.SolverFactory("diseconomy")
    assert isinstance(solver, type(NewFactory("diseconomy")))
    assert solver.options is solver.config.solver_options


def test_loader_base():
    assert hasattr(solution_loader, "SolutionLoader") or hasattr(solution_loader, "SolutionLoaderBase")


def test_variable_slots(lp):
    variable = lp.x[0]
    assert (variable._lb, variable._ub, variable._fixed) == (0, 3, False) and variable._domain is pyo.Reals
    lp.price = pyo.Param([0], initialize=7, mutable=True)
    assert lp.price[0]._value == 7


def test_members(lp):
    assert type(lp.x._data) is dict and list(lp.x._data) == [0, 1]


def test_expression_nodes(lp):
    x = lp.x[0]
    assert type(x + 2 * lp.x[1]) is numeric_expr.LinearExpression
    assert numeric_expr.MonomialTermExpression((2, x)).args[0] == 2
    assert ((x**2).getname(), (x**2)._apply_operation([3, 2])) == ("pow", 9)
    node = numeric_expr.UnaryFunctionExpression((x,), "mine", math.cos)
    assert (node._fcn, node.getname(), node._apply_operation([0])) == (math.cos, "mine", 1)


def test_index_flattening():
    assert normalize_index((1, (2, 3))) == (1, 2, 3)


def test_the_page_lists_these_tests():
    page = (Path(__file__).parents[2] / "docs" / "pyomo-internals.md").read_text()
    here = {name for name in globals() if name.startswith("test_")} - {"test_the_page_lists_these_tests"}
    assert set(re.findall(r"`(test_\w+)`", page)) == here
