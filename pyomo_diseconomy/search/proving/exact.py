"""The exact finish: all that reduced costs leave open, handed to HiGHS."""

import math
from functools import cached_property

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.annealing.cooling import can_anneal
from pyomo_diseconomy.search.milp.outer_approximation import Milp
from pyomo_diseconomy.search.milp.symmetry import twin_tables
from pyomo_diseconomy.search.proving.exhaustion import FEW_POINTS, exhaust
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats, Ints

# A problem with at most this many items is first handed to HiGHS whole.
TINY = 150
TINY_NODES = 300
TINY_SECONDS = 0.5
MOST_PATIENCE = 1e6
# After so many attempts in a row that HiGHS could not follow through, it gets no more on that ceiling.
MOST_FAILURES = 2


def is_tiny(instance: Instance) -> bool:
    return len(instance.items.term) <= TINY and instance.problem.size <= 2 * TINY


def settle_tiny(state: SearchState, exactly: bool) -> None:
    """Try for the optimum at once, without the sharing of time."""
    if state.instance.problem.binary.all():
        exhaust(state, state.clock, FEW_POINTS)
    finish_tiny(state, exactly)


def finish_tiny(state: SearchState, exactly: bool) -> None:
    """A short try at the optimum by cuts alone, which spares most tiny problems any more kernels."""
    progress = state.progress
    guide = state.guide
    problem = state.instance.problem

    def cutoff(x: Floats | None = None) -> float:
        if x is not None:
            state.offer(x)
        return progress.cutoff_for(0, 0) if exactly else progress.cutoff

    # Loading the libraries can use up a short limit, and so little work should not be lost to that.
    hurried = progress.x is not None and (state.clock.stopped or not state.clock.limit)
    clock = state.clock if hurried else state.clock.overtime()
    if progress.bound < cutoff():
        whole = Milp(
            state.instance,
            guide,
            clock,
            guide.open_variables(problem, cutoff()),
            np.zeros(problem.size),
            cutoff(),
        )
        whole.twins = twin_tables(state.instance)
        whole.lists = False
        progress.prove(whole.solve(cutoff, clock.after(TINY_SECONDS), TINY_NODES, proving=True)[0])


class ExactFinish(Tactic[SearchState]):
    """All that reduced costs leave open, as one MILP. Each attempt may do more work than the last."""

    raises_bound = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._attempts = 0
        self._last_room = math.inf
        self._patience = 1.0
        self._failures = 0
        self._failed_under = math.inf
        # Where nothing can be annealed, HiGHS is the search.
        self._only_hope = not can_anneal(state.instance)

    @cached_property
    def _twins(self) -> list[Ints]:
        return twin_tables(self.state.instance)

    def share(self) -> Share:
        return Share(2.0)

    def ready(self) -> bool:
        state = self.state
        if self._failures >= MOST_FAILURES and state.progress.cutoff >= self._failed_under:
            return False
        if state.progress.x is None:
            return True
        count = int(state.guide.open_variables(state.instance.problem, state.progress.cutoff).sum())
        if state.bounded:
            return count < 600 and self._attempts < 2
        # Large MILPs get nowhere in a short time, so they wait for a long one.
        return self._only_hope or count < 1_000 + 100 * (
            state.clock.limit if state.clock.limited else state.progress.effort
        )

    def run(self) -> float:
        state = self.state
        clock = self.state.clock
        progress = self.state.progress
        guide = state.guide
        cutoff = progress.cutoff
        began = clock.elapsed()
        floor = progress.bound
        room = cutoff - guide.certificate.bound
        free = guide.open_variables(state.instance.problem, cutoff)
        self._patience = min(self._patience * (3 if room > 0.7 * self._last_room else 1), MOST_PATIENCE)
        self._last_room = room
        self._attempts = self._attempts + 1
        seconds = self._patience * (4.0 if self._only_hope else 1.5)

        def give_up(bound: float) -> bool:
            """When a better solution allows a much smaller MILP, or this one is late and far from done."""
            shrunk = progress.cutoff - guide.certificate.bound < 0.5 * room and not self._only_hope
            done = (
                (bound - floor) / (progress.cutoff - floor)
                if floor < bound and floor < progress.cutoff
                else 0.0
            )
            return (
                progress.finished
                or shrunk
                or (clock.limited and clock.elapsed() - began > seconds * (1 + 6 * done))
            )

        milp = Milp(state.instance, guide, clock, free, np.zeros(len(free)), cutoff, self._twins)
        nodes = None if clock.limited else int(self._patience * (100 if state.bounded else 1_000))
        progress.prove(
            milp.solve(
                state.offer,
                math.inf,
                nodes,
                give_up,
                proving=progress.x is not None and not self._only_hope,
            )[0]
        )
        self._failures = self._failures + 1 if milp.failed else 0
        if self._failures >= MOST_FAILURES:
            self._failed_under = progress.cutoff
            progress.wind_down()
        return 0.01 + milp.effort
