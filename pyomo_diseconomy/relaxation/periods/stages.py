"""Solve the LP in stages: first with tangents alone, and then with the resources that each can afford."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.periods.cumulative import Cumulative
from pyomo_diseconomy.relaxation.periods.master import PeriodMaster, Prices
from pyomo_diseconomy.relaxation.periods.precedences import find_precedences
from pyomo_diseconomy.relaxation.periods.pricing import ResourcePricer
from pyomo_diseconomy.relaxation.periods.resources import Resource, find_resources
from pyomo_diseconomy.support.arrays import Floats, joined
from pyomo_diseconomy.support.clock import Clock


class StageParams(NamedTuple):
    """What a stage can afford, when it ends, and what its work costs.

    Attributes
    ----------
    steps
        For each stage after the first, the steps of search that the resources share equally. One whose
        search needs more is left to tangents.
    leeway
        A resource that was taken may then use so many times its share, and as many times more for a proof.
    rounds_per_check
        How often the penalty is steered and the gap estimated.
    rough_gap
        A stage that is not the last ends within this part of its value.
    patience, most_rounds
        A stage also ends after so many rounds that gain less than the tolerance, or so many in all.
    setup_part
        The part of the time left that finding the precedences may take, and then finding the resources.
    round_effort, entry_effort, step_effort
        The effort of a round, of each entry of the master in it, and of a step.
    """

    steps: tuple[int, ...] = (6_000_000, 30_000_000)
    leeway: int = 4
    rounds_per_check: int = 8
    rough_gap: float = 2e-3
    patience: int = 100
    most_rounds: int = 3000
    setup_part: float = 0.2
    round_effort: float = 7e-4
    entry_effort: float = 3e-8
    step_effort: float = 2.5e-8


PARAMS = StageParams()


class PeriodRelaxation:
    """Raises `InfeasibleError` if the precedences leave a group no option.

    Attributes
    ----------
    bound
        The best that is proven.
    effort
        What it has done so far, in about-seconds.
    estimated_gain
        What the bound can still gain. It is infinite until the last stage is within a tolerance.
    """

    def __init__(self, instance: Instance, clock: Clock) -> None:
        self._instance = instance
        self._clock = clock
        self._precedences = find_precedences(instance.problem, instance.decomposition, self._setup_stop())
        if not all(map(len, self._precedences.options)):
            raise InfeasibleError("the precedences leave a group no option")
        self._cumulative = Cumulative(instance, self._precedences)
        self.bound = -math.inf
        self.effort = 0.0

        self._later_stages = list(PARAMS.steps)
        self._steps = 0
        levels = self._cumulative.spread()
        self._rates = instance.slopes(instance.problem.loads(self._cumulative.differences @ levels))
        self._begin({}, levels, np.zeros(len(self._cumulative.rows.lower)))

    def advance(self, tolerance: float, stop: Callable[[], bool]) -> None:
        """Do a round, and more until the `stop` or until it can gain no more than the tolerance."""
        while True:
            self._round(tolerance)
            if self.estimated_gain <= tolerance or stop():
                return self._prove()

    def rounded(self, threshold: float) -> Floats:
        """A point near the LP's that keeps the groups and the precedences, but perhaps not the other rows."""
        return self._cumulative.rounded(self._master.levels(), threshold)

    def _setup_stop(self) -> Callable[[], bool]:
        until = self._clock.share(PARAMS.setup_part)
        return lambda: self._clock.passed(until)

    @cached_property
    def _resources(self) -> list[Resource]:
        return find_resources(self._instance.problem, self._precedences, self._setup_stop())

    def _begin(self, taken: dict[int, Floats], levels: Floats, multipliers: Floats) -> None:
        """Make a master for the resources with these numbers, at these prices of their items."""
        self._taken = list(taken)
        resources = [self._resources[number] for number in taken]
        prices = Prices(joined(list(taken.values()), float), self._rates, multipliers)
        self._master = PeriodMaster(self._instance, self._cumulative, resources, levels, prices)
        self._best_prices = self._master.prices()
        self._best = -math.inf
        self._is_proven = True
        self.estimated_gain = math.inf
        self._rounds = 0
        # The last round that gained more than the tolerance, and its bound.
        self._milestone = 0, -math.inf

    def _evaluate(self, prices: Prices, steps: int, proving: bool = False) -> float:
        master = self._master
        bound = master.evaluate(prices, steps, self._clock.expired, proving)
        self.effort += PARAMS.round_effort + PARAMS.entry_effort * master.entries
        self.effort += PARAMS.step_effort * master.resources.searches["steps"].sum()
        return bound

    def _prove(self) -> None:
        if not self._is_proven and self._best > self.bound:
            proven = self._evaluate(self._best_prices, PARAMS.leeway**2 * self._steps, proving=True)
            self.bound = max(self.bound, proven)
        self._is_proven = True

    def _round(self, tolerance: float) -> None:
        prices = self._master.prices()
        bound = self._evaluate(prices, PARAMS.leeway * self._steps)
        if bound == -math.inf:
            # The time is up, or the numbers have run away.
            self.estimated_gain = 0.0
            return
        self._master.descend()
        self._rounds += 1
        if bound > self._best:
            self._best = bound
            self._best_prices = prices
            self._is_proven = False
        if bound > self._milestone[1] + tolerance:
            self._milestone = self._rounds, bound
        if self._rounds % PARAMS.rounds_per_check == 0:
            self._check(bound, tolerance)

    def _check(self, latest: float, tolerance: float) -> None:
        """Steer the penalty, and end the stage if it has little more to give."""
        if not self._master.resources.finished().all():
            # A search that is cut short bounds far worse than tangents do.
            self._take_affordable(self._taken, self._master.prices())
            return
        value, infeasibility = self._master.core.measure()
        value += self._instance.problem.constant
        self._master.core.steer(value - latest, infeasibility)
        if self._later_stages and not self._taken:
            tolerance = max(tolerance, PARAMS.rough_gap * abs(value - self._instance.problem.constant))
        is_stalled = self._rounds >= min(self._milestone[0] + PARAMS.patience, PARAMS.most_rounds)
        gain = 0.0 if is_stalled else max(value - self._best, infeasibility / 2)
        if gain <= tolerance and self._later_stages:
            count = len(self._resources)
            self._steps = 1 + self._later_stages.pop(0) // max(count, 1)
            self._take_affordable(list(range(count)), self._best_prices)
        elif gain <= tolerance:
            self.estimated_gain = gain

    def _take_affordable(self, numbers: list[int], prices: Prices) -> None:
        """Go on with those of these resources whose search ends within its share, at these prices."""
        self._prove()
        master = self._master
        self._rates[master.tangents.terms] = prices.rates
        known = dict(zip(self._taken, np.split(prices.items, master.resources.start[1:-1]), strict=False))
        resources = {number: self._resources[number] for number in numbers}
        priced = {k: known.get(k, each.weights @ self._rates[each.terms]) for k, each in resources.items()}
        pricer = ResourcePricer(self._instance, list(resources.values()))
        if not pricer.price(joined(list(priced.values()), float), self._steps, self._clock.expired):
            return
        self.effort += PARAMS.step_effort * pricer.searches["steps"].sum()
        taken = {k: priced[k] for k, finished in zip(numbers, pricer.finished(), strict=True) if finished}
        if list(taken) != self._taken:
            self._begin(taken, master.levels(), prices.multipliers)
