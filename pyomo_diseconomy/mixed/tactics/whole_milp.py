"""The tactic that hands the whole lifted problem to HiGHS, whose presolve and cuts the tree lacks."""

import math
from typing import NamedTuple

from pyomo_diseconomy.mixed.tactics.milp import Milp
from pyomo_diseconomy.mixed.tactics.state import MixedState
from pyomo_diseconomy.search.milp.outer_approximation import CONFIRMED
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.support.threads import thread_count


class WholeMilpParams(NamedTuple):
    """How long an attempt lasts.

    Attributes
    ----------
    seconds, root_part
        It ends after these, and this many times the root's effort, unless it is ahead of the tree.
    extension
        If it is, but no other thread is at work, it gets this many times as long.
    nodes
        Without a time limit.
    bounded_nodes, bounded_integers
        The limits in a search with little effort to spend, once there is a solution.
    growth
        What all that is multiplied by after an attempt that was cut short.
    """

    share: Share = Share(2.0, least=0.2, half_life=0.5)
    seconds: float = 1.0
    root_part: float = 1.5
    extension: float = 4.0
    nodes: int = 500
    bounded_nodes: int = 50
    bounded_integers: int = 1000
    growth: float = 3.0


PARAMS = WholeMilpParams()


class WholeMilp(Tactic[MixedState]):
    """Outer approximation: each attempt's solutions add the cuts that rule out their false costs."""

    raises_bound = True
    head_start = 0.01

    def __init__(self, state: MixedState) -> None:
        super().__init__(state)
        self._milp = Milp(state)
        self._patience = 1.0
        self._best_bound = -math.inf
        self._is_spent = False
        self._is_behind = False

    @classmethod
    def fits(cls, state: MixedState) -> bool:
        return state.whole_box.free_count > 0

    def share(self) -> Share:
        return PARAMS.share

    def ready(self) -> bool:
        state = self.state
        is_too_large = state.bounded and state.whole_box.free_count > PARAMS.bounded_integers
        return not (self._is_spent or (is_too_large and state.progress.x is not None))

    def expected_seconds(self) -> float:
        return self._seconds() if self._is_behind else 0.0

    def _seconds(self) -> float:
        return self._patience * (PARAMS.seconds + PARAMS.root_part * self.state.root.effort)

    def run(self) -> float:
        state, progress, clock = self.state, self.state.progress, self.state.clock
        options = {}
        if (is_brief := state.bounded and progress.x is not None) or not clock.limited:
            options["mip_max_nodes"] = int(
                PARAMS.bounded_nodes if is_brief else self._patience * PARAMS.nodes
            )
        # The MILP's bound stops at a cutoff that is no higher than this one.
        box = state.box(progress.cutoff)
        due = clock.after(self._seconds())
        is_alone = thread_count(progress.settings.threads) == 1
        overdue = clock.after(PARAMS.extension * self._seconds()) if is_alone else clock.limit
        # A small MILP's bound waits for its second opinion.
        is_trusted = len(state.lifting.program.cost) >= CONFIRMED
        self._is_behind = False

        def give_up(bound: float) -> bool:
            if is_trusted and bound > progress.bound:
                progress.prove(bound)
            if clock.passed(overdue) or (
                clock.passed(due) and max(bound, self._best_bound) < state.tree_bound
            ):
                self._is_behind = True
            return self._is_behind

        attempt = self._milp.solve(box, clock, give_up, **options)
        self._best_bound = max(self._best_bound, attempt.bound)
        progress.prove(attempt.bound)
        # What the other threads have gained meanwhile is not its merit.
        self.raises_bound = self.finds_solutions = not self._is_behind
        self._is_spent = attempt.is_complete and not attempt.has_learnt
        if self._is_behind or not (attempt.is_complete or clock.limited):
            self._patience = min(self._patience * PARAMS.growth, 1e5)
        return attempt.effort
