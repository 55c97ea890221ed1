"""Graphs as they come from files and edge lists."""

import io
import math

import networkx as nx
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_diseconomy import applications as apps
from pyomo_diseconomy.errors import DataError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# The path a - b - c with the weights 2 and 3.
COST = 2**2 + 5**2 + 3**2


def path(first, second, kind=nx.Graph, **graph_attributes):
    return kind([("a", "b", first), ("b", "c", second)], **graph_attributes)


def edge_list(text):
    return nx.from_pandas_edgelist(pd.read_csv(io.StringIO("source,target,Weight\n" + text)), edge_attr=True)


def through(file_format, graph):
    file = io.BytesIO()
    getattr(nx, f"write_{file_format}")(graph, file)
    file.seek(0)
    return getattr(nx, f"read_{file_format}")(file)


def tree_cost(graph, **options):
    model = apps.balanced_spanning_tree(graph, **options)
    model.edge.set_values(dict.fromkeys(model.edge, 1))
    cost = pyo.value(model.cost)
    assert sum(dict(apps.solution(model).nodes(data="cost")).values()) == pytest.approx(cost)
    return cost


@pytest.mark.parametrize(
    "graph",
    [
        path({"Weight": 2}, {"Weight": 3}),
        path({" weight": 2}, {"\ufeffWEIGHT\xa0": "3"}, nx.MultiDiGraph),
        path({"Weight": 2, "WEIGHT": "2.0"}, {"weight": 3}),
        path({"weight": 2, "Weight": 9}, {"weight": 3, "Weight": 9}),
        path({}, {"Weight": 3}, edge_default={"weight": 2}),
        path({"weight": pd.Timedelta(seconds=2)}, {"weight": "0:00:03"}),
        edge_list("a,b,2\n,,\nb,c,3\nTotal,,5\n"),
    ],
)
def test_the_weights_of_a_tree(graph):
    assert tree_cost(graph) == COST


@pytest.mark.parametrize("file_format", ["graphml", "gexf", "gml"])
def test_the_defaults_of_a_file_count(file_format):
    graph = path({}, {"Length": 3.0}, edge_default={"Length": 2.0}, node_default={"Coefficient": 10.0})
    graph.nodes["b"]["Coefficient"] = 1.0
    graph = through(file_format, graph)
    assert tree_cost(graph, weight="length") == 10 * 2**2 + 5**2 + 10 * 3**2
    model = apps.energy_routing(graph, [("a", "b", 10)], coefficient="LENGTH")
    model.route.set_values({index: int(index[1:] == ("a", "b")) for index in model.route})
    assert pyo.value(model.cost) == 200


def test_an_edge_in_a_gexf_file_weighs_one_by_default():
    assert tree_cost(through("gexf", path({}, {"weight": 3}))) == 1 + 4**2 + 3**2


def test_link_attributes_in_any_case():
    graph = path({"Coefficient ": 3}, {"EXPONENT": 3}, edge_default={"coefficient": 5})
    model = apps.energy_routing(graph, [("a", "c", 2)])
    model.route.set_values({index: int(index[1] < index[2]) for index in model.route})
    assert pyo.value(model.cost) == 3 * 2**2 + 5 * 2**3


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph])
def test_weights_from_a_table_of_edges(kind):
    table = pd.DataFrame({"From": ["c", "a", "Total"], "To": ["b", "b", None], "km": [3, 2, 5]})
    assert tree_cost(path({}, {}, kind), weight=table) == COST


def test_parallel_edges_need_their_keys():
    graph = nx.MultiGraph([("a", "b"), ("a", "b")])
    with pytest.raises(DataError, match=r"none is given for edge \('a', 'b', 0\)"):
        apps.balanced_spanning_tree(graph, weight={("a", "b"): 1})


def test_a_weight_under_a_longer_name_is_pointed_out():
    graph = path({"Weight (km)": 2}, {"Weight (km)": 3})
    with pytest.warns(UserWarning, match=r"weight='Weight \(km\)'"):
        assert tree_cost(graph) == tree_cost(graph, weight=1) == 6


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (path({"Weight": 2, "WEIGHT": 9}, {"Weight": 3}), "either could be the 'weight'"),
        (path({"weight": 2, "Weight": 9}, {"Weight": 3}), r"'weight' of edge \('b', 'c'\)"),
        (path({"weight": math.nan, "Weight": 2}, {"weight": 3}), "either could be"),
        (path({"Weight": 2}, {}), "edge_default"),
        (path({"weight": "2 m"}, {"weight": "3 m"}), "must be a number"),
        (path({"weight": "2 min"}, {"weight": 3}), "without a unit"),
        (edge_list("a,b,2\nb,,3\n"), "node 'b' has a blank"),
        (edge_list("a, b,2\nb,c,3\n"), "padding"),
    ],
)
def test_an_ambiguous_graph_is_explained(graph, message):
    with pytest.raises(DataError, match=message):
        apps.balanced_spanning_tree(graph)
