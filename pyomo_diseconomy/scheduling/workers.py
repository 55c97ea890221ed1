"""The search for schedules on an executor's workers."""

import copy
from typing import NamedTuple

from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.scheduling.ordering.parts import is_solution
from pyomo_diseconomy.scheduling.portfolio import TACTICS
from pyomo_diseconomy.scheduling.shop.greedy import GreedyStart
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.tactics.state import ShopState
from pyomo_diseconomy.scheduling.time_indexed.restricted import Slots
from pyomo_diseconomy.search.sharing.interface import fitting_tactics
from pyomo_diseconomy.search.sharing.remote import Remote
from pyomo_diseconomy.search.sharing.turns import TimeSharing
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock


class ShopTask(NamedTuple):
    """The task of improving on the solution x, or of finding one, by the portable tactics."""

    shop: Shop
    start: GreedyStart
    slots: Slots | None
    annealing_runs: int
    x: Floats | None

    def search(self, effort: float, seed: int, clock: Clock) -> Floats | None:
        progress = Progress(self.shop.problem, Settings(rel_gap=0), clock)
        progress.most_effort = effort
        state = ShopState(self.shop, self.start, progress, seed)
        state.slots = self.slots
        state.annealing_runs = self.annealing_runs
        if self.x is not None:
            state.take(self.x)
        state.tactics = fitting_tactics([kind for kind in TACTICS if kind.portable], state)
        TimeSharing(state.tactics, progress).run(threads=1)
        return progress.x


class ShopWorkers(Remote[ShopState]):
    """They stop when the portable tactics have nothing left to try here, so that every search can end."""

    def ready(self) -> bool:
        return super().ready() and any(tactic.portable and tactic.ready() for tactic in self.state.tactics)

    def _task(self) -> ShopTask:
        state = self.state
        # A copy, since other threads may fill the shop's caches while it is pickled.
        shop = copy.copy(state.shop)
        return ShopTask(shop, state.start, state.slots, state.annealing_runs, state.progress.x)

    def _accept(self, x: Floats) -> bool:
        if accepted := is_solution(self.state.shop, x):
            self.state.take(x)
        return accepted
