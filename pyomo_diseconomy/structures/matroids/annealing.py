"""Annealing of a spanning tree, or of another matroid's base, by exchanges."""

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import Curves
from pyomo_diseconomy.structures.matroids.forests import RootedTree, climb, hang, rehang
from pyomo_diseconomy.structures.matroids.independence import GraphicMatroid, Matroid
from pyomo_diseconomy.structures.moves.ledger import Ledger, flip, marginal, neighbour, settle
from pyomo_diseconomy.structures.moves.walk import LedgerWalk, WalkStart
from pyomo_diseconomy.support.arrays import Ints
from pyomo_diseconomy.support.jit.decorators import kernel, outlined
from pyomo_diseconomy.support.random_numbers import allowance, between, uniform

LONGEST_CHAIN = 3


class TreeWalk(LedgerWalk):
    def __init__(self, start: WalkStart, matroid: GraphicMatroid) -> None:
        edges = np.flatnonzero(start.movable[matroid.variables] | (start.x[matroid.variables] > 0))
        variables = matroid.variables[edges]
        super().__init__(start, variables, np.where(start.movable[variables], 0, 1))
        self._ends = matroid.ends[edges]
        self._tree = RootedTree.empty(matroid.nodes)
        self._path = np.empty(matroid.nodes, np.int64)
        hang(self._ends, np.flatnonzero(start.x[variables]), self._tree)
        self.size = len(edges)
        self.step_cost = 0.2 + 0.08 * matroid.nodes**0.5

    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        anneal_tree(
            self._curves, self._ledger, self._ends, self._tree, self._path, steps, temperature, random_state
        )


class OracleWalk(LedgerWalk):
    """Exchanges in a matroid that only Python can query."""

    def __init__(self, start: WalkStart, matroid: Matroid) -> None:
        self._matroid = matroid
        self._movable = start.movable[matroid.variables]
        super().__init__(start, matroid.variables, np.where(self._movable, 0, 1))
        self.size = int((self._movable & (start.x[matroid.variables] == 0)).sum())
        self.step_cost = 40 + matroid.rank**2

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


@kernel
def anneal_tree(
    curves: Curves,
    ledger: Ledger,
    ends: Ints,
    tree: RootedTree,
    path: Ints,
    steps: int,
    temperature: float,
    random_state: Ints,
) -> None:
    """Edge e is the ledger's column e; one whose `unit` is not 0 must stay in the tree."""
    variables = ledger.variables
    tally = ledger.tally[0]
    log = ledger.log
    for _ in range(steps):
        before = tally.total
        allowed = allowance(random_state, temperature)
        entering = between(random_state, np.int64(0), len(variables))
        keep = False
        for _link in range(LONGEST_CHAIN):
            if entering < 0 or variables[entering].on:
                break
            flip(curves, ledger, entering)
            leaving = -1
            least = np.inf
            for k in range(climb(tree, ends[entering, 0], ends[entering, 1], path)[1]):
                edge = tree.edge[path[k]]
                if variables[edge].unit == 0 and (tally.logged == 1 or edge != log[tally.logged - 3]):
                    change = marginal(curves, ledger, edge) + 2 * temperature * uniform(random_state)
                    if change < least:
                        leaving = edge
                        least = change
            if leaving < 0:
                break
            flip(curves, ledger, leaving)
            _exchange(tree, ends, path, entering, leaving)
            keep = tally.total - before < allowed
            if keep:
                break
            entering = neighbour(ledger, leaving, random_state)
        for k in range(0 if keep else tally.logged // 2, 0, -1):
            _exchange(tree, ends, path, log[2 * k - 1], log[2 * k - 2])
        settle(curves, ledger, before, keep)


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
        change = marginal(curves, ledger, element) + 2 * temperature * uniform(random_state)
        if ledger.variables[element].unit == 0 and change < least:
            leaving = element
            least = change
    if leaving >= 0:
        flip(curves, ledger, leaving)
    settle(
        curves,
        ledger,
        before,
        leaving >= 0 and ledger.tally[0].total - before < allowance(random_state, temperature),
    )
