"""The builders take data as it really comes, and name what they cannot use."""

import math
from decimal import Decimal

import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_diseconomy import applications as apps
from pyomo_diseconomy.errors import DataError

TIMES = pd.DataFrame([[1, 2], [3, 4]], ["a", "b"], ["x", "y"])
TRIP = [(0, 2, 2)]


def cost_with_all_chosen(model):
    for variable in model.component_data_objects(pyo.Var):
        if not variable.fixed:
            variable.value = 1
    return pyo.value(model.cost)


def line(**second_edge):
    return nx.Graph([(0, 1, {"weight": 5}), (1, 2, {"weight": 7, **second_edge})])


@pytest.mark.parametrize(
    "times",
    [
        [[1, None], [3, 4]],
        [[" 1 ", ""], ["3.0", Decimal(4)]],
        (("1", "N/A"), ("3", "4e0")),
        np.array([[1, np.inf], [3, 4]]),
        np.array([["1", "nan"], ["3", "4"]]),
        np.ma.masked_equal([[1, -1], [3, 4]], -1),
        *(
            pd.DataFrame([[1, None], [3, 4]]).astype(dtype)
            for dtype in ("Int64", "Float32", "string", "category")
        ),
    ],
)
def test_times_in_any_form(times):
    m = apps.load_balancing(times, "2")
    assert [index for index in m.assign if m.assign[index].fixed] == [(0, 1)]
    assert cost_with_all_chosen(m) == pytest.approx(math.hypot(4, 4))


def test_a_machine_that_can_run_nothing_has_no_load():
    m = apps.speed_scaling([[2, None]], 3, 2)
    assert cost_with_all_chosen(m) == 2
    assert pyo.value(m.loads[1]) == 0


@pytest.mark.parametrize(
    "weights",
    [
        [2, 5],
        ("2", "5"),
        {"b": 5, "a": 2},
        pd.Series({"b": 5, "a": 2}, dtype="Int64"),
        pd.DataFrame({"w": {"b": 5, "a": 2}}),
    ],
)
def test_weights_go_by_label_or_position(weights):
    m = apps.completion_time_scheduling(TIMES, weights, 2)
    m.completion.set_values({"a": 1, "b": 10})
    assert pyo.value(m.cost) == 502


@pytest.mark.parametrize(
    "demands",
    [
        TRIP,
        np.array(TRIP, float),
        [{"source": "0", "target": " 2.0", "amount": "2"}],
        {"amount": [2], "target": [2], "source": [0]},
        pd.DataFrame([[2, "x", 0, 2]], columns=[" Amount", "note", "SOURCE", "Target "]).convert_dtypes(),
    ],
)
@pytest.mark.parametrize("label", [int, float, str])
def test_demands_in_any_form(demands, label):
    m = apps.energy_routing(nx.relabel_nodes(line(), label), demands, 2)
    assert [m.net_flow[0, label(node)].ub for node in range(3)] == [1, 0, -1]
    assert cost_with_all_chosen(m) == 2 * 4**2


@pytest.mark.parametrize("spelling", [(0, 1), [0, 1], "(0, 1)", ("0", 1.0)])
def test_a_tuple_node_in_any_spelling(spelling):
    m = apps.energy_routing(nx.grid_2d_graph(2, 2), [(spelling, (1, 1), 1)], 2)
    assert m.net_flow[0, (0, 1)].ub == 1


@pytest.mark.parametrize(
    ("graph", "options", "cost"),
    [
        (line(coefficient="3", exponent=3), {}, 4**2 + 3 * 4**3),
        (line(), {"coefficient": "weight"}, 12 * 4**2),
        (line(), {"q": "weight"}, 4**5 + 4**7),
        (line(), {"q": {(1, 0): 1, (1, 2): 3}}, 4 + 4**3),
        (line(), {"coefficient": pd.Series({(2, 1): 0, (0, 1): 2})}, 2 * 4**2),
        (line(), {"q": np.array([1, 2]), "coefficient": 2}, 2 * (4 + 4**2)),
    ],
)
def test_link_coefficients_and_exponents(graph, options, cost):
    assert cost_with_all_chosen(apps.energy_routing(graph, TRIP, **options)) == cost


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (TIMES.replace({3: np.nan, 4: np.inf}), "No machine can run job 'b'"),
        (TIMES.replace({3: -3}), "time of job 'b' on machine 'x' must not be negative, but it is -3"),
        ([[1, -math.inf]], "must not be negative"),
        ([[1, "soon"]], "job 0 on machine 1 must be a number, but it is 'soon'"),
        ([[1, True]], "must be a number"),
        (TIMES.set_axis(["a", "a"]), "job label 'a' is a duplicate"),
        (TIMES.set_axis(["x", "x"], axis=1), "machine label 'x' is a duplicate"),
        (TIMES.set_axis(["a", None]), "job at position 1 has no usable label"),
        (TIMES.set_axis(pd.Index([1, (1, 2)])).set_axis(pd.Index([3, (2, 3)]), axis=1), "cannot tell"),
        (TIMES.iloc[:0], "empty"),
        ([], "empty"),
        ([[1, 2], [3]], "Row 1 of the times has 1 entries"),
        ([1, 2], "two dimensions"),
        (np.ones(3), "two dimensions"),
        ({"a": {"x": 1}}, "row per job"),
        (None, "must be a DataFrame"),
    ],
)
def test_bad_times_are_named(times, message):
    with pytest.raises(DataError, match=message):
        apps.load_balancing(times, 2)


@pytest.mark.parametrize(
    ("builder", "arguments", "message"),
    [
        (apps.load_balancing, (TIMES, 0.5), "q must be at least 1, but it is 0.5"),
        (apps.load_balancing, (TIMES, math.inf), "q must be a finite number"),
        (apps.load_balancing, (TIMES, [2, 3]), "one exponent"),
        (apps.speed_scaling, (TIMES, {"x": 2, "y": 0}, 1), "q of machine 'y' must be at least 1"),
        (apps.speed_scaling, (TIMES, 2, 0), "deadline must be above 0"),
        (apps.speed_scaling, (TIMES, 2, None), "deadline must be a finite number"),
        (apps.speed_scaling, (TIMES, 9, 1e-99), "deadline 1e-99"),
        (apps.completion_time_scheduling, (TIMES, [1], 2), "2 jobs, but 1 values of the weight"),
        (apps.completion_time_scheduling, (TIMES, pd.Series([1, 2]), 2), "job 'a'.*for 0, which is no job"),
        (
            apps.completion_time_scheduling,
            (TIMES, pd.Series([1, 2, 3], list("aab")), 2),
            "'a' is given twice",
        ),
        (apps.completion_time_scheduling, (TIMES, [1, -1], 2), "weight of job 'b' must not be negative"),
        (apps.completion_time_scheduling, (TIMES, [1, None], 2), "weight of job 'b' must be a finite"),
        (apps.energy_routing, (line(), [], 2), "demands are empty"),
        (apps.energy_routing, (line(), [(0, 9, 1)], 2), "target 9 of demand 0 is not a node"),
        (apps.energy_routing, (line(), [(0, 2, -1)], 2), "amount of demand 0 must not be negative"),
        (apps.energy_routing, (line(), [{"source": 0, "target": 2}], 2), "column named 'amount'"),
        (apps.energy_routing, (line(), pd.DataFrame(TRIP * 2, [5, 5]), 2), "demand label 5 is a duplicate"),
        (apps.energy_routing, (nx.DiGraph([(2, 0)]), TRIP, 2), "target 2 of demand 0 is unreachable"),
        (apps.energy_routing, (line(coefficient=math.inf), TRIP, 2), "unreachable"),
        (apps.energy_routing, (line(coefficient=-1), TRIP, 2), r"coefficient of edge \(1, 2\)"),
        (apps.energy_routing, (line(), TRIP, 0), "q must be at least 1"),
        (apps.energy_routing, (line(power=2), TRIP, "power"), r"\(0, 1\) has no attribute 'power'"),
        (apps.energy_routing, (nx.Graph([(1, "1")]), [("1.0", 1, 1)], 2), "could mean node 1 or node '1'"),
        (apps.balanced_spanning_tree, (nx.Graph(), 2), "empty"),
        (apps.balanced_spanning_tree, (line(weight=None), 2), "disconnected.*node 0 to node 2"),
        (apps.balanced_spanning_tree, (line(weight=-2), 2), r"weight of edge \(1, 2\) must not be negative"),
        (
            apps.balanced_spanning_tree,
            (nx.Graph([(0, 1, {"weight": 1}), (1, 2)]), 2),
            "no attribute 'weight'",
        ),
    ],
)
def test_other_bad_data_is_named(builder, arguments, message):
    with pytest.raises(DataError, match=message):
        builder(*arguments)
