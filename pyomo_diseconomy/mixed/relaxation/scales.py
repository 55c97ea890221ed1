"""The sizes in which HiGHS gets a lifted problem's columns. Its tolerances are absolute, so these matter."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_diseconomy.mixed.relaxation.lifting import Lifting
from pyomo_diseconomy.support.arrays import Floats, Ints, extremes_of, owners_of, sums_by
from pyomo_diseconomy.support.moderation import sizes_by_rows

# Beside its size, a smaller value is what HiGHS leaves of 0.
NOISE = 1e-8


class ScaleParams(NamedTuple):
    """What counts as an ordinary number.

    Attributes
    ----------
    units_per_curve
        A budget's magnitude, for each of its curves, is about so many of its units.
    least_value, most_value
        A continuous column is scaled only if that brings its values between these.
    trusted_bound, trusted_span, passes
        A larger bound on an integer is often a stand-in for none. So is one that is this many times what so
        many passes through the rows make of the variable.
    furthest_end
        A curve that is least at an end of its range starts from there only within so many typical loads.
    drift, stuck_drift
        The scales are chosen anew once a budget's magnitude is off by this factor, or by that one if no cut
        is left to add.
    deepest_fall
        A cost of 0 has no scale, so a unit falls no further than this below the first guess, or below 1.
    """

    units_per_curve: float = 100.0
    least_value: float = 0.1
    most_value: float = 1e4
    trusted_bound: float = 1e5
    trusted_span: float = 1e3
    passes: int = 3
    furthest_end: float = 10.0
    drift: float = 1e4
    stuck_drift: float = 10.0
    deepest_fall: float = 1e-7


PARAMS = ScaleParams()


class Scales(NamedTuple):
    """Powers of two: the size of each column, and the unit of each budget, which its heights count in.

    Attributes
    ----------
    origins, spreads
        For each curve, a load at which it is tame, and a typical distance from there.
    typical
        A guess at the size of each of the problem's variables.
    """

    sizes: Floats
    units: Floats
    least_units: Floats
    origins: Floats
    spreads: Floats
    typical: Floats

    @property
    def unit(self) -> float:
        """That of the cost."""
        return float(self.units[0])

    @property
    def least_magnitude(self) -> float:
        """A smaller cost counts as this large in tolerances."""
        return float(self.least_units[0] * PARAMS.units_per_curve * 10)


def guessed_scales(lifting: Lifting) -> Scales:
    """From the bounds and the data alone."""
    problem, curves = lifting.problem, lifting.curves
    typical = _typical_values(lifting)
    loads = lifting.budgets.loads
    spreads = extremes_of(loads.indptr, np.abs(loads.data) * typical[loads.indices], empty=1.0).greatest
    width = curves.highest - curves.lowest
    spreads = np.where(lifting.budgets.is_entry, 1.0, np.minimum(np.where(spreads > 0, spreads, 1.0), width))

    least, nearest = lifting.budgets.lowest_points, curves.within(np.zeros(len(curves)))
    is_near = np.abs(least - nearest) <= PARAMS.furthest_end * spreads
    origins = np.where(lifting.budgets.is_least_inside | is_near, least, nearest)
    inwards = np.where(origins <= curves.lowest, 1.0, -1.0) * spreads / 2
    is_tame = np.isfinite(curves.tangents(origins)).all(axis=0)
    origins = np.where(is_tame, origins, origins + inwards)
    at_origins = curves.values(origins)
    moves = [np.abs(curves.values(origins + sign * spreads) - at_origins) for sign in (-1, 1)]
    changes = np.fmin(*(np.where(np.isfinite(each) & (each > 0), each, np.nan) for each in moves))

    linear = lifting.budgets.linear
    owners = np.append(lifting.budgets.owners, owners_of(linear.indptr))
    means = _geometric_means(
        owners, np.append(changes, np.abs(linear.data) * typical[linear.indices]), linear.shape[0]
    )
    # No cut is tame in units that are far finer than the curves' own heights.
    means = np.maximum(
        np.where(means > 0, means, 1.0), lifting.budgets.sums(np.abs(at_origins)) / PARAMS.drift**2
    )
    units = _power_of_two(means / PARAMS.units_per_curve)
    values = np.zeros(len(lifting.program.cost))
    values[lifting.epigraphs.columns[:, 1]] = np.abs(origins) + spreads
    values[: problem.size] = typical
    least_units = PARAMS.deepest_fall * np.minimum(units, 1)
    return Scales(
        _sizes(lifting, values, units),
        units,
        least_units,
        origins,
        spreads,
        np.where(typical > 0, typical, 1.0),
    )


def _typical_values(lifting: Lifting) -> Floats:
    """For each variable, a bound that can be trusted, or else what balances its rows and loads."""
    problem, budgets = lifting.problem, lifting.budgets
    lower, upper = (ends[: problem.size] for ends in lifting.reach)
    reach, least = np.maximum(-lower, upper), np.abs(np.clip(0.0, lower, upper))
    sides = np.abs(np.nan_to_num([problem.row_lower, problem.row_upper], posinf=0, neginf=0)).max(axis=0)
    natural = np.where(budgets.is_entry, np.abs(budgets.offsets), budgets.curves.natural_loads())
    # What a search leaves of a lowest point at 0 is no scale.
    at_zero, at_lowest = (budgets.curves.values(scale * budgets.lowest_points) for scale in (0, 1))
    is_telling = budgets.is_least_inside & ~(at_zero <= at_lowest)
    natural = np.maximum(natural, np.abs(budgets.lowest_points) * is_telling)
    matrix = abs(csr_array(vstack((problem.rows, budgets.linear, budgets.loads), "csr")))
    sides = np.concatenate((sides, np.abs(budgets.limits), natural))
    row, column = owners_of(matrix.indptr), matrix.indices

    is_given = problem.integer & (reach <= PARAMS.trusted_bound)
    typical = np.where(is_given, reach, 0.0)
    for _ in range(PARAMS.passes):
        sizes = _geometric_means(
            np.append(row, np.arange(len(sides))), np.append(matrix.data * typical[column], sides), len(sides)
        )
        guesses = _geometric_means(column, sizes[row] / matrix.data, problem.size)
        typical = np.where(typical > 0, typical, np.minimum(guesses, reach))
    typical = np.where(typical > 0, np.maximum(typical, problem.integer), 1.0)
    is_trusted = is_given | (reach <= PARAMS.trusted_span * typical)
    return np.maximum(np.where(is_trusted, reach, typical), least)


def _geometric_means(owners: Ints, numbers: Floats, count: int) -> Floats:
    """Of each owner's positive numbers, so that a few huge ones do not decide; 0 if it has none."""
    logs = np.log(numbers)
    is_known = np.isfinite(logs)
    counts = sums_by(owners, is_known, count)
    return np.where(counts > 0, np.exp(sums_by(owners[is_known], logs[is_known], count) / counts), 0.0)


def wanted_units(
    lifting: Lifting, scales: Scales, least: Floats, most: Floats, is_stuck: bool
) -> Floats | None:
    """Other units, if the budgets' magnitudes, which lie between these, have drifted far from the present."""
    per_unit = lifting.budgets.curve_counts * PARAMS.units_per_curve
    drift = PARAMS.stuck_drift if is_stuck else PARAMS.drift
    is_fine = least > drift * per_unit * scales.units
    is_coarse = (most * drift < per_unit * scales.units) & (most > 0) & (scales.units > scales.least_units)
    if not (is_fine.any() or is_coarse.any()):
        return None
    units = np.where(is_fine, least / per_unit, np.where(is_coarse, most / per_unit, scales.units))
    return _power_of_two(np.maximum(units, scales.least_units / 2))


def scales_at(lifting: Lifting, scales: Scales, v: Floats, units: Floats) -> Scales:
    """For points like v, with these units."""
    values = np.where(np.abs(v) > NOISE * scales.sizes, np.abs(v), 0.0)
    values[lifting.epigraphs.heights] = 0
    # A column that is near 0 is judged by what it would take to matter in its rows.
    least, most = sizes_by_rows(lifting.rows, values)
    by_rows = np.where(most > 0, np.clip(1.0, least * PARAMS.least_value, most), scales.sizes * (values == 0))
    values = np.maximum(values, np.minimum(by_rows, np.abs(lifting.reach).max(axis=0)))
    return scales._replace(sizes=_sizes(lifting, values, units), units=units)


def _sizes(lifting: Lifting, values: Floats, units: Floats) -> Floats:
    is_scaled = ~lifting.program.integer & (values > 0) & np.isfinite(values)
    sizes = np.where(is_scaled, values / values.clip(PARAMS.least_value, PARAMS.most_value), 1.0)
    sizes[lifting.epigraphs.heights] = units[lifting.budgets.owners]
    return _power_of_two(sizes)


def _power_of_two(numbers: Floats) -> Floats:
    return 2 ** np.log2(numbers.clip(1e-200, 1e200)).round()
