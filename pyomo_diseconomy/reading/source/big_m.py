"""Big-Ms so large that floating point loses the numbers beside them, as in `x <= 1 + 1e21*(1 - z)`.

Added up, the constants of that row are 1e21. So it is rewritten from the constants as they were written,
with an M that is only as large as it must be. Every feasible point stays.

That must happen while reading, as a `Problem` holds only the sums. core/big_m.py has another job: it tightens
the Ms of a `Problem` for the solvers' sake, and may cut off points that are not optimal.
"""

import math
from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.errors import UnsupportedModelError
from pyomo_diseconomy.reading.source.expressions import Entries, Walker
from pyomo_diseconomy.reading.symbolic.bounds import Bounds, implied_bounds
from pyomo_diseconomy.reading.symbolic.deadline import in_time
from pyomo_diseconomy.reading.symbolic.forms import Form, form_of, symbol_form
from pyomo_diseconomy.reading.symbolic.rows import Rows
from pyomo_diseconomy.reading.symbolic.symbols import Symbols, title
from pyomo_diseconomy.support.arrays import Bools, Floats

# From here on, a cost on a binary's being 0 is kept apart from the objective's constant.
_HUGE_COST = 1e12
# A binary's entry is a big-M if it and the row's bound are this many times the row's least entry.
_BIG = 1e8
# The big-Ms of one row lie within this factor of each other, and are shrunk only by more than it.
_APART = 1e4
# A row that cannot be rewritten is refused if rounding takes more than this share of its small constant.
_MOST_LOST = 1e-3
# Rounding of more than this share of a row's least entry cannot be allowed for, so the row stays as it is.
_MOST_SLACK = 0.25
# A new M is larger than it must be by this share of the numbers in its sum, which covers their rounding.
_M_MARGIN = 1e-9


class WrittenConstants(NamedTuple):
    """The rows' bounds before constants were moved in. Row k has `constants[start[k]:start[k + 1]]`."""

    lower: Floats
    upper: Floats
    start: list[int]
    constants: list[tuple[float, float]]


def form_with_huge_costs_apart(walker: Walker, entries: Entries, constant: float, sense: float) -> Form:
    """The objective, with each huge `M*(1 - z)` as `M*(1 - z)**2`, which keeps M out of the constant."""
    symbols, weights, constants = entries
    # For each huge M: how often the constant holds it, and the entries that are -M times a binary.
    counts: dict[float, float] = defaultdict(float)
    for factor, value in constants:
        if sense * factor >= _HUGE_COST:
            counts[factor] += value
    if not counts:
        return form_of(symbols, weights, constant)
    places: dict[float, list[int]] = defaultdict(list)
    for place in np.flatnonzero(np.isin(np.negative(weights), list(counts))).tolist():
        model_variable = walker.model_variables[symbols[place]]
        if model_variable is not None and model_variable.is_binary():
            places[-weights[place]].append(place)
    matched = {factor for factor in places if len(places[factor]) == counts[factor]}
    for factor in sorted(matched):
        for place in in_time(places[factor]):
            symbols[place] = walker.square(symbol_form(symbols[place]).times(-1.0, 1.0))
            weights[place] = factor
    if matched:
        constant = sum(factor * value for factor, value in constants if factor not in matched)
    return form_of(symbols, weights, constant)


def with_small_ms(symbols: Symbols, rows: Rows, written: WrittenConstants, constraints: list[Any]) -> Rows:
    """Rows that say the same wherever the binaries are 0 or 1."""
    sides = np.where(np.isfinite(rows.upper), rows.upper, rows.lower)
    suspects = np.isfinite(sides) & (np.abs(sides) >= _BIG * rows.least_entries)
    if not suspects.any():
        return rows
    big = symbols.binary[rows.matrix.indices] & (
        np.abs(rows.matrix.data) >= _BIG * rows.least_entries[rows.owners]
    )
    rewriter = _Rewriter(symbols, rows, written, constraints)
    for row in in_time(np.flatnonzero(suspects & (rows.sums(big) > 0)).tolist()):
        rewriter.rewrite(row, big[rows.matrix.indptr[row] : rows.matrix.indptr[row + 1]])
    rewriter.rows.matrix.eliminate_zeros()
    return rewriter.rows


class _Rewriter:
    """Edits `rows`, a copy, in place."""

    def __init__(
        self, symbols: Symbols, rows: Rows, written: WrittenConstants, constraints: list[Any]
    ) -> None:
        self._symbols = symbols
        self._original = rows
        self._written = written
        self._constraints = constraints
        matrix = csr_array(rows.matrix, copy=True)
        self.rows = Rows(matrix, rows.lower.copy(), rows.upper.copy(), rows.origin, rows.moved.copy())

    @cached_property
    def _bounds(self) -> Bounds:
        return implied_bounds(self._symbols, self._original)

    def rewrite(self, row: int, big: Bools) -> None:
        """Shrink the Ms of one row. `big` marks the entries that may be Ms."""
        form = self._original.form(row)
        big = big & (np.abs(form.weights) * _APART >= np.abs(form.weights[big]).max())
        is_one_sided = math.isinf(self.rows.lower[row]) or math.isinf(self.rows.upper[row])
        is_fixed = np.array_equal(
            self._symbols.lower[form.symbols[big]], self._symbols.upper[form.symbols[big]]
        )
        # The row binds where each big-M's binary has this value.
        sign = 1.0 if math.isfinite(self.rows.upper[row]) else -1.0
        binding = self._symbols.lower[form.symbols] if is_fixed else (sign * form.weights > 0).astype(float)
        switched = (form.weights[big] * binding[big]).tolist()
        if not (any(switched) or is_fixed):
            return

        # The bounds on the rest of the row where it binds, summed without rounding.
        constants = self._written.constants[self._written.start[row] : self._written.start[row + 1]]
        taken = [-factor * value for factor, value in constants] + [-amount for amount in switched]
        lower = math.fsum([self._written.lower[row], *taken])
        upper = math.fsum([self._written.upper[row], *taken])
        side = upper if sign > 0 else lower
        if abs(side) * _APART > np.abs(form.weights[big]).min():
            return

        bound = (self._written.upper if sign > 0 else self._written.lower)[row]
        slack = self._slack(form, big, [(1.0, bound), *constants])
        if slack > _MOST_SLACK * self._original.least_entries[row]:
            return
        if not self._symbols.integer[form.symbols].all():
            slack = 0.0
        if is_fixed:
            self._write(row, big, np.zeros(len(switched)), lower - slack, upper + slack)
            return
        needed = self._needed(form.only(~big).times(sign), sign * side) if is_one_sided else math.inf
        if needed * _APART <= np.abs(form.weights[big]).min():
            small = np.copysign(needed, form.weights[big])
            shift = float(small @ binding[big])
            self._write(row, big, small, lower + shift - slack, upper + shift + slack)
        else:
            self._keep(row, sign, side, switched)

    @staticmethod
    def _slack(form: Form, big: Bools, constants: list[tuple[float, float]]) -> float:
        """The rounding in the constants as written. Whole numbers have none, nor has the M of `M*(1 - z)`."""
        numbers = np.append(form.weights, [factor * value for factor, value in constants])
        if (numbers == np.rint(numbers)).all():
            return 0.0
        ms = set(np.abs(form.weights[big]).tolist())
        large = [factor * value for factor, value in constants if abs(factor * value) * _APART >= min(ms)]
        exact = {
            factor * value for factor, value in constants if abs(factor) in ms and value != factor * value
        }
        return sum(math.ulp(amount) for amount in large if amount not in exact)

    def _needed(self, rest: Form, side: float) -> float:
        """An M that frees the rest of a row from `rest <= side`."""
        lower, upper = self._bounds
        ends = np.maximum(rest.coefficients * lower[rest.symbols], rest.coefficients * upper[rest.symbols])
        size = float(np.abs(ends).sum()) + abs(side)
        needed = max(float(ends.sum()) - side + _M_MARGIN * size, float(np.abs(rest.weights).min()))
        return float(np.ceil(needed)) if needed >= 1 else needed

    def _write(self, row: int, big: Bools, weights: Floats, lower: float, upper: float) -> None:
        matrix = self.rows.matrix
        matrix.data[matrix.indptr[row] + np.flatnonzero(big)] = weights
        self.rows.lower[row] = lower
        self.rows.upper[row] = upper
        self.rows.moved[row] = np.abs(weights).sum()

    def _keep(self, row: int, sign: float, side: float, switched: list[float]) -> None:
        """Leave the Ms, with the bound rounded outwards, unless that changes the row."""
        bounds = self.rows.upper if sign > 0 else self.rows.lower
        lost = math.fsum([side, *switched, -bounds[row]])
        if sign * lost > 0 and self.rows.lower[row] < self.rows.upper[row]:
            bounds[row] = math.nextafter(bounds[row], sign * math.inf)
            lost = math.fsum([side, *switched, -bounds[row]])
        if abs(lost) > _MOST_LOST * max(abs(side), self._original.least_entries[row]):
            raise UnsupportedModelError(
                f"{title(self._constraints[row])}: the constant {abs(side):g} is lost in rounding beside a "
                f"big-M of {max(map(abs, switched)):g}. Lower the M, or bound the row's other variables."
            )
