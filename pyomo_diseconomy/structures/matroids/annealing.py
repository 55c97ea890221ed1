"""Annealing of a spanning tree, or of another matroid's base, by exchanges."""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves
from pyomo_diseconomy.structures.matroids.forests import RootedTree, climb, hang, rehang
from pyomo_diseconomy.structures.matroids.independence import GraphicMatroid, Matroid
from pyomo_diseconomy.structures.moves.ledger import Ledger, flip, keep_or_undo, marginal, neighbour
from pyomo_diseconomy.structures.moves.opening import WalkStart
from pyomo_diseconomy.structures.moves.walk import LedgerWalk
from pyomo_diseconomy.support.arrays import Ints
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined
from pyomo_diseconomy.support.random_numbers import allowance, between, uniform

# An element's `unit` in the ledger says whether it may leave the base.
MOVABLE = 0
HELD = 1


class ExchangeParams(NamedTuple):
    """The moves on bases.

    Attributes
    ----------
    longest_chain
        The most exchanges in one move of a tree.
    noise
        The most that is added at random to the cost of each element that could leave, in temperatures.
    tree_step_cost, depth_cost
        The microseconds of a step in a tree, and what each level adds, of about sqrt(nodes).
    oracle_step_cost
        The microseconds of a step with an oracle, beside the square of the rank.
    """

    longest_chain: int = 3
    noise: float = 2.0
    tree_step_cost: float = 0.2
    depth_cost: float = 0.08
    oracle_step_cost: float = 40.0


PARAMS = ExchangeParams()


class TreeWalk(LedgerWalk):
    """Exchanges in a spanning tree, which is kept rooted so that cycles are quick to find."""

    def __init__(self, start: WalkStart, matroid: GraphicMatroid) -> None:
        edges = np.flatnonzero(start.movable[matroid.variables] | (start.x[matroid.variables] > 0))
        variables = matroid.variables[edges]
        super().__init__(start, variables, np.where(start.movable[variables], MOVABLE, HELD))
        self._ends = matroid.ends[edges]
        self._tree = RootedTree.empty(matroid.nodes)
        self._path = np.empty(matroid.nodes, np.int64)
        hang(self._ends, np.flatnonzero(start.x[variables]), self._tree)
        self.size = len(edges)
        self.step_cost = PARAMS.tree_step_cost + PARAMS.depth_cost * matroid.nodes**0.5

    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        anneal_tree(
            self._curves, self._ledger, self._ends, self._tree, self._path, steps, temperature, random_state
        )


class OracleWalk(LedgerWalk):
    """Exchanges in a matroid that only Python can query."""

    def __init__(self, start: WalkStart, matroid: Matroid) -> None:
        self._matroid = matroid
        self._movable = start.movable[matroid.variables]
        super().__init__(start, matroid.variables, np.where(self._movable, MOVABLE, HELD))
        self.size = int((self._movable & (start.x[matroid.variables] == 0)).sum())
        self.step_cost = PARAMS.oracle_step_cost + matroid.rank**2

    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        rng = np.random.default_rng(abs(int(random_state[0])))
        on = self._ledger.variables["on"]
        for _ in range(steps):
            entering = int(rng.choice(np.flatnonzero(self._movable & (on == 0))))
            circuit = self._matroid.circuit(np.flatnonzero(on), entering)
            try_exchange(self._curves, self._ledger, entering, circuit, temperature, random_state)


@outlined
def _exchange(tree: RootedTree, ends: Ints, path: Ints, entering: int, leaving: int) -> None:
    """The leaving edge must lie on the cycle that the entering one closes."""
    first_side, count = climb(tree, ends[entering, 0], ends[entering, 1], path)
    for k in range(count):
        if tree.edge[path[k]] == leaving:
            side = 0 if k < first_side else 1
            rehang(tree, ends[entering, side], ends[entering, 1 - side], entering, path[k])
            break


@inner
def _leaving_cost(
    curves: Curves, ledger: Ledger, element: int, temperature: float, random_state: Ints
) -> float:
    return marginal(curves, ledger, element) + PARAMS.noise * temperature * uniform(random_state)


@inner
def _cheapest_to_leave(
    curves: Curves, ledger: Ledger, tree: RootedTree, cycle: Ints, temperature: float, random_state: Ints
) -> int:
    """The best edge to drop among those above the nodes of `cycle`; or -1. The entering one is logged last.

    The edge that entered in the chain's previous exchange stays.
    """
    logged = ledger.tally[0].logged
    previous = ledger.log[logged - 3] if logged > 1 else -1
    leaving = -1
    least = np.inf
    for k in range(len(cycle)):
        edge = tree.edge[cycle[k]]
        if ledger.variables[edge].unit == MOVABLE and edge != previous:
            change = _leaving_cost(curves, ledger, edge, temperature, random_state)
            if change < least:
                leaving = edge
                least = change
    return leaving


@kernel
def anneal_tree(
    curves: Curves,
    ledger: Ledger,
    ends: Annotated[Ints, 2],
    tree: RootedTree,
    path: Ints,
    steps: int,
    temperature: float,
    random_state: Ints,
) -> None:
    """Each step lengthens a chain of exchanges until it is cheap enough to keep, or undoes it.

    Edge e is the ledger's variable e, and joins the nodes `ends[e]`. After each exchange `tree` holds the
    edges that are on, and the log holds pairs of an entering and a leaving edge. `path` is scratch.
    """
    tally = ledger.tally[0]
    for _ in range(steps):
        before = tally.total
        allowed = allowance(random_state, temperature)
        entering = between(random_state, np.int64(0), len(ledger.variables))
        keep = False
        for _link in range(PARAMS.longest_chain):
            if entering < 0 or ledger.variables[entering].on:
                break
            flip(curves, ledger, entering)
            length = climb(tree, ends[entering, 0], ends[entering, 1], path)[1]
            leaving = _cheapest_to_leave(curves, ledger, tree, path[:length], temperature, random_state)
            if leaving < 0:
                break
            flip(curves, ledger, leaving)
            _exchange(tree, ends, path, entering, leaving)
            keep = tally.total - before < allowed
            if keep:
                break
            entering = neighbour(ledger, leaving, random_state)
        if not keep:
            for pair in range(tally.logged // 2 - 1, -1, -1):
                _exchange(tree, ends, path, ledger.log[2 * pair + 1], ledger.log[2 * pair])
        keep_or_undo(curves, ledger, before, keep)


@kernel
def try_exchange(
    curves: Curves, ledger: Ledger, entering: int, circuit: Ints, temperature: float, random_state: Ints
) -> None:
    """One step in any matroid: an element enters in place of the best of its circuit, or not at all."""
    before = ledger.tally[0].total
    leaving = np.int64(-1)
    least = np.inf
    flip(curves, ledger, entering)
    for element in circuit:
        change = _leaving_cost(curves, ledger, element, temperature, random_state)
        if ledger.variables[element].unit == MOVABLE and change < least:
            leaving = element
            least = change
    keep = False
    if leaving >= 0:
        flip(curves, ledger, leaving)
        keep = ledger.tally[0].total - before < allowance(random_state, temperature)
    keep_or_undo(curves, ledger, before, keep)
