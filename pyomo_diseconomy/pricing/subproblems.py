"""The list of pricers, and the pricing problems of all terms, each answered by the first pricer that fits."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyomo_diseconomy.pricing.audit import Auditor
from pyomo_diseconomy.pricing.diagram.pricer import DiagramPricer
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.interface import Pricer, Workspace
from pyomo_diseconomy.pricing.knapsack.pricer import KnapsackPricer
from pyomo_diseconomy.pricing.listing import TermLister
from pyomo_diseconomy.pricing.own_rows.pricer import OwnRowsPricer
from pyomo_diseconomy.pricing.requests import FREE, Priced, new_requests
from pyomo_diseconomy.pricing.switched import SwitchPricer
from pyomo_diseconomy.support.arrays import Floats, Ints, owners_of, sums_by
from pyomo_diseconomy.support.threads import in_parts, parts_for

# The first that fits a term gets it. These fit every term between them, so a new one goes ahead.
PRICERS: list[type[Pricer]] = [DiagramPricer, SwitchPricer, KnapsackPricer, OwnRowsPricer]


class Subproblems:
    """Prices all the terms of an instance.

    It holds scratch space and fixings, so no two callers can share one.
    Once `late` says so, hard searches are cut short. Their bounds still hold.
    """

    def __init__(
        self, instance: Instance, late: Callable[[], bool] = lambda: False, threads: int = 1
    ) -> None:
        self.instance = instance
        self.threads = threads
        self.workspace = Workspace.of(instance, late)
        self.audit = Auditor(self.workspace)

    @cached_property
    def _kind_of(self) -> Ints:
        """Each term's place in `PRICERS`. Finding that can take long, so it waits until the first pricing."""
        return np.argmax([kind.fits(self.instance) for kind in PRICERS], axis=0)

    @cached_property
    def _pricer_of(self) -> Ints:
        return np.unique(self._kind_of, return_inverse=True)[1]

    @cached_property
    def _pricers(self) -> list[list[Pricer]]:
        """For each thread, one of each kind in use."""
        used = np.unique(self._kind_of).tolist()
        parts = parts_for(len(self.instance.items.term), self.threads)
        return [[PRICERS[kind](self.workspace) for kind in used] for _ in range(parts)]

    @cached_property
    def list_configurations(self) -> TermLister:
        """Call it to list one term's configurations under a cutoff."""
        return TermLister(self.workspace, lambda term: self._pricers[0][self._pricer_of[term]])

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """Keep to these bounds on the variables from now on."""
        fixed = np.where(lower == upper, lower, FREE)
        self.workspace.knapsacks.fixed[:] = fixed[self.instance.items.variable]

    def solve(self, prices: Floats, tolerance: float, audited: bool = True) -> Priced:
        """Price every term to within the tolerance. Unless `audited`, audit before a bound is used."""
        requests = new_requests(np.arange(self.instance.term_count))
        priced = Priced(requests, np.empty(len(prices), np.int64))

        def answer(part: int, first: int, end: int) -> None:
            self._answer(self._pricers[part], requests[first:end], prices, tolerance, priced.members)

        in_parts(answer, len(requests), len(self._pricers))
        if audited:
            self.audit(prices, requests, priced.sets(self.instance.items.start), neighbours=True)
        return priced

    def forced_in(self, prices: Floats, items: Ints, tolerance: float, cutoffs: Floats) -> np.ndarray:
        """For each item, its term's pricing with that item in. Past its cutoff, a bound may be crude."""
        requests = new_requests(self.instance.items.term[items], items, cutoffs)
        self._answer(self._pricers[0], requests, prices, tolerance, np.empty(len(prices), np.int64))
        # The sets found are not kept for an audit, but each one's value caps its bound.
        np.minimum(requests["bound"], requests["value"], out=requests["bound"])
        return requests

    def own_row_charges(self) -> tuple[Floats, Floats]:
        """What the multipliers of the terms' own rows charge each item, and credit each term."""
        own = self.workspace.own
        charges = own.entry_value * own.rows["multiplier"][own.entry_row]
        credits = own.rows["multiplier"] * own.rows["limit"]
        by_item = sums_by(owners_of(own.entry_start), charges, len(own.optional))
        return by_item, sums_by(owners_of(own.row_start), credits, self.instance.term_count)

    def _answer(
        self, pricers: list[Pricer], requests: np.ndarray, prices: Floats, tolerance: float, members: Ints
    ) -> None:
        if len(pricers) == 1:
            pricers[0].answer(requests, prices, tolerance, members)
            return
        for number, pricer in enumerate(pricers):
            is_theirs = self._pricer_of[requests["term"]] == number
            theirs = requests[is_theirs]
            pricer.answer(theirs, prices, tolerance, members)
            requests[is_theirs] = theirs
