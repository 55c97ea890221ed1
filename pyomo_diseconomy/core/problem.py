"""A model as plain arrays: what reading produces and every later stage works on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_diseconomy.core.curve import Curve
from pyomo_diseconomy.core.curve_set import CurveSet
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, owners_of, starts_of, sums_by
from pyomo_diseconomy.support.linear_rows import LinearRows

# Rounding noise that a row may show, relative to the sum of the magnitudes in it at the point.
ROW_TOLERANCE = 1e-9
# What HiGHS may leave in a row that has a continuous variable.
CONTINUOUS_TOLERANCE = 1e-6
# A big-M entry must not excuse a whole ordinary one, so ROW_TOLERANCE counts at most this many of the least.
MOST_EXCUSED_ENTRIES = 1e3
# What floating point alone does to a sum, relative to the magnitudes in it.
SUM_ERROR = 1e-14
# Below this, sums of whole numbers are exact.
LARGEST_EXACT = 2.0**53


@dataclass(frozen=True, eq=False)
class Term:
    """The cost `curve(weights @ x[variables])`. An *item* is one of its (variable, weight) pairs.

    The variables are distinct binaries, at least one, and the weights are nonzero, of either sign. Every
    feasible point has its load in `[lowest, highest]`, and on that range the curve is finite and convex.
    A range narrower than the weights alone give must follow from the problem's rows.

    In a mixed problem the variables may be of any kind. If one is no binary, the range may be endless, and
    the curve may overflow or end in a pole.

    pricing/resources.py appends items of weight 0 for pricing and the search. Reading makes none.
    In a problem with a `Schedule`, term j is instead job j's cost: its one variable is the job's completion.
    """

    variables: Ints
    weights: Floats
    curve: Curve
    lowest: float
    highest: float

    @classmethod
    def over(cls, variables: Ints, weights: Floats, curve: Curve) -> "Term":
        """A term whose curve is convex on every load that its weights can make."""
        return cls(variables, weights, curve, weights[weights < 0].sum(), weights[weights > 0].sum())

    @cached_property
    def never_falls(self) -> bool:
        """Whether no load costs less than the lowest."""
        return self._rises(self.curve)

    @property
    def minorant_never_falls(self) -> bool:
        """The same for the curve that bounds are computed from."""
        return self.never_falls if self.curve.truth is None else self._rises(self.curve.minorant)

    def _rises(self, cost: Callable[[Floats], Floats]) -> bool:
        """A convex curve that does not fall over its first step never falls.

        That step may be too small to show, so steps of every size are tried.
        """
        width = min(self.highest - self.lowest, 1e300)
        step = min(np.abs(self.weights[self.weights != 0]).min(), width)
        count = 1 + int((math.log(width) - math.log(step)) / math.log(4)) if step > 0 else 0
        quadrupling_steps = np.ldexp(step, 2 * np.arange(count))
        costs = cost(self.lowest + np.append(0, quadrupling_steps))
        return bool((costs >= costs[0]).all())


def curve_set_of(terms: Sequence[Term]) -> CurveSet:
    """The terms' curves, each on its range."""
    lowest = np.array([term.lowest for term in terms], float)
    highest = np.array([term.highest for term in terms], float)
    return CurveSet([term.curve for term in terms], lowest, highest)


@dataclass(frozen=True, eq=False)
class ConvexRow:
    """`weights @ x[variables]`, plus the terms, is at most `upper`. It has at least one term."""

    variables: Ints
    weights: Floats
    terms: tuple[Term, ...]
    upper: float


@dataclass(frozen=True, eq=False)
class NormRow:
    """`x[variable]` is at least the `power`-norm of `matrix @ x + offsets`.

    The variable stands for that norm elsewhere in the problem, where a lower value never does harm.
    """

    variable: int
    matrix: csr_array
    offsets: Floats
    power: float

    def norm(self, x: Floats) -> float:
        return float(np.linalg.norm(self.matrix @ x + self.offsets, self.power))


@dataclass(frozen=True, eq=False)
class MatroidBase:
    """The binaries at `variables` that are 1 form a base of a matroid; elements are positions in `variables`.

    Exactly one of the other fields is set. `ends[e]` holds the two nodes, numbered from 0, of edge e in a
    connected multigraph. `independent` takes a list of positions.
    """

    variables: Ints
    ends: Ints | None = None
    independent: Callable[[list[int]], bool] | None = None


@dataclass(frozen=True, eq=False)
class Schedule:
    """Jobs start at 0 or later, and a machine runs one at a time.

    Job j ends at the variable `completions[j]`. The binary `variables[j, i]` puts it on machine i for the
    time `times[j, i]`; it is -1 where there is none.
    """

    variables: Ints
    times: Floats
    completions: Ints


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
    variable: Ints
    weight: Floats


class Names(Protocol):
    """What the user calls the parts of a problem. Names are slow to build, so they come on demand."""

    @property
    def binaries(self) -> tuple[Ints, Sequence[Any]]:
        """The binary variables that are the model's own variables, and those variables."""

    @property
    def decisions(self) -> csr_array:
        """Times a point, it gives the whole values in which two of the user's solutions can differ."""

    def evaluator(self, x: Floats) -> Callable[[Any], Any]:
        """What gives the value of a variable or an expression of the model at x."""

    def row_name(self, row: int) -> str: ...

    def variable_name(self, variable: int) -> str: ...

    def term_name(self, term: int) -> str: ...


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `constant + linear @ x + the terms` over `row_lower <= rows @ x <= row_upper` and the bounds.

    Missing bounds are infinite. Integer variables have whole bounds, and one whose bounds lie in [0, 1] is
    a binary, also when they are equal. `rows` has sorted indices and no stored zeros. No variable is in two
    matroids. There may be no terms, rows or variables at all.
    The last so many rows are `implied_rows`: every solution of the others keeps them, but not every fraction.
    Solutions also keep the `convex_rows` and `norm_rows`, which only a mixed problem has.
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
    implied_rows: int = 0
    convex_rows: tuple[ConvexRow, ...] = ()
    norm_rows: tuple[NormRow, ...] = ()

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.lower)

    @property
    def linear_rows(self) -> LinearRows:
        return LinearRows(self.rows, self.row_lower, self.row_upper)

    @cached_property
    def binary(self) -> Bools:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    @cached_property
    def items(self) -> Items:
        start = starts_of([len(term.variables) for term in self.terms])
        variables = joined([term.variables for term in self.terms])
        return Items(start, owners_of(start), variables, joined([term.weights for term in self.terms], float))

    @cached_property
    def in_load(self) -> Bools:
        """Whether each variable has a weight in some term."""
        return sums_by(self.items.variable, self.items.weight != 0, self.size) > 0

    @cached_property
    def is_mixed(self) -> bool:
        """Whether it has a nonlinear row, or a load with a variable that is no binary."""
        has_amounts = self.schedule is None and not self.binary[self.items.variable].all()
        return bool(self.convex_rows or self.norm_rows or has_amounts)

    @cached_property
    def binary_part(self) -> "Problem":
        """Without all that makes it mixed, for the structures of its binaries."""
        if not self.is_mixed:
            return self
        terms = tuple(term for term in self.terms if self.binary[term.variables].all())
        return replace(self, terms=terms, convex_rows=(), norm_rows=())

    @cached_property
    def is_nonlinear(self) -> Bools:
        """Whether each variable is in a load or a nonlinear row."""
        found = self.in_load.copy()
        for row in self.convex_rows:
            found[joined([row.variables, *(term.variables for term in row.terms)])] = True
        for norm in self.norm_rows:
            found[np.append(norm.matrix.indices, norm.variable)] = True
        return found

    @property
    def is_implied(self) -> Bools:
        """For each row."""
        return np.arange(len(self.row_lower)) >= len(self.row_lower) - self.implied_rows

    def with_implied(self, rows: LinearRows) -> "Problem":
        """With these rows too, which every solution must keep anyway."""
        return replace(
            self,
            rows=csr_array(vstack((self.rows, rows.matrix), "csr")).sorted_indices(),
            row_lower=np.append(self.row_lower, rows.lower),
            row_upper=np.append(self.row_upper, rows.upper),
            implied_rows=self.implied_rows + len(rows.lower),
        )

    def term_matrix(self, weighted: bool = True) -> csr_array:
        """Terms by variables, with each item's weight, or else with 1."""
        items = self.items
        values = items.weight if weighted else np.ones(len(items.weight))
        # scipy sorts a row's entries in place, which would part the items from their prices.
        return csr_array((values, items.variable, items.start), (len(self.terms), self.size), copy=True)

    def loads(self, x: Floats) -> Floats:
        """Each term's load at x."""
        items = self.items
        return sums_by(items.term, items.weight * x[items.variable], len(self.terms))

    def term_costs(self, x: Floats) -> Floats:
        """Each term's true cost at x, with its load kept within its range."""
        with np.errstate(all="ignore"):
            return self._curves.values(self.loads(x))

    @cached_property
    def _curves(self) -> CurveSet:
        return curve_set_of(self.terms)

    def cost(self, x: Floats) -> float:
        """What we minimise. `outer` turns it into the user's objective."""
        return float(self.constant + (self.linear * x).sum() + self.term_costs(x).sum())

    def magnitude(self, x: Floats) -> float:
        """The sum of the magnitudes in the cost of x, to which its rounding error is relative."""
        constants = sum(abs(term.curve.constant) for term in self.terms if term.curve.has_minorant)
        parts = np.abs(self.linear * x).sum() + np.abs(self.term_costs(x)).sum()
        return float(abs(self.constant) + constants + parts)

    def load_noise(self, x: Floats) -> float:
        """What the rounding error in the loads of x can do to its cost."""
        errors = SUM_ERROR * (abs(self.term_matrix()) @ np.abs(x))
        loads = self.loads(x)
        with np.errstate(all="ignore"):
            nearby = [self._curves.values(loads + sign * errors) for sign in (-1, 0, 1)]
        return float(np.ptp(nearby, axis=0).sum())

    def violated_rows(self, x: Floats) -> Ints:
        """The linear rows that x breaks by more than rounding noise. Nothing else is looked at."""
        return np.flatnonzero(self.breaches(x))

    def breaches(self, points: Floats) -> Bools:
        """Whether each row is violated, at one point or at each of several."""
        activity = (self.rows @ points.T).T
        magnitude = (self._magnitudes @ np.abs(points).T).T
        continuous = (self._magnitudes @ np.abs(points * ~self.integer).T).T
        noise = CONTINUOUS_TOLERANCE * np.maximum(continuous, self._continuous_floors)
        excused = np.minimum(magnitude, MOST_EXCUSED_ENTRIES * self._least_entries)
        noise += ROW_TOLERANCE * excused + SUM_ERROR * magnitude
        is_exact = self._is_whole & (magnitude < LARGEST_EXACT)
        noise = np.where(is_exact, np.minimum(noise, 0.5), noise)
        return ~((activity >= self.row_lower - noise) & (activity <= self.row_upper + noise))

    @cached_property
    def _magnitudes(self) -> csr_array:
        return abs(self.rows)

    @cached_property
    def _least_entries(self) -> Floats:
        return self.linear_rows.extremes().least

    @cached_property
    def _is_whole(self) -> Bools:
        """The rows whose sums are whole and exact, so that missing a side by a unit is no rounding error."""
        rows = self.rows
        fractional = (rows.data != rows.data.round()) | ~self.integer[rows.indices]
        return sums_by(owners_of(rows.indptr), fractional, rows.shape[0]) == 0

    @cached_property
    def _continuous_floors(self) -> Floats:
        """The least size that a row with continuous variables counts as: 1, or its own if smaller."""
        sides = np.abs(np.nan_to_num([self.row_lower, self.row_upper], posinf=0, neginf=0)).max(axis=0)
        sizes = np.maximum(sides, self._magnitudes @ self.integer)
        has_continuous = self._magnitudes @ ~self.integer > 0
        return np.where(sizes > 0, np.minimum(sizes, 1), 1) * has_continuous
