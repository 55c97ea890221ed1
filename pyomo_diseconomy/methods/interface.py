"""What the pipeline asks of a method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyomo_diseconomy.core.problem import Names, Problem
from pyomo_diseconomy.core.progress import Moment, Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.guarantees.conditions import Guarantee
from pyomo_diseconomy.methods.budget import LpBudget
from pyomo_diseconomy.registry import PRICINGS, ROUNDINGS
from pyomo_diseconomy.relaxation.restricted.program import Layout
from pyomo_diseconomy.relaxation.start.earlier import EarlierPrices
from pyomo_diseconomy.search.sharing.interface import Tactic
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.jit.ahead import Forecast
from pyomo_diseconomy.support.program import Program


@dataclass(frozen=True, eq=False)
class Relaxed:
    """What is kept from the transformation to the hook: plain data, so that a model clones and pickles."""

    layout: Layout
    lp_bound: float
    lp_converged: bool
    details: Any
    history: tuple[Moment, ...] = ()


class LpSummary(NamedTuple):
    """What the LP has shown, and what is proven for its rounding."""

    lp_bound: float
    lp_converged: bool
    rounding: str
    guarantee: Guarantee


class Method(ABC):
    """One run on one problem. Bounds and solutions go to `progress` as they are found.

    Making one is quick, and refuses options that do not fit the problem.
    """

    guarantee: Guarantee

    def __init__(self, problem: Problem, names: Names, settings: Settings, progress: Progress) -> None:
        self.problem = problem
        self.names = names
        self.settings = settings
        self.progress = progress
        self.clock = progress.clock
        PRICINGS.resolve(settings.pricing)
        self.rounding, self.user_rounding = ROUNDINGS.resolve(settings.rounding)
        self.lp_bound = -math.inf
        self.lp_converged = False
        self.earlier_prices: EarlierPrices | None = None

    @abstractmethod
    def warm_start(self, x: Floats) -> None:
        """Offer x if it can be completed to a solution, and otherwise mend it later. It may hold NaN."""

    @abstractmethod
    def relax(self, budget: LpBudget) -> None:
        """Work on the LP."""

    @abstractmethod
    def restricted(self) -> tuple[Program, Relaxed]:
        """After `relax`: the LP over the generated configurations."""

    @abstractmethod
    def resume(self, relaxed: Relaxed, values: Floats) -> None:
        """In place of `relax`: go on from these values of the restricted LP."""

    @abstractmethod
    def round(self) -> None:
        """Round the LP's point as chosen, and offer the best sample. It must try even if time is up."""

    @abstractmethod
    def tactics(self, bounded: bool) -> list[Tactic[Any]]:
        """After `round`: the ways to narrow the gap. If `bounded`, no turn of theirs may be long."""

    def offer_reorderings(self, x: Floats, is_over: Callable[[], bool]) -> None:  # noqa: B027
        """Offer other solutions that have the same whole values as x, if the problem has such."""

    def forecast(self) -> Forecast:
        """The kernels that the run will call."""
        return Forecast()

    def final_prices(self) -> EarlierPrices | None:
        """What a later run can take as its `earlier_prices`, if the method has use for such."""
        return None

    def samples(self, count: int) -> Iterator[int]:
        """At least one, and no more once time is up."""
        for sample in range(count):
            if sample and self.clock.expired():
                return
            yield sample

    def note_lp_bound(self, bound: float) -> None:
        """Take a bound that the LP has proven."""
        self.lp_bound = max(self.lp_bound, bound)
        self.progress.prove(bound)

    def summary(self) -> LpSummary:
        guarantee = self.guarantee
        slack = self.progress.cost - self.lp_bound
        # A solution is a point of the LP too.
        converged = self.lp_converged or (
            self.progress.x is not None and slack <= self.settings.lp_tolerance * abs(self.progress.cost)
        )
        converged = converged and not self.progress.withdrawn
        if guarantee.ratio is not None and not converged:
            guarantee = Guarantee(
                None, "The configuration LP was not solved to its tolerance before rounding."
            )
        return LpSummary(min(self.lp_bound, self.progress.bound), converged, self.rounding, guarantee)
