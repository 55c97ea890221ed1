"""The best set on a diagram, by labels that pass through it a layer at a time."""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves, cost_error
from pyomo_diseconomy.pricing.diagram.compilation import NO_NODE, Diagram
from pyomo_diseconomy.pricing.diagram.completions import (
    TANGENT,
    TANGENTS,
    Task,
    bound_at,
    child_of,
    choose_tangents,
    follow,
    load_error,
    rounding_margin,
    value_of,
)
from pyomo_diseconomy.pricing.requests import NO_SET, NONE_FORCED, REQUEST
from pyomo_diseconomy.pricing.terms.items import Knapsacks, report_set
from pyomo_diseconomy.support.arrays import Floats, Ints, Record
from pyomo_diseconomy.support.heaps import pop, push
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined

# A partial set at a node. It extends the label `parent` of the layer before, with that layer's item if
# `taken`.
LABEL = np.dtype(
    [("load", float), ("price", float), ("bound", float)]
    + [(name, np.int64) for name in ("node", "parent", "taken")]
)
# A term's last rate, and how far its best set's value lay above the root's bound.
MEMORY = np.dtype([("rate", float), ("root_gap", float)])


class LabelParams(NamedTuple):
    """Labels are first tried only near the root's bound, where they are few.

    Attributes
    ----------
    first_gaps, growth, near_passes
        The first pass reaches so many of the term's usual gaps, each next one further by a factor, and after
        so many passes there is no such limit.
    gap_decay
        The usual gap falls by at most this factor from one search to the next.
    """

    first_gaps: float = 1.5
    growth: float = 4.0
    near_passes: int = 3
    gap_decay: float = 0.7


PARAMS = LabelParams()


class Labels(NamedTuple):
    """Room for one search.

    Attributes
    ----------
    kept, candidates
        The labels of all layers so far, and those that may join the next. A layer keeps at most half as many
        as there is room for candidates.
    keys, values
        A heap of candidates.
    latest
        For each node, its candidate of greatest load so far.
    path, inside
        A set by layer, and by item.
    """

    kept: Annotated[np.ndarray, LABEL]
    candidates: Annotated[np.ndarray, LABEL]
    keys: Floats
    values: Ints
    latest: Ints
    path: Ints
    inside: Ints

    @classmethod
    def sized(cls, items: int, nodes: int, width: int) -> "Labels":
        return cls(
            kept=np.empty(1 + items * width, LABEL),
            candidates=np.empty(2 * width, LABEL),
            keys=np.empty(2 * width),
            values=np.empty(2 * width, np.int64),
            latest=np.empty(nodes, np.int64),
            path=np.empty(items, np.int64),
            inside=np.empty(items, np.int64),
        )


@inner
def _extend(task: Task, labels: Labels, depth: int, first: int, end: int, limit: float) -> int:
    """Make candidates of the kept labels `first:end`, in the heap by load. Returns their count."""
    item = task.diagram.order[depth]
    count = np.int64(0)
    for parent in range(first, end):
        old = labels.kept[parent]
        for taken in range(2):
            node = child_of(task, old.node, item, taken)
            if node == NO_NODE:
                continue
            new = labels.candidates[count]
            new.load = old.load + task.knapsacks.weight[item] if taken else old.load
            new.price = old.price + task.prices[item] if taken else old.price
            new.bound = bound_at(task, node, new.load, new.price)
            if new.bound < limit:
                new.node = node
                new.parent = parent
                new.taken = taken
                labels.latest[node] = -1
                count = push(labels.keys, labels.values, count, new.load, count)
    return int(count)


@inner
def _drop_dominated(task: Task, labels: Labels, count: int) -> None:
    """Give NO_NODE to each candidate that another at its node matches in load and in price.

    Where less load is never worse, a lighter one matches too.
    """
    rising = task.knapsacks.terms[task.request.term].rising
    same = task.curves.heads[task.request.term].step / 2
    while count > 0:
        count = pop(labels.keys, labels.values, count)
        index = labels.values[count]
        new = labels.candidates[index]
        if labels.latest[new.node] >= 0:
            old = labels.candidates[labels.latest[new.node]]
            is_level = new.load - old.load <= same
            if new.price <= old.price and (rising or is_level):
                new.node = NO_NODE
                continue
            if is_level:
                old.node = NO_NODE
        labels.latest[new.node] = index


@inner
def _keep_best(labels: Labels, count: int, end: int, width: int) -> tuple[int, float]:
    """Keep up to `width` of the candidates from `end` on. Returns the new end, and a bound on the others."""
    waiting = np.int64(0)
    for index in range(count):
        if labels.candidates[index].node != NO_NODE:
            waiting = push(labels.keys, labels.values, waiting, -labels.candidates[index].bound, index)
    left_out = np.inf
    while waiting > width:
        left_out = -labels.keys[0]
        waiting = pop(labels.keys, labels.values, waiting)
    for place in range(waiting):
        labels.kept[end + place] = labels.candidates[labels.values[place]]
    return end + int(waiting), left_out


@outlined
def _offer_path(task: Task, labels: Labels, members: Ints) -> None:
    """Make the marked path the request's answer."""
    first = task.knapsacks.terms[task.request.term].first
    for depth, item in enumerate(task.diagram.order):
        labels.inside[item - first] = labels.path[depth]
    report_set(task.curves, task.knapsacks, task.prices, task.request, labels.inside, members[first:])


@outlined
def _pass(task: Task, labels: Labels, limit: float, width: int, members: Ints) -> float:
    """Look for a better set under the limit, and return a bound on all sets.

    Every set under that bound extends a label of the latest layer, or is no better than one that does.
    """
    root = labels.kept[0]
    root.node = 0
    root.load = root.price = 0.0
    first = np.int64(0)
    end = np.int64(1)
    proven = limit
    for depth in range(len(task.diagram.order)):
        count = _extend(task, labels, depth, first, end, limit)
        _drop_dominated(task, labels, count)
        first = end
        end, left_out = _keep_best(labels, count, end, width)
        proven = min(proven, left_out)
    task.request.crowded = proven < limit
    task.request.steps += end
    best = -1
    least = task.request.value
    for index in range(first, end):
        label = labels.kept[index]
        value = value_of(task, label.load, label.price)
        if value < np.inf:
            # The label may stand for one that it dominated, whose load has an error of its own.
            surely = value - cost_error(task.curves, task.request.term, label.load, 2 * load_error(task))
            proven = min(proven, surely) if surely > -np.inf else -np.inf
        if value < least:
            best = index
            least = value
    if best >= 0:
        for depth in range(len(task.diagram.order) - 1, -1, -1):
            labels.path[depth] = labels.kept[best].taken
            best = labels.kept[best].parent
        _offer_path(task, labels, members)
    return proven


@outlined
def _answer(task: Task, labels: Labels, memory: Record, tolerance: float, width: int, members: Ints) -> None:
    request = task.request
    request.size = NO_SET
    request.value = request.bound = np.inf
    if not choose_tangents(task, memory.rate, labels.path):
        return
    request.rate = task.tangents[1].rate
    for k in range(TANGENTS):
        if value_of(task, task.tangents[k].path_load, task.tangents[k].path_price) < request.value:
            follow(task, k, labels.path)
            _offer_path(task, labels, members)
    root = bound_at(task, np.int64(0), 0.0, 0.0)
    reach = PARAMS.first_gaps * memory.root_gap + tolerance
    proven = root
    for attempt in range(PARAMS.near_passes + 1):
        enough = min(request.value - tolerance, request.cutoff)
        if proven >= enough or request.crowded:
            break
        is_near = attempt < PARAMS.near_passes and reach > 0 and root > -np.inf
        limit = min(root + reach, enough) if is_near else enough
        passed = _pass(task, labels, limit, width, members)
        proven = max(proven, passed)
        if limit == enough or passed < limit:
            break
        reach *= PARAMS.growth
    request.bound = proven - rounding_margin(task, proven) if proven < np.inf else np.inf
    if not request.bound <= np.inf:
        request.bound = -np.inf
    if request.forced == NONE_FORCED and request.size != NO_SET:
        memory.root_gap = max(request.value - root, PARAMS.gap_decay * memory.root_gap)
        memory.rate = request.rate


@kernel
def price_on_diagram(
    curves: Curves,
    knapsacks: Knapsacks,
    diagram: Diagram,
    prices: Floats,
    request: Annotated[Record, REQUEST],
    tangents: Annotated[np.ndarray, TANGENT],
    rest: Annotated[Floats, 2],
    labels: Labels,
    memory: Annotated[np.ndarray, MEMORY],
    tolerance: float,
    width: int,
    members: Ints,
) -> None:
    """Answer the request with at most `width` labels in a layer. Its set goes to its span of `members`."""
    task = Task(curves, knapsacks, diagram, prices, request, tangents, rest)
    _answer(task, labels, memory[request.term], tolerance, width, members)
