"""What column generation starts from, and the prices at a point that keeps the structures alone."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.bound import Certificate
from pyomo_diseconomy.relaxation.convex.minorants import Minorant, Minorants
from pyomo_diseconomy.support.arrays import Floats, sums_by

# Dinkelbach's method about halves a rate that is far too high in each step, and then converges fast.
BREAK_EVEN_STEPS = 20


class Start(NamedTuple):
    """A fractional point, a price per item, a multiplier per row, and perhaps a whole assignment.

    If it `is_near` the optimum, the master moves the prices in smaller steps at first.
    """

    x: Floats
    prices: Floats
    multipliers: Floats
    whole: Floats | None = None
    is_near: bool = False

    @classmethod
    def at(cls, certificate: Certificate, x: Floats, instance: Instance) -> "Start":
        """Where an earlier LP left off. The instance may have gained rows since."""
        multipliers = np.zeros(len(instance.row_lower))
        multipliers[certificate.rows] = certificate.multipliers
        return cls(x, certificate.prices, multipliers)


class SmoothRelaxation:
    """Prices for a point that ignores the side rows, so that its switches say nothing."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.minorants = Minorants(instance)
        self._switches = instance.items.variable[instance.enforced.switch[self.minorants.switched]]

    def minorant(self, x: Floats) -> Minorant:
        """The highest at x, if each switch is on for as long as suits its term best."""
        if not len(self._switches):
            return self.minorants.near(x)
        x = x.copy()
        x[self._switches] = 1
        rates = self.instance.slopes(self.minorants.loads_at(x))
        return self.minorants.at(np.maximum(rates, self._break_even_rates))

    def with_switches(self, x: Floats) -> Floats:
        """A copy of x in which each switch is as high as the items that need it."""
        items = self.instance.items
        x = x.copy()
        if len(self._switches):
            x[self._switches] = self.instance.problem.lower[self._switches]
            highest = np.maximum.reduceat(x[items.variable], items.start[:-1])
            np.maximum.at(x, self._switches, highest[self.minorants.switched])
        return np.minimum(x, self.instance.problem.upper)

    @cached_property
    def _break_even_rates(self) -> Floats:
        """The least cost per unit of load, with the switch's share; -inf where it has no cost."""
        instance = self.instance
        terms = np.arange(instance.term_count)
        charges = np.zeros(instance.term_count)
        charges[self.minorants.switched] = (instance.problem.linear / instance.term_counts.clip(1))[
            self._switches
        ]
        is_charged = (charges > 0) & (instance.emptiest == 0) & (instance.knapsacks.terms["high"] > 0)
        charges[self.minorants.switched] -= self.minorants.idle_costs
        loads = instance.knapsacks.terms["high"].copy()
        for _ in range(BREAK_EVEN_STEPS):
            loads = np.maximum(loads, instance.lightest)
            rates = np.where(is_charged, (instance.curves.costs(terms, loads) + charges) / loads, 0)
            loads = instance.tangents(np.nan_to_num(rates))[0]
        return np.where(is_charged & np.isfinite(rates), rates, -np.inf)


def variable_costs(instance: Instance, prices: Floats) -> Floats:
    """Each variable's linear cost plus the prices of its items."""
    return instance.problem.linear + sums_by(instance.items.variable, prices, instance.problem.size)


def group_multipliers(instance: Instance, paid: Floats) -> Floats:
    """For all rows: those at which a member of each group earns that much, and 0 on the others."""
    rows = instance.problem.rows
    groups = instance.groups
    multipliers = np.zeros(rows.shape[0])
    multipliers[groups.rows] = -paid / rows.data[rows.indptr[groups.rows]]
    return multipliers
