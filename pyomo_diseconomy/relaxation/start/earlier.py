"""A start from the prices of an earlier run on much the same problem. Any prices give a true bound."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.relaxation.start.prices import Start, variable_costs
from pyomo_diseconomy.structures.groups.counting import marginal_member_costs
from pyomo_diseconomy.support.arrays import Floats, Ints, matches, taken


class EarlierPrices(NamedTuple):
    """Where an LP ended, with what tells how its prices should follow an edit.

    Attributes
    ----------
    x, linear
        The LP's point and the linear costs, by variable.
    variables, prices, weights, added_costs
        By item. The last is what it adds to its term's cost at x.
    multipliers
        By row.
    """

    x: Floats
    linear: Floats
    variables: Ints
    prices: Floats
    weights: Floats
    added_costs: Floats
    multipliers: Floats

    @classmethod
    def of(cls, instance: Instance, certificate: Certificate, x: Floats) -> "EarlierPrices":
        items = instance.items
        start = Start.at(certificate, x, instance)
        added_costs = _added_costs(instance, x, items.weight)
        return cls(
            x,
            instance.problem.linear,
            items.variable,
            start.prices,
            items.weight,
            added_costs,
            start.multipliers,
        )

    def renumbered(self, variables: Ints, rows: Ints) -> "EarlierPrices":
        """For a problem whose variables and rows had these numbers, or -1 if they are new."""
        now = np.full(len(self.x), -1)
        now[variables[variables >= 0]] = np.flatnonzero(variables >= 0)
        return self._replace(
            x=taken(self.x, variables, 0.0),
            linear=taken(self.linear, variables, np.nan),
            variables=now[self.variables],
            multipliers=taken(self.multipliers, rows, 0.0),
        )

    def starts(self, instance: Instance) -> list[Start]:
        """The prices of the same rates per unit of load, and those that follow each item's added cost.

        The first suits an edit that the loads make up for, and the second one that they cannot avoid.
        """
        problem = instance.problem
        items = instance.items
        x = self.x.clip(problem.lower, problem.upper)
        earlier = matches(items.variable, self.variables)
        prices = taken(self.prices, earlier, np.nan)
        weights = taken(self.weights, earlier, np.nan)
        # At the loads as they were, an item that has not changed adds what it did.
        added_costs = _added_costs(instance, x, np.where(earlier < 0, items.weight, weights))
        added_before = taken(self.added_costs, earlier, np.nan)
        multipliers = np.pad(self.multipliers, (0, len(problem.row_lower) - len(self.multipliers)))

        def scaled(factors: Floats) -> Floats:
            factors = np.where(np.isfinite(factors) & (factors > 0), factors, 1)
            return np.where(earlier < 0, np.nan_to_num(added_costs, posinf=0), prices * factors)

        following = self._following(instance, multipliers, added_before, added_costs)
        return [
            Start(x, scaled(items.weight / weights), multipliers, is_near=True),
            Start(x, scaled(added_costs / added_before), following, is_near=True),
        ]

    def _following(self, instance: Instance, multipliers: Floats, before: Floats, now: Floats) -> Floats:
        """Each group pays as much more as its marginal member has come to cost."""
        problem = instance.problem
        groups = instance.groups
        side_multipliers = multipliers.copy()
        side_multipliers[groups.rows] = 0
        by_rows = side_multipliers @ problem.rows
        costs = np.where(problem.upper > 0, variable_costs(instance, now) + by_rows, np.inf)
        costs_before = variable_costs(instance, before) - problem.linear + self.linear + by_rows
        paid, paid_before = (
            np.nan_to_num(marginal_member_costs(groups, each), posinf=0, neginf=0)
            for each in (costs, np.where(np.isnan(costs_before), np.inf, costs_before))
        )
        following = multipliers.copy()
        following[groups.rows] -= (paid - paid_before) / problem.rows.data[problem.rows.indptr[groups.rows]]
        return following


def _added_costs(instance: Instance, x: Floats, weights: Floats) -> Floats:
    """What each item adds to the cost of the other items' load, which is that of x at these weights."""
    items = instance.items
    held = weights * x[items.variable]
    others = np.add.reduceat(held, items.start[:-1])[items.term] - held if len(held) else held
    return instance.curves.costs(items.term, others + items.weight) - instance.curves.costs(
        items.term, others
    )
