"""Squares that were multiplied out, written again as the squares that they came from.

Products that share factors form a *clique*, which must pair all of its factors. Each clique is one square.
"""

import math
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.forms import (
    CANCELLATION,
    EXACT_INTEGERS,
    Form,
    combination,
    common_step,
    form_of,
    ratio_of,
)
from pyomo_diseconomy.reading.terms.loads import Load, LoadRegistry
from pyomo_diseconomy.reading.terms.products import Products, total_products
from pyomo_diseconomy.reading.terms.separation import Separator
from pyomo_diseconomy.reading.terms.squares import square, square_coefficient, square_of, written_squares
from pyomo_diseconomy.reading.terms.sums import Sum, sum_of
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, starts_of

_NO_SQUARE = (
    "is a product of different loads that does not add up to a square with the other products. "
    "Write the cost as a sum of squares of linear expressions, or linearise the product."
)
_LOST_IN_SQUARE = (
    "belongs to a square so large that rounding would lose the smaller costs beside it. "
    "Write the cost as a sum of squares of linear expressions, or linearise the product."
)
# What rounding leaves between a product and the one that we rebuild from three others, relative to it.
_REBUILDING_ERROR = 4e-15
# A square that we add, and take off again as a linear cost, may be this many times the largest product.
_MOST_ADDED = 1e6
# Its rounding must be negligible, or else below this share of each cost in its clique.
_NEGLIGIBLE_COST = 1e-6
_MOST_LOST = 1e-3
# A binary times a load is multiplied out into at most this many products per entry that was written.
_MOST_GROWTH = 8
# A square's weights are made whole if that leaves their sum below this.
_MOST_STEPS = 1e7


def without_products(separator: Separator, total: Sum) -> Sum:
    """The sum with each clique of products written as the square that it came from."""
    if total.products is not None:
        total = _without_matrix_rows(total, total.products)
    if total.products is None:
        return total
    squares = _Squares(separator, total, total.products)
    mixed = total.products.only(~total.products.on_diagonal)
    cliques = _cliques(separator, mixed) if len(mixed.first) else []
    shown = [squares.add(clique) for clique in in_time(cliques)]
    # Any two binaries multiply to a square less a line, but that alone does not show a cost on a load.
    if cliques and not any(shown):
        raise _refusal(separator, cliques[0], _NO_SQUARE)
    return squares.total()


def _without_matrix_rows(total: Sum, products: Products) -> Sum:
    """Rewrite `x[i] * sum(Q[i, j] * x[j])`: a load whose own square is missing can be in no clique."""
    loads = products.loads
    by_row: dict[Load, list[tuple[int, int]]] = {}
    for place in in_time(np.flatnonzero((products.first < 0) | (products.second < 0)).tolist()):
        pair = int(products.first[place]), int(products.second[place])
        short, long = sorted(pair, key=lambda factor: len(loads.factor_form(factor).symbols))
        if long < 0:
            by_row.setdefault(loads.numbered(long), []).append((place, short))
    room = _MOST_GROWTH * sum(len(row.form.symbols) + len(entries) for row, entries in by_row.items())
    terms = [(1.0, Sum(total.constant, total.parts, None, total.norms))]
    kept = np.ones(len(products.first), bool)
    expansions = []
    for row, entries in in_time(by_row.items()):
        if not row.is_binary or square_coefficient(total, row) > 0:
            continue
        places, partners = np.array(entries).T
        coefficients = products.coefficients[places]
        operation = int(products.operations[places[0]])
        other = _weighted_sum(loads, partners, coefficients)
        same_symbols = np.array_equal(other.symbols, row.form.symbols)
        if same_symbols and (ratio := ratio_of(other.coefficients, row.form.weights)):
            row.operation = operation
            terms.append((ratio, square(row)))
        elif partners.min() >= 0 and (size := len(partners) * len(row.form.symbols)) <= room:
            room -= size
            first = np.repeat(partners, len(row.form.symbols))
            second = np.tile(row.form.symbols, len(partners))
            weights = np.outer(coefficients, row.form.weights).ravel()
            expansions.append(Products(loads, first, second, weights, np.full(size, operation)))
        else:
            continue
        kept[places] = False
    if kept.all():
        return total
    return sum_of([*terms, (1.0, Sum(products=total_products([products.only(kept), *expansions])))])


def _cliques(separator: Separator, products: Products) -> list[Products]:
    """The cliques, in the order of their first products. Refuses one that lacks a pair."""
    lowest = min(products.first.min(), products.second.min())
    ends = products.first - lowest, products.second - lowest
    size = max(ends[0].max(), ends[1].max()) + 1
    _, labels = connected_components(coo_array((np.ones(len(ends[0])), ends), (size, size)), directed=False)
    owners = labels[ends[0]]
    members = np.bincount(labels)
    counts = np.bincount(owners, minlength=len(members))
    if (incomplete := (counts != members * (members - 1) // 2)[owners]).any():
        raise _refusal(separator, products.only(incomplete), _NO_SQUARE)
    order = np.argsort(owners, kind="stable")
    places = np.split(order, starts_of(counts[counts > 0])[1:-1])
    return [products.only(clique) for clique in in_time(sorted(places, key=lambda clique: clique[0]))]


class _Squares:
    """A sum whose products are replaced clique by clique."""

    def __init__(self, separator: Separator, total: Sum, products: Products) -> None:
        self._separator = separator
        self._total = total
        self._terms = [(1.0, Sum(total.constant, total.parts, None, total.norms))]
        # The square of a binary is the binary, so what is left of these is a linear cost.
        self._linear = dict(products.diagonal().entries())
        self._loads = {separator.loads.factor(load)[0]: load for load in total.parts}

    def add(self, clique: Products) -> bool:
        """Write a clique as a square. Returns whether it is more than one product without its squares."""
        start = clique.first[0]
        at_start = (clique.first == start) | (clique.second == start)
        factors = np.append(start, (clique.first + clique.second)[at_start] - start)
        written = np.array([self._written(factor) for factor in factors.tolist()])
        weights = _weights(clique, factors, clique.coefficients[at_start] / 2, written)
        if weights is None:
            raise _refusal(self._separator, clique, _NO_SQUARE)
        squares = weights**2
        matches = _agree(squares, written)
        added = np.where(matches, 0.0, squares - written)
        if (added[factors < 0] > 0).any():
            raise _refusal(self._separator, clique, _NO_SQUARE)
        if self._loses_costs(clique, factors, weights, added):
            raise _refusal(self._separator, clique, _LOST_IN_SQUARE)
        for factor, amount, match in zip(factors.tolist(), squares.tolist(), matches.tolist(), strict=True):
            self._take_square(factor, amount, match)
        step = common_step(weights, _MOST_STEPS) or 1.0
        whole = weights / step if step == 1 else np.rint(weights / step)
        form = _weighted_sum(clique.loads, factors, whole)
        self._terms.append((step**2, square_of(self._separator, form, int(clique.operations[0]))))
        return len(factors) > 2 or bool(matches.all())

    def total(self) -> Sum:
        linear = form_of(list(self._linear), list(self._linear.values()))
        return sum_of([*self._terms, (1.0, Sum.of(self._separator.loads.of(linear)))])

    def _loses_costs(self, clique: Products, factors: Ints, weights: Floats, added: Floats) -> bool:
        """Whether the squares that we add, and take off again as linear costs, round other costs away."""
        largest = float(added.max())
        if largest <= 0 or (largest < EXACT_INTEGERS and (weights == np.rint(weights)).all()):
            return False
        sizes = np.abs(clique.coefficients)
        if largest > _MOST_ADDED * sizes.max():
            return True
        if math.ulp(largest) < _NEGLIGIBLE_COST:
            return False
        costs = [abs(self._costs[factor]) for factor in factors.tolist() if factor in self._costs]
        return math.ulp(largest) > _MOST_LOST * min([float(sizes.min()), *costs])

    @cached_property
    def _costs(self) -> dict[int, float]:
        return dict(self._total.split()[0].entries())

    def _written(self, factor: int) -> float:
        """The coefficient of a factor's own square."""
        amount = self._linear.get(factor, 0.0)
        if (load := self._loads.get(factor)) is not None:
            amount += square_coefficient(self._total, load) * self._separator.loads.factor(load)[1] ** 2
        return amount

    def _take_square(self, factor: int, amount: float, is_as_written: bool) -> None:
        if is_as_written:
            self._linear.pop(factor, None)
            if factor in self._loads:
                self._terms.append((-1.0, written_squares(self._total, self._loads[factor])))
        elif factor >= 0:
            self._linear[factor] = self._linear.get(factor, 0.0) - amount
        else:
            self._terms.append((-amount, square(self._separator.loads.numbered(factor))))


def _weights(clique: Products, factors: Ints, halves: Floats, written: Floats) -> Floats | None:
    """Weights w such that each product has the coefficient `2 * w[i] * w[j]`, if there are any.

    `halves` are half the coefficients of the first factor's products with the others.
    """
    order = np.argsort(factors)
    first = order[np.searchsorted(factors[order], clique.first)]
    second = order[np.searchsorted(factors[order], clique.second)]
    if len(factors) > 2:
        # w[0]**2 is (w[0]*w[1]) * (w[0]*w[2]) / (w[1]*w[2]), and only the places 1 and 2 multiply to 2.
        third = clique.coefficients[(first * second == 2).argmax()] / 2
        first_square = halves[0] * halves[1] / third
    elif written.min() > 0:
        first_square = abs(halves[0]) * math.sqrt(written[0] / written[1])
    else:
        first_square = abs(halves[0])
    if not first_square > 0:
        return None
    weights = np.append(first_square, halves) / math.sqrt(first_square)
    return weights if _agree(2 * weights[first] * weights[second], clique.coefficients).all() else None


def _agree(rebuilt: Floats, written: Floats) -> Bools:
    """Whether only rounding sets them apart. Whole numbers that differ by 1 do not agree."""
    sizes = np.abs(written)
    noise = np.maximum(_REBUILDING_ERROR * sizes, np.minimum(2 * CANCELLATION * sizes, 0.5))
    return np.isfinite(written) & (np.abs(rebuilt - written) <= noise)


def _weighted_sum(loads: LoadRegistry, factors: Ints, weights: Floats) -> Form:
    if factors.min() >= 0:
        return form_of(factors, weights)
    return combination(zip(weights.tolist(), map(loads.factor_form, factors.tolist()), strict=True))


def _refusal(separator: Separator, products: Products, reason: str) -> UnsupportedModelError:
    """The error that names the first of these products."""
    forms = [products.loads.factor_form(int(side[0])) for side in (products.first, products.second)]
    return separator.symbols.refusal(int(products.operations[0]), reason, forms)
