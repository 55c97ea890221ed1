"""Where the side rows go, counted by the user's constraint components."""

import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Names, Problem
from pyomo_diseconomy.pricing.resources import resource_rows
from pyomo_diseconomy.relaxation.periods.precedences import precedence_rows
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.support.arrays import Ints

# The index or the number at the end of a name such as "bounds of x[3]" or "declared row 3".
_INDEX = re.compile(r"\[[^\[\]]*\]$| \d+$")


class Places(NamedTuple):
    """The side rows by what becomes of them; see `Explanation.side_rows`."""

    load_limits: Ints
    own: Ints
    flow_limits: Ints
    precedences: Ints
    hard: Ints


def places_of(problem: Problem, names: Names) -> Places:
    """A row that could stand in two places stands in the first."""
    none = np.zeros(0, np.int64)
    if problem.is_mixed:
        return Places(none, none, none, none, detect(problem.binary_part).side_rows)
    if problem.schedule is not None:
        shop = Shop(problem, names)
        return Places(none, none, none, none, np.union1d(shop.side_rows, shop.timing_rows))
    decomposition = detect(problem)
    enforced = resource_rows(problem, decomposition)
    left = decomposition.side_rows
    places = []
    for rows in (
        enforced.load_limits,
        enforced.rows,
        decomposition.kept_rows,
        precedence_rows(problem, decomposition),
    ):
        places.append(np.intersect1d(left, rows))
        left = np.setdiff1d(left, rows)
    return Places._make([*places, left])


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
