"""The augmented Lagrangian over cached machine schedules, and the bound at its prices.

The coordinates are the pairs on paths, the pairs gone loose, the extras, and a slack per link. The links are
the jobs, each of which runs once, and then the dualised side rows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, identity, vstack

from pyomo_diseconomy.arrays import Floats, Ints, joined, spans, starts_of, sums_by
from pyomo_diseconomy.kernels.mixtures import ATOM, BLOCK, SINGLE, Links, Mixtures, Offers, sweep
from pyomo_diseconomy.kernels.timelines import Paths
from pyomo_diseconomy.scheduling.network import Network
from pyomo_diseconomy.scheduling.shop import Shop

PASSES = 4
FIRST_PENALTY = 1.0
PENALTY_RANGE = 1e-3, 1e4
# The share of the magnitudes summed that is taken off a bound, against rounding error.
SAFETY = 1e-12


class Certificate(NamedTuple):
    """A proven bound, short of the shop's `floor`, and its proof. `prices` are the multipliers by pair."""

    bound: float
    multipliers: Floats
    prices: Floats
    paths: Paths
    network: Network


def dualised(shop: Shop) -> tuple[Ints, Ints]:
    """The side rows whose columns are all bounded, and the extras in them. Leaving out the others relaxes."""
    problem = shop.problem
    endless = np.isinf(problem.lower) | np.isinf(problem.upper)
    rows = shop.side_rows[abs(problem.rows[shop.side_rows]) @ endless == 0]
    return rows, np.intersect1d(shop.extras, problem.rows[rows].indices)


class Master:
    def __init__(self, shop: Shop, network: Network, bends: Floats, multipliers: Floats) -> None:
        """`multipliers` may stop short of the side rows."""
        self._shop, self.network, self.penalty = shop, network, FIRST_PENALTY
        problem, pairs, (rows, extras) = shop.problem, shop.times.size, dualised(shop)
        count = shop.job_count + len(rows)
        once = csr_array((np.ones(pairs), np.arange(pairs) // shop.machine_count, np.arange(pairs + 1)))
        by_pair = hstack([once, shop.by_pair(rows)])
        by_extra = hstack([csr_array((len(extras), shop.job_count)), problem.rows[rows][:, extras].T])
        self._matrix = matrix = csr_array(vstack([by_pair, by_pair, by_extra, -identity(count)]))
        self._magnitudes, self._loose = abs(matrix), np.flatnonzero(shop.allowed)
        sides = [
            joined([np.ones(shop.job_count), side[rows]], float)
            for side in (problem.row_lower, problem.row_upper)
        ]
        self._signs = np.where(sides[0] > -np.inf, -np.inf, 0), np.where(sides[1] < np.inf, np.inf, 0)
        singles = self._singles = np.zeros(len(self._loose) + len(extras) + count, SINGLE)
        singles["coordinate"] = joined([pairs + self._loose, np.arange(2 * pairs, matrix.shape[0])])
        singles["lower"] = joined([np.zeros(len(self._loose)), problem.lower[extras], sides[0]], float)
        singles["upper"] = joined([np.ones(len(self._loose)), problem.upper[extras], sides[1]], float)
        singles["level"] = np.clip(0, singles["lower"], singles["upper"])
        self._ends = np.nan_to_num(singles["lower"], neginf=0), np.nan_to_num(singles["upper"], posinf=0)
        linear = joined(
            [np.zeros(pairs), network.loose_cost.ravel(), problem.linear[extras], np.zeros(count)], float
        )
        # A row is as stiff as the jobs in it, per unit of its ordinary entry.
        entries = vstack([by_pair, by_extra]).tocoo()
        filled = np.maximum(sums_by(entries.col, np.ones(entries.nnz), count), 1)
        self._units = np.sqrt(sums_by(entries.col, entries.data**2, count) / filled)
        self._units[self._units == 0] = 1
        stiffness = joined([bends, np.full(len(rows), np.median(bends))], float) / self._units**2
        self.multipliers = np.pad(multipliers, (0, count - len(multipliers)))
        indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        self._links = Links(
            *indices, matrix.data, linear, stiffness, self.multipliers.copy(), np.zeros(count)
        )
        self._mixtures = self._empty_mixtures()
        self._fresh = True

    def evaluate(self) -> Certificate:
        """The bound at the present prices, with each machine's best schedule."""
        multipliers, moving = np.clip(self._links.price, *self._signs), self._singles["coordinate"]
        reduced = self._matrix @ multipliers + self._links.linear
        prices = reduced[: self._shop.times.size]
        paths, costs = self.network.cheapest(prices), reduced[moving]
        levels = np.where(costs > 0, *self._ends)
        sizes = self._magnitudes @ np.abs(multipliers)
        magnitude = (sizes + np.abs(self._links.linear))[moving] @ np.abs(levels)
        magnitude += np.abs(paths.cost).sum() - paths.onward[:, 0].sum()
        bound = paths.onward[:, 0].sum() + costs @ levels - SAFETY * magnitude
        return Certificate(float(bound), multipliers, prices, paths, self.network)

    def descend(self, paths: Paths) -> None:
        """Take these schedules, lower the augmented Lagrangian, and update the multipliers."""
        if self._fresh:
            self._fresh = False
            self.measure()
        at = np.arange(len(paths.size)) * paths.pairs.shape[1]
        offers = Offers(paths.pairs.ravel(), at, paths.size, paths.cost)
        sweep(self._mixtures, self._singles, self._links, offers, self.penalty, PASSES)
        price = self._links.price
        self.multipliers, price[:] = price.copy(), 2 * price - self.multipliers

    def measure(self) -> tuple[float, float]:
        """The Lagrangian at the mixtures, and about what their residuals cost. Also renews the prices."""
        links, singles, blocks = self._links, self._singles, self._mixtures.blocks
        atoms = self._mixtures.atoms[spans(blocks["first"], blocks["count"])]
        members = self._mixtures.members[spans(atoms["at"], atoms["size"])]
        levels = sums_by(members, np.repeat(atoms["weight"], atoms["size"]), len(links.linear))
        levels[singles["coordinate"]] = singles["level"]
        residual = levels @ self._matrix
        links.price[:] = self.multipliers + self.penalty * links.stiffness * residual
        value = atoms["cost"] @ atoms["weight"] + links.linear @ levels + links.price @ residual
        return float(value), float((links.stiffness * self._units) @ np.abs(residual))

    def steer(self, shortfall: float, misfit: float) -> None:
        """Set the penalty so that optimality and feasibility come at one pace."""
        factor = 1.3 if misfit > 1.5 * shortfall else 1 / 1.3 if shortfall > 3 * misfit else 1
        self.penalty = float(np.clip(self.penalty * factor, *PENALTY_RANGE))
        self.measure()

    def loose_levels(self) -> Floats:
        levels = np.zeros(self._shop.times.shape)
        levels.flat[self._loose] = self._singles["level"][: len(self._loose)]
        return levels

    def schedules(self) -> Iterator[tuple[int, Ints, float]]:
        """The machine, the pairs in order and the cost of each cached schedule."""
        for machine, (first, count) in enumerate(self._mixtures.blocks[["first", "count"]].tolist()):
            for at, size, cost in self._mixtures.atoms[first : first + count][
                ["at", "size", "cost"]
            ].tolist():
                yield machine, self._mixtures.members[at : at + size].astype(np.int64), cost

    def _empty_mixtures(self) -> Mixtures:
        machines, moments = self.network.shape
        room = min(48 + 4 * self._shop.job_count // machines, 256)
        blocks, atoms = np.zeros(machines, BLOCK), np.zeros(machines * room, ATOM)
        blocks["room"] = room
        blocks["first"], blocks["square"] = room * np.arange(machines), room**2 * np.arange(machines)
        places = starts_of(np.full(len(atoms), moments))
        atoms["at"] = places[:-1]
        return Mixtures(blocks, atoms, np.empty(places[-1], np.int32), np.empty(machines * room**2))
