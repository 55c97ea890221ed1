"""The tactic that grows a tree of branch and price."""

import math

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.search.proving.branch_tree import Tree
from pyomo_diseconomy.search.proving.subspace import Subspace
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState


class Branching(Tactic[SearchState]):
    """Branch and price, which starts over when the gap has shrunk so far that many more columns can go."""

    raises_bound = True
    finds_solutions = False
    STRETCH = 0.1

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._room = math.inf
        self._tree: Tree | None = None

    def _outgrown(self) -> bool:
        return self.state.progress.cutoff - self.state.guide.certificate.bound < 0.4 * self._room

    def share(self) -> Share:
        return Share(1.5)

    def ready(self) -> bool:
        state = self.state
        usable = (
            state.progress.x is not None
            and state.instance.term_count > 0
            and math.isfinite(state.guide.certificate.bound)
        )
        if self._outgrown():
            return usable and state.affords_subspace(state.progress.cutoff)
        return self._tree is not None and not self._tree.exhausted

    def run(self) -> float:
        state = self.state
        progress = self.state.progress
        cutoff = progress.cutoff
        spent = self._tree.space.effort if self._tree else 0.0
        if self._tree is None or self._outgrown():
            self._room = cutoff - state.guide.certificate.bound
            self._tree = None
            spent = 0.0
            try:
                self._tree = Tree(
                    Subspace(state.instance, state.guide, cutoff, state.clock), cutoff, state.consider
                )
            except InfeasibleError:
                progress.prove(cutoff)
                return 0.01
        tree = self._tree
        while not (
            tree.exhausted
            or tree.space.effort > spent + self.STRETCH
            or progress.finished
            or state.clock.expired()
        ):
            tree.grow(progress.cutoff)
        progress.prove(tree.bound)
        return tree.space.effort - spent + 0.01
