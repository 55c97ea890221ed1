"""Which curves and rows are idle while a switch is off, so that they can take their perspective."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.problem import SUM_ERROR, Problem
from pyomo_diseconomy.core.switches import NO_SWITCH, Exclusions, Switches, binary_of, off_value_of
from pyomo_diseconomy.mixed.relaxation.budgets import Budgets
from pyomo_diseconomy.mixed.relaxation.epigraphs import FURTHEST
from pyomo_diseconomy.support.arrays import Floats, Ints


class Perspectives(NamedTuple):
    """The switches are numbered as in core/switches.py.

    Attributes
    ----------
    switches, idle_loads
        For each curve, its switch if it has one, and the load that it counts as having while that is off.
    modes
        Sets of curves of one variable, of which at most one is on. Each then gets its own part of it.
    row_switches, idle_room
        For each budget, a switch that shuts all of it, and the room that it leaves unused while off.
    """

    switches: Ints
    idle_loads: Floats
    modes: list[Ints]
    row_switches: Ints
    idle_room: Floats


def perspectives_of(problem: Problem, budgets: Budgets) -> Perspectives:
    lower, upper = problem.linear_rows.finite_bounds(problem.lower, problem.upper)
    switches = Switches(problem.linear_rows, lower, upper, problem.binary)
    zeros = np.zeros(len(budgets.curves))
    at_zero = budgets.curves.values(zeros)
    can_idle = (budgets.curves.within(zeros) == 0) & np.isfinite(at_zero) & ~budgets.is_entry
    # A lone binary has its secant, which is all that a perspective could give.
    is_lone = (np.diff(budgets.loads.indptr) == 1) & (abs(budgets.loads) @ problem.binary > 0)
    of_loads = np.where(can_idle & ~is_lone, switches.common(budgets.loads), NO_SWITCH)

    of_heights, tops = _shut_heights(budgets, switches)
    is_by_height = (of_loads == NO_SWITCH) & (of_heights != NO_SWITCH) & ~is_lone
    found = np.where(is_by_height, of_heights, of_loads)
    idle_loads = np.where(is_by_height, tops, 0.0)
    modes = _modes(problem, budgets, np.flatnonzero(is_by_height), found, idle_loads)

    members = csr_array(
        (np.ones(len(zeros)), (budgets.owners, np.arange(len(zeros)))), (len(budgets), len(zeros))
    )
    of_rows = switches.common(abs(budgets.linear) + members @ abs(budgets.loads))
    room = budgets.limits - budgets.sums(at_zero) - SUM_ERROR * budgets.sums(np.abs(at_zero))
    has_room = (of_rows != NO_SWITCH) & (budgets.sums(~can_idle) == 0) & (room > 0)
    return Perspectives(found, idle_loads, modes, of_rows, np.where(has_room, room, 0.0))


def _shut_heights(budgets: Budgets, switches: Switches) -> tuple[Ints, Floats]:
    """The switches of rows such as `use <= q/(1 + q)` where only `use` is shut, and the tops of their curves.

    Such a curve falls all the way from one end, and while the switch is off the row has room for its top.
    So its load may then count as lying at that end.
    """
    curves, least = budgets.curves, budgets.lowest_points
    tops = np.where(least >= curves.highest.clip(max=FURTHEST), curves.lowest, np.nan)
    tops = np.where(least <= curves.lowest.clip(-FURTHEST), curves.highest, tops)
    is_alone = (budgets.curve_counts[budgets.owners] == 1) & (budgets.owners > 0) & ~budgets.is_entry
    fits = is_alone & np.isfinite(tops)
    tops = np.where(fits, tops, 0.0)
    fits &= curves.values(tops) <= budgets.limits[budgets.owners]
    return np.where(fits, switches.common(budgets.linear)[budgets.owners], NO_SWITCH), tops


def _modes(problem: Problem, budgets: Budgets, curves: Ints, switches: Ints, tops: Floats) -> list[Ints]:
    """Among these curves, those of one variable and one top whose switches exclude each other."""
    loads = budgets.loads
    alike: dict[tuple[int, float], list[int]] = {}
    for curve in curves[
        (np.diff(loads.indptr)[curves] == 1) & (off_value_of(switches[curves]) == 0)
    ].tolist():
        entry = loads.indptr[curve]
        alike.setdefault((int(loads.indices[entry]), tops[curve] / loads.data[entry]), []).append(curve)
    candidates = [np.array(each) for each in alike.values() if len(each) > 1]
    if not candidates:
        return []
    exclusions = Exclusions(problem.linear_rows, problem.lower)
    return [each for each in candidates if exclusions.hold_among(binary_of(switches[each]))]
