"""The Lagrangian bound, which is valid at any prices and multipliers."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.arrays import Floats, Ints, owners_of, sums_by
from pyomo_diseconomy.prepared.instance import Instance
from pyomo_diseconomy.relaxation.oracles import BlockOracle, Vertices
from pyomo_diseconomy.relaxation.pricing import Priced, Pricer

# The share of the magnitudes summed that is taken off a bound, against rounding error.
SAFETY = 1e-13
# On a column without a bound, a reduced cost this small beside its parts counts as 0.
CANCELLED = 1e-9


class Certificate(NamedTuple):
    """A proven bound, and what proves it: a price per item, and a multiplier per dualised row.

    `reduced` is each column's cost at those. `priced` and `vertices` are the minimisers in terms and blocks.
    """

    bound: float
    prices: Floats
    rows: Ints
    multipliers: Floats
    reduced: Floats
    priced: Priced
    vertices: Vertices


class Lagrangian:
    """The rows of groups, and the side rows that pricing does not enforce, are dualised."""

    def __init__(self, instance: Instance, pricer: Pricer) -> None:
        self.instance, self._pricer, self.oracle = instance, pricer, BlockOracle(instance, pricer.threads)
        problem, structure = instance.problem, instance.structure
        self.rows: Ints = np.union1d(
            structure.groups.rows, np.setdiff1d(structure.side_rows, instance.enforced.rows)
        )
        self.matrix = problem.rows[self.rows]
        self.transposed = self.matrix.T.tocsr()
        self.row_lower, self.row_upper = instance.row_lower[self.rows], instance.row_upper[self.rows]
        self.signs = (
            np.where(self.row_lower > -np.inf, -np.inf, 0),
            np.where(self.row_upper < np.inf, np.inf, 0),
        )
        self._sides = np.nan_to_num(self.row_lower, neginf=0), np.nan_to_num(self.row_upper, posinf=0)
        self.lower, self.upper = _implied_bounds(instance)
        self._free = np.flatnonzero(~instance.in_block)
        self.unbounded = np.flatnonzero(np.isinf(self.lower) | np.isinf(self.upper))
        self._ends = np.nan_to_num(self.lower, neginf=0), np.nan_to_num(self.upper, posinf=0)
        # Raising a price to its floor costs pricing nothing, and keeps arcs' costs from going negative.
        floor, positive = instance.sacks.floor.copy(), instance.items.weight > 0
        on_arc = np.zeros(problem.size, bool)
        on_arc[structure.flows.columns] = True
        floor[~instance.enforced.own.optional.astype(bool)] = -np.inf
        floor = np.where(on_arc[instance.items.column], np.maximum(floor, 0), floor)
        self.price_range = np.where(positive, floor, -np.inf), np.where(positive, np.inf, -floor)

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """Keep to these bounds on the binaries from now on."""
        binary = self.instance.problem.binary
        for bounds, ends, new in zip((self.lower, self.upper), self._ends, (lower, upper), strict=True):
            bounds[binary] = ends[binary] = new[binary]
        self._pricer.restrict(lower, upper)
        self.oracle.restrict(lower, upper)

    def reduced_costs(self, multipliers: Floats, columns: Ints, prices: Floats) -> Floats:
        """The columns' costs with these multipliers, and these prices of items added to their columns."""
        reduced = self.transposed @ multipliers
        reduced += self.instance.problem.linear
        if len(columns):
            reduced += sums_by(columns, prices, len(reduced))
        return reduced

    def evaluate(
        self, prices: Floats, multipliers: Floats, reduced: Floats, tolerance: float, free: Ints | None = None
    ) -> Certificate:
        """The multipliers must have their signs, and arcs' prices their floors.

        `free` may name the only columns outside the blocks whose reduced cost is not 0.
        """
        priced, vertices = self._pricer(prices, tolerance), self.oracle(reduced)
        free = self._free if free is None else free
        costs = reduced[free]
        parts = np.concatenate(
            (
                priced.answers["bound"],
                reduced[vertices.chosen()] if len(vertices.at) else (),
                -multipliers * np.where(multipliers < 0, *self._sides),
                costs * np.where(costs > 0, self._ends[0][free], self._ends[1][free]),
            )
        )
        bound = parts.sum() + self.instance.problem.constant
        if bound < np.inf:
            bound -= SAFETY * (np.abs(parts).sum() + np.abs(priced.answers["cost"]).sum())
        if np.isnan(bound) or (len(self.unbounded) and self._runs_off(multipliers, reduced)):
            bound = -np.inf
        return Certificate(float(bound), prices, self.rows, multipliers, reduced, priced, vertices)

    def at(self, prices: Floats, multipliers: Floats, tolerance: float) -> Certificate:
        """The bound at any prices and multipliers."""
        prices, multipliers = np.clip(prices, *self.price_range), np.clip(multipliers, *self.signs)
        reduced = self.reduced_costs(multipliers, self.instance.items.column, prices)
        return self.evaluate(prices, multipliers, reduced, tolerance)

    def _runs_off(self, multipliers: Floats, reduced: Floats) -> bool:
        columns = self.unbounded
        noise = CANCELLED * (abs(self.transposed[columns]) @ np.abs(multipliers))
        falls = (reduced[columns] > noise) & np.isinf(self.lower[columns])
        return bool((falls | ((reduced[columns] < -noise) & np.isinf(self.upper[columns]))).any())


def _implied_bounds(instance: Instance) -> tuple[Floats, Floats]:
    """The columns' bounds, with infinite ones replaced by what the rows imply, where they do."""
    problem = instance.problem
    lower, upper, rows = problem.lower.copy(), problem.upper.copy(), problem.rows
    for _ in range(4):
        no_lower, no_upper = np.isinf(lower), np.isinf(upper)
        if not (no_lower.any() or no_upper.any()):
            break
        row, column = owners_of(rows.indptr), rows.indices
        for values, limit in ((rows.data, problem.row_upper), (-rows.data, -problem.row_lower)):
            least = values * np.where(values > 0, lower[column], upper[column])
            endless = np.isinf(least)
            least[endless] = 0
            others = sums_by(row, least, len(limit))[row] - least
            slack = 1e-12 * sums_by(row, np.abs(least), len(limit))[row]
            implied = (limit[row] - others + slack) / values
            known = sums_by(row, endless, len(limit))[row] == endless
            caps, floors = known & (values > 0) & no_upper[column], known & (values < 0) & no_lower[column]
            np.minimum.at(upper, column[caps], implied[caps])
            np.maximum.at(lower, column[floors], implied[floors])
    return lower, upper
