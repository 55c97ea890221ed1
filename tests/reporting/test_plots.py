"""What the pictures show. Each is also rendered, since matplotlib parses labels only then."""

import io
import sys
from types import SimpleNamespace
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from pyomo_diseconomy import plots
from pyomo_diseconomy.errors import DataError, DiseconomyError

matplotlib = pytest.importorskip("matplotlib")
Figure = pytest.importorskip("matplotlib.figure").Figure
BAD_MATH = r"$\oops{$"
ODD_LABELS = ["$x$", "<b>", "_a", r"\$", BAD_MATH]


def drawn(picture, data, **options):
    ax = Figure().subplots()
    assert picture(data, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def progress_of(*rows):
    return SimpleNamespace(progress=pd.DataFrame(list(rows), columns=["time", "bound", "incumbent"]))


def terms_of(loads):
    return SimpleNamespace(terms=pd.DataFrame({"load": loads}))


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.mark.parametrize("sign", [1, -1])
def test_progress_is_fitted_to_the_last_values(sign):
    rows = [(0, -np.inf, np.nan), (0.1, 0, np.inf), (0.2, 50, 1e6), (1, 99, 103), (2, 100, 101)]
    ax = drawn(plots.progress, progress_of(*((time, sign * b, sign * i) for time, b, i in rows)))
    low, high = sorted(sign * limit for limit in ax.get_ylim())
    assert 90 < low < 100 and 101 < high < 110
    assert ax.get_title("right") == "gap 0.99%"


@pytest.mark.parametrize("rows", [[], [(0, -np.inf, np.inf)], [(0, 0, 0)], [(0, 1, np.nan), (1, 5, np.nan)]])
def test_progress_with_little_to_show(rows):
    low, high = drawn(plots.progress, progress_of(*rows)).get_ylim()
    assert -10 < low < high < 10


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("columns", [1, 3])
def test_the_legend_of_progress_covers_nothing_and_stays_on_the_figure(layout, columns):
    figure = Figure(layout=layout)
    ax = figure.subplots(1, columns, squeeze=False)[0, 0]
    # Values this large get their power of ten above the axis.
    plots.progress(progress_of((0, 8e10, 2e11), (1, 9e10, 1e11)), ax)
    figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert ax.get_title("right") == "gap 10.00%"
    # The data, the gap and the power of ten all lie above the axis's label.
    assert 0 <= legend.y0 < legend.y1 <= ax.xaxis.label.get_window_extent().y0 + 1 < ax.bbox.y0
    assert legend.x0 >= 0 and legend.x1 <= figure.bbox.width / columns + 20


def odd_graph():
    graph = nx.cycle_graph(ODD_LABELS)
    nx.set_edge_attributes(graph, 1, "load")
    return graph


def written(figure):
    """The strings in the figure, as an SVG file has them. A formula would be in pieces."""
    for ax in figure.axes:
        for text in ax.texts:
            text.set_path_effects([])  # an outlined text would be written as shapes
    file = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, format="svg")
    return {text.text for text in ElementTree.fromstring(file.getvalue()).findall(".//{*}text")}


@pytest.mark.parametrize("parse_math", [True, False])
def test_labels_stay_text(parse_math):
    jobs = [f"{label} job" for label in ODD_LABELS]
    many = dict.fromkeys(range(plots.MOST_NAMES), 1) | {"$x$": 2}
    cases = [
        (plots.loads, terms_of(dict.fromkeys(ODD_LABELS, 1)), ODD_LABELS),
        (plots.loads, terms_of(many), ["largest: $x$"]),
        (plots.gantt, pd.DataFrame({"machine": ODD_LABELS, "time": 1}, jobs), ODD_LABELS + jobs),
        (plots.network, odd_graph(), ODD_LABELS),
        (plots.tree, odd_graph(), ODD_LABELS),
    ]
    with matplotlib.rc_context({"text.parse_math": parse_math}):
        for picture, data, labels in cases:
            ax = picture(data, Figure().subplots())
            assert set(labels) <= written(ax.figure), picture.__name__


def test_pictures_that_measure_their_text_can_be_drawn_in_subfigures():
    figure = Figure((12, 4), layout="constrained")
    axes = [part.subplots() for part in figure.subfigures(1, 3)]
    plots.progress(progress_of((1, 9, 10)), axes[0])
    plots.gantt(pd.DataFrame({"machine": ["lathe"], "time": [1]}, ["shaft"]), axes[1])
    plots.tree(nx.path_graph(["left", "hub", "right"]), axes[2])
    assert {"proven bound", "shaft", "hub"} <= written(figure)


def test_few_loads_are_named_and_many_form_a_profile():
    ax = drawn(plots.loads, terms_of({"small": 1, BAD_MATH: 3, "middle": 2}))
    assert row_names(ax) == [BAD_MATH, "middle", "small"]
    assert [bar.get_width() for bar in ax.patches] == [3, 2, 1]
    ax = drawn(plots.loads, terms_of(np.arange(500)))
    assert ax.patches[0].get_data().values.tolist() == list(range(499, -1, -1))
    assert not drawn(plots.loads, terms_of([])).patches


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_a_network_keeps_its_links_apart_and_widens_the_loaded_ones(kind):
    graph = kind()
    graph.add_weighted_edges_from(
        [(BAD_MATH, 1, 4), (1, BAD_MATH, 2), (1, (2, 3), 0), (1, (2, 3), 1)], "load"
    )
    ax = drawn(plots.network, graph)
    middles = {tuple(link.get_path().vertices[1].round(3)) for link in ax.patches}
    assert len(middles) == graph.number_of_edges()
    widths = [link.get_linewidth() for link in ax.patches]
    assert widths == sorted(set(widths))
    assert ax.figure.axes[1].get_ylim() == (0, max(load for *_, load in graph.edges(data="load")))
    assert BAD_MATH in [text.get_text() for text in ax.texts]


def test_positions_come_from_the_argument_then_the_nodes_then_a_fixed_layout():
    def points(graph, **options):
        return drawn(plots.tree, graph, **options).collections[-1].get_offsets().tolist()

    graph = nx.path_graph(3)
    assert points(graph) == points(graph)
    nx.set_node_attributes(graph, {node: [node, 5] for node in graph}, "pos")
    assert points(graph) == [[0, 5], [1, 5], [2, 5]]
    assert points(graph, pos={node: (7, node) for node in graph}) == [[7, 0], [7, 1], [7, 2]]
    with pytest.raises(DataError, match="node 1 has no position"):
        points(graph, pos={0: (0, 0)})


@pytest.mark.parametrize(
    "columns", [{"start": [0, 0, 5], "completion": [5, 4, 5.01]}, {"time": [5, 4, 0.01]}]
)
def test_gantt_draws_every_job_and_names_those_that_fit(columns):
    schedule = pd.DataFrame({"machine": [("hall", 1), 2, ("hall", 1)], **columns}, [BAD_MATH, "b", "tiny"])
    ax = drawn(plots.gantt, schedule)
    bars = [(bar.get_center()[1], bar.get_x(), bar.get_width()) for bar in ax.patches]
    assert np.allclose(bars, [(1, 0, 5), (0, 0, 4), (1, 5, 0.01)])
    assert row_names(ax) == ["2", "('hall', 1)"]
    assert [text.get_text() for text in ax.texts] == [BAD_MATH, "b"]


@pytest.mark.parametrize(
    "text",
    [
        ",machine,time\na,x,5\nb,y,4\nc,x,2\n,,\nTotal,,11\n",
        "Job, Machine, Start, Completion\na,x,0:00:00,0:00:05\nb,y,0:00:00,0:00:04\nc,x,0:00:05,0:00:07\n",
    ],
)
def test_gantt_draws_a_schedule_from_a_file(text):
    ax = drawn(plots.gantt, pd.read_csv(io.StringIO(text)))
    assert [(bar.get_x(), bar.get_width()) for bar in ax.patches] == [(0, 5), (0, 4), (5, 2)]
    assert [text.get_text() for text in ax.texts] == ["a", "b", "c"]


def test_loads_from_a_file_leave_out_their_total():
    ax = drawn(plots.loads, pd.read_csv(io.StringIO(",Load\na,1\nb,3\nTotal,4\n")))
    assert row_names(ax) == ["b", "a"]


def test_graph_attributes_match_in_any_case_and_have_defaults():
    graph = nx.Graph([(0, 1, {"Weight": "5", " Load": "7"}), (1, 2)], edge_default={"weight": 3, "load": 9})
    graph.add_nodes_from((node, {"Pos": f"({node}, 1)", "NAME": "abc"[node]}) for node in range(3))
    assert drawn(plots.network, graph).figure.axes[1].get_ylim() == (0, 9)
    ax = drawn(plots.tree, graph)
    assert ax.figure.axes[1].get_ylim() == (0, 8)
    assert ax.collections[-1].get_offsets().tolist() == [[0, 1], [1, 1], [2, 1]]
    assert [text.get_text() for text in ax.texts] == ["a", "b", "c"]


def test_the_wrong_data_is_explained():
    with pytest.raises(DataError, match="time of row 0 must be a number, but it is 'soon'"):
        plots.gantt(pd.DataFrame({"machine": [1], "time": ["soon"]}))
    with pytest.raises(DataError, match="has no 'load'"):
        plots.network(nx.path_graph(2))
    with pytest.raises(DataError, match="completion"):
        plots.gantt(pd.DataFrame({"machine": [1]}))


def test_without_matplotlib_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(DiseconomyError, match="pip install matplotlib"):
        plots.loads(terms_of([1]))
