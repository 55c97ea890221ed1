"""The whole problem as the compact MILP, where the arc flow does not apply or has left a gap."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.scheduling.ordering import compact
from pyomo_diseconomy.scheduling.tactics.arc_finish import ArcFinish
from pyomo_diseconomy.scheduling.tactics.state import ShopState
from pyomo_diseconomy.search.sharing.interface import Tactic


class CompactFinishParams(NamedTuple):
    """When the whole MILP is tried, and for how long.

    Attributes
    ----------
    wait_without_solution, wait_per_square
        A large one gets nowhere in a short time, so it waits for this effort of the others. With a solution
        that goes by the square of the number of jobs.
    first_nodes, most_nodes, rounds
        Each turn has so many rounds, with twice the nodes of the last turn's.
    effort_per_square, root_nodes, most_counted_nodes
        A node's effort by that square, the nodes that the root counts for, and the most others that count.
    """

    wait_without_solution: float = 1.5
    wait_per_square: float = 0.01
    first_nodes: int = 500
    most_nodes: int = 2**30
    rounds: int = 2
    effort_per_square: float = 3e-6
    root_nodes: int = 1_000
    most_counted_nodes: int = 10_000


PARAMS = CompactFinishParams()


class CompactFinish(Tactic[ShopState]):
    """Solves that MILP with ever more nodes."""

    raises_bound = True

    def __init__(self, state: ShopState) -> None:
        super().__init__(state)
        self._milp: compact.CompactMilp | None = None
        self._nodes = PARAMS.first_nodes
        self._done = False

    @classmethod
    def fits(cls, state: ShopState) -> bool:
        return state.open_pair_count(state.shop.job_count) <= compact.PARAMS.most_pairs

    def ready(self) -> bool:
        state = self.state
        progress = state.progress
        arcs_go_on = any(isinstance(tactic, ArcFinish) and not tactic.exhausted for tactic in state.tactics)
        if self._done or state.is_over or arcs_go_on:
            return False
        if state.has_few_jobs:
            return True
        if progress.x is None:
            wait = PARAMS.wait_without_solution
        elif state.bounded:
            return False
        else:
            wait = PARAMS.wait_per_square * state.shop.job_count**2
        others = [tactic for tactic in state.tactics if tactic is not self and not tactic.waits]
        return progress.effort > wait or not any(tactic.ready() for tactic in others)

    def run(self) -> float:
        state = self.state
        progress = state.progress
        job_count = state.shop.job_count
        if self._milp is None:
            self._milp = state.compact(state.start.plan, np.ones(job_count, bool))
        attempt = self._milp.solve(progress.cutoff, state.take, self._nodes, PARAMS.rounds)
        self._done = attempt.done
        progress.prove(attempt.bound)
        counted_nodes = PARAMS.root_nodes + min(self._nodes, PARAMS.most_counted_nodes)
        self._nodes = min(2 * self._nodes, PARAMS.most_nodes)
        return PARAMS.effort_per_square * job_count**2 * counted_nodes
