"""The terms that are in no resource. Each is priced at a rate on its load, which gives a tangent."""

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.master.mixtures import Offers
from pyomo_diseconomy.support.arrays import Floats, Ints, starts_of

# The master's atoms are sets, so a load is offered as its binary digits. No bound rests on how many.
DIGITS = 20


class TangentPricer:
    """Finds each term's load of least cost less rate times load.

    Attributes
    ----------
    low, digits
        A load is `low` plus some of its digits. That matrix has their values, by term and digit.
    """

    def __init__(self, instance: Instance, terms: Ints) -> None:
        self._instance = instance
        self.terms = terms
        self.low = instance.knapsacks.terms["low"][terms]
        self._loads = self.low
        width = instance.knapsacks.terms["high"][terms] - self.low
        self._step = instance.curves.heads["step"][terms]
        self._unit = np.where(width > 0, np.maximum(self._step, width / (2**DIGITS - 1)), 1)
        values = np.outer(self._unit, 2.0 ** np.arange(DIGITS)).ravel()
        start = DIGITS * np.arange(len(terms) + 1)
        self.digits = csr_array((values, np.arange(len(values)), start), (len(terms), len(values)))

    def price(self, rates: Floats) -> Floats:
        """A proven bound for each term."""
        instance = self._instance
        all_rates = np.zeros(instance.term_count)
        all_rates[self.terms] = rates
        self._loads, heights = (by_term[self.terms] for by_term in instance.tangents(all_rates))
        # A sum of weights may miss the multiple of their step that it stands for.
        sizes = np.abs(self._loads) - 2 * instance.emptiest[self.terms]
        error = instance.knapsacks.terms["rounding"][self.terms] * sizes * (self._step > 0)
        if error.any():
            nearby = [instance.curves.costs(self.terms, self._loads + side * error) for side in (-1, 0, 1)]
            heights -= np.ptp(nearby, axis=0) + np.abs(rates) * error
        return heights

    def offers(self) -> Offers:
        """The loads of the last pricing."""
        units = np.rint((self._loads - self.low) / self._unit).astype(np.int64).clip(0, 2**DIGITS - 1)
        is_set = (units[:, None] >> np.arange(DIGITS)) & 1
        sizes = is_set.sum(axis=1)
        costs = self._instance.curves.costs(self.terms, self._loads)
        return Offers(np.flatnonzero(is_set), starts_of(sizes)[:-1], sizes, costs)
