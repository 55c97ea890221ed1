"""A second line of defence: hold pricing's bounds against sets that are known to exist.

It owes nothing to pricing's reasoning. A set is summed afresh, and counts only if it surely is feasible.
"""

import logging
from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import NOISE, Curves, cost, cost_error
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.interface import Workspace
from pyomo_diseconomy.pricing.requests import FREE, NONE_FORCED, REQUEST, KnownSets
from pyomo_diseconomy.pricing.terms.items import Knapsacks, slope_at
from pyomo_diseconomy.pricing.terms.rows import OwnRows, shift_rows
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, Record, starts_of, sums_by
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined
from pyomo_diseconomy.support.linear_rows import SUMMING_NOISE

logger = logging.getLogger(__name__)

# A set must undercut a bound by this share of its magnitudes, which is far more than rounding error.
CLEARLY = 1e-11
# It must also do so by this many times the error in its cost.
COST_ERRORS = 100


class Auditor:
    """Holds pricing's answers against known sets, which must keep to the workspace's fixed items."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._inside = np.zeros(workspace.instance.most_items + 1, np.int64)

    def __call__(
        self, prices: Floats, answers: np.ndarray, known: KnownSets, neighbours: bool = False
    ) -> bool:
        """Withdraw each bound that a known set undercuts, for one that needs no search. Says if any was."""
        instance, knapsacks, own, _ = self._workspace
        undercut = np.zeros(len(answers), bool)
        find_undercut(
            instance.curves, knapsacks, own, prices, answers, known, neighbours, self._inside, undercut
        )
        if not undercut.any():
            return False
        terms = answers["term"][undercut]
        logger.debug("Known sets undercut the pricing bounds of the terms %s, which are withdrawn.", terms)
        rates = np.zeros(instance.term_count)
        rates[terms] = np.nan_to_num(answers["rate"][undercut])
        answers["bound"][undercut] = tangent_bounds(instance, prices, rates)[0][terms]
        return True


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


class _Totals(NamedTuple):
    """A set's load and price, and the magnitudes that went into each."""

    load: float
    price: float
    load_size: float
    price_size: float


@inner
def _flipped(totals: _Totals, weight: float, price: float, sign: float) -> _Totals:
    return _Totals(
        totals.load + sign * weight,
        totals.price + sign * price,
        totals.load_size + abs(weight),
        totals.price_size + abs(price),
    )


@outlined
def _undercuts(curves: Curves, knapsack: Record, own: OwnRows, request: Record, totals: _Totals) -> bool:
    """Whether the set, whose activities the rows hold, surely is feasible and under the request's bound."""
    load, price, load_size, price_size = totals
    paid = cost(curves, request.term, load)
    if not paid - price < request.bound:
        return False
    for index in range(own.row_start[request.term], own.row_start[request.term + 1]):
        if own.rows[index].activity > own.rows[index].limit:
            return False
    error = knapsack.rounding * load_size
    noise = CLEARLY * (abs(paid) + price_size) + COST_ERRORS * cost_error(curves, request.term, load, error)
    fits = knapsack.low - knapsack.slack + error <= load <= knapsack.high + knapsack.slack - error
    return fits and paid - price + noise < request.bound


@inner
def _enter_set(
    knapsacks: Knapsacks, own: OwnRows, prices: Floats, request: Record, members: Ints, inside: Ints
) -> _Totals:
    """Put the members and the forced item into `inside` and into the rows."""
    first = knapsacks.terms[request.term].first
    for index in range(own.row_start[request.term], own.row_start[request.term + 1]):
        own.rows[index].activity = 0.0
    totals = _Totals(0.0, 0.0, 0.0, 0.0)
    for place in range(len(members) + (request.forced != NONE_FORCED)):
        item = members[place] if place < len(members) else request.forced
        if not inside[item - first]:
            inside[item - first] = 1
            shift_rows(own, item, 1.0)
            totals = _flipped(totals, knapsacks.weight[item], prices[item], 1.0)
    return totals


@inner
def _neighbour_undercuts(
    curves: Curves,
    knapsacks: Knapsacks,
    own: OwnRows,
    prices: Floats,
    request: Record,
    inside: Ints,
    totals: _Totals,
) -> bool:
    """Whether a set one flip away from the entered one does."""
    knapsack = knapsacks.terms[request.term]
    slope = slope_at(curves, knapsack, request.term, totals.load)
    found = False
    for item in range(knapsack.first, knapsack.end):
        sign = -1.0 if inside[item - knapsack.first] else 1.0
        # A convex curve lies above its tangent, so most flips plainly gain nothing.
        pays = sign * (prices[item] - slope * knapsacks.weight[item]) > 0
        if pays and knapsacks.fixed[item] == FREE and item != request.forced:
            shift_rows(own, item, sign)
            neighbour = _flipped(totals, knapsacks.weight[item], prices[item], sign)
            found = found or _undercuts(curves, knapsack, own, request, neighbour)
            shift_rows(own, item, -sign)
    return found


@kernel
def find_undercut(
    curves: Curves,
    knapsacks: Knapsacks,
    own: OwnRows,
    prices: Floats,
    requests: Annotated[np.ndarray, REQUEST],
    known: KnownSets,
    neighbours: bool,
    inside: Ints,
    undercut: Bools,
) -> None:
    """Mark the requests whose bound lies above a known set, or with `neighbours` above one a flip away.

    The sets must agree with the fixed items. `inside` is scratch that is kept at 0.
    """
    for k in range(len(known.request)):
        if known.size[k] < 0:
            continue
        request = requests[known.request[k]]
        knapsack = knapsacks.terms[request.term]
        members = known.members[known.at[k] : known.at[k] + known.size[k]]
        totals = _enter_set(knapsacks, own, prices, request, members, inside)
        found = _undercuts(curves, knapsack, own, request, totals)
        if neighbours and not found:
            found = _neighbour_undercuts(curves, knapsacks, own, prices, request, inside, totals)
        undercut[known.request[k]] |= found
        for item in members:
            inside[item - knapsack.first] = 0
        if request.forced != NONE_FORCED:
            inside[request.forced - knapsack.first] = 0
