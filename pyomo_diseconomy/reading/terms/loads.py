"""The distinct loads of a model, and the ranges that its rows leave them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import ROW_TOLERANCE
from pyomo_diseconomy.core.switches import Switches
from pyomo_diseconomy.reading.curves.intervals import Interval
from pyomo_diseconomy.reading.symbolic.bounds import ABSOLUTE_SLACK, RELATIVE_SLACK, implied_bounds
from pyomo_diseconomy.reading.symbolic.forms import CANCELLATION, Form, is_whole, net, ratio_of, symbol_form
from pyomo_diseconomy.reading.symbolic.rows import Rows
from pyomo_diseconomy.reading.symbolic.symbols import Symbols
from pyomo_diseconomy.reading.terms.equalities import Equalities
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints
from pyomo_diseconomy.support.linear_rows import LinearRows, widened


class RangeParams(NamedTuple):
    """The effort of narrowing a load's range by the rows.

    Attributes
    ----------
    most_rows_tried
        How many rows are looked at for one load.
    short_row
        A row of up to this many entries is summed afresh for each load.
    """

    most_rows_tried: int = 200
    short_row: int = 1000


PARAMS = RangeParams()

# Up to this ratio of the parts to their difference, every later step allows for the rounding in it.
_HARMLESS_CANCELLATION = 1e3


@dataclass(eq=False)
class Load:
    """A linear form over variables, standing for all its multiples and shifts.

    Attributes
    ----------
    number
        Its place among the loads.
    range
        Holds every feasible value. It is narrowed by the rows only where a proof needs that.
    operation, holder
        The last operation applied to it, and the named Expression or helper around the first.
    """

    form: Form
    number: int
    range: Interval
    is_binary: bool
    operation: int = -1
    holder: Any = None

    @property
    def is_one_binary(self) -> bool:
        return self.is_binary and len(self.form.symbols) == 1


class Affine(NamedTuple):
    """`constant + factor * load`; without a load, just the constant."""

    load: Load | None
    factor: float
    constant: float


class LoadRegistry:
    """Gives all multiples and shifts of a form one `Load`, and knows what the rows say about each.

    If the model may be `mixed`, a load may hold variables of any kind.
    """

    def __init__(self, symbols: Symbols, rows: Rows, mixed: bool) -> None:
        self.rows = rows
        self.mixed = mixed
        self._symbols = symbols
        self.binary = symbols.binary
        self.fixed = symbols.fixed
        self.equalities = Equalities(rows, self.binary)

        # A declared binary counts as free also when it is fixed, as it does for the solver.
        self._lower = np.where(symbols.declared & self.binary, 0.0, symbols.lower)
        self._upper = np.where(symbols.declared & self.binary, 1.0, symbols.upper)
        if mixed:
            implied = implied_bounds(symbols, rows)
            self._lower = np.where(self.binary, self._lower, implied.lower)
            self._upper = np.where(self.binary, self._upper, implied.upper)
        self._times = symbols.declared & ~self.binary
        self.has_times = bool(self._times.any())

        self._known: dict[tuple[int, int, str], list[Load]] = {}
        self._listed: list[Load] = []
        self._simplest: dict[Load, Affine] = {}
        self._narrowest: dict[Load, Interval] = {}

    @cached_property
    def in_rows(self) -> Bools:
        return self.rows.present(len(self.binary))

    @cached_property
    def switches(self) -> Switches:
        rows = LinearRows(widened(self.rows.matrix, len(self.binary)), self.rows.lower, self.rows.upper)
        return Switches(rows, self._lower, self._upper, self.binary)

    def is_whole(self, load: Load) -> bool:
        """Whether the load's variables are all integers."""
        return bool(self._symbols.integer[load.form.symbols].all())

    def is_time(self, load: Load) -> bool:
        """Whether the load is a multiple of one declared time, such as a job's completion."""
        return len(load.form.symbols) == 1 and bool(self._times[load.form.symbols[0]])

    def of(self, form: Form) -> Affine:
        """A form over undefined symbols in terms of its load. The first spelling gives the weights."""
        form = self._symbols.with_digits(form)
        if (fixed := self.fixed[form.symbols]).any():
            amount = form.only(fixed)._replace(constant=0.0).at(self._lower)
            form = form.only(~fixed).times(1.0, amount)
        symbols = form.symbols
        weights = form.weights
        if not len(symbols):
            return Affine(None, 0.0, form.constant)
        # Multiples of a form have the same profile, so only a few loads need comparing.
        profile = float((np.abs(weights) * np.arange(1, len(weights) + 1)).sum() / abs(weights[0]))
        rivals = self._known.setdefault((len(symbols), hash(symbols.tobytes()), f"{profile:.6e}"), [])
        for load in rivals:
            if np.array_equal(symbols, load.form.symbols) and (ratio := ratio_of(weights, load.form.weights)):
                if load.form.name is None and abs(ratio) == 1:
                    load.form = load.form._replace(name=form.name)
                return Affine(load, form.scale * ratio, form.constant)
        # A helper's row lists its load with the signs turned, which its scale turns back.
        turned = weights.max() < 0 or (form.scale < 0 and weights.min() < 0)
        own = Form(symbols, -weights if turned else weights, name=form.name)
        reach = Interval(*own.extremes(self._lower, self._upper))
        load = Load(own, len(self._listed), reach, bool(self.binary[symbols].all()))
        self._listed.append(load)
        rivals.append(load)
        return Affine(load, -form.scale if turned else form.scale, form.constant)

    def factor(self, load: Load) -> tuple[int, float]:
        """The load as a multiple of a *factor*: a binary by its symbol, or any other load by `~number`."""
        if load.is_one_binary:
            return int(load.form.symbols[0]), float(load.form.weights[0])
        return ~load.number, 1.0

    def numbered(self, factor: int) -> Load:
        """The load of a negative factor."""
        return self._listed[~factor]

    def factor_form(self, factor: int) -> Form:
        return symbol_form(factor) if factor >= 0 else self.numbered(factor).form

    def simplest(self, load: Load) -> Affine:
        """The load over binaries and with few weights, as far as the equality rows allow."""
        if self.is_time(load) or (self.mixed and not load.is_binary):
            return Affine(load, 1.0, 0.0)
        if load not in self._simplest:
            form = load.form
            if not load.is_binary and (tied := ~self.binary[form.symbols] & self.in_rows[form.symbols]).any():
                form = (self.equalities.without(form, tied) or form)._replace(name=form.name)
            if len(form.symbols) > 1:
                form = self.equalities.shortened(form)
            self._simplest[load] = Affine(load, 1.0, 0.0) if form is load.form else self.of(form)
        return self._simplest[load]

    def proves(self, loads: Iterable[Load], claim: Callable[[], bool]) -> bool:
        """Whether a claim holds on the loads' ranges, which are narrowed if that is what it takes."""
        if claim():
            return True
        before = {load: load.range for load in loads}
        for load in before:
            load.range = self.narrowest(load)
        if any(load.range != wide for load, wide in before.items()) and claim():
            return True
        for load, wide in before.items():
            load.range = wide
        return False

    def narrowest(self, load: Load) -> Interval:
        """The load's range, as far as single rows and groups narrow it."""
        if load not in self._narrowest:
            self._narrowest[load] = load.range
            if load.is_binary:
                self.restrict(load, *self.equalities.extremes(load.form))
            for low, high in self._row_ranges(load.form):
                self.restrict(load, low, high)
        return self._narrowest[load]

    def restrict(self, load: Load, low: float, high: float) -> None:
        """Note that the rows keep the load within these limits."""
        if load.is_binary and is_whole(load.form.weights):
            low = float(np.ceil(low - _noise(low)))
            high = float(np.floor(high + _noise(high)))
        known = self.narrowest(load)
        # With nothing left the model is infeasible, which its rows will show.
        if max(low, known.low) <= min(high, known.high):
            self._narrowest[load] = Interval(max(low, known.low), min(high, known.high))

    def _row_ranges(self, form: Form) -> Iterable[tuple[float, float]]:
        """The limits from each row that holds a multiple of the whole load."""
        candidates = self.rows.holding(form.symbols[0])[0]
        for symbol in form.symbols[[-1, len(form.symbols) // 2]]:
            candidates = np.intersect1d(candidates, self.rows.holding(symbol)[0], assume_unique=True)
        for row in candidates[: PARAMS.most_rows_tried].tolist():
            start, end = self.rows.matrix.indptr[row : row + 2]
            members = self.rows.matrix.indices[start:end]
            places = np.searchsorted(members, form.symbols.astype(members.dtype)).clip(max=len(members) - 1)
            if not np.array_equal(members[places], form.symbols):
                continue
            if ratio := ratio_of(self.rows.matrix.data[start + places], form.weights):
                least, most = self._rest_of_row(row, start + places)
                lower, upper = self.rows.lower[row], self.rows.upper[row]
                ends = -self._room(row, -lower, *most) / ratio, self._room(row, upper, *least) / ratio
                yield float(min(ends)), float(max(ends))

    def _room(self, row: int, bound: float, rest: float, size: float) -> float:
        """`bound - rest`, widened by what rounding can hide if numbers far larger than it went into it."""
        room = net(bound, -rest)
        size += self.rows.moved[row]
        is_clear = not math.isfinite(room) or size <= _HARMLESS_CANCELLATION * abs(room)
        is_clear |= CANCELLATION * size <= ROW_TOLERANCE * self.rows.least_entries[row]
        return room if is_clear else bound - rest + CANCELLATION * size

    def _rest_of_row(self, row: int, left_out: Ints) -> list[tuple[float, float]]:
        """The least that a row's other entries add, and the same for their negation; each with its size."""
        start, end = self.rows.matrix.indptr[row : row + 2]
        sides = []
        for amounts, totals, sizes in self._entry_ends:
            size = sizes[row] - np.abs(amounts[left_out]).sum()
            # Taking a few entries off the total spares a pass over a long row, unless they outweigh the rest.
            if end - start > PARAMS.short_row and (math.isinf(size) or size >= sizes[row] / 2):
                sides.append((float(totals[row] - amounts[left_out].sum()), float(sizes[row])))
            else:
                rest = np.delete(amounts[start:end], left_out - start)
                sides.append((float(rest.sum()), float(np.abs(rest).sum())))
        return sides

    @cached_property
    def _entry_ends(self) -> list[tuple[Floats, Floats, Floats]]:
        least, most = self.rows.entry_extremes(self._lower, self._upper)
        return [(ends, self.rows.sums(ends), self.rows.sums(np.abs(ends))) for ends in (least, -most)]


def _noise(bound: float) -> float:
    return ABSOLUTE_SLACK + RELATIVE_SLACK * abs(bound) if math.isfinite(bound) else 0.0
