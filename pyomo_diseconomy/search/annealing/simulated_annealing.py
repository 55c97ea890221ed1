"""The tactic that anneals."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.search.annealing.cooling import AnnealingRun, anneal, can_anneal, draw_seed, typical_fee
from pyomo_diseconomy.search.assignments import is_tangled
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats


class AnnealingParams(NamedTuple):
    """How long, how hot and how broad the runs are. Temperatures are in typical costs of a move.

    Attributes
    ----------
    share, tangled_share, tangled_part
        The second is for problems with side rows or shared binaries, where the LP says less about solutions.
        There a run may also grow to this part of the time limit, or without one of the effort so far.
    effort_per_choice, most_first_effort
        The first run's effort for each binary in use, and at most.
    task_part
        On an executor's worker, it is this part of the task's effort instead.
    growth, most_growths, least_effort
        Each run is so many times as long as the last, so many times over, and gets a little besides.
    longest_effort, longest_multiple
        Runs stop growing at this effort, or at this multiple of the first if that is more.
    time_part
        Elsewhere a run may take this part of the time that is left.
    set_up_effort
        What a run takes besides its steps.
    first_temperature, temperatures
        The first run's, and the range of the later ones.
    first_uphill, uphills
        The same for the part of the moves that go uphill, where a walk counts those.
    large_fee, fee_temperatures
        Where a switch costs more than so many moves, the range is this, in costs of a switch.
    wide_gap, hot_probability, hottest_part
        Where the gap is more than so many moves, a run may start as hot as this part of it.
    breadths, narrow_gap
        The range of the breadth for `Guide.promising`. Beyond so many moves for each binary in use, it grows
        with the gap.
    restart_probability
        How often a run starts from a new rounding.
    """

    share: Share = Share(1.0)
    tangled_share: Share = Share(8.0, least=1.0, half_life=3.0)
    tangled_part: float = 0.15
    head_start: float = 0.1
    tangled_head_start: float = 0.02
    effort_per_choice: float = 2e-5
    most_first_effort: float = 0.3
    task_part: float = 0.25
    growth: float = 2.0
    most_growths: int = 20
    least_effort: float = 1e-3
    longest_effort: float = 0.3
    longest_multiple: float = 10.0
    time_part: float = 0.5
    set_up_effort: float = 2e-3
    first_temperature: float = 0.1
    temperatures: tuple[float, float] = (0.03, 1.5)
    first_uphill: float = 0.05
    uphills: tuple[float, float] = (0.02, 0.4)
    large_fee: float = 5.0
    fee_temperatures: tuple[float, float] = (0.08, 0.25)
    wide_gap: float = 10.0
    hot_probability: float = 0.5
    hottest_part: float = 0.5
    breadths: tuple[float, float] = (3.0, 12.0)
    narrow_gap: float = 0.1
    restart_probability: float = 0.4


PARAMS = AnnealingParams()


class Annealing(Tactic[SearchState]):
    """Ever longer runs, at random temperatures and breadths, from the best solution or a new rounding."""

    alone = False
    portable = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._is_tangled = is_tangled(state.instance)
        self.head_start = PARAMS.tangled_head_start if self._is_tangled else PARAMS.head_start
        self._runs = 0
        by_size = min(PARAMS.effort_per_choice * np.count_nonzero(state.start), PARAMS.most_first_effort)
        self._first_effort = PARAMS.task_part * state.task_effort or by_size
        self._longest_effort = max(PARAMS.longest_effort, PARAMS.longest_multiple * self._first_effort)

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return can_anneal(state.instance)

    def share(self) -> Share:
        return PARAMS.tangled_share if self._is_tangled else PARAMS.share

    def expected_seconds(self) -> float:
        return self._next_effort() if self._is_tangled else 0.0

    def run(self) -> float:
        state = self.state
        rng = state.rng()
        is_first = self._runs == 0
        effort = self._next_effort()
        self._runs += 1
        temperature = self._draw_temperature(rng, is_first)
        breadth = self._draw_breadth(rng, is_first)
        start = self._draw_start(rng, is_first)
        seed = draw_seed(rng)
        uphill = PARAMS.first_uphill if is_first else _log_uniform(rng, *PARAMS.uphills)
        x = anneal_and_offer(state, start, AnnealingRun(temperature, breadth, effort, seed, uphill))
        if state.progress.x is None:
            state.start = x
        return effort + PARAMS.set_up_effort

    def _next_effort(self) -> float:
        grown = self._first_effort * PARAMS.growth ** min(self._runs, PARAMS.most_growths)
        clock = self.state.clock
        horizon = clock.limit if clock.limited else self.state.progress.effort
        longest = max(self._longest_effort, self._is_tangled * PARAMS.tangled_part * horizon)
        return min(
            grown + PARAMS.least_effort,
            longest,
            (1 if self._is_tangled else PARAMS.time_part) * clock.remaining(),
        )

    def _draw_temperature(self, rng: np.random.Generator, is_first: bool) -> float:
        move_cost = self.state.guide.typical_move_cost
        if (fee := typical_fee(self.state.instance)) > PARAMS.large_fee * move_cost:
            return fee * _log_uniform(rng, *PARAMS.fee_temperatures)
        if is_first:
            return move_cost * PARAMS.first_temperature
        temperature = move_cost * _log_uniform(rng, *PARAMS.temperatures)
        gap = self.state.guide.gap_to(self.state.progress.cost)
        if PARAMS.wide_gap * move_cost < gap < math.inf and rng.random() < PARAMS.hot_probability:
            # Where a few items dwarf the typical one, only a far higher temperature moves them.
            return _log_uniform(rng, move_cost, PARAMS.hottest_part * gap)
        return temperature

    def _draw_breadth(self, rng: np.random.Generator, is_first: bool) -> float:
        state = self.state
        if state.progress.x is None and not is_first:
            return math.inf
        breadth = _log_uniform(rng, *PARAMS.breadths)
        if not self._is_tangled:
            return breadth
        # Where the LP is far from the solutions, its reduced costs say little about them.
        narrow_gap = (
            PARAMS.narrow_gap * state.guide.typical_move_cost * max(int(np.count_nonzero(state.start)), 1)
        )
        return breadth * max(state.guide.gap_to(state.progress.cost) / narrow_gap, 1)

    def _draw_start(self, rng: np.random.Generator, is_first: bool) -> Floats:
        draw = self.state.draw
        if draw is not None and not is_first and rng.random() < PARAMS.restart_probability:
            return draw(rng)
        return self.state.best()


def anneal_and_offer(state: SearchState, x: Floats, run: AnnealingRun) -> Floats:
    """Anneal from x, and offer the result if it can be made a solution."""
    x = anneal(state.instance, state.guide, x, state.progress.cost, run, state.clock)
    state.consider(x)
    return x


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))
