"""The pricer for a term with a switch: the empty configuration, or the best with the switch on."""

from functools import cached_property

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.interface import Pricer, Workspace
from pyomo_diseconomy.pricing.knapsack.pricer import KnapsackPricer
from pyomo_diseconomy.pricing.own_rows.pricer import OwnRowsPricer
from pyomo_diseconomy.pricing.own_rows.records import Stack
from pyomo_diseconomy.pricing.own_rows.subsets import LIST_ALL, search_subsets
from pyomo_diseconomy.pricing.requests import END_OF_SET, NO_SET, NONE_FORCED
from pyomo_diseconomy.pricing.terms.switches import NO_SWITCH
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, Record, owners_of, sums_by


class SwitchPricer(Pricer):
    """With the switch on, the row that ties the items to it says nothing, and another pricer takes over."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        instance, knapsacks, own, _ = workspace
        count = instance.term_count
        self._switch = instance.enforced.switch
        self._on = workspace._replace(knapsacks=knapsacks._replace(fixed=knapsacks.fixed.copy()))
        self._without_rows = KnapsackPricer(self._on)
        self._has_other_rows = np.diff(own.row_start) > 1

        terms = knapsacks.terms
        in_range = (terms["low"] - terms["slack"] <= 0) & (terms["high"] + terms["slack"] >= 0)
        self._may_be_empty = in_range & (sums_by(owners_of(own.row_start), own.rows["limit"] < 0, count) == 0)
        self._empty_costs, self._empty_noise = instance.curves.costs_and_noise(
            np.arange(count), np.zeros(count)
        )

    @classmethod
    def fits(cls, instance: Instance) -> Bools:
        return instance.enforced.switch != NO_SWITCH

    def answer(self, requests: np.ndarray, prices: Floats, tolerance: float, members: Ints) -> None:
        self._turn_on()
        terms = requests["term"]
        switch = self._switch[terms]
        can_be_on = (self.workspace.knapsacks.fixed[switch] != 0) | (requests["forced"] == switch)
        for has_rows in (False, True):
            is_theirs = can_be_on & (self._has_other_rows[terms] == has_rows)
            if is_theirs.any():
                theirs = requests[is_theirs]
                (self._with_rows if has_rows else self._without_rows).answer(
                    theirs, prices, tolerance, members
                )
                requests[is_theirs] = theirs
        requests["size"][~can_be_on] = NO_SET
        requests["value"][~can_be_on] = requests["bound"][~can_be_on] = np.inf

        empty_costs = np.where(requests["forced"] == NONE_FORCED, self._costs_if_off()[terms], np.inf)
        is_off = empty_costs < requests["value"]
        requests["size"][is_off] = 0
        requests["value"][is_off] = requests["cost"][is_off] = empty_costs[is_off]
        requests["bound"] = np.minimum(requests["bound"], empty_costs - self._empty_noise[terms])

    def list_under_cutoff(self, request: Record, prices: Floats, most_steps: int, found: Ints) -> bool:
        instance, knapsacks, own, _ = self.workspace
        term = request["term"]
        if knapsacks.fixed[self._switch[term]] != 0:
            self._turn_on()
            requests = np.array([request])
            is_complete = search_subsets(
                instance.curves,
                self._on.knapsacks,
                own,
                prices,
                requests,
                LIST_ALL,
                most_steps,
                self._stack,
                found[:-1],
            )
            request["size"] = requests["size"][0]
            request["steps"] = requests["steps"][0]
            if not is_complete:
                return False
        if self._costs_if_off()[term] - self._empty_noise[term] < request["cutoff"]:
            found[request["size"]] = END_OF_SET
            request["size"] += 1
        return True

    def _turn_on(self) -> None:
        fixed = self._on.knapsacks.fixed
        fixed[:] = self.workspace.knapsacks.fixed
        fixed[self._switch[self._switch != NO_SWITCH]] = 1

    def _costs_if_off(self) -> Floats:
        """Infinite for the terms that cannot be empty."""
        instance, knapsacks, _, _ = self.workspace
        is_held = np.maximum.reduceat(knapsacks.fixed, instance.items.start[:-1]) == 1
        return np.where(self._may_be_empty & ~is_held, self._empty_costs, np.inf)

    @cached_property
    def _with_rows(self) -> OwnRowsPricer:
        return OwnRowsPricer(self._on)

    @cached_property
    def _stack(self) -> Stack:
        return Stack.sized(self.workspace.instance.most_items)
