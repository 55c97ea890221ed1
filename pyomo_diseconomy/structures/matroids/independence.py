"""Matroids behind one interface: graphic ones, and those given by an independence oracle."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from pyomo_diseconomy.core.problem import MatroidBase
from pyomo_diseconomy.support.arrays import Floats, Ints


class Matroid(ABC):
    """Element e is the binary `variables[e]`."""

    def __init__(self, variables: Ints) -> None:
        self.variables = variables

    @abstractmethod
    def greedy(self, order: Ints) -> Ints:
        """The elements that stay independent when taken in this order."""

    def independent(self, elements: Iterable[int]) -> bool:
        order = np.fromiter(elements, np.int64)
        return len(self.greedy(order)) == len(order)

    @cached_property
    def rank(self) -> int:
        return len(self.greedy(np.arange(len(self.variables))))

    def is_base(self, x: Floats) -> bool:
        """Whether the 0/1 point x, over all variables of the problem, picks a base."""
        chosen = np.flatnonzero(x[self.variables] > 0.5)
        return len(chosen) == self.rank and self.independent(chosen)

    def cheapest_base(self, costs: Floats) -> Ints:
        """The elements of a cheapest base, cheapest first, given a cost per element."""
        return self.greedy(np.argsort(costs))

    def circuit(self, base: Ints, element: int) -> Ints:
        """The elements of the base that `element`, which is outside it, can replace."""
        fits = [self.independent([*np.delete(base, k).tolist(), element]) for k in range(len(base))]
        return base[np.array(fits, bool)]


class OracleMatroid(Matroid):
    """The user's function says which lists of elements are independent."""

    def __init__(self, variables: Ints, oracle: Callable[[list[int]], bool]) -> None:
        super().__init__(variables)
        self._oracle = oracle

    def independent(self, elements: Iterable[int]) -> bool:
        return bool(self._oracle([int(element) for element in elements]))

    def greedy(self, order: Ints) -> Ints:
        taken: list[int] = []
        # Finding the rank takes a call of this method, so it is used only once it is cached.
        known_rank = self.__dict__.get("rank")
        for element in order.tolist():
            if self._oracle([*taken, element]):
                taken.append(element)
                if len(taken) == known_rank:
                    break
        return np.array(taken, np.int64)


class GraphicMatroid(Matroid):
    """Its bases are the spanning trees of a connected multigraph, whose edge e joins the nodes `ends[e]`."""

    def __init__(self, variables: Ints, ends: Ints) -> None:
        super().__init__(variables)
        self.ends = np.ascontiguousarray(ends, np.int64).reshape(-1, 2)
        self.nodes = int(self.ends.max(initial=0)) + 1

    def greedy(self, order: Ints) -> Ints:
        from pyomo_diseconomy.structures.matroids.forests import kruskal

        taken = np.empty(self.nodes, np.int64)
        return taken[: kruskal(self.ends, np.ascontiguousarray(order), np.arange(self.nodes), taken)]

    def circuit(self, base: Ints, element: int) -> Ints:
        from pyomo_diseconomy.structures.matroids.forests import RootedTree, hang, tree_path

        tree = RootedTree.empty(self.nodes)
        path = np.empty(self.nodes, np.int64)
        hang(self.ends, np.ascontiguousarray(base), tree)
        return tree.edge[path[: tree_path(tree, *self.ends[element], path)]]


def matroid_of(base: MatroidBase) -> Matroid:
    """The matroid that the user declared."""
    if base.ends is not None:
        return GraphicMatroid(base.variables, base.ends)
    assert base.independent is not None
    return OracleMatroid(base.variables, base.independent)
