"""Where the side rows go, counted by the user's constraint components."""

import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Names, Problem
from pyomo_diseconomy.pricing.terms.enforcement import enforce_in_pricing
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.structures.rows import binding_sides
from pyomo_diseconomy.support.arrays import Ints

# The index or the number at the end of a name such as "bounds of x[3]" or "declared row 3".
_INDEX = re.compile(r"\[[^\[\]]*\]$| \d+$")


class Places(NamedTuple):
    """The side rows that pricing enforces as limits on a load, those that are a term's own, and the rest."""

    load_limits: Ints
    own: Ints
    hard: Ints


def places_of(problem: Problem, names: Names) -> Places:
    """As in `Instance.enforced`, but without the tables and checks that an `Instance` makes."""
    if problem.schedule is not None:
        shop = Shop(problem, names)
        none = np.zeros(0, np.int64)
        return Places(none, none, np.union1d(shop.side_rows, shop.timing_rows))
    side_rows = detect(problem).side_rows
    lower_binds, upper_binds = binding_sides(problem)
    lower = np.where(lower_binds, problem.row_lower, -np.inf)
    upper = np.where(upper_binds, problem.row_upper, np.inf)
    enforced = enforce_in_pricing(problem, side_rows, lower, upper)
    own = np.unique(enforced.own_sources[:, 1])
    return Places(np.setdiff1d(enforced.rows, own), own, np.setdiff1d(side_rows, enforced.rows))


def counts_by_component(places: Places, names: Names, components: Collection[str]) -> dict[str, list[int]]:
    """For each constraint component with side rows, in the model's order, how many are in each place."""
    place_of = {row: place for place, rows in enumerate(places) for row in rows.tolist()}
    counts: dict[str, Counter[int]] = {}
    for row in sorted(place_of):
        component = _component_of(names.row_name(row), components)
        counts.setdefault(component, Counter())[place_of[row]] += 1
    return {name: [count[place] for place in range(len(places))] for name, count in counts.items()}


def _component_of(row_name: str, components: Collection[str]) -> str:
    """A block's name and a row's index may both hold brackets, so each bracket is tried as the end."""
    ends = [*(bracket.start() for bracket in re.finditer(r"\[", row_name)), len(row_name)]
    for end in ends:
        if row_name[:end] in components:
            return row_name[:end]
    return _INDEX.sub("", row_name)
