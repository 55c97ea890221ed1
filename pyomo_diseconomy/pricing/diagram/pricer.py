"""The pricer for a term whose own rows make a narrow decision diagram."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_diseconomy.pricing.diagram.compilation import Diagram, merged, raw_diagram
from pyomo_diseconomy.pricing.diagram.completions import TANGENT, TANGENTS
from pyomo_diseconomy.pricing.diagram.labels import MEMORY, Labels, price_on_diagram
from pyomo_diseconomy.pricing.diagram.listing import list_on_diagram
from pyomo_diseconomy.pricing.diagram.ordering import item_orders
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.interface import Pricer, Workspace
from pyomo_diseconomy.pricing.requests import NO_SET
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, Record, sums_by


class DiagramParams(NamedTuple):
    """Which terms get a diagram, and how many labels a search on it keeps.

    Attributes
    ----------
    fewest_rows, fewest_items
        With fewer of either, the depth-first search is quick.
    most_items, least_part_in_rows
        That search also does better on very many items, and where most are in no row.
    most_weight_ratio
        No weight may be more times the median. The margin is for all sets alike, and would drown the light
        ones.
    most_width, most_raw_mean_width, most_mean_width
        The nodes in one layer, and in an average one before and after equivalent nodes are merged.
    most_activities
        The rows times the nodes of all diagrams, which is what compiling them takes.
    labels, late_labels, labels_in_all
        In one layer, before and after the time is up, and in one pass. Past that a search proves what it can.
    label_effort, node_effort
        What a search takes for each label that it keeps, and for the shortest paths through each node.
    """

    fewest_rows: int = 3
    fewest_items: int = 16
    most_items: int = 1_500
    least_part_in_rows: float = 0.5
    most_weight_ratio: float = 100.0
    most_width: int = 256
    most_raw_mean_width: int = 120
    most_mean_width: int = 40
    most_activities: float = 5e8
    labels: int = 1_000
    late_labels: int = 20
    labels_in_all: int = 150_000
    label_effort: float = 5e-8
    node_effort: float = 3e-8


PARAMS = DiagramParams()

# Under this, no sum of weights at the steepest rate overflows.
HEAVIEST = 1e100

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
        self._width = min(PARAMS.labels, PARAMS.labels_in_all // items)
        self._labels = Labels.sized(items, nodes, self._width)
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
        if not np.isfinite(prices).all():
            requests["size"] = NO_SET
            requests["value"] = np.inf
            return
        for request in requests:
            width = min(PARAMS.late_labels, self._width) if late() else self._width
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
    has_indicators = sums_by(instance.items.term, instance.items.weight == 0, len(rows)) > (
        instance.enforced.switch >= 0
    )
    has_enough_rows = rows >= np.where(has_indicators, 1, max(PARAMS.fewest_rows, 1))
    terms = [term for term in np.flatnonzero(has_enough_rows).tolist() if _suits(instance, term)]
    orders = item_orders(instance) if terms else []
    diagrams = {}
    for term in terms:
        affordable = PARAMS.most_activities / len(terms) / rows[term]
        count = start[term + 1] - start[term]
        most_nodes = int(min(PARAMS.most_raw_mean_width * count, affordable))
        fewest_nodes = PARAMS.most_mean_width * count
        for order in orders:
            own_order = order[start[term] : start[term + 1]]
            if (
                raw := raw_diagram(instance.enforced.own, term, own_order, most_nodes, PARAMS.most_width)
            ) is None:
                continue
            most_nodes = int(raw.first_node[-1]) - 1
            diagram = merged(raw)
            if len(diagram.child) <= fewest_nodes:
                diagrams[term] = diagram
                fewest_nodes = len(diagram.child)
    return diagrams


def _suits(instance: Instance, term: int) -> bool:
    first, end = instance.items.start[term : term + 2]
    if not PARAMS.fewest_items <= end - first <= PARAMS.most_items or instance.knapsacks.terms["wide"][term]:
        return False
    is_in_row = np.diff(instance.enforced.own.entry_start[first : end + 1]) > 0
    sizes = np.abs(instance.items.weight[first:end])
    is_even = sizes.max() <= min(PARAMS.most_weight_ratio * np.median(sizes[sizes > 0]), HEAVIEST)
    return bool(is_even and is_in_row.mean() >= PARAMS.least_part_in_rows)
