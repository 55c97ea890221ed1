"""For what annealing cannot see: the compact MILP with all but a few jobs held in their places."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.scheduling.ordering import compact
from pyomo_diseconomy.scheduling.shop.plans import Plan, plan_of
from pyomo_diseconomy.scheduling.tactics.state import ShopState
from pyomo_diseconomy.search.sharing.interface import Tactic
from pyomo_diseconomy.support.arrays import Bools


class RearrangingParams(NamedTuple):
    """The size and the effort of one MILP.

    Attributes
    ----------
    least_freed, most_freed, most_pairs
        The jobs and the open pairs of one that tries to improve a solution.
    nodes, time_part
        Its limits. The part is of the time that is left.
    effort, effort_per_pair
        What it counts for.
    first_tries, first_temperature, first_effort, freed_growth
        Without a solution it starts so often from an annealed plan. It frees the timed jobs, and each time
        this part more of the others.
    """

    least_freed: int = 2
    most_freed: int = 5
    most_pairs: int = 1_000
    nodes: int = 50
    time_part: float = 0.3
    effort: float = 0.1
    effort_per_pair: float = 0.002
    first_tries: int = 3
    first_temperature: float = 0.3
    first_effort: float = 0.05
    freed_growth: float = 0.2


PARAMS = RearrangingParams()


def rearrange(state: ShopState, plan: Plan, freed: Bools) -> float:
    """Look for better places for the freed jobs among the others, and return the effort."""
    progress = state.progress
    freed_jobs = int(freed.sum())
    most_pairs = compact.PARAMS.most_pairs if progress.x is None else PARAMS.most_pairs
    if state.open_pair_count(freed_jobs) > most_pairs:
        return 0.0
    milp = state.compact(plan, freed)
    milp.solve(progress.cutoff, state.take, PARAMS.nodes, rounds=1, until=state.clock.share(PARAMS.time_part))
    return PARAMS.effort + PARAMS.effort_per_pair * state.shop.job_count * freed_jobs


class Rearranging(Tactic[ShopState]):
    """Frees a few jobs of the best plan in each turn."""

    alone = False
    portable = True

    def __init__(self, state: ShopState) -> None:
        super().__init__(state)
        self._runs = 0

    @classmethod
    def fits(cls, state: ShopState) -> bool:
        return not state.shop.plain and not state.has_few_jobs

    def ready(self) -> bool:
        state = self.state
        if state.progress.x is None:
            return self._runs < PARAMS.first_tries
        return not state.is_over and state.open_pair_count(PARAMS.least_freed) <= PARAMS.most_pairs

    def run(self) -> float:
        state = self.state
        shop = state.shop
        rng = state.rng()
        self._runs += 1
        if (x := state.progress.x) is None:
            seed = int(rng.integers(2**62))
            plan = state.annealer.anneal(
                state.start.plan,
                shop.allowed,
                PARAMS.first_temperature,
                PARAMS.first_effort,
                seed,
                state.clock,
            )
            freed = shop.timed | (rng.random(shop.job_count) < PARAMS.freed_growth * (self._runs - 1))
        else:
            plan = plan_of(shop, x)
            count = rng.integers(PARAMS.least_freed, PARAMS.most_freed + 1)
            freed = np.isin(shop.jobs, rng.choice(shop.job_count, count, replace=False))
        return rearrange(state, plan, freed)
