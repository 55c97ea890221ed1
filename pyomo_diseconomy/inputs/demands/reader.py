"""A table of demands, checked against the graph's nodes and turned into a list of `Demand`."""

from typing import Any, NamedTuple

import pandas as pd

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.demands.layouts import demand_rows
from pyomo_diseconomy.inputs.tables.cells import rows_of
from pyomo_diseconomy.inputs.tables.misreads import explaining_misreads
from pyomo_diseconomy.inputs.values.labels import Labels, distinct_labels
from pyomo_diseconomy.inputs.values.quantities import Quantity
from pyomo_diseconomy.storage import pickle_by_kind

AMOUNT = Quantity("amount")


class Demand(NamedTuple):
    """An amount to send along one path."""

    label: Any
    source: Any
    target: Any
    amount: float

    @property
    def travels(self) -> bool:
        """Whether it uses any link."""
        return self.amount > 0 and self.source != self.target


pickle_by_kind(Demand, "demand")


def read_demands(demands: Any, nodes: Labels) -> tuple[list[Demand], pd.Index]:
    """The demands, with their ends as the graph spells them, and the index that labels them."""
    with explaining_misreads(demands, "demands"):
        frame = demand_rows(demands, nodes)
        return _demands_in(frame, nodes), frame.index


def _demands_in(frame: pd.DataFrame, nodes: Labels) -> list[Demand]:
    def node(spelling: Any, role: str, demand: Any) -> Any:
        position = nodes.find(spelling)
        if position is None:
            raise DataError(f"The {role} {spelling!r} of demand {demand!r} is not a node of the graph.")
        return nodes.labels[position]

    labels = distinct_labels(frame.index, "demand")
    demands = []
    for label, (source, target, amount) in zip(labels, rows_of(frame), strict=True):
        source = node(source, "source", label)
        target = node(target, "target", label)
        demands.append(Demand(label, source, target, AMOUNT.read(amount, f"demand {label!r}")))
    return demands
