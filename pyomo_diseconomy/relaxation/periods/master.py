"""The LP as an augmented Lagrangian, and the bound that its prices prove.

The linking rows are one for each item of a resource, one for the load of each other term, and then the side
rows and the order rows. The coordinates are the items, the digits of those loads, the cumulative variables,
and a slack for each row that is not an item's.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, hstack, identity, vstack

from pyomo_diseconomy.pricing.instance import SAFETY, Instance
from pyomo_diseconomy.relaxation.bound import HIGHEST_PRICE
from pyomo_diseconomy.relaxation.master.augmented import AugmentedLagrangian, MasterShape
from pyomo_diseconomy.relaxation.master.curvature import item_curvatures
from pyomo_diseconomy.relaxation.master.mixtures import SINGLE, Offers
from pyomo_diseconomy.relaxation.periods.cumulative import Cumulative
from pyomo_diseconomy.relaxation.periods.pricing import ResourcePricer
from pyomo_diseconomy.relaxation.periods.resources import Resource
from pyomo_diseconomy.relaxation.periods.tangents import DIGITS, TangentPricer
from pyomo_diseconomy.support.arrays import Floats, joined, sums_by
from pyomo_diseconomy.support.linear_rows import typical_entries


class MasterParams(NamedTuple):
    """The master's size and pace.

    Attributes
    ----------
    spare_atoms, most_atoms
        A resource has room for so many more configurations than it has items, up to a limit.
    load_atoms
        The room for the loads of any other term.
    first_penalty
        The penalty before any steering. The first residuals are large, and a high one scatters the prices.
    descents
        How often the master descends between two pricings.
    """

    spare_atoms: int = 8
    most_atoms: int = 64
    load_atoms: int = 4
    first_penalty: float = 0.3
    descents: int = 2


PARAMS = MasterParams()


class Prices(NamedTuple):
    """By item of a resource, by other term, and by row of `Cumulative.rows`."""

    items: Floats
    rates: Floats
    multipliers: Floats


class PeriodMaster:
    """Mixes the resources' configurations and the other terms' loads, and sets the prices for the next.

    Attributes
    ----------
    entries
        The size of its matrix.
    """

    def __init__(
        self,
        instance: Instance,
        cumulative: Cumulative,
        resources: list[Resource],
        levels: Floats,
        prices: Prices,
    ) -> None:
        """It starts from these levels of the cumulative variables. `prices` has a rate for every term."""
        problem = instance.problem
        self._instance = instance
        self._cumulative = cumulative
        self.resources = ResourcePricer(instance, resources)
        others = np.setdiff1d(np.arange(instance.term_count), joined([each.terms for each in resources]))
        self.tangents = TangentPricer(instance, others)

        start = self.resources.start
        self._item_count = int(start[-1])
        items = joined([each.items + first for each, first in zip(resources, start[:-1], strict=True)])
        variables = joined([each.variables for each in resources])
        item_rows = csr_array((np.ones(len(items)), (items, variables)), (self._item_count, problem.size))
        self._priced_rows = csr_array(vstack((item_rows, problem.term_matrix()[others])))
        self._priced_magnitudes = abs(self._priced_rows)

        rows = csr_array(vstack((self._priced_rows @ cumulative.differences, cumulative.rows.matrix)))
        shape = self._shape(rows, resources, levels)
        self.entries: int = shape.matrix.nnz
        multipliers = joined([prices.items, prices.rates[others], prices.multipliers], float)
        self.core = AugmentedLagrangian(shape, self._singles(rows, levels), multipliers, PARAMS.first_penalty)

    def levels(self) -> Floats:
        """Those of the cumulative variables."""
        return self.core.singles["level"][: self._instance.problem.size].copy()

    def prices(self) -> Prices:
        """The present ones."""
        return Prices(*np.split(self.core.prices.copy(), [self._item_count, self._priced_rows.shape[0]]))

    def evaluate(self, prices: Prices, steps: int, stop: Callable[[], bool], proving: bool = False) -> float:
        """Price, with so many steps for each resource. Only `proving` allows for all rounding error."""
        if not all(np.abs(each).max(initial=0) <= HIGHEST_PRICE for each in prices):
            return -math.inf
        if not self.resources.price(prices.items, steps, stop, proving):
            return -math.inf
        by_row = np.append(prices.items, prices.rates)
        costs = by_row @ self._priced_rows
        least = self._cumulative.least(costs, np.abs(by_row) @ self._priced_magnitudes, prices.multipliers)
        in_terms = [self.resources.searches["bound"], self.tangents.price(prices.rates)]
        parts = joined([*in_terms, [least, self._instance.problem.constant]], float)
        bound = float(parts.sum() - SAFETY * np.abs(parts).sum())
        return bound if math.isfinite(bound) else -math.inf

    def descend(self) -> None:
        """Take what the last pricing found, and lower the augmented Lagrangian."""
        loads = self.tangents.offers()
        loads = loads._replace(members=loads.members + self._item_count, at=loads.at + self._item_count)
        offers = Offers._make(map(np.concatenate, zip(self.resources.offers(), loads, strict=True)))
        for left in reversed(range(PARAMS.descents)):
            self.core.descend(offers, update=not left)
            offers.size[:] = -1

    def _shape(self, rows: csr_array, resources: list[Resource], levels: Floats) -> MasterShape:
        others = self.tangents.terms
        in_blocks = csr_array(block_diag((identity(self._item_count), self.tangents.digits)))
        in_blocks.resize(rows.shape[0], in_blocks.shape[1])
        slacks = csr_array(identity(rows.shape[0]))[:, self._item_count :]
        matrix = csr_array(hstack((-in_blocks, rows, -slacks)).T)
        linear = joined(
            [np.zeros(in_blocks.shape[1]), self._cumulative.linear, np.zeros(slacks.shape[1])], float
        )
        row_units = typical_entries(self._cumulative.rows.matrix)
        usual_weights = self._instance.knapsacks.terms["usual_weight"][others]
        units = joined([np.ones(self._item_count), usual_weights, row_units], float)
        counts = np.diff(self.resources.start)
        rooms = [
            np.minimum(counts + PARAMS.spare_atoms, PARAMS.most_atoms),
            [PARAMS.load_atoms] * len(others),
        ]
        widths = joined([counts, [DIGITS] * len(others)])
        penalty_weights = self._penalty_weights(resources, levels, row_units)
        return MasterShape(matrix, linear, penalty_weights, units, joined(rooms), widths)

    def _penalty_weights(self, resources: list[Resource], levels: Floats, row_units: Floats) -> Floats:
        """The curvature of an item or a load. Any other row gets that of a typical item."""
        instance = self._instance
        items = instance.items
        curvatures = item_curvatures(instance, self._cumulative.differences @ levels)
        by_term = sums_by(items.term, curvatures, instance.term_count)
        by_term /= sums_by(items.term, items.weight**2, instance.term_count)
        by_item = joined([each.weights**2 @ by_term[each.terms] for each in resources], float)
        typical = np.median(by_item[by_item > 0] if by_item.any() else curvatures)
        by_item[by_item == 0] = typical
        return joined([by_item, by_term[self.tangents.terms], typical / row_units**2], float)

    def _singles(self, rows: csr_array, levels: Floats) -> np.ndarray:
        """The cumulative variables and the slacks. A load's slack stays at the lowest load."""
        cumulative = self._cumulative
        levels = np.append(levels, (rows @ levels)[self._item_count :])
        singles = np.zeros(len(levels), SINGLE)
        singles["coordinate"] = self._item_count + self.tangents.digits.shape[1] + np.arange(len(levels))
        singles["lower"] = joined([cumulative.lower, self.tangents.low, cumulative.rows.lower], float)
        singles["upper"] = joined([cumulative.upper, self.tangents.low, cumulative.rows.upper], float)
        singles["level"] = np.clip(levels, singles["lower"], singles["upper"])
        return singles
