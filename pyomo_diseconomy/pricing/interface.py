"""What the relaxation and the search ask of a pricer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.terms.items import Knapsacks
from pyomo_diseconomy.pricing.terms.rows import OwnRows
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, Record


class Workspace(NamedTuple):
    """What one caller's pricers share. No two callers can share one.

    Attributes
    ----------
    knapsacks
        The terms' weights and the ranges of their loads. `fixed` says which items are held at 0 or 1 now.
    own
        The terms' own rows, with their multipliers.
    late
        Once this says so, hard searches are cut short. Their bounds must still hold.
    """

    instance: Instance
    knapsacks: Knapsacks
    own: OwnRows
    late: Callable[[], bool]

    @classmethod
    def of(cls, instance: Instance, late: Callable[[], bool] = lambda: False) -> "Workspace":
        """With its own copy of all that pricing changes."""
        knapsacks = instance.knapsacks._replace(fixed=instance.knapsacks.fixed.copy())
        own = instance.enforced.own
        own = own._replace(rows=own.rows.copy(), history=own.history.copy())
        return cls(instance, knapsacks, own, late)


class Pricer(ABC):
    """Finds a term's configuration of least value: its cost less its items' prices. One thread uses it."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace

    @classmethod
    @abstractmethod
    def fits(cls, instance: Instance) -> Bools:
        """For each term, whether this pricer can price it."""

    @abstractmethod
    def answer(self, requests: np.ndarray, prices: Floats, tolerance: float, members: Ints) -> None:
        """Fill in these `REQUEST` records, with bounds that are proven and within the tolerance if it can.

        A configuration must keep to the fixed items, the range of the load and the term's own rows. Its
        items go to `members`, from the place of its term's first item on.

        If there is none, `size` is NO_SET and the `bound` is infinite. A `forced` item is in, even if it is
        fixed at 0. Such requests may repeat a term, and nobody reads their `members`.
        """

    def list_under_cutoff(self, request: Record, prices: Floats, most_steps: int, found: Ints) -> bool | None:
        """Write into `found` each configuration under the request's cutoff, closed by END_OF_SET.

        The request's `size` counts the entries, and `steps` the work. Returns whether the list is complete,
        or None to leave it to the depth-first search, which can list any term.
        """
        return None
