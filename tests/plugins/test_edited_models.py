"""A model that is edited after it was transformed never gets a stale answer."""

import networkx as nx
import pyomo.environ as pyo
import pytest
from edits import EDITS, limited
from plugin_tools import enumerated, picture, solve, transform, unpickled

import pyomo_diseconomy as dis

LP_EDITS = {
    "a fixed copy": lambda lp: next(iter(lp.copy_of.values())).fix(1),
    "a bound": lambda lp: lp.configuration[0, 0].setub(5),
    "a deactivated row": lambda lp: lp.linking[0].deactivate(),
    "an added row": lambda lp: lp.add_component("mine", pyo.Constraint(expr=lp.model().x[0, 0] <= 0)),
    "the objective": lambda lp: lp.objective.set_value(lp.one[0]),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_is_noticed_and_applying_again_refreshes(edit, highs):
    m = limited()
    reference = limited()
    token = transform(m)
    highs.solve(m)
    EDITS[edit](m)
    EDITS[edit](reference)
    optimum = enumerated(reference)
    with pytest.raises(dis.StaleModelError, match="To refresh it, apply"):
        highs.solve(m)
    with pytest.raises(dis.DiseconomyError):
        dis.report(m)
    assert solve(m, rel_gap=0).problem.upper_bound == optimum
    transform(m)
    highs.solve(m)
    assert dis.report(m).objective == pyo.value(m.cost) == optimum
    transform(m, reverse=token)
    names = [
        [row.name for row in k.component_data_objects(pyo.Constraint, active=True)] for k in (m, reference)
    ]
    assert names[0] == names[1]


@pytest.mark.parametrize("edit", ["a Param", "an added row", "a deactivated row"])
def test_every_solver_hears_of_an_edit_also_in_a_copy(edit, lp_solver):
    transform(m := limited(), polish=False)
    EDITS[edit](m := unpickled(m.clone()))
    with pytest.raises(dis.StaleModelError):
        lp_solver.solve(m)


def test_an_edit_that_is_taken_back_does_no_harm(model, highs):
    transform(model)
    model.price[0] = 2
    model.note = pyo.Expression(expr=model.work[0])
    model.unused = pyo.Var()
    model.price[0] = 1
    highs.solve(model)
    assert dis.report(model).objective == pyo.value(model.cost)


def test_swapping_the_objective_is_noticed(model, highs):
    transform(model)
    model.configuration_lp.objective.deactivate()
    model.other = pyo.Objective(expr=model.work[0])
    with pytest.raises(dis.StaleModelError, match="2 active objectives"):
        highs.solve(model)
    model.cost.deactivate()
    with pytest.raises(dis.StaleModelError):
        highs.solve(model)
    assert solve(model).problem.upper_bound == 0


@pytest.mark.parametrize("edit", LP_EDITS)
def test_an_edit_of_our_block_is_noticed(model, lp_solver, edit):
    transform(model, polish=False)
    LP_EDITS[edit](model.configuration_lp)
    for run in (lp_solver.solve, solve):
        with pytest.raises(dis.StaleModelError, match="'configuration_lp' was edited.*again"):
            run(model)


def test_the_model_is_restored_after_our_block_was_deleted(model):
    before = picture(model)
    token = transform(model)
    model.del_component("configuration_lp")
    transform(model, reverse=token)
    assert picture(model) == before


def test_the_old_report_does_not_outlive_an_lp_solve_that_failed(model, highs):
    transform(model)
    highs.solve(model)
    model.never = pyo.Constraint(expr=sum(model.x[:, :]) >= 16)
    assert not pyo.check_optimal_termination(highs.solve(model, load_solutions=False))
    with pytest.raises(dis.StaleModelError):
        dis.report(model)


def test_the_old_report_does_not_outlive_a_solve_that_raised(model):
    solve(model)
    model.cost.sense = pyo.maximize
    with pytest.raises(dis.UnsupportedModelError):
        solve(model)
    with pytest.raises(dis.DiseconomyError, match="last run failed"):
        dis.report(model)


def test_a_failed_refresh_leaves_the_old_lp(model, highs):
    transform(model)
    model.price[0] = -1
    before = picture(model)
    with pytest.raises(dis.UnsupportedModelError):
        transform(model)
    assert picture(model) == before
    model.price[0] = 1
    highs.solve(model)


def test_a_declared_tree_is_read_again_and_again(highs):
    graph = nx.complete_graph(5)
    nx.set_edge_attributes(graph, {(u, v): 1 + u * v for u, v in graph.edges}, "weight")
    m = dis.applications.balanced_spanning_tree(graph, 2)
    rows = len(list(m.component_data_objects(pyo.Constraint, active=True)))
    token = transform(m)
    for copy in (m, m, m.clone(), unpickled(m)):
        highs.solve(copy)
        assert nx.is_tree(nx.Graph([edge for edge in copy.edge if copy.edge[edge].value]))
    m.edge[0, 1].fix(0)
    with pytest.raises(dis.StaleModelError):
        highs.solve(m)
    transform(m)
    highs.solve(m)
    transform(m, reverse=token)
    assert len(list(m.component_data_objects(pyo.Constraint, active=True))) == rows
