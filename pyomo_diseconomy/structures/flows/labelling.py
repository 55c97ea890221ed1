"""The cheapest paths within a flow's limits, by labels with dominance.

A *label* is a path from where the search starts, with its length and what it uses of each limit. Labels are
settled in the order of their length plus a lower bound on the rest. One is dropped if the rest cannot keep a
limit, or if a settled label at its node is no worse in any way.
"""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.structures.flows.cheapest import Labels, distances
from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.flows.limits import Limits
from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.heaps import pop, push
from pyomo_diseconomy.support.jit.decorators import inner, outlined

# A label extends its `parent` by the `arc` to its `node`. `earlier` was settled at that node before it.
LABEL = np.dtype([("length", float)] + [(name, np.int64) for name in ("node", "arc", "parent", "earlier")])
NO_LABEL = -1


class LabelParams(NamedTuple):
    """The work that one search may do.

    Attributes
    ----------
    spare_labels
        It has room for so many labels, besides those that its caller grants for each arc.
    most_comparisons
        Under several limits, a label is held against so many of those that were last settled at its node.
    """

    spare_labels: int = 1_000
    most_comparisons: int = 64


PARAMS = LabelParams()


class Course(NamedTuple):
    """Flows in the direction of a search, from the `graph`'s sources to its sinks.

    Attributes
    ----------
    graph
        Its `variables` are the numbers of the arcs in the flows that it was made from.
    number, capacity, use
        As in `Limits`, but `use` goes by those numbers.
    least_ahead
        The least of each limit that a path from each node to the sink uses.
    """

    graph: Flows
    number: Ints
    capacity: Annotated[Floats, 2]
    use: Annotated[Floats, 2]
    least_ahead: Annotated[Floats, 2]

    @classmethod
    def of(cls, flows: Flows, limits: Limits, backward: bool) -> "Course":
        graph = flows._replace(variables=np.arange(len(flows.variables)))
        graph, reverse = (graph.backward(), graph) if backward else (graph, graph.backward())
        use = limits.use[flows.variables]
        least_ahead = np.column_stack([distances(reverse, column.copy()) for column in use.T])
        return cls(graph, limits.number, limits.capacity, use, least_ahead)


class Search(NamedTuple):
    """A course, and room to search one flow of it at a time.

    Attributes
    ----------
    labels, used
        Records of `LABEL`, and what each uses of the limits.
    latest
        The label that was last settled at each node.
    keys, waiting
        The heap.
    """

    course: Course
    labels: Annotated[np.ndarray, LABEL]
    used: Annotated[Floats, 2]
    latest: Ints
    keys: Floats
    waiting: Ints

    @classmethod
    def on(cls, course: Course, labels_per_arc: int) -> "Search":
        room = _room(course, labels_per_arc)
        used = np.empty((room, course.use.shape[1]))
        latest = np.empty(len(course.least_ahead), np.int64)
        return cls(course, np.empty(room, LABEL), used, latest, np.empty(room), np.empty(room, np.int64))


def _room(course: Course, labels_per_arc: int) -> int:
    return PARAMS.spare_labels + labels_per_arc * int(np.diff(course.graph.first_arc).max(initial=0))


@inner
def _can_finish(search: Search, flow: int, label: int) -> bool:
    course = search.course
    node = search.labels[label].node
    fits = True
    for limit in range(course.number[flow]):
        fits &= search.used[label, limit] + course.least_ahead[node, limit] <= course.capacity[flow, limit]
    return fits


@inner
def _is_dominated(search: Search, flow: int, label: int) -> bool:
    limits = search.course.number[flow]
    other = search.latest[search.labels[label].node]
    # Under one limit, the label that was settled last uses the least.
    for _ in range(PARAMS.most_comparisons if limits > 1 else 1):
        if other == NO_LABEL:
            break
        dominates = search.labels[other].length <= search.labels[label].length
        for limit in range(limits):
            dominates &= search.used[other, limit] <= search.used[label, limit]
        if dominates:
            return True
        other = search.labels[other].earlier
    return False


@inner
def _start(search: Search, flow: int) -> None:
    """Make label 0 the empty path, with nothing settled."""
    graph = search.course.graph
    for node in range(graph.node_start[flow], graph.node_start[flow + 1]):
        search.latest[node] = NO_LABEL
    root = search.labels[0]
    root.length = 0.0
    root.node = graph.source[flow]
    root.parent = NO_LABEL
    for limit in range(search.course.number[flow]):
        search.used[0, limit] = 0.0


@inner
def _extend(search: Search, flow: int, parent: int, step: int, lengths: Floats, label: int) -> None:
    """Make the label its parent's path and one more `step`, which is an arc of the course's graph."""
    course = search.course
    new = search.labels[label]
    new.arc = course.graph.variables[step]
    new.node = course.graph.head[step]
    new.parent = parent
    new.length = search.labels[parent].length + lengths[new.arc]
    for limit in range(course.number[flow]):
        search.used[label, limit] = search.used[parent, limit] + course.use[new.arc, limit]


@outlined
def settle(search: Search, flow: int, lengths: Floats, ahead: Floats, to_all: bool) -> float:
    """Settle labels until room runs out, and unless `to_all` only until one is at the sink.

    No path from a node to the sink may be shorter than `ahead` says. Returns the search's *reach*: for each
    start of a shorter path within the limits, a label is settled that is no worse.
    """
    graph = search.course.graph
    _start(search, flow)
    size = np.int64(0)
    if _can_finish(search, flow, np.int64(0)):
        size = push(search.keys, search.waiting, size, ahead[graph.source[flow]], np.int64(0))
    made = np.int64(1)
    while size > 0:
        size = pop(search.keys, search.waiting, size)
        reach = search.keys[size]
        label = search.waiting[size]
        node = search.labels[label].node
        if _is_dominated(search, flow, label):
            continue
        search.labels[label].earlier = search.latest[node]
        search.latest[node] = label
        if node == graph.sink[flow]:
            if to_all:
                continue
            return reach
        for step in range(graph.arc_start[node], graph.arc_start[node + 1]):
            if made == len(search.labels):
                return reach
            _extend(search, flow, label, step, lengths, made)
            key = search.labels[made].length + ahead[graph.head[step]]
            if key < np.inf and _can_finish(search, flow, made) and not _is_dominated(search, flow, made):
                size = push(search.keys, search.waiting, size, key, made)
                made += 1
    return np.inf


@outlined
def breaks_limits(course: Course, flows: Flows, flow: int, via: Ints) -> bool:
    """Whether the path does that `via` leads along, from the flow's sink backwards."""
    for limit in range(course.number[flow]):
        used = 0.0
        node = flows.sink[flow]
        while via[node] >= 0:
            used += course.use[via[node], limit]
            node = flows.tail[via[node]]
        if used > course.capacity[flow, limit]:
            return True
    return False


@outlined
def keep_limits(backward: Search, flows: Flows, flow: int, lengths: Floats, plain: Labels) -> bool:
    """Turn the path that Dijkstra's algorithm left in `plain` into the shortest within the limits.

    False if there is none. If room runs out, the path stays: it breaks a limit, but no other is shorter.
    """
    distance, via = plain.distance, plain.via
    first, end = flows.node_start[flow], flows.node_start[flow + 1]
    # The nodes that were not settled before the sink are at least as far away.
    farthest = distance[flows.sink[flow]]
    for node in range(first, end):
        distance[node] = min(distance[node], farthest)
    reach = settle(backward, flow, lengths, distance, np.bool_(False))
    label = backward.latest[flows.source[flow]]
    if label == NO_LABEL:
        return reach < np.inf
    for node in range(first, end):
        via[node] = -1
    while backward.labels[label].parent != NO_LABEL:
        arc = backward.labels[label].arc
        # Only the first arrival counts, which drops any cycle.
        if via[flows.head[arc]] < 0:
            via[flows.head[arc]] = arc
        label = backward.labels[label].parent
    return True


@outlined
def shortest_join(forward: Search, backward: Search, flow: int, arc: int) -> float:
    """The least length of two settled labels that the arc joins within the limits, without its own."""
    course = forward.course
    shortest = np.inf
    before = forward.latest[course.graph.tail[arc]]
    while before != NO_LABEL:
        after = backward.latest[course.graph.head[arc]]
        while after != NO_LABEL:
            fits = True
            for limit in range(course.number[flow]):
                used = forward.used[before, limit] + course.use[arc, limit] + backward.used[after, limit]
                fits &= used <= course.capacity[flow, limit]
            if fits:
                shortest = min(shortest, forward.labels[before].length + backward.labels[after].length)
            after = backward.labels[after].earlier
        before = forward.labels[before].earlier
    return shortest
