"""Energy-efficient routing of demands, each along one path or split over several."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from pyomo.core.base import ConcreteModel, Objective, UnitInterval

from pyomo_diseconomy.applications.components import add_binary_table, add_loads, forbid, power_sum
from pyomo_diseconomy.applications.graphs import edges_of, nodes_of, read_graph, with_edges
from pyomo_diseconomy.applications.solutions import Application, application_of, is_chosen, solved_value
from pyomo_diseconomy.applications.startups import STARTUP_COST, Uses, add_startups
from pyomo_diseconomy.errors import DataError, DiseconomyError
from pyomo_diseconomy.inputs.demands.reader import Demand, read_demands
from pyomo_diseconomy.inputs.values.quantities import EXPONENT, Quantity
from pyomo_diseconomy.modelling.components import add_rows, label_set, linear
from pyomo_diseconomy.modelling.trees import reverse
from pyomo_diseconomy.support.garbage import collection_paused

LINK_COEFFICIENT = Quantity("coefficient", can_forbid=True)
# A smaller share of a demand is a solver's noise, and so is what its paths leave of it up to the second.
LEAST_SHARE = 1e-9
MOST_UNSERVED = 1e-4

Edge = tuple[Any, ...]


def energy_routing(
    graph: nx.Graph,
    demands: Any,
    q: Any = 2,
    *,
    coefficient: Any = 1,
    startup_cost: Any = None,
    split: bool = False,
) -> ConcreteModel:
    """Send each demand along one path, minimising the sum over the links of `coefficient * load**q`.

    Parameters
    ----------
    graph : networkx.Graph
        Any kind of graph, with any labels. The two directions of an undirected link share one load.
    demands : DataFrame, array, nested lists, Series or mapping
        The columns `source`, `target` and `amount`, in that order if they have no names. The index labels
        the demands. A demand of zero, or from a node to itself, uses no link. Or else a matrix with a row
        per source and a column per target, or amounts by `(source, target)`; that pair is then the label.
    q : float, str, mapping, Series or list
        The exponents, at least 1. A number holds for each edge that has no attribute `exponent`. A string
        names an edge attribute to use, a mapping or Series goes by edge, and a list follows `graph.edges`.
    coefficient : float, str, mapping, Series or list
        Likewise, with the attribute `coefficient`. A link whose coefficient is NaN, inf or None is closed.
        The attribute `weight` is used only if it is named here.
    startup_cost : float, str, mapping, Series or list, optional
        What a link costs on top if it carries anything, in either direction. It is given like `q`, with the
        attribute `startup_cost`. Without this argument no link pays one, whatever its attributes.
    split : bool
        Whether a demand may be divided over several paths.

    Returns
    -------
    ConcreteModel
        With the sets `demands`, `links` and `arcs`, the binaries `route[demand, u, v]`, the rows
        `net_flow[demand, node]`, the expressions `loads[u, v]` over `graph.edges` and the objective `cost`.
        In a multigraph the edge's key follows `u, v`. Binaries that cannot be used are fixed at 0.
        A `startup_cost` adds the binaries `on[u, v]` and the rows `needs_on[demand, u, v]`, for the links
        that may have to pay one. With `split`, `route` holds each demand's continuous shares.

    Raises
    ------
    DataError
        Naming the datum that is unusable, or the demand whose target cannot be reached.
    """
    if not isinstance(split, bool | np.bool_):
        raise DataError(f"split must be True or False; got {split!r}.")
    graph = read_graph(graph)
    edges = edges_of(graph)
    coefficients = edges.read(coefficient, LINK_COEFFICIENT, "coefficient")
    exponents = edges.read(q, EXPONENT, "exponent")
    startup_costs = None if startup_cost is None else edges.read(startup_cost, STARTUP_COST, "startup_cost")
    demand_list, index = read_demands(demands, nodes_of(graph))
    network = Routing(
        graph.copy(), edges.labels, coefficients, exponents, demand_list, index, startup_costs, bool(split)
    )
    _require_reachable(network)
    with collection_paused():
        model = _routing_model(network)
    network.leave_on(model)
    return model


def paths(model: Any) -> pd.DataFrame:
    """Each demand's path in a solved model from `energy_routing`.

    Returns
    -------
    pandas.DataFrame
        By demand: `source`, `target`, `amount`, the list of nodes `path`, and the list `edges` of `(u, v)`
        or `(u, v, key)` in the direction of travel. Both lists are empty for a demand that uses no link.
        If demands may split, each has a row for each of its paths, the fullest first, with the `amount` and
        the `share` that take it.

    Raises
    ------
    DiseconomyError
        If the model is another one, or its variables do not hold a solution.
    """
    network = application_of(model)
    if not isinstance(network, Routing):
        raise DiseconomyError("Only a model from energy_routing has paths.")
    found = list(map(_paths, network.demands, network.shares(model)))
    owners = [position for position, each in enumerate(found) for _ in each]
    routes = [route for each in found for _, route in each]
    frame = pd.DataFrame(network.demands, dtype=object).drop(columns="label").astype({"amount": float})
    frame = frame.set_axis(network.index.copy()).iloc[owners].copy()
    if network.split:
        frame["share"] = [share for each in found for share, _ in each]
        frame["amount"] *= frame["share"]
    frame["path"] = [[route[0][0], *(arc[1] for arc in route)] if route else [] for route in routes]
    frame["edges"] = routes
    return frame


@dataclass(frozen=True)
class Routing(Application):
    """The data of `energy_routing`. Its lists of numbers go by link, and `index` labels the demands."""

    graph: nx.Graph
    links: list[Edge]
    coefficients: list[float]
    exponents: list[float]
    demands: list[Demand]
    index: pd.Index
    startup_costs: list[float] | None = None
    split: bool = False

    def arcs(self) -> dict[Edge, int]:
        """Each direction of each link, with the link's position."""
        arcs = {}
        for position, link in enumerate(self.links):
            arcs[link] = position
            if not self.graph.is_directed():
                arcs[reverse(link)] = position
        return arcs

    def is_open(self, link: int) -> bool:
        """Whether a path may use the link, which is neither closed nor a self-loop."""
        return self.coefficients[link] < math.inf and self.links[link][0] != self.links[link][1]

    def shares(self, model: Any) -> list[dict[Edge, float]]:
        """For each demand, the share of it on each arc that it uses."""
        arcs = [arc for arc, link in self.arcs().items() if self.is_open(link)]
        share_of = solved_value if self.split else is_chosen
        found = []
        for demand in self.demands:
            shares = (float(share_of(model.route[(demand.label, *arc)])) for arc in arcs if demand.travels)
            found.append(
                {arc: share for arc, share in zip(arcs, shares, strict=False) if share > LEAST_SHARE}
            )
        return found

    def solution(self, model: Any) -> nx.Graph:
        link_of = self.arcs()
        loads = [0.0] * len(self.links)
        for demand, shares in zip(self.demands, self.shares(model), strict=True):
            _paths(demand, shares)  # raises unless the demand arrives
            for arc, share in shares.items():
                loads[link_of[arc]] += share * demand.amount
        graph = self.graph.copy()
        for position, (link, load) in enumerate(zip(self.links, loads, strict=True)):
            graph.edges[link].update(load=load, cost=self._cost(position, load))
        return graph

    def _cost(self, link: int, load: float) -> float:
        if not load:
            return 0.0
        startup = self.startup_costs[link] if self.startup_costs else 0.0
        return startup + self.coefficients[link] * load ** self.exponents[link]


def _require_reachable(network: Routing) -> None:
    graph = with_edges(network.graph, (link for k, link in enumerate(network.links) if network.is_open(k)))
    reached_from = cache(partial(nx.descendants, graph))
    for demand in network.demands:
        if demand.travels and demand.target not in reached_from(demand.source):
            raise DataError(
                f"The target {demand.target!r} of demand {demand.label!r} is unreachable: no path of open "
                f"links leads there from its source {demand.source!r}."
            )


def _routing_model(network: Routing) -> ConcreteModel:
    arcs = network.arcs()
    model = ConcreteModel("energy_routing")
    model.demands = label_set(demand.label for demand in network.demands)
    model.links = label_set(network.links)
    model.arcs = label_set(arcs)
    route = add_binary_table(model, "route", model.demands, model.arcs)
    if network.split:
        model.route.domain = UnitInterval

    is_open = [network.is_open(link) for link in arcs.values()]
    signed_arcs: dict[Any, list[tuple[int, int]]] = {}
    for position, arc in enumerate(arcs):
        if is_open[position]:
            signed_arcs.setdefault(arc[0], []).append((1, position))
            signed_arcs.setdefault(arc[1], []).append((-1, position))

    net_flow = {}
    items: list[list[tuple[float, Any]]] = [[] for _ in network.links]
    for demand, binaries in zip(network.demands, route, strict=True):
        travels = demand.travels
        for binary, link, usable in zip(binaries, arcs.values(), is_open, strict=True):
            if usable and travels:
                items[link].append((demand.amount, binary))
            else:
                forbid(binary)
        if travels:
            supply = {demand.source: 1, demand.target: -1}
            for node, signed in signed_arcs.items():
                outflow = linear([(sign, binaries[position]) for sign, position in signed])
                net_flow[demand.label, node] = outflow == supply.get(node, 0)
    add_rows(model, "net_flow", net_flow)
    add_loads(model, model.links, items)
    model.cost = Objective(expr=power_sum(model.loads.values(), network.coefficients, network.exponents))
    if network.startup_costs is not None:
        add_startups(model, network.links, network.startup_costs, _uses(network, route))
    return model


def _uses(network: Routing, route: list[list[Any]]) -> list[Uses]:
    """No path takes a link in both directions, so the two share a row, which makes it stronger."""
    uses: list[dict[Any, list[Any]]] = [{} for _ in network.links]
    links = network.arcs().values()
    for demand, binaries in zip(network.demands, route, strict=True):
        for binary, link in zip(binaries, links, strict=True):
            if not binary.fixed:
                uses[link].setdefault(demand.label, []).append(binary)
    return list(uses)


def _paths(demand: Demand, shares: dict[Edge, float]) -> list[tuple[float, list[Edge]]]:
    """The paths from source to target, each with its share. Other solvers may also leave cycles in a flow."""
    if not demand.travels:
        return [(1.0, [])]
    left = dict(shares)
    found = []
    with suppress(nx.NodeNotFound, nx.NetworkXNoPath):
        while True:
            used = nx.DiGraph((*arc[:2], {"arc": arc}) for arc, share in left.items() if share > LEAST_SHARE)
            nodes = nx.shortest_path(used, demand.source, demand.target)
            route = [used.edges[step]["arc"] for step in nx.utils.pairwise(nodes)]
            share = min(left[arc] for arc in route)
            found.append((share, route))
            left.update({arc: left[arc] - share for arc in route})
            if sum(share for share, _ in found) >= 1 - LEAST_SHARE:
                break
    if sum(share for share, _ in found) < 1 - MOST_UNSERVED:
        raise DiseconomyError(f"The model holds no solution: demand {demand.label!r} has no path.")
    return sorted(found, key=lambda path: -path[0])
