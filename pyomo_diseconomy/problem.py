"""A model as plain arrays: what reading produces and every later stage works on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.arrays import Bools, Floats, Ints, joined, owners_of, starts_of, sums_by
from pyomo_diseconomy.costs import Curve

# Rounding noise that a row may show, relative to the sum of the magnitudes in it at the point.
ROW_TOLERANCE = 1e-9
# What HiGHS may leave in a row that has a continuous column.
CONTINUOUS_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Term:
    """The cost `curve(weights @ x[columns])`. An *item* is one of its (column, weight) pairs.

    The columns are distinct binaries, at least one, and the weights are nonzero, of either sign. Every
    feasible point has its load in `[lowest, highest]`, and on that range the curve is finite and convex.
    A range narrower than the weights alone give must follow from the problem's rows.

    In a problem with a `Schedule`, term j is instead job j's cost: its one column is the job's completion.
    """

    columns: Ints
    weights: Floats
    curve: Curve
    lowest: float
    highest: float

    @classmethod
    def over(cls, columns: Ints, weights: Floats, curve: Curve) -> "Term":
        """A term whose curve is convex on every load that its weights can make."""
        return cls(columns, weights, curve, weights[weights < 0].sum(), weights[weights > 0].sum())


@dataclass(frozen=True, eq=False)
class MatroidBase:
    """The binaries at `columns` that are 1 form a base of a matroid; elements are positions in `columns`.

    Exactly one of the other fields is set. `ends[e]` holds the two nodes, numbered from 0, of edge e in a
    connected multigraph. `independent` takes a list of positions.
    """

    columns: Ints
    ends: Ints | None = None
    independent: Callable[[list[int]], bool] | None = None


@dataclass(frozen=True, eq=False)
class Schedule:
    """Jobs start at 0 or later, and a machine runs one at a time.

    Job j ends at the column `completions[j]`. The binary `columns[j, i]` puts it on machine i for the time
    `times[j, i]`; it is -1 where there is none. Schedules that end after `horizon` may not fit the model.
    """

    columns: Ints
    times: Floats
    completions: Ints
    horizon: float


class Outer(NamedTuple):
    """The user's objective as `offset + factor * cost**power`, where we minimise `cost`.

    A negative factor means that the user maximises. The power is positive, and unless it is 1 the cost
    is never negative.
    """

    factor: float = 1.0
    power: float = 1.0
    offset: float = 0.0

    def __call__(self, cost: float) -> float:
        inner = cost if self.power == 1 else max(cost, 0.0) ** self.power
        return float(self.offset + self.factor * inner)


class Items(NamedTuple):
    """The items of all terms in one list, term after term."""

    start: Ints
    term: Ints
    column: Ints
    weight: Floats


class Names(Protocol):
    """What the user calls the parts of a problem. Names are slow to build, so they come on demand."""

    @property
    def binaries(self) -> tuple[Ints, Sequence[Any]]:
        """The binary columns that are the model's own variables, and those variables."""

    def row_name(self, row: int) -> str: ...

    def column_name(self, column: int) -> str: ...

    def term_name(self, term: int) -> str: ...


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `constant + linear @ x + the terms` over `row_lower <= rows @ x <= row_upper` and the bounds.

    Missing bounds are infinite. Integer columns have whole bounds, and one whose bounds lie in [0, 1] is
    a binary, also when they are equal. `rows` has sorted indices and no stored zeros. No column is in two
    matroids. There may be no terms, rows or columns at all.
    """

    lower: Floats
    upper: Floats
    integer: Bools
    linear: Floats
    rows: csr_array
    row_lower: Floats
    row_upper: Floats
    terms: tuple[Term, ...]
    constant: float = 0.0
    matroids: tuple[MatroidBase, ...] = ()
    outer: Outer = field(default_factory=Outer)
    schedule: Schedule | None = None

    @property
    def size(self) -> int:
        return len(self.lower)

    @cached_property
    def binary(self) -> Bools:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    @cached_property
    def items(self) -> Items:
        start = starts_of([len(term.columns) for term in self.terms])
        columns = joined([term.columns for term in self.terms])
        return Items(start, owners_of(start), columns, joined([term.weights for term in self.terms], float))

    def term_matrix(self, weighted: bool = True) -> csr_array:
        """Terms by columns, with each item's weight, or else with 1."""
        items = self.items
        values = items.weight if weighted else np.ones(len(items.weight))
        return csr_array((values, items.column, items.start), (len(self.terms), self.size))

    def loads(self, x: Floats) -> Floats:
        items = self.items
        return sums_by(items.term, items.weight * x[items.column], len(self.terms))

    def term_costs(self, x: Floats) -> Floats:
        pairs = zip(self.terms, self.loads(x).tolist(), strict=True)
        return np.array(
            [term.curve(min(max(load, term.lowest), term.highest)) for term, load in pairs], float
        )

    def cost(self, x: Floats) -> float:
        return float(self.constant + (self.linear * x).sum() + self.term_costs(x).sum())

    def violated_rows(self, x: Floats) -> Ints:
        """The rows that x breaks by more than rounding noise. Matroids and overlaps are not looked at."""
        activity = self.rows @ x
        magnitude, continuous = self._magnitudes @ np.abs(x), self._magnitudes @ np.abs(x * ~self.integer)
        noise = np.where(self._has_continuous, CONTINUOUS_TOLERANCE * np.maximum(continuous, 1), 0)
        # A big-M entry must not excuse a whole ordinary one.
        noise += ROW_TOLERANCE * np.minimum(magnitude, 1e3 * self._least_entries) + 1e-14 * magnitude
        return np.flatnonzero(~((activity >= self.row_lower - noise) & (activity <= self.row_upper + noise)))

    @cached_property
    def _magnitudes(self) -> csr_array:
        return abs(self.rows)

    @cached_property
    def _least_entries(self) -> Floats:
        least, filled = np.zeros(len(self.row_lower)), np.diff(self.rows.indptr) > 0
        least[filled] = np.minimum.reduceat(self._magnitudes.data, self.rows.indptr[:-1][filled])
        return least

    @cached_property
    def _has_continuous(self) -> Bools:
        return self._magnitudes @ ~self.integer > 0
