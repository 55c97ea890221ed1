"""Exact pricing of switched curves: the best load at the slope that the rows' duals ask for.

An LP's own multipliers of its cuts are only just good enough, so they leave most switches that are off with
the reduced cost 0. The priced cuts give a higher bound, and reduced costs that can fix switches.
"""

import numpy as np

from pyomo_diseconomy.mixed.relaxation.epigraphs import CUT_NOISE, Cuts
from pyomo_diseconomy.mixed.relaxation.lifting import Lifting
from pyomo_diseconomy.support.arrays import Floats, Ints, owners_of

# Newton's steps towards each best load, from the last one.
STEPS = 3
# A curve is priced if what its step leaves open is no more than this part of its value.
SETTLED = 1e-7


class Pricing:
    """It prices the curves that have a switch, and a continuous column to themselves.

    The *own rows* of such a curve hold only that column and the switch. They give its range while on.
    """

    def __init__(self, lifting: Lifting) -> None:
        self._lifting = lifting
        epigraphs = lifting.epigraphs
        loads = epigraphs.columns[:, 1]
        self._fits = (epigraphs.share_slope != 0) & ~lifting.budgets.is_entry & (epigraphs.step == 0)
        self._fits &= (np.bincount(loads, minlength=1)[loads] == 1) & (epigraphs.idle_load == 0)
        self._transposed = lifting.rows.matrix.T.tocsr()
        self.own_rows, self._curve_of_row, self.lowest, self.highest = self._ranges()
        self._fits &= np.isfinite(self.highest - self.lowest)
        self._points = np.where(self._fits, (self.lowest + self.highest) / 2, 0.0)

    @property
    def count(self) -> int:
        return int(self._fits.sum())

    def _ranges(self) -> tuple[Ints, Ints, Floats, Floats]:
        lifting = self._lifting
        epigraphs, (matrix, lower, upper) = lifting.epigraphs, lifting.rows
        curve_of = np.full(matrix.shape[1], -1)
        curve_of[epigraphs.columns[self._fits, 1]] = np.flatnonzero(self._fits)
        row = owners_of(matrix.indptr)
        entries = np.flatnonzero((np.diff(matrix.indptr)[row] == 2) & (curve_of[matrix.indices] >= 0))
        others = 2 * matrix.indptr[row[entries]] + 1 - entries
        is_own = matrix.indices[others] == epigraphs.columns[curve_of[matrix.indices[entries]], 2]
        entries, others = entries[is_own], others[is_own]
        rows, curves = row[entries], curve_of[matrix.indices[entries]]

        used = matrix.data[others] * (1 - epigraphs.share_constant[curves])
        factors = epigraphs.stretch[curves] / matrix.data[entries]
        ends = np.sort([(lower[rows] - used) * factors, (upper[rows] - used) * factors], axis=0)
        lowest, highest = lifting.curves.lowest.copy(), lifting.curves.highest.copy()
        np.maximum.at(lowest, curves, ends[0] - CUT_NOISE * np.abs(ends[0]))
        np.minimum.at(highest, curves, ends[1] + CUT_NOISE * np.abs(ends[1]))
        return rows, curves, np.minimum(lowest, highest), highest

    def priced(self, duals: Floats, cuts: Cuts) -> tuple[Floats, Cuts]:
        """Better duals of the rows and the cuts, and the cuts that they are for."""
        lifting = self._lifting
        epigraphs, curves = lifting.epigraphs, lifting.curves
        count = lifting.program.row_count
        of_rows = duals[:count].copy()
        of_rows[self.own_rows] = 0
        reduced = lifting.program.cost - self._transposed @ of_rows
        weights = reduced[epigraphs.heights]
        wanted = -reduced[epigraphs.columns[:, 1]] / (weights * epigraphs.stretch)

        points = self._points
        for _ in range(STEPS):
            step = (wanted - curves.tangents(points).slopes) / curves.bends(points)
            moved = np.clip(points + step, self.lowest, self.highest)
            points = np.where(
                np.isfinite(moved) & np.isfinite(curves.bends(moved)), moved, (points + self.lowest) / 2
            )
        self._points = points = np.where(self._fits, points, 0.0)
        slopes, intercepts = curves.tangents(points)
        turn = slopes - wanted
        losses = turn * points - np.minimum(turn * self.lowest, turn * self.highest)
        magnitudes = np.abs(intercepts) + np.abs(wanted * points) + np.abs(slopes * points)
        is_priced = self._fits & (weights > 0) & (losses <= SETTLED * magnitudes)

        lines = epigraphs.cuts_along(
            points, wanted, intercepts + turn * points - losses - CUT_NOISE * magnitudes
        )
        is_left = ~is_priced[self._curve_of_row]
        of_rows[self.own_rows[is_left]] = duals[self.own_rows[is_left]]
        is_kept = ~is_priced[cuts.owner] & (duals[count:] > 0)
        better = np.concatenate((of_rows, duals[count:][is_kept], weights[is_priced]))
        return better, cuts.only(is_kept).plus(lines.only(is_priced))
