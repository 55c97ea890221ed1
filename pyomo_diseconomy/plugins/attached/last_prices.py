"""The prices with which a run ended, kept on the block for a warm start after an edit."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_diseconomy.reading import Reading
from pyomo_diseconomy.relaxation.start.earlier import EarlierPrices
from pyomo_diseconomy.support.arrays import Ints, matches


@dataclass(frozen=True, eq=False)
class LastPrices:
    """With the component behind each of the problem's variables and rows, by which they are found again.

    They only save time, so a pickle holds None in their place. A clone has them too.
    """

    prices: EarlierPrices
    variables: list[Any]
    rows: list[Any]

    @classmethod
    def of(cls, prices: EarlierPrices | None, reading: Reading) -> "LastPrices | None":
        return None if prices is None else cls(prices, reading.variable_owners, reading.row_owners)

    def for_reading(self, reading: Reading) -> EarlierPrices:
        variables = matches(_identities(reading.variable_owners), _identities(self.variables))
        return self.prices.renumbered(
            variables, matches(_identities(reading.row_owners), _identities(self.rows))
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> "LastPrices":
        return LastPrices(self.prices, copy.deepcopy(self.variables, memo), copy.deepcopy(self.rows, memo))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


def _identities(components: list[Any]) -> Ints:
    return np.fromiter(map(id, components), np.int64, len(components))
