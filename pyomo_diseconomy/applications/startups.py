"""Start-up costs, which a link or a machine pays once if it carries any load."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyomo.core.base import Binary, ConcreteModel, Var

from pyomo_diseconomy.inputs.values.quantities import Quantity
from pyomo_diseconomy.modelling.components import add_rows, label_set, linear

STARTUP_COST = Quantity("startup cost")

# For one link or machine: each demand or job that can load it, with the binaries by which it would.
Uses = Mapping[Any, Sequence[Any]]


def add_startups(
    model: ConcreteModel, labels: Sequence[Any], costs: Sequence[float], uses: Sequence[Uses]
) -> None:
    """Add the binaries `on` and the rows `needs_on`, and charge for them in the objective `cost`.

    Each demand or job has a row of its own, since one big-M row would let a relaxation pay almost nothing.
    What starts for free, or can carry nothing, gets no binary: nothing would decide its value.
    """
    paying = [position for position, cost in enumerate(costs) if cost and uses[position]]
    model.on = Var(label_set(labels[position] for position in paying), domain=Binary)
    rows = {}
    charges = []
    for position, switch in zip(paying, model.on.values(), strict=True):
        charges.append((costs[position], switch))
        for item, binaries in uses[position].items():
            rows[item, labels[position]] = linear((1, binary) for binary in binaries) <= switch
    add_rows(model, "needs_on", rows)
    model.cost.set_value(model.cost.expr + linear(charges))
