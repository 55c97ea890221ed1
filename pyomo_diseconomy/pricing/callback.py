"""Pricing by name: the built-in one, alone or behind a user's callback."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from pyomo_diseconomy.callbacks import PricingProblem, PricingResult
from pyomo_diseconomy.core.problem import Names
from pyomo_diseconomy.errors import CallbackError
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.own_rows.checking import set_breaks_rows
from pyomo_diseconomy.pricing.requests import Priced
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.registry import PRICINGS
from pyomo_diseconomy.support.arrays import Floats, Ints, Record

# A callback's bound may exceed a known value by this much, relative and absolute, as its own rounding error.
RELATIVE_NOISE = 1e-7
ABSOLUTE_NOISE = 1e-9


def subproblems_for(
    choice: str | Callable[..., Any], instance: Instance, names: Names, late: Callable[[], bool], threads: int
) -> Subproblems:
    """The pricing that the option of that name asks for."""
    name, callback = PRICINGS.resolve(choice)
    if callback is None:
        return Subproblems(instance, late, threads)
    return CallbackSubproblems(instance, late, name, callback, names)


class CallbackSubproblems(Subproblems):
    """The built-in pricing runs too: it backs up a heuristic, and it catches a bound that is not one.

    The master gets the better of the two configurations, and the better of the two bounds counts.
    """

    def __init__(
        self,
        instance: Instance,
        late: Callable[[], bool],
        name: str,
        callback: Callable[..., Any],
        names: Names,
    ) -> None:
        super().__init__(instance, late)
        self._name = name
        self._callback = callback
        self._names = names

    def solve(self, prices: Floats, tolerance: float, audited: bool = True) -> Priced:
        priced = super().solve(prices, tolerance, audited)
        start = self.instance.items.start
        for number, term in enumerate(self.instance.problem.terms):
            answer = priced.answers[number]
            # The callback sees the items that the user wrote. The weightless ones come after those.
            weights = term.weights[: np.count_nonzero(term.weights)]
            weightless = np.arange(start[number] + len(weights), start[number + 1])
            own_prices = prices[start[number] :][: len(weights)]
            weights.flags.writeable = own_prices.flags.writeable = False
            result = self._callback(PricingProblem(weights, own_prices, term.curve, number))
            if not isinstance(result, PricingResult):
                raise self._error(number, f"returned {result!r:.60}, which is no PricingResult")
            for positions in self._configurations(number, result):
                self._consider(answer, start[number] + positions, prices, priced.members)
                if len(weightless):
                    self._consider(
                        answer, np.append(start[number] + positions, weightless), prices, priced.members
                    )
            if result.bound is not None:
                gains = prices[weightless].clip(0).sum() * (1 + RELATIVE_NOISE)
                answer["bound"] = max(answer["bound"], self._checked(result.bound, gains, answer))
        return priced

    def _configurations(self, term: int, result: PricingResult) -> list[Ints]:
        size = np.count_nonzero(self.instance.problem.terms[term].weights)
        try:
            given = [np.array(list(positions)) for positions in result.columns]
        except (TypeError, ValueError):
            raise self._error(
                term, f"returned the columns {result.columns!r:.60}; give a list of lists"
            ) from None
        for positions in filter(len, given):
            is_whole = positions.ndim == 1 and positions.dtype.kind in "iu"
            is_within = is_whole and positions.min() >= 0 and positions.max() < size
            if not is_within or len(np.unique(positions)) < len(positions):
                raise self._error(
                    term,
                    f"returned the column {positions.tolist()!r:.60}; "
                    f"give distinct positions from 0 to {size - 1}",
                )
        return [positions.astype(np.int64) for positions in given]

    def _consider(self, answer: Record, items: Ints, prices: Floats, members: Ints) -> None:
        """Make these items the answer if they are feasible and no worse."""
        instance = self.instance
        term = answer["term"]
        span = slice(*instance.items.start[term : term + 2])
        load = instance.items.weight[items].sum()
        fixed = self.workspace.knapsacks.fixed
        keeps_fixings = (fixed[items] != 0).all() and (fixed[items] == 1).sum() == (fixed[span] == 1).sum()
        if not keeps_fixings or set_breaks_rows(instance, term, items, load):
            return
        cost = instance.curves.costs(np.array([term]), np.array([load]))[0]
        value = cost - prices[items].sum()
        if value <= answer["value"]:
            answer["value"] = value
            answer["cost"] = cost
            answer["size"] = len(items)
            members[span][: len(items)] = items

    def _checked(self, bound: Any, gains: float, answer: Record) -> float:
        """The callback's bound, less the most that the weightless items can gain."""
        if not isinstance(bound, Real) or math.isnan(bound):
            raise self._error(answer["term"], f"returned the bound {bound!r}; give a number or None")
        magnitude = abs(answer["cost"]) + abs(answer["value"])
        if float(bound) - gains > answer["value"] + RELATIVE_NOISE * magnitude + ABSOLUTE_NOISE:
            problem = f"claims the bound {bound:.9g}, but a set of value {answer['value'] + gains:.9g} exists"
            raise self._error(answer["term"], f"{problem}; return bound=None unless it is proven")
        return min(float(bound) - gains, answer["value"])

    def _error(self, term: int, fault: str) -> CallbackError:
        return CallbackError(
            f"For the term {self._names.term_name(int(term))}, the pricing {self._name!r} {fault}."
        )
