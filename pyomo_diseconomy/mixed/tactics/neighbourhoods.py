"""Large neighbourhood search: most integers are held at the best solution, and the rest are solved for."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from pyomo_diseconomy.mixed.relaxation.points import Box, around
from pyomo_diseconomy.mixed.tactics.branch_and_cut import BranchAndCut
from pyomo_diseconomy.mixed.tactics.branching import Pseudocosts
from pyomo_diseconomy.mixed.tactics.milp import Milp
from pyomo_diseconomy.mixed.tactics.state import MixedState
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.support.arrays import Bools, Floats, owners_of
from pyomo_diseconomy.support.linear_rows import bipartite_graph


class NeighbourhoodParams(NamedTuple):
    """How large a neighbourhood is, and how long it is searched.

    Attributes
    ----------
    least_integers
        With fewer, the tree needs no help.
    first_part, growth
        The part of the integers that is freed. It grows after a neighbourhood that was searched to the end,
        and shrinks after one that was not.
    doubt_chance
        How often the integers on which the solution and the LP disagree come first.
    tree_effort, milp_seconds, milp_nodes
        For one neighbourhood. The first two grow with the effort that the root took, by `root_part` of it.
    rounding_patience
        The neighbourhood of the LP's point gets this many times as much.
    """

    tree_share: Share = Share(1.5, least=0.1, half_life=0.4)
    milp_share: Share = Share(1.5, least=0.1, half_life=0.6)
    least_integers: int = 12
    first_part: float = 0.15
    growth: float = 1.25
    doubt_chance: float = 0.4
    tree_effort: float = 0.1
    milp_seconds: float = 0.4
    milp_nodes: int = 100
    root_part: float = 0.2
    rounding_patience: float = 2.5


PARAMS = NeighbourhoodParams()


class _Neighbourhoods(Tactic[MixedState]):
    """The first neighbourhood is that of the LP's point."""

    def __init__(self, state: MixedState) -> None:
        super().__init__(state)
        self._has_rounded = state.root.point.values is None
        self._part = PARAMS.first_part

    @classmethod
    def fits(cls, state: MixedState) -> bool:
        return state.whole_box.free_count >= PARAMS.least_integers

    def ready(self) -> bool:
        return not self._has_rounded or self.state.progress.x is not None

    @abstractmethod
    def _search(self, box: Box, patience: float) -> tuple[bool, float]:
        """Whether the box was searched to the end, and the effort."""

    def run(self) -> float:
        state = self.state
        integers, values = state.lifting.integers, state.root.point.values
        box = state.box(state.progress.cutoff)
        if not self._has_rounded and values is not None:
            self._has_rounded = True
            return self._search(around(values[integers], box), PARAMS.rounding_patience)[1]
        assert state.progress.x is not None
        best = state.progress.x[integers]
        is_freed = self._freed(best, box)
        is_complete, effort = self._search(Box(*np.where(is_freed, box, best.clip(*box))), 1.0)
        self._part = min(self._part * PARAMS.growth ** (1 if is_complete else -1), 0.9)
        return effort

    def _freed(self, best: Floats, box: Box) -> Bools:
        """The integers nearest to a random one, by way of rows whose lengths count for more or for less."""
        state = self.state
        rng = state.rng()
        integers, values = state.lifting.integers, state.root.point.values
        is_open = box.lower < box.upper
        is_doubted = is_open & (np.abs(best - (best if values is None else values[integers])) > 0.1)
        seeds = integers[is_doubted if is_doubted.any() else is_open | ~is_open.any()]
        graph = self._graph
        lengths = np.maximum(np.diff(graph.indptr)[: -len(state.lifting.program.cost)], 1.0)
        lengths = lengths ** rng.uniform(-0.5, 1) * rng.lognormal(0, 1, len(lengths))
        weights = lengths[np.minimum(owners_of(graph.indptr), graph.indices)]
        graph = csr_array((weights, graph.indices, graph.indptr), graph.shape)
        distances = dijkstra(graph, indices=len(lengths) + rng.choice(seeds))[len(lengths) + integers]
        ranks = np.argsort(np.lexsort((rng.random(len(integers)), distances))).astype(float)
        if rng.random() < PARAMS.doubt_chance:
            ranks[~is_doubted] += len(ranks) / 2
        is_freed = np.zeros(len(integers), bool)
        is_freed[np.argsort(np.where(is_open, ranks, np.inf))[: 2 + int(self._part * is_open.sum())]] = True
        return is_freed

    @cached_property
    def _graph(self) -> csr_array:
        return bipartite_graph(self.state.lifting.rows.matrix)


class TreeNeighbourhoods(_Neighbourhoods):
    """Searched by our own branch and cut, which starts at once and knows the curves."""

    head_start = 0.02

    def __init__(self, state: MixedState) -> None:
        super().__init__(state)
        self._pseudocosts = Pseudocosts(len(state.lifting.integers))

    def share(self) -> Share:
        return PARAMS.tree_share

    def ready(self) -> bool:
        return super().ready() and self.state.may_branch

    def _search(self, box: Box, patience: float) -> tuple[bool, float]:
        state = self.state
        search = BranchAndCut.on(state, box, self._pseudocosts)
        search.work(patience * (PARAMS.tree_effort + PARAMS.root_part * state.root.effort), state.clock)
        return search.frontier.is_done, search.lp.effort


class MilpNeighbourhoods(_Neighbourhoods):
    """Searched by HiGHS, which does better where the rows are the difficulty."""

    def share(self) -> Share:
        return PARAMS.milp_share

    def _search(self, box: Box, patience: float) -> tuple[bool, float]:
        state = self.state
        clock = state.clock
        until = clock.after(patience * (PARAMS.milp_seconds + PARAMS.root_part * state.root.effort))
        nodes = int(patience * PARAMS.milp_nodes)
        attempt = Milp(state).solve(box, clock, until=until, mip_max_nodes=nodes, mip_allow_restart=False)
        return attempt.is_complete or attempt.bound >= state.progress.cutoff > -math.inf, attempt.effort
