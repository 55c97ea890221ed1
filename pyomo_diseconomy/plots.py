"""Pictures of a solve and of the applications' solutions. They need the extra `plot`.

Each function draws on the Axes `ax`, or on a new figure, and returns the Axes. None shows the figure.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from pyomo_diseconomy.errors import DataError, DiseconomyError
from pyomo_diseconomy.inputs.graph_attributes import attribute_values
from pyomo_diseconomy.inputs.plot_data import attribute_numbers, job_table, load_series, progress_table

BLUE = "#2b6cb0"
ORANGE = "#dd6b20"
GREY = "#c3c9d1"
INK = "#2d3748"
JOB_COLOURS = ("#9ecae9", "#fdbf86", "#a8d8a0", "#cdb8e3", "#f5b0b0", "#e6d690")
# Beyond this many terms, nodes or machines, their names would run into each other.
MOST_NAMES = 50
LONGEST_NAME = 32
# The Kamada-Kawai layout is too slow for more nodes.
MOST_KAMADA_KAWAI_NODES = 300
# Between parallel edges, as the `rad` of matplotlib's arc3.
ARC_SPACING = 0.26
# Where a name can sit beside its node, and how it is then aligned.
SIDES = {
    (0, 1): ("center", "bottom"),
    (0, -1): ("center", "top"),
    (1, 0): ("left", "center"),
    (-1, 0): ("right", "center"),
    (0.8, 0.8): ("left", "bottom"),
    (-0.8, 0.8): ("right", "bottom"),
    (0.8, -0.8): ("left", "top"),
    (-0.8, -0.8): ("right", "top"),
}
# Values this close, relative to their size, differ only by rounding.
FLAT = 1e-9
# For users' labels: neither matplotlib's math parser nor TeX may read them, whatever the rcParams say.
VERBATIM = {"parse_math": False, "usetex": False}


class ZoomParams(NamedTuple):
    """How far the vertical axis of `progress` reaches beyond the last bound and solution.

    Attributes
    ----------
    gaps
        At least this many times the final gap.
    late_changes, most_late_reach
        At least this many times the change in the solve's second half, up to this share of the objective.
    least_reach
        At least this share of the objective.
    margin, flat_margin
        Blank space, as a share of the range shown, or of the objective if there is no range.
    """

    gaps: float = 5
    late_changes: float = 2
    most_late_reach: float = 0.05
    least_reach: float = 0.005
    margin: float = 0.08
    flat_margin: float = 0.01


PARAMS = ZoomParams()


def progress(report: Any, ax: Any = None) -> Any:
    """Draw the proven bound and the best solution's objective over time.

    The vertical axis is fitted to the end of the solve, so poor early values may lie outside it. The final
    gap stands above the plot, and the legend below it.

    Parameters
    ----------
    report : Report
        From `pyomo_diseconomy.report`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    """
    table = progress_table(report)
    table = table.where(np.isfinite(table))
    ax = _axes(ax, 6.4, 3.8)
    time, bound, incumbent = table.to_numpy().T
    ax.fill_between(time, bound, incumbent, step="post", color=GREY, alpha=0.3, linewidth=0)
    last = [-1] if len(time) else []
    style = {"where": "post", "lw": 2, "marker": "o", "markevery": last}
    # The lower dot is the larger, so that both show when the gap is closed.
    ax.step(time, incumbent, color=ORANGE, label="best solution", markersize=9, **style)
    ax.step(time, bound, color=BLUE, label="proven bound", markersize=5, **style)
    limits = _final_limits(table)
    if limits:
        ax.set_ylim(*limits)
    if len(table) and np.isfinite(incumbent[-1] - bound[-1]) and incumbent[-1]:
        gap = abs((incumbent[-1] - bound[-1]) / incumbent[-1])
        ax.set_title(f"gap {gap:.2%}", loc="right", color=INK, **VERBATIM)
    ax.set_xlim(left=0)
    ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 9))
    _finish(ax, "time (s)", "objective", grid="y")
    _legend_below(ax)
    return ax


def loads(report: Any, ax: Any = None) -> Any:
    """Draw the load of each term, largest first: as named bars, or as a profile if there are many.

    Parameters
    ----------
    report : Report
        From `pyomo_diseconomy.report`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    """
    load = load_series(report).sort_values(ascending=False, kind="stable")
    if len(load) > MOST_NAMES:
        ax = _axes(ax, 6.4, 3.8)
        ax.stairs(load.to_numpy(), np.arange(len(load) + 1), fill=True, color=BLUE)
        ax.set_xlim(0, len(load))
        ax.set_title(f"largest: {_text(load.index[0])}", loc="left", color=INK, **VERBATIM)
        return _finish(ax, f"{len(load)} terms, by falling load", "load", grid="y")
    ax = _axes(ax, 6.4, 1.4 + 0.22 * len(load))
    bars = ax.barh(range(len(load)), load.to_numpy(), color=BLUE, height=0.7)
    ax.bar_label(
        bars,
        [f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}" for value in load],
        padding=3,
        fontsize=8,
        color=INK,
    )
    ax.margins(x=0.1)
    _name_rows(ax, load.index)
    return _finish(ax, "load", "", grid="x")


def network(graph: nx.Graph, ax: Any = None, *, pos: Any = None, labels: bool | None = None) -> Any:
    """Draw a network, with each link's width and colour showing its load. Unused links are dotted.

    Parameters
    ----------
    graph : networkx.Graph
        With `load` on its edges, as `applications.solution` returns it for `energy_routing`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    pos : mapping or str, optional
        Each node's (x, y), or the node attribute that holds it. The default is the attribute `pos` if all
        nodes have it, and otherwise a seeded layout.
    labels : bool, optional
        Whether to name the nodes, by their attribute `name` or else their label. By default, if they are few.
        A name that has no room is left out.
    """
    loads = attribute_numbers(graph, "edge", "load")
    for edge in graph.edges:
        if edge not in loads:
            raise DataError(f"The edge {edge!r} has no 'load'. Draw what applications.solution returns.")
    edges = [(edge[0], edge[1], load) for edge, load in loads.items()]
    place = _positions(graph, pos)
    ax = _axes(ax, 6.4, 6.4)
    scale = _colour_bar(ax, [load for _, _, load in edges], "link load")
    # The heaviest links are drawn last, and so on top.
    for (u, v, load), arc in sorted(zip(edges, _arcs(graph), strict=True), key=lambda pair: pair[0][2]):
        if u != v:  # a self-loop is on no path
            ax.add_patch(_link(place[u], place[v], arc, graph.is_directed(), load, scale))
    return _draw_nodes(ax, graph, place, labels, s=26, color="white")


def tree(graph: nx.Graph, ax: Any = None, *, pos: Any = None, labels: bool | None = None) -> Any:
    """Draw a tree, with each node's colour showing its load.

    Parameters
    ----------
    graph : networkx.Graph
        As `applications.solution` returns it for `balanced_spanning_tree`. A node without a `load` shows
        its degree, weighted by the edges' `weight`.
    ax, pos, labels
        As for `network`.
    """
    place = _positions(graph, pos)
    given = attribute_numbers(graph, "node", "load")
    degree = dict.fromkeys(graph, 0.0)
    if len(given) < len(graph):
        weights = attribute_numbers(graph, "edge", "weight")
        for edge in graph.edges:
            for end in edge[:2]:
                degree[end] += weights.get(edge, 1)
    load = [given.get(node, degree[node]) for node in graph]
    ax = _axes(ax, 6.4, 5.4)
    scale = _colour_bar(ax, load, "node load")
    from matplotlib.collections import LineCollection

    ax.add_collection(
        LineCollection([(place[u], place[v]) for u, v in graph.edges()], color="#8a94a3", lw=1.6)
    )
    size = np.clip(4000 / len(graph), 15, 110)
    return _draw_nodes(ax, graph, place, labels, s=size, color=scale.to_rgba(np.array(load, float)))


def gantt(schedule: pd.DataFrame, ax: Any = None) -> Any:
    """Draw a Gantt chart: a row per machine, and a bar per job with its name where that fits.

    Parameters
    ----------
    schedule : pandas.DataFrame
        By job, with `machine`, `start` and `completion`, as `applications.solution` returns it. Given `time`
        in place of the last two, as for load balancing, each machine runs its jobs in the table's order.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    """
    jobs = job_table(schedule).sort_values("start")
    machines = list(dict.fromkeys(jobs["machine"]))
    # Shorter names first, so that "m2" comes before "m10"; labels of mixed types cannot be compared.
    machines.sort(key=lambda machine: (len(str(machine)), str(machine)))
    rows = pd.Series([machines.index(machine) for machine in jobs["machine"]], dtype=int)
    # Neighbours in a row differ in colour, and each row starts with another.
    shades = rows.groupby(rows).cumcount() + 2 * rows
    start = jobs["start"].to_numpy(float)
    end = jobs["completion"].to_numpy(float)
    ax = _axes(ax, 8, min(1.2 + 0.32 * len(machines), 12))
    colours = [JOB_COLOURS[k % len(JOB_COLOURS)] for k in shades]
    bars = ax.barh(rows, end - start, left=start, height=0.74, color=colours, edgecolor="white", lw=0.8)
    ax.set_xlim(0, 1.02 * end.max(initial=0) or 1)
    _name_rows(ax, machines)
    _finish(ax, "time", "machine", grid="x")
    _settle(ax)
    style = {"ha": "center", "va": "center", "fontsize": 7.5, "color": INK, **VERBATIM}
    for job, bar in zip(jobs.index, bars, strict=True):
        name = ax.text(*bar.get_center(), _text(job), **style)
        if not (name.get_window_extent().size + 1 <= bar.get_window_extent().size).all():
            name.remove()
    return ax


def _axes(ax: Any, width: float, height: float) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise DiseconomyError(
            "Pictures need matplotlib. Install it with `pip install matplotlib`, or with our extra `plot`."
        ) from error
    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def _finish(ax: Any, xlabel: str, ylabel: str, grid: str) -> Any:
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.grid(axis=grid, color=GREY, alpha=0.5, linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _settle(ax: Any) -> Any:
    """Lay the whole figure out, so that boxes can be measured, and return it."""
    figure = ax.figure.figure  # the first may be a subfigure
    figure.draw_without_rendering()
    return figure


def _legend_below(ax: Any) -> None:
    """Under the axis's label, where it covers neither data nor titles, however narrow the Axes is."""
    from matplotlib.transforms import offset_copy

    had_legend = ax.get_legend() is not None
    figure = _settle(ax)
    drop = (ax.bbox.y0 - ax.xaxis.label.get_window_extent().y0) / figure.dpi
    anchor = {"bbox_to_anchor": (0.5, 0), "bbox_transform": offset_copy(ax.transAxes, figure, y=-drop)}
    for columns in (2, 1):
        legend = ax.legend(frameon=False, ncols=columns, loc="upper center", borderaxespad=0, **anchor)
        box = legend.get_window_extent()
        if box.width <= ax.bbox.width:
            break
    if figure.get_layout_engine() is None and not had_legend:
        # Nothing else will make room, so the Axes gives some up, as it does for a colour bar.
        left, bottom, width, height = ax.get_position().bounds
        room = height * min(box.height / ax.bbox.height, 0.5)
        ax.set_position((left, bottom + room, width, height - room))
        ax.set_in_layout(True)  # set_position hides it from a later layout


def _text(label: Any) -> str:
    """The label, shortened. Draw it with `VERBATIM`."""
    text = str(label)
    if len(text) > LONGEST_NAME:
        text = f"{text[: LONGEST_NAME // 2]}…{text[1 - LONGEST_NAME // 2 :]}"
    return text


def _name_rows(ax: Any, labels: Iterable[Any]) -> None:
    names = [_text(label) for label in labels]
    step = 1 + (len(names) - 1) // MOST_NAMES or 1
    ax.set_yticks(range(0, len(names), step), names[::step], fontsize=9, **VERBATIM)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(names) - 0.4, -0.6)


def _final_limits(table: pd.DataFrame) -> tuple[float, float] | None:
    """Limits around the last values, with as much of the earlier ones as leaves the final gap visible."""
    values = table[["bound", "incumbent"]].ffill()
    last = values.tail(1).dropna(axis=1).to_numpy()
    if not last.size:
        return None
    low = last.min()
    high = last.max()
    halfway = values[table["time"] <= table["time"].max() / 2].tail(1).to_numpy()
    late_change = np.nan_to_num(np.abs(halfway - values.tail(1).to_numpy())).max(initial=0)
    size = max(abs(low), abs(high)) or 1
    late_reach = min(PARAMS.late_changes * late_change, PARAMS.most_late_reach * size)
    reach = max(PARAMS.gaps * (high - low), late_reach, PARAMS.least_reach * size)
    low = max(low - reach, values.min().min())
    high = min(high + reach, values.max().max())
    is_flat = high - low <= FLAT * size
    margin = PARAMS.flat_margin * size if is_flat else PARAMS.margin * (high - low)
    return low - margin, high + margin


def _positions(graph: nx.Graph, pos: Any) -> dict[Any, np.ndarray]:
    if not len(graph):
        raise DataError("The graph has no nodes to draw.")
    is_default = pos is None
    if is_default or isinstance(pos, str):
        pos = attribute_values(graph, "node", pos or "pos")
    elif isinstance(pos, pd.DataFrame) and all(node in pos.index for node in graph):
        pos = pos.T
    if is_default and any(pos.get(node) is None for node in graph):
        shape = nx.empty_graph(graph)  # without attributes, which the layouts would take for lengths
        shape.add_edges_from(graph.edges())
        small = len(shape) <= MOST_KAMADA_KAWAI_NODES and nx.is_connected(shape)
        return nx.kamada_kawai_layout(shape) if small else nx.spring_layout(shape, seed=0)
    place = {}
    for node in graph:
        try:
            # Graph files hold a position as text, such as "(1, 2)" or Graphviz's "1,2!".
            point = pos[node].strip("()[]! ").split(",") if isinstance(pos[node], str) else pos[node]
            place[node] = np.array(point, float).reshape(2)
        except (LookupError, TypeError, ValueError):
            raise DataError(f"The node {node!r} has no position of the form (x, y).") from None
    return place


def _arcs(graph: nx.Graph) -> list[float]:
    """For each edge, the `rad` of an arc that keeps it clear of the others between the same two nodes."""
    number = {node: position for position, node in enumerate(graph)}
    total = Counter(map(frozenset, graph.edges()))
    drawn: Counter[frozenset[Any]] = Counter()
    arcs = []
    for u, v in graph.edges():
        pair = frozenset((u, v))
        arc = ARC_SPACING * (drawn[pair] - (total[pair] - 1) / 2)
        arcs.append(arc if number[u] < number[v] else -arc)
        drawn[pair] += 1
    return arcs


def _link(start: Any, end: Any, arc: float, is_directed: bool, load: float, scale: Any) -> Any:
    from matplotlib.patches import FancyArrowPatch

    if load:
        style = {"color": scale.to_rgba(load), "lw": 1 + 4 * scale.norm(load)}
    else:
        style = {"color": GREY, "lw": 1, "ls": ":"}
    gap = 4 if is_directed else 0
    return FancyArrowPatch(
        start,
        end,
        arrowstyle="-|>" if is_directed else "-",
        connectionstyle=f"arc3,rad={arc}",
        shrinkA=gap,
        shrinkB=gap,
        mutation_scale=11,
        joinstyle="miter",
        **style,
    )


def _colour_bar(ax: Any, values: list[float], label: str) -> Any:
    from matplotlib import cm, colormaps, colors

    # The palest end of the map would vanish on white.
    shades = colors.ListedColormap(colormaps["inferno_r"](np.linspace(0.12, 0.88, 256)))
    scale = cm.ScalarMappable(colors.Normalize(0, max(values, default=0) or 1), shades)
    ax.figure.colorbar(scale, ax=ax, label=label, shrink=0.6, aspect=28).outline.set_visible(False)
    return scale


def _draw_nodes(ax: Any, graph: nx.Graph, place: Mapping[Any, Any], labels: bool | None, **style: Any) -> Any:
    ax.scatter(*np.array([place[node] for node in graph]).T, edgecolors=INK, lw=0.8, zorder=3, **style)
    ax.margins(0.08)
    ax.set_axis_off()
    if labels is None:
        labels = len(graph) <= MOST_NAMES
    if labels:
        _name_nodes(ax, graph, place, radius=style["s"] ** 0.5 / 2)
    return ax


def _name_nodes(ax: Any, graph: nx.Graph, place: Mapping[Any, Any], radius: float) -> None:
    """Put each name on the side of its node that is clearest of edges, or leave it out if none is free."""
    from matplotlib.patheffects import withStroke
    from matplotlib.transforms import Bbox

    _settle(ax)
    pixel = {node: ax.transData.transform(place[node]) for node in graph}
    on_edges = np.reshape([np.linspace(pixel[u], pixel[v], 40) for u, v in graph.edges()], (-1, 2))
    reach = radius * ax.figure.dpi / 72
    occupied = [Bbox([centre - reach, centre + reach]) for centre in pixel.values()]
    style = {"fontsize": 7 if len(graph) > 20 else 9, "color": INK, "textcoords": "offset points"}
    names = attribute_values(graph, "node", "name")
    for node in graph:
        name = ax.annotate(_text(names.get(node, node)), place[node], (0, 0), in_layout=False, **style)
        name.set(**VERBATIM)
        name.set_path_effects([withStroke(linewidth=2, foreground="white")])
        free = []
        for (x, y), (ha, va) in SIDES.items():
            side = {"position": (x * (radius + 1.5), y * (radius + 1.5)), "ha": ha, "va": va}
            name.set(**side)
            box = name.get_window_extent()
            if ax.bbox.count_contains(box.corners()) == 4 and not box.count_overlaps(occupied):
                free.append((box.count_contains(on_edges), side, box))
        if free:
            _, side, box = min(free, key=lambda option: option[0])
            name.set(**side)
            occupied.append(box)
        else:
            name.remove()
