"""Two ways to choose about `size` of the open variables to free around a solution x."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.search.related import related_terms
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Bools, Floats, owners_of, sums_by


class FreeingParams(NamedTuple):
    """How closely the choice follows the LP's point.

    Attributes
    ----------
    base_want
        What a term wants any open item, besides the item's value in that point.
    least_lp_value
        A variable counts as in use there above this.
    """

    base_want: float = 0.02
    least_lp_value: float = 0.02


PARAMS = FreeingParams()


def around_terms(state: SearchState, x: Floats, is_open: Bools, size: int) -> Bools:
    """The choices of the jobs, demands or edges on a few related terms."""
    instance = state.instance
    guide = state.guide
    rng = state.rng()
    items = instance.items
    in_block = instance.decomposition.in_block
    units = instance.decomposition.units
    not_binary = ~instance.problem.binary
    open_items = np.flatnonzero(is_open[items.variable])
    if not len(open_items):
        return is_open | not_binary

    term = items.term[open_items]
    variable = items.variable[open_items]
    unit = units.of[variable]
    shape = instance.term_count, units.of.max() + 1
    # A matroid's element is a unit by itself, and its terms count as holding it even when it is not in use.
    always_held = in_block[variable] * (unit >= units.shared)
    holds = csr_array((x[variable] + always_held, (term, unit)), shape)
    wants = csr_array((guide.fractional[variable] + PARAMS.base_want, (term, unit)), shape)

    chosen = np.zeros(instance.term_count, bool)
    in_no_load = ~instance.problem.in_load
    in_group = units.of < instance.groups.number
    for next_term in related_terms(guide.term_reduced_costs(instance, x), wants, holds, rng):
        chosen[next_term] = True
        is_held = (holds.T @ chosen > 0)[units.of]
        within = in_no_load.copy()
        within[variable[chosen[term]]] = True
        # A job may only move between the chosen terms; a demand may take any route.
        of_held_units = is_held & (within | ~in_group | (x > 0))
        loose = within & ~in_group & ~in_block
        free = is_open & (of_held_units | loose)
        if free.sum() >= size:
            break
    return free | (is_open & in_no_load & ~in_block) | not_binary


def recombined(state: SearchState, x: Floats, is_open: Bools, size: int) -> Bools:
    """The variables of x, of as many elite solutions as fit, and then of the LP's point."""
    elite = state.elite
    free = x != 0
    most = free.sum() + size
    for index in state.rng().permutation(len(elite)):
        with_other = free | ((elite[index].x != 0) & is_open)
        if with_other.sum() <= most:
            free = with_other
    fractional = state.guide.fractional
    candidates = np.flatnonzero(is_open & ~free & (fractional > PARAMS.least_lp_value))
    largest_first = candidates[np.argsort(-fractional[candidates], kind="stable")]
    free[largest_first[: most - free.sum()]] = True
    # A full group with nothing else to choose would only make the MILP longer to write.
    groups = state.instance.groups
    group = owners_of(groups.start)
    has_choice = sums_by(group, (free & (x == 0))[groups.variables], groups.number) > 0
    free[groups.variables] &= (has_choice | (groups.least < groups.most))[group]
    return free | ~state.instance.problem.binary
