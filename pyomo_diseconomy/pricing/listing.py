"""All of a term's configurations whose value lies under a cutoff."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.interface import Pricer, Workspace
from pyomo_diseconomy.pricing.own_rows.records import Stack
from pyomo_diseconomy.pricing.own_rows.subsets import LIST_ALL, search_subsets
from pyomo_diseconomy.pricing.requests import new_requests
from pyomo_diseconomy.support.arrays import Floats, Ints


class ListingParams(NamedTuple):
    """The steps that a listing may take.

    Attributes
    ----------
    steps_per_entry
        By the room that it has.
    most_listing_steps, most_wide_listing_steps
        It cannot watch the clock, so it must end within a fraction of a second. A wide term's steps are
        slower.
    """

    steps_per_entry: int = 200
    most_listing_steps: int = 30_000_000
    most_wide_listing_steps: int = 1_000_000


PARAMS = ListingParams()


class TermLister:
    """`pricer_of` gives a term's pricer. `steps` counts the work of all listings so far."""

    def __init__(self, workspace: Workspace, pricer_of: Callable[[int], Pricer]) -> None:
        self._workspace = workspace
        self._stack = Stack.sized(workspace.instance.most_items)
        self._pricer_of = pricer_of
        self.steps = 0

    def __call__(self, prices: Floats, term: int, cutoff: float, room: int) -> Ints | None:
        """Their items, each configuration closed by -1; None if they take more than `room` entries."""
        instance, knapsacks, own, _ = self._workspace
        width = instance.items.start[term + 1] - instance.items.start[term]
        found = np.empty(room + width + 2, np.int64)
        requests = new_requests(np.array([term]), cutoffs=cutoff)
        is_wide = knapsacks.terms["wide"][term]
        most = PARAMS.most_wide_listing_steps if is_wide else PARAMS.most_listing_steps
        steps = min(PARAMS.steps_per_entry * room, most)
        finished = self._pricer_of(term).list_under_cutoff(requests[0], prices, steps, found)
        if finished is None:
            finished = search_subsets(
                instance.curves, knapsacks, own, prices, requests, LIST_ALL, steps, self._stack, found
            )
        self.steps += int(requests["steps"][0])
        return found[: requests["size"][0]] if finished else None
