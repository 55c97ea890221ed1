"""Spanning trees: building one greedily, and walking it."""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Ints
from pyomo_diseconomy.support.jit.decorators import inner, kernel


class RootedTree(NamedTuple):
    """Node u hangs from `parent[u]` by `edge[u]`; the root has -1. `mark` is all 0 between calls."""

    parent: Ints
    edge: Ints
    mark: Ints

    @classmethod
    def empty(cls, nodes: int) -> "RootedTree":
        return cls(np.full(nodes, -1), np.full(nodes, -1), np.zeros(nodes, np.int64))


@inner
def _leader(leaders: Ints, node: int) -> int:
    while leaders[node] != node:
        leaders[node] = leaders[leaders[node]]
        node = leaders[node]
    return node


@kernel
def kruskal(ends: Annotated[Ints, 2], order: Ints, leaders: Ints, taken: Ints) -> int:
    """Write the edges of `order` that close no cycle into `taken`. `leaders` starts as 0, 1, 2, ..."""
    count = 0
    for edge in order:
        one = _leader(leaders, ends[edge, 0])
        other = _leader(leaders, ends[edge, 1])
        if one != other:
            leaders[one] = other
            taken[count] = edge
            count += 1
            if count == len(leaders) - 1:
                break
    return count


@inner
def rehang(tree: RootedTree, node: int, parent: int, edge: int, top: int) -> None:
    """Cut the edge above `top`, and hang its subtree from `parent` by `node`, which lies in it."""
    while node >= 0:
        above = tree.parent[node]
        old_edge = tree.edge[node]
        tree.parent[node] = parent
        tree.edge[node] = edge
        if node == top:
            break
        parent = node
        edge = old_edge
        node = above


@kernel
def hang(ends: Annotated[Ints, 2], edges: Ints, tree: RootedTree) -> None:
    """Make `tree` the spanning tree with these edges."""
    for node in range(len(tree.parent)):
        tree.parent[node] = -1
    for edge in edges:
        rehang(tree, ends[edge, 0], ends[edge, 1], edge, np.int64(-1))


@inner
def climb(tree: RootedTree, one: int, other: int, path: Ints) -> tuple[int, int]:
    """Write the lower node of each edge between two nodes into `path`, those above `one` first.

    Returns how many lie above `one`, and how many there are.
    """
    node = one
    while node >= 0:
        tree.mark[node] = 1
        node = tree.parent[node]
    meeting = other
    while tree.mark[meeting] == 0:
        meeting = tree.parent[meeting]
    count = 0
    node = one
    below = True
    while node >= 0:
        tree.mark[node] = 0
        below = below and node != meeting
        if below:
            path[count] = node
            count += 1
        node = tree.parent[node]
    first_side = count
    while other != meeting:
        path[count] = other
        count += 1
        other = tree.parent[other]
    return first_side, count


@kernel
def tree_path(tree: RootedTree, one: int, other: int, path: Ints) -> int:
    return climb(tree, one, other, path)[1]
