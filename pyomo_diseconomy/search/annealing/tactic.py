"""The tactic that anneals."""

import math

import numpy as np

from pyomo_diseconomy.search.annealing.cooling import Plan, anneal, can_anneal
from pyomo_diseconomy.search.sharing.interface import Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


class Annealing(Tactic[SearchState]):
    """Runs that grow longer, each at a random heat and breadth, from the best solution or a new rounding."""

    alone = False
    portable = True
    head_start = 0.1

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._runs = 0
        self._first_effort = state.task_effort / 4 or min(2e-5 * np.count_nonzero(state.start), 0.3)
        self._longest = max(0.3, 10 * self._first_effort)

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return can_anneal(state.instance)

    def run(self) -> float:
        state = self.state
        rng = self.state.rng()
        first = self._runs == 0
        effort = min(
            self._first_effort * 2.0 ** min(self._runs, 20) + 1e-3, self._longest, state.clock.remaining() / 2
        )
        self._runs += 1
        temperature = state.guide.typical_move_cost * (0.1 if first else _log_uniform(rng, 0.03, 1.5))
        gap = state.progress.cost - state.guide.certificate.bound
        if not first and 10 * state.guide.typical_move_cost < gap < math.inf and rng.random() < 0.5:
            # Where a few items dwarf the typical one, only a far greater heat moves them.
            temperature = _log_uniform(rng, state.guide.typical_move_cost, gap / 2)
        breadth = math.inf if state.progress.x is None and not first else _log_uniform(rng, 3, 12)
        afresh = state.draw is not None and not first and rng.random() < 0.4
        x = anneal_and_offer(
            state,
            state.draw(rng) if state.draw and afresh else state.best(),
            Plan(temperature, breadth, effort, int(rng.integers(2**62))),
        )
        if state.progress.x is None:
            state.start = x
        return effort + 2e-3


def anneal_and_offer(state: SearchState, x: Floats, plan: Plan) -> Floats:
    """Anneal from x, and offer the result if it can be made a solution."""
    x = anneal(state.instance, state.guide, x, state.progress.cost, plan, state.clock)
    state.consider(x)
    return x
