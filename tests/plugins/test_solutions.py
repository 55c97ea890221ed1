"""Keeping several solutions, loading them, and what is said after an edit."""

from contextlib import suppress

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from edits import EDITS, limited
from kinds_of_model import KINDS, objective_of
from plugin_tools import (
    NewFactory,
    assert_solved,
    by_both_routes,
    holds,
    jobs,
    similar_jobs,
    solve,
    unpickled,
)

import pyomo_diseconomy as dis
from pyomo_diseconomy.plugins.attached import likeness, records


def own_values(m):
    return tuple(variable.value for variable in m.component_data_objects(pyo.Var, descend_into=False))


@by_both_routes
@pytest.mark.parametrize("kind", KINDS)
def test_a_small_model_gives_its_very_best(run, kind):
    m, objectives = kind(np.random.default_rng(int(run is solve)))
    run(m, solutions=4, rel_gap=0)
    report = dis.report(m)
    assert report.status == "optimal"
    assert report.solutions == pytest.approx(objectives[:4])
    assert pyo.value(objective_of(m)) == pytest.approx(objectives[0])
    distinct = set()
    for rank, objective in enumerate(report.solutions):
        assert dis.load_solution(m, rank) == objective == pytest.approx(pyo.value(objective_of(m)))
        assert all(map(holds, m.component_data_objects(pyo.Constraint, descend_into=False)))
        distinct.add(own_values(m))
    assert len(distinct) == 4


def test_a_model_with_fewer_solutions_gives_them_all():
    m = jobs([[1, 2], [3, 5]])
    solve(m, solutions=10)
    assert dis.report(m).solutions == (9, 13, 26, 64)
    assert "13, 26, 64" in str(dis.report(m))
    for rank in (4, -1, 0.5, True, "1"):
        with pytest.raises(dis.OptionError, match="has 4 solutions"):
            dis.load_solution(m, rank)


def test_continuous_variables_alone_make_one_solution():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 5))
    m.enough = pyo.Constraint(expr=m.x[0] + m.x[1] >= 2)
    m.cost = pyo.Objective(expr=m.x[0] ** 2 + m.x[1] ** 2)
    solve(m, solutions=3)
    assert dis.report(m).solutions == pytest.approx([2])


@pytest.mark.parametrize("options", [{"rel_gap": 0.5}, {"rel_gap": 0, "time_limit": 2, "threads": 2}])
def test_a_larger_model_gives_as_many_as_are_asked_for(options):
    m = jobs(similar_jobs(7, 30), q=2.5)
    solve(m, solutions=5, samples=1, **options)
    objectives = dis.report(m).solutions
    assert list(objectives) == sorted(objectives)
    distinct = set()
    for rank in range(5):
        assert dis.load_solution(m, rank) == pytest.approx(pyo.value(m.cost))
        assert_solved(m)
        distinct.add(own_values(m))
    assert len(distinct) == 5


@by_both_routes
def test_clones_and_pickles_have_solutions_of_their_own(run, model):
    run(model, solutions=3)
    best = own_values(model)
    for copy in (model.clone(), unpickled(model)):
        assert dis.load_solution(copy, 2) == dis.report(model).solutions[2] == pyo.value(copy.cost)
        assert own_values(copy) != best
    assert own_values(model) == best


def test_the_new_interface_offers_them_all(model):
    loader = NewFactory("diseconomy").solve(model, solutions=3, load_solutions=False).solution_loader
    assert loader.get_number_of_solutions() == 3
    if not hasattr(loader, "solution"):
        pytest.skip("This Pyomo has no way to pick one.")
    for rank in loader.get_solution_ids():
        loader.solution(rank).load_vars()
        assert pyo.value(model.cost) == dis.report(model).solutions[rank]


def test_there_must_be_a_solution_to_load(model):
    with pytest.raises(dis.DiseconomyError, match="never solved"):
        dis.load_solution(model)
    model.never = pyo.Constraint(expr=sum(model.x.values()) <= 1)
    solve(model, solutions=2)
    with pytest.raises(dis.NoSolutionError, match="infeasible"):
        dis.load_solution(model)


@pytest.mark.parametrize("edit", [edit for edit in EDITS if edit != "a reactivated row"])
@pytest.mark.parametrize("copied", [lambda m: m, unpickled], ids=["itself", "pickled"])
def test_an_edit_is_told_and_loads_nothing(edit, copied, caplog):
    m = limited()
    solve(m, solutions=2)
    m = copied(m)
    assert not dis.report(m).model_changed
    assert not caplog.text
    EDITS[edit](m)
    values = own_values(m)
    report = dis.report(m)
    assert report.model_changed
    assert "has changed since" in caplog.text
    assert "has changed since" in str(report)
    with pytest.raises(dis.StaleModelError, match="has changed since"):
        dis.load_solution(m, 1)
    assert own_values(m) == values


def test_what_decides_nothing_is_no_edit(model, caplog):
    solve(model)
    model.shown = pyo.Expression(expr=2 * model.work[0])
    model.x[0, 0].value = None
    model.price[0] = 2
    model.price[0] = 1.0
    assert not dis.report(model).model_changed
    assert not caplog.text


def test_a_report_of_infeasibility_is_outdated_by_the_cure(model):
    model.never = pyo.Constraint(expr=model.x[0, 0] >= 2)
    solve(model)
    assert not dis.report(model.clone()).model_changed
    model.never.deactivate()
    assert dis.report(model).model_changed


def test_another_release_loads_what_still_fits(model, monkeypatch, caplog):
    solve(model, solutions=2)
    model = unpickled(model)
    records.record_of(model).likeness._as_read = "as another release read it"
    monkeypatch.setattr(likeness, "code_digest", lambda: "this release")
    assert not dis.report(model).model_changed
    assert "read the model differently" in caplog.text
    assert dis.load_solution(model, 1) == pyo.value(model.cost)
    second = own_values(model)
    dis.load_solution(model, 0)
    model.not_the_best = pyo.Constraint(expr=sum(x for x in model.x.values() if x.value) <= 4)
    dis.load_solution(model, 1)
    with pytest.raises(dis.StaleModelError):
        dis.load_solution(model, 0)
    assert own_values(model) == second


@by_both_routes
def test_a_builders_solution_warns_until_the_model_is_solved_again(run, caplog):
    m = dis.applications.energy_routing(nx.cycle_graph(4), [(0, 1, 2)], q=2)
    run(m)
    assert dis.applications.solution(m).edges[0, 1]["load"] == 2
    assert not caplog.text
    used = next(each for each in m.component_data_objects(pyo.Var, descend_into=False) if each.value == 1)
    m.closed = pyo.Constraint(expr=used <= 0)
    dis.applications.solution(m)
    assert "has changed since it was solved" in caplog.text
    caplog.clear()
    m.never = pyo.Constraint(expr=used >= 1)
    with suppress(dis.InfeasibleError):
        run(m, warmstart=True)
    dis.applications.solution(m)
    assert "has changed since it was solved" in caplog.text
    caplog.clear()
    m.del_component(m.never)
    run(m)
    assert dis.applications.solution(m).edges[0, 1]["load"] == 0
    assert not caplog.text
