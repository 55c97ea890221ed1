"""The augmented Lagrangian over cached machine schedules, and the bound at its prices.

The coordinates are the pairs on paths, the pairs gone loose, the extras, and a slack per link. The links are
the jobs, each of which runs once, and then the dualised side rows.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, hstack, identity, vstack

from pyomo_diseconomy.relaxation.master.augmented import AugmentedLagrangian, MasterShape
from pyomo_diseconomy.relaxation.master.mixtures import SINGLE, Offers
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.precision import sum_noise
from pyomo_diseconomy.scheduling.time_indexed.network import Network
from pyomo_diseconomy.scheduling.time_indexed.timelines import Paths
from pyomo_diseconomy.support.arrays import Floats, Ints, joined, sums_by

# Roundings allowed for in the bound, beyond one for each number that a sum has.
ROUNDINGS = 16


class MasterParams(NamedTuple):
    """How the master starts, and how many schedules it keeps.

    Attributes
    ----------
    first_penalty
        The augmented Lagrangian's, in curvatures.
    least_atoms, atoms_per_job, most_atoms
        A machine keeps the least, and so many more for each of its jobs, up to the most.
    """

    first_penalty: float = 1.0
    least_atoms: int = 48
    atoms_per_job: int = 4
    most_atoms: int = 256


PARAMS = MasterParams()


class Configuration(NamedTuple):
    """One machine's schedule: its pairs in order, and their cost."""

    machine: int
    pairs: Ints
    cost: float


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
    """The side rows whose variables are all bounded, and their extras. Leaving out the others relaxes."""
    problem = shop.problem
    unbounded = np.isinf(problem.lower) | np.isinf(problem.upper)
    rows = shop.side_rows[abs(problem.rows[shop.side_rows]) @ unbounded == 0]
    return rows, np.intersect1d(shop.extras, problem.rows[rows].indices)


class Master:
    """The master of one network. The first `multipliers` may stop short of the side rows."""

    def __init__(self, shop: Shop, network: Network, curvatures: Floats, multipliers: Floats) -> None:
        self._shop = shop
        self.network = network
        problem = shop.problem
        pairs = shop.times.size
        rows, extras = dualised(shop)
        links = shop.job_count + len(rows)

        once = csr_array((np.ones(pairs), np.arange(pairs) // shop.machine_count, np.arange(pairs + 1)))
        by_pair = hstack([once, shop.by_pair(rows)])
        by_extra = hstack([csr_array((len(extras), shop.job_count)), problem.rows[rows][:, extras].T])
        self._matrix = csr_array(vstack([by_pair, by_pair, by_extra, -identity(links)]))
        self._magnitudes = abs(self._matrix)
        self._linear = joined(
            [np.zeros(pairs), network.loose_cost.ravel(), problem.linear[extras], np.zeros(links)], float
        )
        self._terms = ROUNDINGS + 2 * shop.job_count + shop.machine_count + len(rows) + len(extras)
        self._loose = np.flatnonzero(shop.allowed)
        self._set_ranges(rows, extras)

        # A row is as stiff as the jobs in it, per unit of its ordinary entry.
        units = _ordinary_entries(vstack([by_pair, by_extra]).tocoo())
        stiffness = joined([curvatures, np.full(len(rows), np.median(curvatures))], float) / units**2
        machines, moments = network.shape
        atoms = min(PARAMS.least_atoms + PARAMS.atoms_per_job * shop.job_count // machines, PARAMS.most_atoms)
        shape = MasterShape(
            self._matrix, self._linear, stiffness, units, np.full(machines, atoms), np.full(machines, moments)
        )
        multipliers = np.pad(multipliers, (0, links - len(multipliers)))
        self.core = AugmentedLagrangian(shape, self._singles, multipliers, PARAMS.first_penalty)

    def _set_ranges(self, rows: Ints, extras: Ints) -> None:
        """Of the multipliers, and of the coordinates that move singly: loose pairs, extras and slacks."""
        shop = self._shop
        problem = shop.problem
        pairs = shop.times.size
        loose = self._loose
        link_lower = joined([np.ones(shop.job_count), problem.row_lower[rows]], float)
        link_upper = joined([np.ones(shop.job_count), problem.row_upper[rows]], float)
        self._multiplier_range = (
            np.where(link_lower > -np.inf, -np.inf, 0),
            np.where(link_upper < np.inf, np.inf, 0),
        )
        singles = self._singles = np.zeros(len(loose) + len(extras) + len(link_lower), SINGLE)
        singles["coordinate"] = joined([pairs + loose, np.arange(2 * pairs, self._matrix.shape[0])])
        singles["lower"] = joined([np.zeros(len(loose)), problem.lower[extras], link_lower], float)
        singles["upper"] = joined([np.ones(len(loose)), problem.upper[extras], link_upper], float)
        singles["level"] = np.clip(0, singles["lower"], singles["upper"])
        # The multipliers' range keeps a slack from its infinite end.
        self._level_range = (
            np.nan_to_num(singles["lower"], neginf=0),
            np.nan_to_num(singles["upper"], posinf=0),
        )

    def evaluate(self) -> Certificate:
        """The bound at the present prices, with each machine's best schedule."""
        multipliers = np.clip(self.core.prices, *self._multiplier_range)
        moving = self._singles["coordinate"]
        reduced = self._matrix @ multipliers + self._linear
        prices = reduced[: self._shop.times.size]
        paths = self.network.cheapest(prices)
        costs = reduced[moving]
        levels = np.where(costs > 0, *self._level_range)
        terms = np.append(paths.onward[:, 0], costs * levels)
        margin = self._margin(multipliers, costs, levels) + float(sum_noise(np.abs(terms).sum(), self._terms))
        bound = math.fsum(terms) - margin if math.isfinite(margin) else -math.inf
        return Certificate(bound, margin, multipliers, prices, paths, self.network)

    def _margin(self, multipliers: Floats, costs: Floats, levels: Floats) -> float:
        """The rounding error in the priced cost of any real schedule, which need not be a path found.

        It has one pair of each job, and its costs are never negative, so only the prices can cancel.
        """
        shop = self._shop
        pairs = shop.times.size
        sizes = self._magnitudes @ np.abs(multipliers)
        by_job = sizes[:pairs].reshape(shop.times.shape).max(axis=1, where=shop.allowed, initial=0)
        noise = sum_noise((sizes + np.abs(self._linear))[self._singles["coordinate"]], self._terms)
        # Where the sign of a reduced cost is uncertain, either end of its range may be the best.
        reach = np.where(np.abs(costs) <= noise, np.abs(self._level_range).max(axis=0), np.abs(levels))
        return float(2 * sum_noise(by_job.sum(), self._terms) + noise @ reach)

    def descend(self, paths: Paths) -> None:
        """Take these schedules, lower the augmented Lagrangian, and update the multipliers."""
        at = np.arange(len(paths.size)) * paths.pairs.shape[1]
        self.core.descend(Offers(paths.pairs.ravel(), at, paths.size, paths.cost))

    def loose_levels(self) -> Floats:
        """By pair, how much of it goes loose."""
        levels = np.zeros(self._shop.times.shape)
        levels.flat[self._loose] = self._singles["level"][: len(self._loose)]
        return levels

    def configurations(self) -> Iterator[Configuration]:
        """Those that the master keeps."""
        for machine in range(self._shop.machine_count):
            for _, cost, pairs in self.core.atoms(machine):
                yield Configuration(machine, pairs, cost)


def _ordinary_entries(matrix: coo_array) -> Floats:
    """The root mean square of each column's entries, or 1 if that is 0."""
    count = matrix.shape[1]
    filled = np.maximum(sums_by(matrix.col, np.ones(matrix.nnz), count), 1)
    sizes = np.sqrt(sums_by(matrix.col, matrix.data**2, count) / filled)
    sizes[sizes == 0] = 1
    return sizes
