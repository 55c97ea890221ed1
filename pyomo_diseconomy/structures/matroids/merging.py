"""Merge a mixture of a matroid's bases into one base, by exchanges that suit two bases at once."""

from collections import defaultdict
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.structures.matroids.independence import GraphicMatroid, Matroid
from pyomo_diseconomy.structures.rounder import Mixture
from pyomo_diseconomy.support.arrays import Floats, Ints

# Given an element of one base, its partner in another, and the two bases' weights: does the first stay?
ExchangeRule = Callable[[int, int, float, float], bool]


class WeightedBases:
    """Weighted bases of one matroid, heaviest first."""

    def __init__(self, matroid: Matroid, bases: Mixture) -> None:
        self.variables = matroid.variables
        total = sum(weight for weight, _ in bases)
        self._weighted = sorted(((weight / total, base) for weight, base in bases), key=lambda pair: -pair[0])
        self._bases: list[Any]  # all of one kind
        if isinstance(matroid, GraphicMatroid):
            ends = matroid.ends.tolist()
            self._bases = [_Tree(ends, base.tolist()) for _, base in self._weighted]
        else:
            self._bases = [_Base(matroid, base.tolist()) for _, base in self._weighted]

    def marginals(self) -> Floats:
        """Each element's value: exactly 1 if every base has it."""
        values = np.zeros(len(self.variables))
        counts = np.zeros(len(self.variables))
        for weight, base in self._weighted:
            values[base] += weight
            counts[base] += 1
        return np.where(counts == len(self._weighted), 1.0, values)

    def merge(self, first_stays: ExchangeRule) -> Ints:
        """The variables of the base that is left. Each exchange moves the marginals along e_i - e_j."""
        merged = copy(self._bases[0])
        weight = self._weighted[0][0]
        for (other_weight, _), base in zip(self._weighted[1:], self._bases[1:], strict=True):
            other = copy(base)
            for element in sorted(merged.elements - other.elements):
                partner = merged.partner(element, other)
                if first_stays(element, partner, weight, other_weight):
                    other.replace(partner, element)
                else:
                    merged.replace(element, partner)
            weight += other_weight
        return self.variables[sorted(merged.elements)]


class _Base:
    """A base of a matroid known only through its oracle."""

    def __init__(self, matroid: Matroid, elements: list[int]) -> None:
        self.matroid = matroid
        self.elements = set(elements)

    def __copy__(self) -> "_Base":
        return _Base(self.matroid, list(self.elements))

    def partner(self, element: int, other: "_Base") -> int:
        """An element of the other base that can trade places with this one."""
        for candidate in sorted(other.elements - self.elements):
            if all(self.matroid.independent(base.elements ^ {element, candidate}) for base in (other, self)):
                return candidate
        raise DataError(
            "The independence oracle does not describe a matroid: two of its bases allow no exchange."
        )

    def replace(self, leaving: int, entering: int) -> None:
        self.elements ^= {leaving, entering}


class _Tree:
    """A spanning tree hung from node 0, so that an exchange costs a few climbs to the root."""

    def __init__(self, ends: list[list[int]], edges: list[int]) -> None:
        self.ends = ends
        self.elements = set(edges)
        self.parent = [-1] * (len(edges) + 1)
        self.edge_up = [-1] * (len(edges) + 1)
        touching = defaultdict(list)
        for edge in edges:
            u, v = ends[edge]
            touching[u].append((v, edge))
            touching[v].append((u, edge))
        hung = [0]
        for node in hung:
            for child, edge in touching[node]:
                if edge != self.edge_up[node]:
                    self.parent[child] = node
                    self.edge_up[child] = edge
                    hung.append(child)

    def __copy__(self) -> "_Tree":
        tree = _Tree(self.ends, [])
        tree.elements = set(self.elements)
        tree.parent = self.parent[:]
        tree.edge_up = self.edge_up[:]
        return tree

    def partner(self, edge: int, other: "_Tree") -> int:
        """An edge on the other tree's path between this edge's ends that crosses the cut it leaves here."""
        top = self._lower_end(edge)
        one, two = (set(other._way_up(end)) for end in self.ends[edge])
        for node in one ^ two:
            candidate = other.edge_up[node]
            if candidate not in self.elements:
                u, v = self.ends[candidate]
                if (top in self._way_up(u)) != (top in self._way_up(v)):
                    return candidate
        raise AssertionError("A path between the two sides of a cut crosses it.")

    def replace(self, leaving: int, entering: int) -> None:
        """Cut off the subtree below `leaving`, and hang it up again by `entering`."""
        top = self._lower_end(leaving)
        node, above = self.ends[entering]
        if top not in self._way_up(node):
            node, above = above, node
        edge = entering
        while above != top:
            next_node = self.parent[node]
            next_edge = self.edge_up[node]
            self.parent[node] = above
            self.edge_up[node] = edge
            above = node
            node = next_node
            edge = next_edge
        self.elements ^= {leaving, entering}

    def _lower_end(self, edge: int) -> int:
        u, v = self.ends[edge]
        return u if self.edge_up[u] == edge else v

    def _way_up(self, node: int) -> list[int]:
        """The node and its ancestors, short of the root."""
        way = []
        parent = self.parent
        while node:
            way.append(node)
            node = parent[node]
        return way
