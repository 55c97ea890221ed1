"""The tactic that grows a tree of branch and price."""

import math
from typing import NamedTuple

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.search.proving.branch_and_price import Tree
from pyomo_diseconomy.search.proving.subspace import Subspace
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState


class BranchingParams(NamedTuple):
    """How long a turn is, and when the tree starts over.

    Attributes
    ----------
    turn_effort, set_up_effort
        What a turn spends on LPs, and what it takes besides.
    restart_at
        The tree starts over when the gap has shrunk to this part, since many more variables can then go.
    """

    share: Share = Share(1.5, least=0.3, half_life=1.0)
    turn_effort: float = 0.1
    set_up_effort: float = 0.01
    restart_at: float = 0.4


PARAMS = BranchingParams()


class Branching(Tactic[SearchState]):
    """Branch and price on the variables that reduced costs leave open."""

    raises_bound = True
    finds_solutions = False

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._tree: Tree | None = None
        self._cutoff_gap = math.inf  # when the tree was begun

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return state.instance.term_count > 0

    def share(self) -> Share:
        return PARAMS.share

    def ready(self) -> bool:
        state = self.state
        if not self._is_stale():
            return self._tree is not None and not self._tree.exhausted
        has_both_ends = state.progress.x is not None and math.isfinite(state.guide.certificate.bound)
        return has_both_ends and state.affords_subspace(state.progress.cutoff)

    def expected_seconds(self) -> float:
        return self.state.subspace_seconds(self.state.progress.cutoff) if self._is_stale() else 0.0

    def run(self) -> float:
        state = self.state
        progress = state.progress
        cutoff = progress.cutoff
        spent = 0.0
        if self._tree is None or self._is_stale():
            self._cutoff_gap = state.guide.gap_to(cutoff)
            self._tree = None
            try:
                space = Subspace(state.instance, state.guide, cutoff, state.clock)
                self._tree = Tree(space, cutoff, state.consider)
            except InfeasibleError:
                progress.prove(cutoff)
                return PARAMS.set_up_effort
        else:
            spent = self._tree.space.effort
        tree = self._tree
        until = spent + PARAMS.turn_effort
        while not (tree.exhausted or tree.space.effort > until or progress.finished or state.clock.expired()):
            tree.grow(progress.cutoff)
        progress.prove(tree.bound)
        return tree.space.effort - spent + PARAMS.set_up_effort

    def _is_stale(self) -> bool:
        return self.state.guide.gap_to(self.state.progress.cutoff) < PARAMS.restart_at * self._cutoff_gap
