"""What the tactics on a schedule share."""

import math
from functools import cached_property
from typing import Any, NamedTuple

from pyomo_diseconomy.core.problem import ROW_TOLERANCE
from pyomo_diseconomy.core.progress import CLOSED, Progress
from pyomo_diseconomy.scheduling.annealing.cooling import Annealer
from pyomo_diseconomy.scheduling.ordering.compact import CompactMilp
from pyomo_diseconomy.scheduling.ordering.parts import held_part, part_around
from pyomo_diseconomy.scheduling.ordering.settling import settle
from pyomo_diseconomy.scheduling.shop.greedy import GreedyStart
from pyomo_diseconomy.scheduling.shop.inequalities import Box
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.lags import Lags
from pyomo_diseconomy.scheduling.shop.plans import Plan, point_of
from pyomo_diseconomy.scheduling.time_indexed.arcflow import MOST_UNITS, SAFETY
from pyomo_diseconomy.scheduling.time_indexed.column_generation import TimeIndexedLp
from pyomo_diseconomy.scheduling.time_indexed.restricted import Slots
from pyomo_diseconomy.search.sharing.interface import SharedState, Tactic
from pyomo_diseconomy.support.arrays import Bools, Floats

# No proof comes closer to a solution than this many times the rounding error in its cost.
NOISE_FACTOR = 8
# The part of an ordinary job's cost that is small for the problem.
SMALL_PART = 1e-2


class ShopParams(NamedTuple):
    """What several tactics go by.

    Attributes
    ----------
    few_jobs
        Up to this many, an exact MILP is worth a try at once.
    """

    few_jobs: int = 12


PARAMS = ShopParams()


class ShopState(SharedState):
    """The shop, and the way in which plans and solutions reach `progress`.

    Attributes
    ----------
    relaxation, slots
        The LP and its solution, if there are any. A worker has the solution alone.
    tactics
        All that take turns, since some wait for others.
    annealing_runs
        How many have begun. They grow longer, and a worker goes on from this count.
    wants_any_solution
        Whether the search is over at its first solution.
    """

    def __init__(self, shop: Shop, start: GreedyStart, progress: Progress, seed: int) -> None:
        super().__init__(progress, seed)
        self.shop = shop
        self.start = start
        self.annealer = Annealer(shop, start)

        self.relaxation: TimeIndexedLp | None = None
        self.slots: Slots | None = None
        self.tactics: list[Tactic[Any]] = []
        self.annealing_runs = 0
        self.wants_any_solution = False

        self._least_provable_gap = 0.0
        self._greatest_small_cost = SMALL_PART * start.scale / shop.job_count

    @cached_property
    def box(self) -> Box:
        """Bounds that some optimum keeps."""
        return Box(self.shop.lower, Lags(self.shop).upper_bounds())

    @property
    def has_few_jobs(self) -> bool:
        return self.shop.job_count <= PARAMS.few_jobs

    @property
    def is_over(self) -> bool:
        """Whether no tactic should be ready, although the gap may not be met.

        That is mostly where only rounding error is left of it, as when large constants cancel.
        """
        progress = self.progress
        if progress.x is None:
            return False
        return self.wants_any_solution or progress.cutoff - progress.bound <= self._least_provable_gap

    def take(self, x: Floats) -> float:
        """Offer a solution, and return the cutoff.

        Near 0 a gap counts as closed only if rounding error explains it: tiny costs can be meant.
        """
        progress = self.progress
        with self._lock:
            progress.offer(x)
            if progress.x is x:
                job_costs = self.most_job_costs(progress.cost)
                margin = SAFETY / MOST_UNITS * job_costs if job_costs < math.inf else 0
                self._least_provable_gap = NOISE_FACTOR * (self.shop.cost_noise(x) + margin)
                # `Progress` takes half of `CLOSED` times the small cost for no gap.
                progress.small_cost = min(self._greatest_small_cost, 2 * self._least_provable_gap / CLOSED)
                progress.noise = 0.5 * CLOSED * min(progress.small_cost, 1)
            return progress.cutoff

    def offer(self, plan: Plan) -> None:
        """Take the best solution with the plan's machines and sequences, if there is one."""
        shop = self.shop
        if shop.plain:
            x = point_of(shop, plan)
        else:
            x = settle(shop, held_part(shop, plan, self.box), self.clock).x
        if x is not None:
            self.take(x)

    def most_job_costs(self, cost: float) -> float:
        """The most that the jobs' rising costs and fees come to in a solution of this cost."""
        shop = self.shop
        return (cost - shop.costs.floor - shop.least_cost_of(shop.extras)) * (1 + ROW_TOLERANCE)

    def compact(self, plan: Plan, freed: Bools) -> CompactMilp:
        """The MILP in which the jobs that are not `freed` keep their machines and their order."""
        return CompactMilp(self.shop, part_around(self.shop, plan, freed, self.box), self.clock)

    def open_pair_count(self, freed_jobs: int) -> float:
        """About how many open pairs that MILP has."""
        return freed_jobs * (self.shop.job_count - freed_jobs / 2)
