"""The pricer for a term whose own rows make a narrow decision diagram."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_diseconomy.pricing.diagram.compilation import Diagram, States, compile_rows
from pyomo_diseconomy.pricing.diagram.completions import TANGENT, TANGENTS
from pyomo_diseconomy.pricing.diagram.labels import MEMORY, Labels, price_on_diagram
from pyomo_diseconomy.pricing.diagram.listing import list_on_diagram
from pyomo_diseconomy.pricing.diagram.ordering import item_orders
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.interface import Pricer, Workspace
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, Record


class DiagramParams(NamedTuple):
    """Which terms get a diagram, and how many labels a search on it keeps.

    Attributes
    ----------
    fewest_rows, fewest_items
        With fewer of either, the depth-first search is quick.
    most_width, most_mean_width
        The nodes in one layer, and in an average one.
    most_activities
        The rows times the nodes of all diagrams, which is what compiling them takes.
    labels, late_labels
        In one layer, before and after the time is up. Past that a search proves what it can.
    label_effort, node_effort
        What a search takes for each label that it keeps, and for the shortest paths through each node.
    """

    fewest_rows: int = 3
    fewest_items: int = 16
    most_width: int = 128
    most_mean_width: int = 40
    most_activities: float = 5e8
    labels: int = 1_000
    late_labels: int = 20
    label_effort: float = 5e-8
    node_effort: float = 3e-8


PARAMS = DiagramParams()

# Every caller's pricers share an instance's diagrams.
_DIAGRAMS: WeakKeyDictionary[Instance, dict[int, Diagram]] = WeakKeyDictionary()


class DiagramPricer(Pricer):
    """The rows are compiled once, so a search never meets a set that breaks one."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        instance = workspace.instance
        self._diagrams = _diagrams_of(instance)
        nodes = max(len(diagram.child) for diagram in self._diagrams.values())
        items = max(len(diagram.order) for diagram in self._diagrams.values())
        self._tangents = np.zeros(TANGENTS, TANGENT)
        self._rest = np.empty((TANGENTS, nodes))
        self._labels = Labels.sized(items, nodes, PARAMS.labels)
        self._path_efforts = np.zeros(instance.term_count)
        self._path_efforts[list(self._diagrams)] = [
            PARAMS.node_effort * len(each.child) for each in self._diagrams.values()
        ]
        self._memory = np.zeros(instance.term_count, MEMORY)

    @classmethod
    def fits(cls, instance: Instance) -> Bools:
        return np.isin(np.arange(instance.term_count), list(_diagrams_of(instance)))

    def answer(self, requests: np.ndarray, prices: Floats, tolerance: float, members: Ints) -> None:
        instance, knapsacks, _, late = self.workspace
        for request in requests:
            width = min(PARAMS.late_labels, PARAMS.labels) if late() else PARAMS.labels
            price_on_diagram(
                instance.curves, knapsacks, self._diagrams[request["term"]], prices, request,
                self._tangents, self._rest, self._labels, self._memory, tolerance, width, members,
            )  # fmt: skip
        requests["effort"] = PARAMS.label_effort * requests["steps"] + self._path_efforts[requests["term"]]

    def list_under_cutoff(self, request: Record, prices: Floats, most_steps: int, found: Ints) -> bool:
        instance, knapsacks, _, _ = self.workspace
        term = request["term"]
        return list_on_diagram(
            instance.curves, knapsacks, self._diagrams[term], prices, request,
            self._tangents, self._rest, self._labels, self._memory["rate"][term], most_steps, found,
        )  # fmt: skip


def _diagrams_of(instance: Instance) -> dict[int, Diagram]:
    """By term, for those that have one."""
    if instance not in _DIAGRAMS:
        _DIAGRAMS[instance] = _compile_all(instance)
    return _DIAGRAMS[instance]


def _compile_all(instance: Instance) -> dict[int, Diagram]:
    rows = np.diff(instance.enforced.own.row_start)
    start = instance.items.start
    is_worthwhile = (rows >= max(PARAMS.fewest_rows, 1)) & (np.diff(start) >= PARAMS.fewest_items)
    # The margins here are for all of a term's sets alike, which would cost a wide term too much.
    terms = np.flatnonzero(is_worthwhile & ~instance.knapsacks.terms["wide"]).tolist()
    orders = item_orders(instance) if terms else []
    diagrams = {}
    for term in terms:
        affordable = PARAMS.most_activities / len(terms) / rows[term]
        most_nodes = int(min(PARAMS.most_mean_width * (start[term + 1] - start[term]), affordable))
        for order in orders:
            diagram = _compile(instance, term, order[start[term] : start[term + 1]], most_nodes)
            if diagram is not None:
                diagrams[term] = diagram
                most_nodes = len(diagram.child) - 1
    return diagrams


def _compile(instance: Instance, term: int, order: Ints, most_nodes: int) -> Diagram | None:
    own = instance.enforced.own
    if most_nodes <= len(order):
        return None
    diagram = Diagram(order, np.empty(len(order) + 2, np.int64), np.empty((most_nodes, 2), np.int64))
    states = States.sized(PARAMS.most_width, own.row_start[term + 1] - own.row_start[term])
    if not compile_rows(own, term, diagram, states):
        return None
    return diagram._replace(child=diagram.child[: diagram.first_node[-1]].copy())
