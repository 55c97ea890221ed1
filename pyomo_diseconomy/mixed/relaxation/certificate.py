"""The bound that any multipliers of a lifted problem's rows and cuts prove."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.mixed.relaxation.epigraphs import Cuts
from pyomo_diseconomy.mixed.relaxation.lifting import Lifting
from pyomo_diseconomy.support.arrays import Floats, sums_by

# The rounding error of the sums in a bound, relative to their magnitudes.
SUMMING_NOISE = 1e-14
# A reduced cost this small beside its parts is rounding error: on any column, and on one without a bound.
CANCELLED = 1e-11
CANCELLED_IF_ENDLESS = 1e-9
# Such a cost is charged on this many times the column's value or size.
REACH = 1e3
# Multipliers that put less than this part of the unit on a column are dropped if they spoil the bound.
NEGLIGIBLE = 1e-7


class Certificate(NamedTuple):
    """Every point costs at least the bound, plus each reduced cost times the way from its cheaper end."""

    bound: float
    reduced_costs: Floats


class Prover:
    """Works in the problem's own numbers, so nothing that HiGHS does to them can make a bound false."""

    def __init__(self, lifting: Lifting) -> None:
        rows = lifting.rows
        self._program = lifting.program
        self._transposed = rows.matrix.T.tocsr()
        self._magnitudes = abs(self._transposed)
        self._least_duals = np.where(rows.upper < np.inf, -np.inf, 0.0)
        self._most_duals = np.where(rows.lower > -np.inf, np.inf, 0.0)
        self._lower = np.nan_to_num(rows.lower, neginf=0.0)
        self._upper = np.nan_to_num(rows.upper, posinf=0.0)

    def certificate(
        self, duals: Floats, cuts: Cuts, box: tuple[Floats, Floats], v: Floats, sizes: Floats, unit: float
    ) -> Certificate:
        """The duals are those of the rows and then of the cuts, and v is a point of the size of the optimum.

        With the unit 0, the costs count as 0 too, and a positive bound shows that the box has no point.
        """
        count = len(self._lower)
        of_rows = np.minimum(np.maximum(duals[:count], self._least_duals), self._most_duals)
        of_cuts = np.maximum(duals[count:], 0.0)
        found, parts = self._evaluated(of_rows, of_cuts, cuts, box, v, sizes, has_costs=unit > 0)
        if found.bound > -np.inf or not unit:
            return found
        is_spoilt = np.isinf(np.where(found.reduced_costs > 0, *box)) & (found.reduced_costs != 0)
        is_spoilt &= parts * sizes <= NEGLIGIBLE * unit
        if not is_spoilt.any():
            return found
        of_rows[self._magnitudes.T @ is_spoilt > 0] = 0
        of_cuts[(is_spoilt[cuts.columns] & (cuts.values != 0)).any(axis=1)] = 0
        return self._evaluated(of_rows, of_cuts, cuts, box, v, sizes, has_costs=True)[0]

    def _evaluated(
        self,
        of_rows: Floats,
        of_cuts: Floats,
        cuts: Cuts,
        box: tuple[Floats, Floats],
        v: Floats,
        sizes: Floats,
        has_costs: bool,
    ) -> tuple[Certificate, Floats]:
        """Also gives the magnitudes in each reduced cost."""
        columns = cuts.columns.ravel()
        in_cuts = (cuts.values * of_cuts[:, None]).ravel()
        cost, offset = (self._program.cost, self._program.offset) if has_costs else (0.0, 0.0)
        reduced = cost - self._transposed @ of_rows - sums_by(columns, in_cuts, len(v))
        parts = np.abs(cost) + self._magnitudes @ np.abs(of_rows) + sums_by(columns, np.abs(in_cuts), len(v))

        ends = np.where(reduced > 0, *box)
        absolute = np.abs(reduced)
        is_noise = absolute <= np.where(np.isinf(ends), CANCELLED_IF_ENDLESS, CANCELLED) * parts
        reach = REACH * np.maximum(np.abs(v), sizes)
        ends = np.where(is_noise, np.minimum(np.maximum(ends, v - reach), v + reach), ends)
        sides = np.where(of_rows > 0, self._lower, self._upper)
        bound = offset + of_rows @ sides + of_cuts @ cuts.lower + reduced @ ends
        magnitude = np.abs(of_rows) @ np.abs(sides) + of_cuts @ np.abs(cuts.lower) + parts @ np.abs(v)
        bound -= SUMMING_NOISE * (abs(offset) + magnitude + absolute @ np.abs(ends))
        return Certificate(
            float(bound) if bound < np.inf else -np.inf, np.where(is_noise, 0.0, reduced)
        ), parts
