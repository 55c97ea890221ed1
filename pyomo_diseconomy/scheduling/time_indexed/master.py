"""The augmented Lagrangian over cached machine schedules, and the bound at its prices.

The coordinates are the pairs on paths, the pairs gone loose, the extras, and a slack per link. The links are
the jobs, each of which runs once, and then the dualised side rows.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, identity, vstack

from pyomo_diseconomy.relaxation.master.augmented import AugmentedLagrangian, Shape
from pyomo_diseconomy.relaxation.master.mixtures import SINGLE, Offers
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.precision import sum_noise
from pyomo_diseconomy.scheduling.time_indexed.network import Network
from pyomo_diseconomy.scheduling.time_indexed.timelines import Paths
from pyomo_diseconomy.support.arrays import Floats, Ints, joined, sums_by

FIRST_PENALTY = 1.0
# Roundings allowed for in the bound, beyond one for each number that a sum has.
ROUNDINGS = 16


class Certificate(NamedTuple):
    """A proven bound, short of the shop's `floor`, and its proof. `prices` are the multipliers by pair.

    The `margin` for rounding error is already taken off the bound.
    """

    bound: float
    margin: float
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
    def __init__(self, shop: Shop, network: Network, curvatures: Floats, multipliers: Floats) -> None:
        """`multipliers` may stop short of the side rows."""
        self._shop = shop
        self.network = network
        problem = shop.problem
        pairs = shop.times.size
        (rows, extras) = dualised(shop)
        count = shop.job_count + len(rows)
        once = csr_array((np.ones(pairs), np.arange(pairs) // shop.machine_count, np.arange(pairs + 1)))
        by_pair = hstack([once, shop.by_pair(rows)])
        by_extra = hstack([csr_array((len(extras), shop.job_count)), problem.rows[rows][:, extras].T])
        self._matrix = matrix = csr_array(vstack([by_pair, by_pair, by_extra, -identity(count)]))
        self._magnitudes = abs(matrix)
        self._loose = np.flatnonzero(shop.allowed)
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
        linear = self._linear = joined(
            [np.zeros(pairs), network.loose_cost.ravel(), problem.linear[extras], np.zeros(count)], float
        )
        self._terms = ROUNDINGS + 2 * shop.job_count + shop.machine_count + len(rows) + len(extras)
        # A row is as stiff as the jobs in it, per unit of its ordinary entry.
        entries = vstack([by_pair, by_extra]).tocoo()
        filled = np.maximum(sums_by(entries.col, np.ones(entries.nnz), count), 1)
        units = np.sqrt(sums_by(entries.col, entries.data**2, count) / filled)
        units[units == 0] = 1
        stiffness = joined([curvatures, np.full(len(rows), np.median(curvatures))], float) / units**2
        machines, moments = network.shape
        rooms = np.full(machines, min(48 + 4 * shop.job_count // machines, 256))
        shape = Shape(matrix, linear, stiffness, units, rooms, np.full(machines, moments))
        self.core = AugmentedLagrangian(
            shape, singles, np.pad(multipliers, (0, count - len(multipliers))), FIRST_PENALTY
        )

    def evaluate(self) -> Certificate:
        """The bound at the present prices, with each machine's best schedule."""
        multipliers = np.clip(self.core.prices, *self._signs)
        moving = self._singles["coordinate"]
        reduced = self._matrix @ multipliers + self._linear
        prices = reduced[: self._shop.times.size]
        paths = self.network.cheapest(prices)
        costs = reduced[moving]
        levels = np.where(costs > 0, *self._ends)
        terms = np.append(paths.onward[:, 0], costs * levels)
        margin = self._margin(multipliers, costs, levels) + float(sum_noise(np.abs(terms).sum(), self._terms))
        bound = math.fsum(terms) - margin if math.isfinite(margin) else -math.inf
        return Certificate(bound, margin, multipliers, prices, paths, self.network)

    def _margin(self, multipliers: Floats, costs: Floats, levels: Floats) -> float:
        """The rounding error in the priced cost of any real schedule, which need not be a path found.

        It has one pair of each job, and its costs are never negative, so only the prices can cancel.
        """
        shop = self._shop
        pairs = self._shop.times.size
        sizes = self._magnitudes @ np.abs(multipliers)
        by_job = sizes[:pairs].reshape(shop.times.shape).max(axis=1, where=shop.allowed, initial=0)
        noise = sum_noise((sizes + np.abs(self._linear))[self._singles["coordinate"]], self._terms)
        # Where the sign of a reduced cost is in doubt, either end of its range may be the best.
        reach = np.where(np.abs(costs) <= noise, np.abs(self._ends).max(axis=0), np.abs(levels))
        return float(2 * sum_noise(by_job.sum(), self._terms) + noise @ reach)

    def descend(self, paths: Paths) -> None:
        """Take these schedules, lower the augmented Lagrangian, and update the multipliers."""
        at = np.arange(len(paths.size)) * paths.pairs.shape[1]
        self.core.descend(Offers(paths.pairs.ravel(), at, paths.size, paths.cost))

    def loose_levels(self) -> Floats:
        levels = np.zeros(self._shop.times.shape)
        levels.flat[self._loose] = self._singles["level"][: len(self._loose)]
        return levels

    def schedules(self) -> Iterator[tuple[int, Ints, float]]:
        """The machine, the pairs in order and the cost of each cached schedule."""
        for machine in range(self._shop.machine_count):
            for _, cost, pairs in self.core.atoms(machine):
                yield machine, pairs, cost
