"""The built-in pricing, for all terms at once."""

import logging
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import NOISE
from pyomo_diseconomy.pricing.audit import KnownSets, find_undercut
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.knapsack.largest_first import Fluid, price_largest_first
from pyomo_diseconomy.pricing.knapsack.states import FREE, NAP, REQUEST, Scratch, price_terms
from pyomo_diseconomy.pricing.own_rows.multipliers import Stack
from pyomo_diseconomy.pricing.own_rows.subsets import search_subsets
from pyomo_diseconomy.support.arrays import Floats, Ints, owners_of, spans, starts_of, sums_by
from pyomo_diseconomy.support.linear_rows import SUMMING_NOISE
from pyomo_diseconomy.support.threads import in_parts, parts_for

logger = logging.getLogger(__name__)

# The states that a knapsack may list before its items are taken largest first.
FIRST_STATES = 300
# Past these a search gives up exactness, and proves what it can.
MOST_STATES = 1_000
MOST_STEPS = 100_000
LATE_STEPS = 300
SEARCHES_PER_CALL = 10
# A listing cannot watch the clock, so it ends within a fraction of a second. A wide term's steps are slower.
STEPS_PER_ENTRY = 200
MOST_LISTING_STEPS = 30_000_000
MOST_WIDE_LISTING_STEPS = 1_000_000
# Below this many items, looking for terms to share an answer costs more than it saves.
SHARING_FROM = 2_000


class Priced(NamedTuple):
    """An answered request per term. Term j's column is the first `answers["size"][j]` of its span."""

    answers: np.ndarray
    members: Ints

    def sets(self, start: Ints, chosen: Ints | slice = slice(None)) -> KnownSets:
        """The columns of the chosen answers, the k-th to be held against the k-th of some answers."""
        terms = self.answers["term"][chosen]
        sizes = self.answers["size"][chosen].copy()
        return KnownSets(np.arange(len(terms)), start[terms], sizes, self.members)


class Pricer:
    """Holds scratch space and the multipliers of the terms' own rows, so no two callers can share one.

    Attributes
    ----------
    audits
        Whether it audits each answer at once. If not, its caller must, before a bound is used.
    late
        Once this says so, hard searches are cut short. Their bounds still hold.
    """

    def __init__(self, instance: Instance, threads: int = 1) -> None:
        self.instance = instance
        self.threads = threads
        own = instance.enforced.own
        self.knapsacks = instance.knapsacks._replace(fixed=instance.knapsacks.fixed.copy())
        self.own = own._replace(rows=own.rows.copy(), habits=own.habits.copy())
        self._widths = np.diff(instance.items.start)
        widest = int(self._widths.max(initial=0))
        parts = parts_for(len(instance.items.term), threads)
        self._spaces = [(Scratch.sized(widest, FIRST_STATES), Stack.sized(widest)) for _ in range(parts)]
        self.listing_steps = 0
        self._naps = np.zeros(instance.term_count, NAP)
        self._naps["margin"] = np.inf
        self.late: Callable[[], bool] = lambda: False
        self.audits = True
        self._inside = np.zeros(widest + 1, np.int64)
        self._fluids: list[Fluid | None] = [None] * parts
        self._alike = _alike_terms(instance) if len(instance.items.term) >= SHARING_FROM else []

    def __call__(self, prices: Floats, tolerance: float) -> Priced:
        """Price every term to within the tolerance. Identical machines at equal prices are priced once."""
        terms = np.arange(self.instance.term_count)
        start = self.instance.items.start
        leader = terms.copy()
        members = np.empty(len(prices), np.int64)
        for alike, items in self._alike:
            same = (
                (prices[items] == prices[items[0]])
                & (self.knapsacks.fixed[items] == self.knapsacks.fixed[items[0]])
            ).all(axis=1)
            leader[alike[same]] = alike[0]
        requests = _requests(terms[leader == terms], -1)
        cutoffs = np.full(len(requests), np.inf)

        def answer(part: int, first: int, end: int) -> None:
            self._answer(requests[first:end], prices, tolerance, members, cutoffs[first:end], part)

        in_parts(answer, len(requests), len(self._spaces))
        if self.audits:
            own_sets = Priced(requests, members).sets(start)
            self.audit(prices, requests, own_sets, neighbours=True)
        if len(requests) == len(terms):
            return Priced(requests, members)
        answers = requests[np.searchsorted(requests["term"], leader)]
        answers["term"] = terms
        sizes = np.maximum(answers["size"], 0)
        shifts = np.repeat(start[terms] - start[leader], sizes)
        members[spans(start[terms], sizes)] = members[spans(start[leader], sizes)] + shifts
        return Priced(answers, members)

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """Keep to these bounds on the columns from now on."""
        self.knapsacks.fixed[:] = np.where(lower == upper, lower, FREE)[self.instance.items.variable]

    def forced_in(self, prices: Floats, items: Ints, tolerance: float, cutoffs: Floats) -> np.ndarray:
        """For each item, its term's pricing with that item in. Past its ceiling, a bound may be crude."""
        requests = _requests(self.instance.items.term[items], items)
        self._answer(requests, prices, tolerance, np.empty(len(prices), np.int64), cutoffs)
        # The sets found are not kept for an audit, but each one's value caps its bound.
        np.minimum(requests["bound"], requests["value"], out=requests["bound"])
        return requests

    def list_configurations(self, prices: Floats, term: int, cutoff: float, room: int) -> Ints | None:
        """All of a term's columns with a value under the ceiling, each closed by -1; None if too many."""
        found = np.empty(room + self._widths[term] + 2, np.int64)
        requests = _requests(np.array([term]), -1)
        arrays = self.instance.curves, self.knapsacks, self.own, prices, requests, np.array([cutoff])
        most = MOST_WIDE_LISTING_STEPS if self.knapsacks.terms["wide"][term] else MOST_LISTING_STEPS
        finished = search_subsets(*arrays, -1.0, min(STEPS_PER_ENTRY * room, most), self._spaces[0][1], found)
        self.listing_steps += int(requests["steps"][0])
        return found[: requests["size"][0]] if finished else None

    def audit(self, prices: Floats, answers: np.ndarray, known: KnownSets, neighbours: bool = False) -> bool:
        """Withdraw each bound that a known set undercuts, for one that needs no search. Says if any was."""
        undercut = np.zeros(len(answers), bool)
        arrays = self.instance.curves, self.knapsacks, self.own, prices, answers, known
        find_undercut(*arrays, neighbours, self._inside, np.empty(2), undercut)
        if not undercut.any():
            return False
        terms = answers["term"][undercut]
        logger.debug("Known sets undercut the pricing bounds of the terms %s, which are withdrawn.", terms)
        rates = np.zeros(self.instance.term_count)
        rates[terms] = np.nan_to_num(answers["rate"][undercut])
        answers["bound"][undercut] = tangent_bounds(self.instance, prices, rates)[0][terms]
        return True

    def tolls(self) -> tuple[Floats, Floats]:
        """What the multipliers of the terms' own rows charge each item, and credit each term."""
        own = self.own
        rows = self.own.rows
        charges = own.entry_value * rows["multiplier"][own.entry_row]
        credits = rows["multiplier"] * rows["limit"]
        by_item = sums_by(owners_of(own.entry_start), charges, len(own.optional))
        return by_item, sums_by(owners_of(own.row_start), credits, self.instance.term_count)

    def _answer(
        self,
        requests: np.ndarray,
        prices: Floats,
        tolerance: float,
        members: Ints,
        cutoffs: Floats,
        part: int = 0,
    ) -> None:
        curves = self.instance.curves
        (scratch, stack) = self._spaces[part]
        price_terms(curves, self.knapsacks, prices, requests, self._naps, tolerance, scratch, members)
        for index in np.flatnonzero(requests["crowded"]).tolist():
            if self.late():
                break
            self._fluids[part] = fluid = self._fluids[part] or Fluid.sized(len(scratch.keys), MOST_STATES)
            price_largest_first(curves, self.knapsacks, prices, requests[index], tolerance, fluid, members)
        for first in range(0, len(requests) if len(self.own.rows) else 0, SEARCHES_PER_CALL):
            some = slice(first, first + SEARCHES_PER_CALL)
            steps = LATE_STEPS if self.late() else MOST_STEPS
            arrays = curves, self.knapsacks, self.own, prices, requests[some], cutoffs[some]
            search_subsets(*arrays, tolerance, steps, stack, members)


def sets_of(instance: Instance, x: Floats) -> KnownSets:
    """Each term's set at a whole point."""
    items = instance.items
    terms = np.arange(instance.term_count)
    members = np.flatnonzero(x[items.variable])
    sizes = np.bincount(items.term[members], minlength=len(terms))
    return KnownSets(terms, starts_of(sizes)[:-1], sizes, members)


def tangent_bounds(instance: Instance, prices: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """A bound on each term's pricing from its tangent at a rate, and what each item's being in adds to it."""
    items = instance.items
    charges = rates[items.term] * items.weight
    profits = prices - charges + 4 * NOISE * (np.abs(prices) + np.abs(charges))
    gains = sums_by(items.term, np.maximum(profits, 0), instance.term_count)
    bounds = instance.tangents(rates)[1] - gains
    bounds -= SUMMING_NOISE * (gains + np.abs(bounds))
    return np.where(np.isnan(bounds), -np.inf, bounds), np.maximum(-profits, 0) * (1 - SUMMING_NOISE)


def _requests(terms: Ints, forced: Ints | int) -> np.ndarray:
    requests = np.zeros(len(terms), REQUEST)
    requests["term"] = terms
    requests["forced"] = forced
    requests["bound"] = -np.inf
    return requests


def _alike_terms(instance: Instance) -> list[tuple[Ints, Ints]]:
    """Classes of terms that pose one knapsack at equal prices: their numbers, and their items row by row."""
    classes = defaultdict(list)
    start = instance.items.start
    limits = instance.knapsacks.terms[["low", "high"]].tolist()
    for number in np.flatnonzero(np.diff(instance.enforced.own.row_start) == 0).tolist():
        term = instance.problem.terms[number]
        classes[term.curve, limits[number], term.weights.tobytes()].append(number)
    # The links of a network are alike too, but their prices never are.
    alike = [
        np.array(terms)
        for terms in classes.values()
        if len(terms) > 1 and not instance.in_block[instance.items.variable[start[terms[0]]]]
    ]
    return [(terms, start[terms, None] + np.arange(start[terms[0] + 1] - start[terms[0]])) for terms in alike]
