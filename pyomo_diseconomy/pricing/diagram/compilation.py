"""A term's own rows as a decision diagram, whose paths are the sets that keep them."""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.terms.rows import OwnRows
from pyomo_diseconomy.support.arrays import Floats, Ints, starts_of
from pyomo_diseconomy.support.jit.decorators import inner, kernel

NO_NODE = -1
# Both children of a place that no node has any longer.
UNUSED = -2
# The activity of a row that no later choice can break. States that differ only in such rows are one.
SETTLED = -np.inf
# Irrational numbers, so that unequal states seldom have equal digests.
ROW_KEY = 0.7548776662466927
SETTLED_KEY = -0.5698402909980532


class Diagram(NamedTuple):
    """Layer k decides the item `order[k]`, and has the nodes `first_node[k]:first_node[k + 1]`.

    `child[node]` holds the next node without the item and with it, or NO_NODE. Node 0 is the root. One more
    layer holds the end of all paths, unless there is no path.
    """

    order: Ints
    first_node: Ints
    child: Annotated[Ints, 2]


class States(NamedTuple):
    """Room for two layers' nodes: each one's activity in every row, and a digest of those.

    `rise` and `fall` say how far the undecided items can move each row's activity.
    """

    activity: Annotated[Floats, 3]
    digest: Floats
    rise: Floats
    fall: Floats

    @classmethod
    def sized(cls, width: int, rows: int) -> "States":
        return cls(np.zeros((2, width + 1, rows)), np.zeros(width + 1), np.zeros(rows), np.zeros(rows))


@inner
def _count_undecided(own: OwnRows, first_row: int, item: int, sign: float, states: States) -> None:
    for entry in range(own.entry_start[item], own.entry_start[item + 1]):
        row = own.entry_row[entry] - first_row
        states.rise[row] += sign * max(own.entry_value[entry], 0.0)
        states.fall[row] += sign * min(own.entry_value[entry], 0.0)


@inner
def _decide(own: OwnRows, first_row: int, item: int, taken: int, states: States, activity: Floats) -> bool:
    """Apply the choice to a state. False if a row is then sure to break. Sums of entries are exact."""
    is_possible = True
    for entry in range(own.entry_start[item], own.entry_start[item + 1]):
        row = own.entry_row[entry] - first_row
        limit = own.rows[first_row + row].limit
        activity[row] += taken * own.entry_value[entry]
        is_possible &= activity[row] + states.fall[row] <= limit
        if activity[row] + states.rise[row] <= limit:
            activity[row] = SETTLED
    return is_possible


@inner
def _first_equal(layer: Floats, digests: Floats, new: int) -> int:
    """The first of the layer's states that equals the new one, which may be that itself."""
    digest = 0.0
    for row in range(layer.shape[1]):
        digest += (
            (row + ROW_KEY) * (row + 1) * (SETTLED_KEY if layer[new, row] == SETTLED else layer[new, row])
        )
    digests[new] = digest
    for other in range(new):
        if digests[other] == digest:
            differences = 0
            for row in range(layer.shape[1]):
                differences += layer[other, row] != layer[new, row]
            if differences == 0:
                return other
    return new


@kernel
def compile_rows(own: OwnRows, term: int, diagram: Diagram, states: States) -> bool:
    """Fill in the diagram for its order of the items. False if a layer or the whole needs more room.

    Two partial sets share a node if they leave every row that can still break at the same activity.
    """
    order, first_node, child = diagram
    first_row = own.row_start[term]
    for item in order:
        _count_undecided(own, first_row, item, 1.0, states)
    first_node[0] = 0
    first_node[1] = 1
    for depth in range(len(order)):
        _count_undecided(own, first_row, order[depth], -1.0, states)
        above = states.activity[depth % 2]
        below = states.activity[1 - depth % 2]
        width = 0
        for node in range(first_node[depth], first_node[depth + 1]):
            for taken in range(2):
                for row in range(below.shape[1]):
                    below[width, row] = above[node - first_node[depth], row]
                child[node, taken] = NO_NODE
                if _decide(own, first_row, order[depth], taken, states, below[width]):
                    equal = _first_equal(below, states.digest, width)
                    child[node, taken] = first_node[depth + 1] + equal
                    width += equal == width
                if width == len(below) or first_node[depth + 1] + width > len(child):
                    return False
        first_node[depth + 2] = first_node[depth + 1] + width
    return True


@kernel
def merge_equivalents(diagram: Diagram, renumbered: Ints) -> None:
    """Merge the nodes from which the same choices lead to the end, and drop the dead ends.

    A row's activity tells apart states that other rows make alike, so this often leaves a fraction.
    """
    order, first_node, child = diagram
    for node in range(first_node[len(order)], first_node[len(order) + 1]):
        renumbered[node] = node
    for depth in range(len(order) - 1, -1, -1):
        end = first_node[depth]
        for node in range(first_node[depth], first_node[depth + 1]):
            without = NO_NODE if child[node, 0] == NO_NODE else renumbered[child[node, 0]]
            holding = NO_NODE if child[node, 1] == NO_NODE else renumbered[child[node, 1]]
            equal = first_node[depth]
            while equal < end and (child[equal, 0] != without or child[equal, 1] != holding):
                equal += 1
            if depth and without == NO_NODE and holding == NO_NODE:
                equal = NO_NODE
            elif equal == end:
                child[end, 0] = without
                child[end, 1] = holding
                end += 1
            renumbered[node] = equal
        for node in range(end, first_node[depth + 1]):
            child[node, 0] = child[node, 1] = UNUSED


def raw_diagram(own: OwnRows, term: int, order: Ints, most_nodes: int, most_width: int) -> Diagram | None:
    """A term's diagram in this order of its items, or None if it would be larger than that."""
    if most_nodes <= len(order):
        return None
    diagram = Diagram(order, np.empty(len(order) + 2, np.int64), np.empty((most_nodes, 2), np.int64))
    states = States.sized(most_width, own.row_start[term + 1] - own.row_start[term])
    return diagram if compile_rows(own, term, diagram, states) else None


def merged(diagram: Diagram) -> Diagram:
    """The diagram with its equivalent nodes merged, and all numbered anew. The raw one is used up."""
    merge_equivalents(diagram, np.empty(len(diagram.child), np.int64))
    order, first_node, child = diagram
    child = child[: first_node[-1]]
    child[first_node[-2] :] = NO_NODE
    is_used = child[:, 0] != UNUSED
    number = starts_of(is_used)
    child = child[is_used]
    return Diagram(order, number[first_node], np.where(child == NO_NODE, NO_NODE, number[child]))
