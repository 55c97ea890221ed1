"""`explain` says where the side rows go."""

import networkx as nx
import pandas as pd
import pyomo.environ as pyo
from plugin_tools import crowded, transform, unpickled
from stored_data import every_archive

import pyomo_diseconomy as dis
from pyomo_diseconomy.pricing.resources import resource_instance
from pyomo_diseconomy.reading import read
from pyomo_diseconomy.structures.detection import detect


def with_side_rows(m):
    m.cap = pyo.Constraint(range(3), rule={i: m.work[i] <= 15 for i in range(3)})
    m.mixed = pyo.ConstraintList()
    m.mixed.add(sum(m.x[0, :]) <= 2)
    m.mixed.add(sum(m.x[1, :]) <= 2)
    m.mixed.add(m.work[0] + m.work[1] <= 20)
    m.idle = pyo.Constraint(expr=m.work[0] + m.work[2] <= 1000)
    m.budget = pyo.Constraint(expr=m.work[1] + m.work[2] <= 21)
    return m


def counts(explanation):
    return {name: row[row > 0].to_dict() for name, row in explanation.side_rows.iterrows()}


def test_rows_are_counted_by_component_and_place(model):
    seen = dis.explain(with_side_rows(model))
    assert list(seen.side_rows) == ["load_limits", "own", "flow_limits", "precedences", "hard"]
    assert counts(seen) == {"cap": {"load_limits": 3}, "mixed": {"own": 2, "hard": 1}, "budget": {"hard": 1}}
    assert "7 side rows" in seen.structure
    assert str(seen).splitlines()[4:7] == [
        "load limits  3 enforced in pricing: cap (3)",
        "own rows     2 enforced in pricing: mixed (2)",
        "hard rows    2 left to multipliers and the search: mixed (1), budget (1)",
    ]
    pd.testing.assert_frame_equal(unpickled(seen).side_rows, seen.side_rows)
    transform(model)
    assert str(dis.explain(model)) == str(seen)


def test_the_counts_are_those_that_pricing_works_with(model):
    switched = dis.applications.speed_scaling([[1, 2], [3, 1], [2, 2]], startup_cost=5)
    for m in (with_side_rows(model), switched):
        problem = read(m).problem
        instance = resource_instance(problem, detect(problem))
        limits, own, _, _, hard = dis.explain(m).side_rows.sum()
        assert limits + own == len(instance.enforced.rows)
        assert limits + own + hard == len(instance.decomposition.side_rows)


def test_a_demands_limit_and_a_precedence_have_their_own_places():
    m = pyo.ConcreteModel()
    graph = nx.wheel_graph(6).to_directed()
    m.y = pyo.Var(list(graph.edges), domain=pyo.Binary)
    m.flow = pyo.Constraint(
        graph.nodes, rule=lambda m, v: sum(m.y[v, :]) - sum(m.y[:, v]) == (v == 1) - (v == 3)
    )
    m.hops = pyo.Constraint(expr=sum(m.y.values()) <= 2)
    m.x = pyo.Var(range(2), range(5), domain=pyo.Binary)
    m.once = pyo.Constraint(range(2), rule=lambda m, task: sum(m.x[task, :]) == 1)
    m.after = pyo.Constraint(expr=sum(day * (m.x[1, day] - m.x[0, day]) for day in range(5)) >= 1)
    links = sum((m.y[u, v] + 2 * m.y[v, u]) ** 2 for u, v in graph.edges if u < v)
    m.cost = pyo.Objective(expr=links + sum((2 * m.x[0, day] + 3 * m.x[1, day]) ** 2 for day in range(5)))
    seen = unpickled(dis.explain(m))
    assert counts(seen) == {"hops": {"flow_limits": 1}, "after": {"precedences": 1}}
    assert seen.parts == 2 and "2 that share no row or term" in str(seen)


def test_a_model_without_side_rows_has_no_such_lines(model):
    seen = unpickled(dis.explain(model))
    assert seen.side_rows.shape == (0, 5) and len(str(seen).splitlines()) == 6


def test_names_may_hold_brackets_and_markup():
    m = pyo.ConcreteModel()
    m.site = pyo.Block(["<n[1]>"])
    site = crowded(m.site["<n[1]>"])
    site.cap = pyo.Constraint(["a[", "b]"], rule={"a[": site.work[0] <= 15, "b]": site.work[1] <= 15})
    seen = dis.explain(m)
    assert counts(seen) == {site.cap.name: {"load_limits": 2}}
    assert "<n[" not in seen._repr_html_()


def test_many_components_are_cut_short_in_print(model):
    for k in range(8):
        model.add_component(f"row{k}", pyo.Constraint(expr=model.work[0] + (k + 1) * model.work[1] <= 20 + k))
    seen = dis.explain(model)
    assert "row5 (1), and 2 more" in str(seen) and len(seen.side_rows) == 8


def test_a_schedules_side_rows_are_hard():
    m = dis.applications.completion_time_scheduling([[1, 2], [3, 1], [2, 2]], 1)
    assert counts(dis.explain(m)) == {}
    m.cap = pyo.Constraint(expr=m.loads[0] <= 3)
    m.before = pyo.Constraint(expr=m.completion[0] + 1 <= m.completion[1])
    m.due = pyo.Constraint(expr=m.completion[2] <= 4)
    assert counts(dis.explain(m)) == {"cap": {"hard": 1}, "before": {"hard": 1}}


@every_archive
def test_an_explanation_that_was_stored_without_them_opens(archive, model):
    state = dis.explain(model).__getstate__()
    del state["side_rows"], state["parts"]
    of_format_2 = dis.Explanation.__new__(dis.Explanation)
    of_format_2.__setstate__(state)
    for old in (archive.load("explanation"), of_format_2):
        assert unpickled(old).side_rows is None and "hard rows" not in str(old)
