"""Annealing from new roundings and from the best plan, in runs that grow longer."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.scheduling.annealing.cooling import Annealer
from pyomo_diseconomy.scheduling.shop.plans import Plan, plan_of
from pyomo_diseconomy.scheduling.tactics.rearranging import rearrange
from pyomo_diseconomy.scheduling.tactics.state import ShopState
from pyomo_diseconomy.scheduling.time_indexed.rounding import draw_plan
from pyomo_diseconomy.search.sharing.interface import Tactic
from pyomo_diseconomy.support.arrays import Floats


class RunParams(NamedTuple):
    """How many runs there are, how long they take and where they start.

    Attributes
    ----------
    first_runs
        These are always made, and may move every job. Later ones keep the timed jobs in their places.
    runs_per_square
        The later ones, over the square of the number of jobs that they can move. A tiny shop is soon seen.
    effort_per_job, effort_exponent, most_effort, time_part
        A run's effort grows as this power of its number, up to the most and to a part of the time left.
    overhead
        The effort of a run beside its moves.
    rounding_part
        The part of the runs that start from a new rounding.
    widths
        A job tries the machines that it has in the LP, and so many of its fastest, or all.
    log_temperatures
        The range of the first temperature, in powers of ten of a typical move's cost.
    most_timed
        Up to this many timed jobs are rearranged after a run that took no notice of their rows.
    """

    first_runs: int = 2
    runs_per_square: float = 0.25
    effort_per_job: float = 3e-4
    effort_exponent: float = 0.7
    most_effort: float = 2.0
    time_part: float = 0.5
    overhead: float = 0.002
    rounding_part: float = 0.6
    widths: tuple[int, ...] = (1, 3, 5)
    log_temperatures: tuple[float, float] = (-1.3, -0.2)
    most_timed: int = 6


PARAMS = RunParams()


class SequenceAnnealing(Tactic[ShopState]):
    """Anneals the machines' sequences once in each turn."""

    alone = False
    portable = True

    def __init__(self, state: ShopState) -> None:
        super().__init__(state)
        shop = state.shop
        self._in_lp = np.zeros(shop.times.shape, bool)
        if state.slots is not None:
            self._in_lp.flat[state.slots.pair] = True
        fastest_first = np.argsort(np.where(shop.allowed, shop.times, np.inf), axis=1)
        self._speed_rank = np.argsort(fastest_first, axis=1)
        self._timed_count = int(np.count_nonzero(shop.timed))
        movable = shop.job_count - self._timed_count
        self._most_runs = PARAMS.first_runs + int(PARAMS.runs_per_square * movable**2)

    def ready(self) -> bool:
        return not self.state.is_over and self.state.annealing_runs < self._most_runs

    def run(self) -> float:
        state = self.state
        shop = state.shop
        rng = state.rng()
        x = state.progress.x
        state.annealing_runs += 1
        effort = PARAMS.effort_per_job * shop.job_count * state.annealing_runs**PARAMS.effort_exponent
        effort = min(effort, PARAMS.most_effort, PARAMS.time_part * state.clock.remaining())

        if x is not None and not shop.regular and state.annealing_runs > PARAMS.first_runs:
            shop = shop.pinned(x)
            annealer = Annealer(shop, state.start)
            plan = plan_of(shop, x)
        else:
            annealer = state.annealer
            plan = self._first_plan(x, rng)

        width = shop.machine_count if x is None else rng.choice([*PARAMS.widths, shop.machine_count])
        options = shop.allowed & (self._in_lp | (self._speed_rank < width))
        temperature = 10 ** rng.uniform(*PARAMS.log_temperatures)
        plan = annealer.anneal(plan, options, temperature, effort, int(rng.integers(2**62)), state.clock)
        state.offer(plan)

        is_pinned = shop is not state.shop
        if not is_pinned and 0 < self._timed_count <= PARAMS.most_timed:
            effort += rearrange(state, plan, shop.timed)
        return effort + PARAMS.overhead

    def _first_plan(self, x: Floats | None, rng: np.random.Generator) -> Plan:
        state = self.state
        if state.slots is not None and (x is None or rng.random() < PARAMS.rounding_part):
            return draw_plan(state.shop, state.slots, rng)
        return state.start.plan if x is None else plan_of(state.shop, x)
