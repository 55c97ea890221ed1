"""`explain` says where the side rows go."""

import pandas as pd
import pyomo.environ as pyo
from plugin_tools import crowded, transform, unpickled
from stored_data import every_archive

import pyomo_diseconomy as dis
from pyomo_diseconomy.pricing.instance import Instance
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
    return {name: row.tolist() for name, row in explanation.side_rows.iterrows()}


def test_rows_are_counted_by_component_and_place(model):
    seen = dis.explain(with_side_rows(model))
    assert list(seen.side_rows) == ["load_limits", "own", "hard"]
    assert counts(seen) == {"cap": [3, 0, 0], "mixed": [0, 2, 1], "budget": [0, 0, 1]}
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
        instance = Instance(problem, detect(problem))
        limits, own, hard = dis.explain(m).side_rows.sum()
        assert limits + own == len(instance.enforced.rows)
        assert limits + own + hard == len(instance.decomposition.side_rows)


def test_a_model_without_side_rows_has_no_such_lines(model):
    seen = unpickled(dis.explain(model))
    assert seen.side_rows.shape == (0, 3) and len(str(seen).splitlines()) == 6


def test_names_may_hold_brackets_and_markup():
    m = pyo.ConcreteModel()
    m.site = pyo.Block(["<n[1]>"])
    site = crowded(m.site["<n[1]>"])
    site.cap = pyo.Constraint(["a[", "b]"], rule={"a[": site.work[0] <= 15, "b]": site.work[1] <= 15})
    seen = dis.explain(m)
    assert counts(seen) == {site.cap.name: [2, 0, 0]}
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
    assert counts(dis.explain(m)) == {"cap": [0, 0, 1], "before": [0, 0, 1]}


@every_archive
def test_an_explanation_that_was_stored_without_them_opens(archive, model):
    state = dis.explain(model).__getstate__()
    del state["side_rows"]
    of_format_2 = dis.Explanation.__new__(dis.Explanation)
    of_format_2.__setstate__(state)
    for old in (archive.load("explanation"), of_format_2):
        assert unpickled(old).side_rows is None and "hard rows" not in str(old)
