"""The tactics that look for cheaper solutions."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_diseconomy.search.annealing.cooling import Plan, can_anneal
from pyomo_diseconomy.search.improving.neighbourhoods import around_terms, recombined
from pyomo_diseconomy.search.milp.outer_approximation import Milp
from pyomo_diseconomy.search.sharing.turns import Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


class Annealing(Tactic):
    """Runs that grow longer, each at a random heat and breadth, from the best solution or a new rounding."""

    alone = False
    head_start = 0.1

    def __init__(
        self,
        state: SearchState,
        draw: Callable[[np.random.Generator], Floats] | None = None,
        effort: float = 0.0,
    ) -> None:
        self._state = state
        self._draw = draw
        self._runs = 0
        self._usable = can_anneal(state.instance)
        self._first_effort = effort or min(2e-5 * np.count_nonzero(state.start), 0.3)
        self._longest = max(0.3, 10 * self._first_effort)

    def ready(self) -> bool:
        return self._usable

    def run(self) -> float:
        state = self._state
        rng = self._state.rng()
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
        afresh = self._draw is not None and not first and rng.random() < 0.4
        x = state.anneal(
            self._draw(rng) if self._draw and afresh else state.best(),
            Plan(temperature, breadth, effort, int(rng.integers(2**62))),
        )
        if state.progress.x is None:
            state.start = x
        return effort + 2e-3


class Neighbourhoods(Tactic):
    """MILPs around the best solution, which grow while HiGHS finishes them and shrink when it does not."""

    alone = False
    SECONDS = 0.4
    NODES = 15

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._sizes = [60.0, 60.0]
        self._runs = 0

    def ready(self) -> bool:
        return self._state.progress.x is not None

    def run(self) -> float:
        state = self._state
        self._runs = self._runs + 1
        guide = state.guide
        x = state.best()
        cutoff = state.progress.cost
        rng = state.rng()
        recombines = self._runs % 4 == 0
        size = int(self._sizes[recombines])
        open_variables = guide.open_variables(state.instance.problem, cutoff) | (x != 0)
        if recombines:
            others = [state.elite[k][1] for k in rng.permutation(len(state.elite))]
            free = recombined(state.instance, open_variables, [x, *others], guide, size)
        else:
            free = around_terms(state.instance, open_variables, x, guide, size, rng)
        until = state.clock.after(self.SECONDS)
        milp = Milp(
            state.instance, guide, state.clock, free, x, cutoff - 1e-3 * (cutoff - state.progress.cutoff)
        )
        finished = milp.solve(state.offer, until, self.NODES)[1]
        self._sizes[recombines] = min(max(self._sizes[recombines] * (1.15 if finished else 0.7), 20), len(x))
        return 0.01 + milp.effort
