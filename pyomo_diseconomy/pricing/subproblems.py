"""The list of pricers, and the pricing problems of all terms, each answered by the first pricer that fits."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyomo_diseconomy.pricing.audit import Auditor
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.interface import Pricer, Workspace
from pyomo_diseconomy.pricing.knapsack.pricer import KnapsackPricer
from pyomo_diseconomy.pricing.own_rows.pricer import OwnRowsPricer, TermLister
from pyomo_diseconomy.pricing.requests import FREE, Priced, new_requests
from pyomo_diseconomy.support.arrays import Floats, Ints, owners_of, spans, sums_by
from pyomo_diseconomy.support.threads import in_parts, parts_for

PRICERS: list[type[Pricer]] = [KnapsackPricer, OwnRowsPricer]

# Below this many items, looking for terms to share an answer costs more than it saves.
SHARING_FROM = 2_000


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
        first_fit = np.argmax([kind.fits(instance) for kind in PRICERS], axis=0)
        used, self._pricer_of = np.unique(first_fit, return_inverse=True)
        parts = parts_for(len(instance.items.term), threads)
        self._pricers = [[PRICERS[kind](self.workspace) for kind in used.tolist()] for _ in range(parts)]
        self._sharing = _sharing_terms(instance) if len(instance.items.term) >= SHARING_FROM else []

    @cached_property
    def list_configurations(self) -> TermLister:
        """Call it to list one term's configurations under a cutoff."""
        return TermLister(self.workspace)

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """Keep to these bounds on the variables from now on."""
        fixed = np.where(lower == upper, lower, FREE)
        self.workspace.knapsacks.fixed[:] = fixed[self.instance.items.variable]

    def solve(self, prices: Floats, tolerance: float, audited: bool = True) -> Priced:
        """Price every term to within the tolerance. Unless `audited`, audit before a bound is used."""
        leader = self._leaders(prices)
        requests = new_requests(np.flatnonzero(leader == np.arange(len(leader))))
        priced = Priced(requests, np.empty(len(prices), np.int64))

        def answer(part: int, first: int, end: int) -> None:
            self._answer(self._pricers[part], requests[first:end], prices, tolerance, priced.members)

        in_parts(answer, len(requests), len(self._pricers))
        if audited:
            self.audit(prices, requests, priced.sets(self.instance.items.start), neighbours=True)
        return priced if len(requests) == len(leader) else self._shared(priced, leader)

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

    def _leaders(self, prices: Floats) -> Ints:
        """For each term, the first that poses the same problem now. Identical machines are priced once."""
        leader = np.arange(self.instance.term_count)
        fixed = self.workspace.knapsacks.fixed
        for terms, items in self._sharing:
            is_same = (prices[items] == prices[items[0]]) & (fixed[items] == fixed[items[0]])
            leader[terms[is_same.all(axis=1)]] = terms[0]
        return leader

    def _shared(self, priced: Priced, leader: Ints) -> Priced:
        """Every term's answer, given those of the leaders."""
        start = self.instance.items.start[:-1]
        answers = priced.answers[np.searchsorted(priced.answers["term"], leader)]
        answers["term"] = np.arange(len(leader))
        sizes = np.maximum(answers["size"], 0)
        shifts = np.repeat(start - start[leader], sizes)
        priced.members[spans(start, sizes)] = priced.members[spans(start[leader], sizes)] + shifts
        return Priced(answers, priced.members)


def _sharing_terms(instance: Instance) -> list[tuple[Ints, Ints]]:
    """Classes of terms that pose one knapsack at equal prices: their numbers, and their items row by row."""
    items = instance.items
    limits = instance.knapsacks.terms[["low", "high"]]
    # The links of a network are alike too, but their prices never are.
    is_eligible = ~instance.has_own_rows & ~instance.decomposition.in_block[items.variable[items.start[:-1]]]
    classes = []
    for alike in instance.alike_terms:
        terms = np.array([term for term in alike if is_eligible[term]])
        if len(terms) > 1:
            theirs = items.start[terms, None] + np.arange(len(instance.problem.terms[terms[0]].weights))
            is_same = (items.weight[theirs] == items.weight[theirs[0]]).all(axis=1)
            is_same &= limits[terms] == limits[terms[0]]
            classes.append((terms[is_same], theirs[is_same]))
    return classes
