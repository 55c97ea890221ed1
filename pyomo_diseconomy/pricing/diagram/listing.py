"""All of a term's sets under a cutoff, by a depth-first search of its diagram."""

from typing import Annotated

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves, cost_error
from pyomo_diseconomy.pricing.diagram.compilation import NO_NODE, Diagram
from pyomo_diseconomy.pricing.diagram.completions import (
    TANGENT,
    Task,
    bound_at,
    child_of,
    choose_tangents,
    load_error,
    rounding_margin,
    value_of,
)
from pyomo_diseconomy.pricing.diagram.labels import Labels
from pyomo_diseconomy.pricing.requests import END_OF_SET, REQUEST
from pyomo_diseconomy.pricing.terms.items import Knapsacks
from pyomo_diseconomy.support.arrays import Floats, Ints, Record
from pyomo_diseconomy.support.jit.decorators import inner, kernel


@inner
def _write_if_under(task: Task, stack: np.ndarray, limit: float, found: Ints) -> None:
    """Add the set on the stack to those found, for which there must be room."""
    request = task.request
    order = task.diagram.order
    whole = stack[len(order)]
    value = value_of(task, whole.load, whole.price)
    if (
        value == np.inf
        or value - cost_error(task.curves, request.term, whole.load, load_error(task)) >= limit
    ):
        return
    for depth in range(len(order)):
        if stack[depth].taken == 1:
            found[request.size] = order[depth]
            request.size += 1
    found[request.size] = END_OF_SET
    request.size += 1


@kernel
def list_on_diagram(
    curves: Curves,
    knapsacks: Knapsacks,
    diagram: Diagram,
    prices: Floats,
    request: Annotated[Record, REQUEST],
    tangents: Annotated[np.ndarray, TANGENT],
    rest: Annotated[Floats, 2],
    labels: Labels,
    usual_rate: float,
    most_steps: int,
    found: Ints,
) -> bool:
    """Write each set, closed by END_OF_SET, and count the entries in `size`. False if room or steps ran out.

    The stack has a label for each layer down to `depth`, whose `taken` is the last choice tried there.
    """
    task = Task(curves, knapsacks, diagram, prices, request, tangents, rest)
    if not choose_tangents(task, usual_rate, labels.path):
        return True
    limit = request.cutoff + rounding_margin(task, request.cutoff)
    stack = labels.kept
    stack[0].node = 0
    stack[0].load = stack[0].price = 0.0
    stack[0].taken = -1
    depth = 0
    while depth >= 0:
        request.steps += 1
        if request.steps > most_steps or request.size + len(diagram.order) >= len(found):
            return False
        here = stack[depth]
        here.taken += 1
        if depth == len(diagram.order):
            _write_if_under(task, stack, limit, found)
        if depth == len(diagram.order) or here.taken > 1:
            depth -= 1
            continue
        item = diagram.order[depth]
        below = stack[depth + 1]
        below.node = child_of(task, here.node, item, here.taken)
        below.load = here.load + knapsacks.weight[item] if here.taken else here.load
        below.price = here.price + prices[item] if here.taken else here.price
        below.taken = -1
        if below.node != NO_NODE and not bound_at(task, below.node, below.load, below.price) >= limit:
            depth += 1
    return True
