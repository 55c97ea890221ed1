"""The Lagrangian bound, which is valid at any prices and multipliers."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import NOISE
from pyomo_diseconomy.pricing.instance import SAFETY, Instance
from pyomo_diseconomy.pricing.requests import KnownSets, Priced
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.structures.interface import Vertices
from pyomo_diseconomy.support.arrays import Floats, Ints, joined, owners_of, sums_by

# On a variable without a bound, a Lagrangian cost this small beside its parts counts as 0.
CANCELLED = 1e-12
# Prices are cut off here, so that no sum of them overflows.
HIGHEST_PRICE = 1e200


class Certificate(NamedTuple):
    """A proven bound, and what proves it: a price per item, and a multiplier per dualised row.

    `lagrangian_costs` is each variable's cost at those. `priced` and `vertices` are the minimisers in terms
    and blocks.
    """

    bound: float
    prices: Floats
    rows: Ints
    multipliers: Floats
    lagrangian_costs: Floats
    priced: Priced
    vertices: Vertices


class Range(NamedTuple):
    """A lower and an upper limit for each of some numbers."""

    lower: Floats
    upper: Floats

    def zero_if_infinite(self) -> "Range":
        return Range(np.nan_to_num(self.lower, neginf=0), np.nan_to_num(self.upper, posinf=0))


class Lagrangian:
    """Dualises groups, implied rows, and the side rows that neither pricing nor a structure keeps.

    Most certificates are outdone within a few rounds, so only those that are published need be `audited`.

    Attributes
    ----------
    rows, matrix, row_lower, row_upper
        The dualised rows.
    lower, upper, unbounded
        The variables' present bounds, and the variables that lack one.
    multiplier_range, price_range
        What multipliers and prices are clipped to.
    """

    def __init__(self, instance: Instance, subproblems: Subproblems) -> None:
        problem = instance.problem
        decomposition = instance.decomposition
        self.instance = instance
        self.threads = subproblems.threads
        self._subproblems = subproblems

        side_rows = np.setdiff1d(
            decomposition.side_rows, np.union1d(instance.enforced.rows, decomposition.kept_rows)
        )
        self.rows: Ints = np.unique(
            joined([decomposition.groups.rows, side_rows, np.flatnonzero(problem.is_implied)])
        )
        self.matrix = problem.rows[self.rows]
        self.row_lower, self.row_upper = instance.row_lower[self.rows], instance.row_upper[self.rows]
        self._transposed = self.matrix.T.tocsr()
        self._sides = Range(self.row_lower, self.row_upper).zero_if_infinite()
        self._row_reach = self._reach_of_rows()

        self.lower, self.upper = problem.linear_rows.finite_bounds(problem.lower, problem.upper)
        self.unbounded = np.flatnonzero(np.isinf(self.lower) | np.isinf(self.upper))
        self._ends = Range(self.lower, self.upper).zero_if_infinite()
        self._outside_blocks = np.flatnonzero(~decomposition.in_block)
        self._unbounded_entries = abs(self._transposed[self.unbounded]) if len(self.unbounded) else None

        self.multiplier_range = Range(
            np.where(self.row_lower > -np.inf, -np.inf, 0), np.where(self.row_upper < np.inf, np.inf, 0)
        )
        self.price_range = _price_range(instance)

    def _reach_of_rows(self) -> Floats:
        """The magnitudes on binaries that can cancel in each row, and so hide from its side."""
        matrix = self.matrix
        count = len(self.rows)
        row = owners_of(matrix.indptr)
        on_binary = self.instance.problem.binary[matrix.indices]
        total = sums_by(row, np.abs(matrix.data) * on_binary, count)
        net = sums_by(row, matrix.data * on_binary, count)
        return np.where(sums_by(row, ~on_binary, count) > 0, total, total - np.abs(net))

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """Keep to these bounds on the binaries from now on."""
        binary = self.instance.problem.binary
        self.lower[binary] = self._ends.lower[binary] = lower[binary]
        self.upper[binary] = self._ends.upper[binary] = upper[binary]
        self._subproblems.restrict(lower, upper)

    def costs_at(self, multipliers: Floats, variables: Ints, prices: Floats) -> Floats:
        """The variables' costs with these multipliers, and these prices of items added to their variables."""
        lagrangian_costs = self._transposed @ multipliers
        lagrangian_costs += self.instance.problem.linear
        if len(variables):
            lagrangian_costs += sums_by(variables, prices, len(lagrangian_costs))
        return lagrangian_costs

    def evaluate(
        self,
        prices: Floats,
        multipliers: Floats,
        lagrangian_costs: Floats,
        tolerance: float,
        free: Ints | None = None,
    ) -> Certificate:
        """The multipliers must have their signs, and arcs' prices their floors.

        `free` may name the only variables outside the blocks whose Lagrangian cost is not 0.
        """
        if not (np.abs(prices).max(initial=0) <= HIGHEST_PRICE and np.isfinite(lagrangian_costs).all()):
            # The prices have run away. None at all still give a bound.
            return self.at(np.zeros(len(prices)), np.zeros(len(multipliers)), tolerance)
        priced = self._subproblems.solve(prices, tolerance, audited=False)
        vertices = self.instance.decomposition.vertices(
            lagrangian_costs, self.lower, self.upper, self.threads
        )
        if np.isposinf(priced.answers["bound"]).any():
            bound = np.inf
        else:
            free = self._outside_blocks if free is None else free
            bound = self._sum_of_minima(multipliers, lagrangian_costs, priced, vertices, free)
        return Certificate(bound, prices, self.rows, multipliers, lagrangian_costs, priced, vertices)

    def _sum_of_minima(
        self, multipliers: Floats, lagrangian_costs: Floats, priced: Priced, vertices: Vertices, free: Ints
    ) -> float:
        """Over the terms, the blocks, the rows' sides and the free variables, less all rounding error."""
        in_blocks = lagrangian_costs[vertices.chosen()] if len(vertices.at) else np.empty(0)
        in_rows = -multipliers * np.where(multipliers < 0, self._sides.lower, self._sides.upper)
        costs = lagrangian_costs[free]
        in_free = costs * np.where(costs > 0, self._ends.lower[free], self._ends.upper[free])
        parts = np.concatenate((priced.answers["bound"], in_blocks, in_rows, in_free))
        constant = self.instance.problem.constant
        bound = parts.sum() + constant
        bound -= SAFETY * (np.abs(parts).sum() + np.abs(priced.answers["cost"]).sum())
        bound -= NOISE * (abs(constant) + (np.abs(multipliers) * self._row_reach).sum())
        if len(self.unbounded):
            bound -= self._unbounded_loss(multipliers, lagrangian_costs)
        return -np.inf if np.isnan(bound) else float(bound)

    def at(self, prices: Floats, multipliers: Floats, tolerance: float) -> Certificate:
        """The bound at any prices and multipliers."""
        prices = np.clip(prices, *self.price_range)
        multipliers = np.clip(multipliers, *self.multiplier_range)
        lagrangian_costs = self.costs_at(multipliers, self.instance.items.variable, prices)
        return self.evaluate(prices, multipliers, lagrangian_costs, tolerance)

    def audited(self, certificate: Certificate, known: KnownSets, neighbours: bool = False) -> Certificate:
        """The certificate, lowered by the bounds of terms that the known sets show to be false."""
        answers = certificate.priced.answers
        before = answers["bound"].copy()
        if not self._subproblems.audit(certificate.prices, answers, known, neighbours):
            return certificate
        loss = (before - answers["bound"]).sum()
        bound = certificate.bound - (1 + SAFETY) * loss
        return certificate._replace(bound=float(bound) if bound < np.inf else -np.inf)

    def _unbounded_loss(self, multipliers: Floats, lagrangian_costs: Floats) -> float:
        """What unbounded variables can gain: anything, unless their Lagrangian costs all but cancel.

        What is left of those is charged on the magnitudes in the rows, which is how far these can push.
        """
        variables = self.unbounded
        costs = lagrangian_costs[variables]
        runs = np.isinf(np.where(costs > 0, self.lower[variables], self.upper[variables])) & (costs != 0)
        if not runs.any():
            return 0.0
        parts = (self._unbounded_entries @ np.abs(multipliers))[runs]
        if (np.abs(costs[runs]) > CANCELLED * parts).any():
            return np.inf
        magnitudes = self._row_reach + np.abs(self._sides).max(axis=0)
        return float((np.abs(costs[runs]) / parts).max() * (np.abs(multipliers) @ magnitudes))


def _price_range(instance: Instance) -> Range:
    """Prices outside these ranges prove no more, so cutting them off only steadies the master.

    An item that may always be left out, and whose price is under the least cost that it adds, is in no best
    set. Its price can rise to that floor for free. For a negative weight the same holds with the signs
    turned.
    Any prices give a bound, but a structure that minds negative costs needs the floor of 0.
    """
    never_negative = np.zeros(instance.problem.size, bool)
    for each in instance.decomposition.structures:
        never_negative[each.variables] = each.needs_nonnegative_costs
    floor = np.where(instance.enforced.own.optional, instance.knapsacks.floor, -np.inf)
    floor = np.where(never_negative[instance.items.variable], np.maximum(floor, 0), floor)
    floor = np.maximum(floor, -HIGHEST_PRICE)
    positive = instance.items.weight >= 0
    return Range(np.where(positive, floor, -HIGHEST_PRICE), np.where(positive, HIGHEST_PRICE, -floor))
