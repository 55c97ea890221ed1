"""Products of two different loads, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_diseconomy.reading.curves.intervals import Interval, product_ranges
from pyomo_diseconomy.reading.symbolic.forms import Form, form_of, run_totals
from pyomo_diseconomy.reading.terms.loads import LoadRegistry
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Products:
    """The sum of `coefficients * first * second`, for factors as `LoadRegistry.factor` numbers them.

    No coefficient is 0 and no pair comes twice. Only a binary may be paired with itself. `operations` holds
    the operation that made each product.
    """

    loads: LoadRegistry
    first: Ints
    second: Ints
    coefficients: Floats
    operations: Ints

    @property
    def on_diagonal(self) -> Bools:
        return self.first == self.second

    def diagonal(self) -> Form:
        """The squares of binaries, as the linear form that they are."""
        squares = self.on_diagonal
        return form_of(self.first[squares], self.coefficients[squares])

    def times(self, factor: float) -> "Products":
        return self if factor == 1 else replace(self, coefficients=factor * self.coefficients)

    def only(self, keep: Bools | Ints) -> "Products":
        return Products(
            self.loads, self.first[keep], self.second[keep], self.coefficients[keep], self.operations[keep]
        )

    def reach(self) -> Interval:
        """An interval that holds every feasible value."""
        low, high = product_ranges(self._ranges(self.first), self._ranges(self.second))
        low, high = product_ranges((low, high), (self.coefficients, self.coefficients))
        return Interval(float(low.sum()), float(high.sum()))

    def _ranges(self, factors: Ints) -> tuple[Floats, Floats]:
        low, high = np.zeros(len(factors)), np.ones(len(factors))
        wide = factors < 0
        numbers, places = np.unique(factors[wide], return_inverse=True)
        ranges = [self.loads.numbered(number).range for number in numbers.tolist()]
        low[wide] = np.array([each.low for each in ranges])[places]
        high[wide] = np.array([each.high for each in ranges])[places]
        return low, high


def total_products(parts: Sequence[Products]) -> Products | None:
    """The sum, with each pair where it first came, or None if nothing is left. Parts may repeat pairs."""
    if not parts:
        return None
    total = Products(
        parts[0].loads,
        np.concatenate([part.first for part in parts]),
        np.concatenate([part.second for part in parts]),
        np.concatenate([part.coefficients for part in parts]),
        np.concatenate([part.operations for part in parts]),
    )
    if len(total.first) > 1:
        least, greatest = np.minimum(total.first, total.second), np.maximum(total.first, total.second)
        keys = (least - least.min()) * (greatest.max() - least.min() + 1) + (greatest - least.min())
        order = np.argsort(keys, kind="stable")
        starts, sums = run_totals(keys[order], total.coefficients[order])
        coefficients = np.zeros(len(keys))
        coefficients[order[starts]] = sums
        total = replace(total, coefficients=coefficients)
    total = total.only(total.coefficients != 0)
    return total if len(total.first) else None
