"""The tactic that runs branch and cut on the whole problem."""

from collections import deque
from queue import Empty, LifoQueue
from typing import NamedTuple

from pyomo_diseconomy.mixed.tactics.branch_and_cut import BranchAndCut
from pyomo_diseconomy.mixed.tactics.branching import Pseudocosts
from pyomo_diseconomy.mixed.tactics.frontier import Frontier
from pyomo_diseconomy.mixed.tactics.state import MixedState
from pyomo_diseconomy.search.sharing.interface import Share, Tactic


class TreeParams(NamedTuple):
    """The tree's turns.

    Attributes
    ----------
    closing_share, horizon, pace_turns
        Its share while the pace of so many turns would close its gap in the time that is left, and within
        this effort.
    shrink_at
        An LP is made anew once reduced costs leave only this part of its integers free.
    nodes_per_thread
        Another thread may join once so many nodes are open.
    """

    share: Share = Share(3.0, least=0.3, half_life=0.5)
    closing_share: Share = Share(12.0)
    horizon: float = 20.0
    pace_turns: int = 5
    turn_effort: float = 0.1
    shrink_at: float = 0.7
    nodes_per_thread: int = 20


PARAMS = TreeParams()


class Tree(Tactic[MixedState]):
    """It alone is sure to reach any gap, given time."""

    raises_bound = True

    def __init__(self, state: MixedState) -> None:
        super().__init__(state)
        self._frontier = Frontier(state.whole_box, state.root.point.bound)
        self._pseudocosts = Pseudocosts(len(state.lifting.integers))
        self._idle: LifoQueue[BranchAndCut] = LifoQueue()
        self._trail: deque[tuple[float, float]] = deque(maxlen=PARAMS.pace_turns)
        self._is_closing = False
        if state.root_lp is not None:
            self._idle.put(BranchAndCut(state, state.root_lp, self._frontier, self._pseudocosts))

    @property
    def alone(self) -> bool:  # type: ignore[override]
        return self._frontier.waiting < PARAMS.nodes_per_thread

    def share(self) -> Share:
        """Another tactic may hold the best bound, so the tree goes by its own."""
        return PARAMS.closing_share if self._is_closing else PARAMS.share

    def ready(self) -> bool:
        return self._frontier.waiting > 0 and self.state.may_branch

    def run(self) -> float:
        state, progress, frontier = self.state, self.state.progress, self._frontier
        cutoff = progress.cutoff
        frontier.confine(state.box(cutoff), cutoff)
        box = frontier.box
        try:
            search = self._idle.get_nowait()
        except Empty:
            search = BranchAndCut(state, state.new_lp(box), frontier, self._pseudocosts)
        began = search.lp.effort
        if box.free_count < PARAMS.shrink_at * search.lp.box.free_count:
            search.lp.narrow(frontier.box)
        search.work(PARAMS.turn_effort, state.clock)
        if progress.x is not None:
            frontier.release(search)
        state.tree_bound = frontier.bound
        progress.prove(frontier.bound)
        effort = search.lp.effort - began
        self._note_pace(effort)
        if frontier.is_done:
            progress.wind_down()
        self._idle.put(search)
        return effort

    def _note_pace(self, effort: float) -> None:
        state = self.state
        bound = self._frontier.bound
        self._trail.append((bound, effort))
        pace = (bound - self._trail[0][0]) / max(sum(spent for _, spent in self._trail), PARAMS.turn_effort)
        reach = pace * min(state.clock.remaining(), PARAMS.horizon)
        self._is_closing = state.progress.cutoff - bound < reach
