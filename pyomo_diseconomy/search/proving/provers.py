"""The tactics that raise the bound by more column generation."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.relaxation.column_generation import Relaxation
from pyomo_diseconomy.search.guide import guide_from
from pyomo_diseconomy.search.proving.branching import Tree
from pyomo_diseconomy.search.proving.subspace import Subspace
from pyomo_diseconomy.search.sharing.turns import Tactic
from pyomo_diseconomy.search.state import SearchState


class Tightening(Tactic):
    """More rounds on the configuration LP, while what it may still gain is a fair part of the gap.

    Given `on_solved`, it also goes on until the LP is proven solved to `lp_tolerance`, and then calls that.
    """

    share = 2.0
    raises_bound = True
    finds_solutions = False

    def __init__(
        self,
        state: SearchState,
        relaxation: Relaxation,
        lp_tolerance: float,
        on_solved: Callable[[], None] | None,
    ) -> None:
        self._state = state
        self._relaxation = relaxation
        self._stretch = 64
        self._lp_tolerance = lp_tolerance
        self._on_solved = on_solved

    def _tolerance(self) -> float:
        gap = self._state.progress.cost - self._relaxation.best.bound
        return float(np.clip(0.05 * gap / self._relaxation.scale, 1e-7, 1e-2))

    def ready(self) -> bool:
        wanted = self._on_solved is not None or self._relaxation.estimated_gap > 2 * self._tolerance()
        return wanted and self._stretch < 10_000 and not self._relaxation.fruitless

    def run(self) -> float:
        state = self._state
        relaxation = self._relaxation
        progress = self._state.progress
        rounds = relaxation.rounds
        until = state.clock.share(0.3)
        on_solved = self._on_solved
        tolerance = self._lp_tolerance if self._on_solved else self._tolerance()
        solved = relaxation.advance(
            tolerance,
            self._stretch,
            lambda: progress.finished or state.clock.passed(until),
            prove=bool(on_solved),
        )
        self._stretch *= 2
        if solved and on_solved:
            self._on_solved = None
            on_solved()
        gain = relaxation.best.bound - state.guide.certificate.bound
        worthwhile = gain > 0.02 * (progress.cost - relaxation.best.bound) or progress.x is None
        if worthwhile and not progress.finished and state.clock.remaining() > 30 * relaxation.round_effort:
            x = relaxation.rough_point().x
            state.guide = guide_from(
                state.instance, relaxation.best, x, relaxation.scale, progress.cost, state.clock
            )
        return (relaxation.rounds - rounds + 20) * relaxation.round_effort


class Branching(Tactic):
    """Branch and price, which starts over when the gap has shrunk so far that many more columns can go."""

    share = 1.5
    raises_bound = True
    finds_solutions = False
    STRETCH = 0.1

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._room = math.inf
        self._tree: Tree | None = None

    def _outgrown(self) -> bool:
        return self._state.progress.cutoff - self._state.guide.certificate.bound < 0.4 * self._room

    def ready(self) -> bool:
        state = self._state
        usable = (
            state.progress.x is not None
            and state.instance.term_count > 0
            and math.isfinite(state.guide.certificate.bound)
        )
        if self._outgrown():
            return usable and state.affords_subspace(state.progress.cutoff)
        return self._tree is not None and not self._tree.exhausted

    def run(self) -> float:
        state = self._state
        progress = self._state.progress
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
