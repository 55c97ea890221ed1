"""Big-M entries, cut down to what their rows need. Each setting of the binaries keeps its best solution.

reading/source/big_m.py has another job: it saves the constants that a huge M would round away, and keeps
every feasible point.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, sums_by

# An implied bound this near a whole number is that number, so that rounding it cuts off no solution.
WHOLE_TOLERANCE = 1e-6
# The rounding error in a row's greatest activity, in units of the last place of its magnitude.
SUMMING_ULPS = 4


class BigMParams(NamedTuple):
    """Which entries are cut down, and how far.

    Attributes
    ----------
    excessive
        An entry is cut down if it is this many times too large. Ordinary rows stay as they were written.
    excessive_for_amounts
        The same for the switch of an amount, which only its row ties to the load, and no pricing.
    passes
        How often bounds are propagated through the rows first.
    """

    excessive: float = 1e3
    excessive_for_amounts: float = 1.5
    passes: int = 4


PARAMS = BigMParams()


class _TightRow(NamedTuple):
    """A row `entries @ x <= side` whose big entries all have the magnitude `big_m`."""

    big_m: float
    side: float


def _useful_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """Bounds that the rows imply, and past which a variable only costs more, as no row asks for it."""
    rows = problem.linear_rows
    lower = problem.lower
    upper = problem.upper
    if problem.binary.all():
        return lower, upper
    costly = ~problem.binary & ~problem.is_nonlinear & (problem.linear >= 0)
    for _ in range(PARAMS.passes):
        implied_lower, implied_upper = rows.implied_bounds(lower, upper)
        lower = np.where(problem.binary, lower, implied_lower)
        upper = np.where(problem.binary, upper, implied_upper)
        lower = np.where(problem.integer, np.ceil(lower - WHOLE_TOLERANCE), lower)
        upper = np.where(problem.integer, np.floor(upper + WHOLE_TOLERANCE), upper)
        sufficient = rows.sufficient_values(lower, upper)
        sufficient = np.where(problem.integer, np.ceil(sufficient), sufficient)
        upper = np.where(costly & np.isfinite(sufficient), np.minimum(upper, sufficient), upper)
    return lower, upper


def with_tight_big_ms(problem: Problem) -> Problem:
    """A binary that lifts a one-sided row need only lift it by the most that the row can be broken."""
    excessive = np.where(_may_switch_amounts(problem), PARAMS.excessive_for_amounts, PARAMS.excessive)
    least, greatest = problem.linear_rows.extremes()
    one_sided = np.isinf(problem.row_lower) != np.isinf(problem.row_upper)
    suspects = np.flatnonzero(one_sided & (greatest > excessive * least))
    if not len(suspects):
        return problem
    far_lower, far_upper = _useful_bounds(problem)
    if (far_lower > far_upper).any():
        return problem
    return _with_tight_rows(problem, suspects, far_lower, far_upper, excessive[suspects])


def _may_switch_amounts(problem: Problem) -> Bools:
    """Which rows have one binary, and otherwise only variables of loads, all with the other sign."""
    rows = problem.rows
    if not problem.is_mixed:
        return np.zeros(rows.shape[0], bool)
    row = owners_of(rows.indptr)
    is_binary = problem.binary[rows.indices]
    signs = np.sign(rows.data) * np.where(is_binary, -1, problem.is_nonlinear[rows.indices])
    has_one_binary = sums_by(row, is_binary, rows.shape[0]) == 1
    return has_one_binary & (np.abs(sums_by(row, signs, rows.shape[0])) == np.diff(rows.indptr))


def _with_tight_rows(
    problem: Problem, suspects: Ints, far_lower: Floats, far_upper: Floats, excessive: Floats
) -> Problem:
    """Cut down the excessive entries in these one-sided rows, given the `_useful_bounds`."""
    part = problem.linear_rows.subset(suspects)
    row = owners_of(part.matrix.indptr)
    variable = part.matrix.indices
    # Each row is read as `entries @ x <= side`. An entry's peak is the most that it can add.
    signs = np.where(np.isinf(part.lower), 1.0, -1.0)
    entries = signs[row] * part.matrix.data
    sides = np.where(signs > 0, part.upper, -part.lower)
    peaks = entries * np.where(entries > 0, far_upper[variable], far_lower[variable])
    is_free_binary = problem.binary & (problem.lower < problem.upper)
    rough_surplus = sums_by(row, peaks, len(sides)) - sides
    is_excessive = is_free_binary[variable] & (np.abs(entries) > (excessive * rough_surplus)[row])

    rows = problem.rows.copy()
    lower = problem.lower.copy()
    upper = problem.upper.copy()
    row_lower = problem.row_lower.copy()
    row_upper = problem.row_upper.copy()
    for number in np.unique(row[is_excessive]).tolist():
        span = slice(*part.matrix.indptr[number : number + 2])
        big = is_excessive[span]
        tight = _tight_row(entries[span], peaks[span], big, sides[number])
        if tight is None:
            continue
        source = suspects[number]
        stored = rows.data[rows.indptr[source] : rows.indptr[source + 1]]
        stored[big] = np.sign(stored[big]) * tight.big_m
        if signs[number] > 0:
            row_upper[source] = tight.side
        else:
            row_lower[source] = -tight.side
        # The row that implied a bound may be cut down too.
        lower[variable[span]] = far_lower[variable[span]]
        upper[variable[span]] = far_upper[variable[span]]
    return dataclasses.replace(
        problem, rows=rows, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper
    )


def _tight_row(entries: Floats, peaks: Floats, big: Bools, side: float) -> _TightRow | None:
    """M is the most by which the other entries can break the row; None if they cannot."""
    lifts = entries[big & (entries > 0)]
    side_in_force = math.fsum([side, *-lifts])
    if len(lifts):
        # A side that holds a big M has lost the digits below that one's precision.
        side_in_force += np.spacing(lifts.sum()) / 2
    others = peaks[~big]
    surplus = math.fsum([*others, -side_in_force])
    if not surplus > 0:
        return None
    if surplus != round(surplus):
        surplus += SUMMING_ULPS * np.spacing(np.abs(others).sum())
    return _TightRow(surplus, side_in_force + len(lifts) * surplus)
