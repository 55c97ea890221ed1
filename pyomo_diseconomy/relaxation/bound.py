"""The Lagrangian bound, which is valid at any prices and multipliers."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curves.evaluation import NOISE
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.requests import KnownSets, Priced
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.structures.interface import Vertices
from pyomo_diseconomy.support.arrays import Floats, Ints, owners_of, sums_by

# The share of the magnitudes summed that is taken off a bound, against rounding error.
SAFETY = 1e-13
# On a column without a bound, a reduced cost this small beside its parts counts as 0.
CANCELLED = 1e-12
# Prices are cut off here, so that no sum of them overflows.
HIGHEST_PRICE = 1e200


class Certificate(NamedTuple):
    """A proven bound, and what proves it: a price per item, and a multiplier per dualised row.

    `lagrangian_costs` is each column's cost at those. `priced` and `vertices` are the minimisers in terms and
    blocks.
    """

    bound: float
    prices: Floats
    rows: Ints
    multipliers: Floats
    lagrangian_costs: Floats
    priced: Priced
    vertices: Vertices


class Lagrangian:
    """The rows of groups, and the side rows that pricing does not enforce, are dualised.

    Most certificates are outdone within a few rounds, so only those that are published need be `audited`.
    """

    def __init__(self, instance: Instance, subproblems: Subproblems) -> None:
        self.instance = instance
        self._subproblems = subproblems
        self.threads = subproblems.threads
        problem = instance.problem
        decomposition = instance.decomposition
        self.rows: Ints = np.union1d(
            decomposition.groups.rows, np.setdiff1d(decomposition.side_rows, instance.enforced.rows)
        )
        self.matrix = problem.rows[self.rows]
        self.transposed = self.matrix.T.tocsr()
        self.row_lower, self.row_upper = instance.row_lower[self.rows], instance.row_upper[self.rows]
        self.signs = (
            np.where(self.row_lower > -np.inf, -np.inf, 0),
            np.where(self.row_upper < np.inf, np.inf, 0),
        )
        self._sides = np.nan_to_num(self.row_lower, neginf=0), np.nan_to_num(self.row_upper, posinf=0)
        self.lower, self.upper = problem.linear_rows.finite_bounds(problem.lower, problem.upper)
        self._free = np.flatnonzero(~instance.decomposition.in_block)
        self.unbounded = np.flatnonzero(np.isinf(self.lower) | np.isinf(self.upper))
        self._unbounded_entries = abs(self.transposed[self.unbounded]) if len(self.unbounded) else None
        self._ends = np.nan_to_num(self.lower, neginf=0), np.nan_to_num(self.upper, posinf=0)
        self._row_reach = self._reach_of_rows()
        # Raising a price to its floor costs pricing nothing, and keeps costs from going negative where an
        # oracle minds.
        floor = instance.knapsacks.floor.copy()
        positive = instance.items.weight > 0
        never_negative = np.zeros(problem.size, bool)
        for each in decomposition.structures:
            never_negative[each.variables] = each.needs_nonnegative_costs
        floor[~instance.enforced.own.optional.astype(bool)] = -np.inf
        floor = np.where(never_negative[instance.items.variable], np.maximum(floor, 0), floor)
        floor = np.maximum(floor, -HIGHEST_PRICE)
        self.price_range = (
            np.where(positive, floor, -HIGHEST_PRICE),
            np.where(positive, HIGHEST_PRICE, -floor),
        )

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
        for bounds, ends, new in zip((self.lower, self.upper), self._ends, (lower, upper), strict=True):
            bounds[binary] = ends[binary] = new[binary]
        self._subproblems.restrict(lower, upper)

    def costs_at(self, multipliers: Floats, variables: Ints, prices: Floats) -> Floats:
        """The columns' costs with these multipliers, and these prices of items added to their columns."""
        lagrangian_costs = self.transposed @ multipliers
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

        `free` may name the only columns outside the blocks whose reduced cost is not 0.
        """
        if not (np.abs(prices).max(initial=0) <= HIGHEST_PRICE and np.isfinite(lagrangian_costs).all()):
            # The prices have run away. None at all still give a bound.
            return self.at(np.zeros(len(prices)), np.zeros(len(multipliers)), tolerance)
        priced = self._subproblems.solve(prices, tolerance, audited=False)
        vertices = self.instance.decomposition.vertices(
            lagrangian_costs, self.lower, self.upper, self.threads
        )
        free = self._free if free is None else free
        costs = lagrangian_costs[free]
        parts = np.concatenate(
            (
                priced.answers["bound"],
                lagrangian_costs[vertices.chosen()] if len(vertices.at) else (),
                -multipliers * np.where(multipliers < 0, *self._sides),
                costs * np.where(costs > 0, self._ends[0][free], self._ends[1][free]),
            )
        )
        constant = self.instance.problem.constant
        bound = parts.sum() + constant
        if np.isposinf(priced.answers["bound"]).any():
            return Certificate(np.inf, prices, self.rows, multipliers, lagrangian_costs, priced, vertices)
        bound -= SAFETY * (np.abs(parts).sum() + np.abs(priced.answers["cost"]).sum())
        bound -= NOISE * (abs(constant) + (np.abs(multipliers) * self._row_reach).sum())
        if len(self.unbounded):
            bound -= self._run_off_loss(multipliers, lagrangian_costs)
        if np.isnan(bound):
            bound = -np.inf
        return Certificate(float(bound), prices, self.rows, multipliers, lagrangian_costs, priced, vertices)

    def at(self, prices: Floats, multipliers: Floats, tolerance: float) -> Certificate:
        """The bound at any prices and multipliers."""
        prices = np.clip(prices, *self.price_range)
        multipliers = np.clip(multipliers, *self.signs)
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

    def _run_off_loss(self, multipliers: Floats, lagrangian_costs: Floats) -> float:
        """What columns without a bound can gain: anything, unless their reduced costs all but cancel.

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
