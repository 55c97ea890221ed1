"""What the relaxation and the search both need of a problem."""

from functools import cached_property

import numpy as np

from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Problem
from pyomo_diseconomy.core.tabulation.evaluation import EPSILON, tangents_at
from pyomo_diseconomy.core.tabulation.tables import onto_lattice, tabulate
from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.pricing.requests import FREE
from pyomo_diseconomy.pricing.terms.enforcement import allowed_excess, enforce_in_pricing, is_unlimited_below
from pyomo_diseconomy.pricing.terms.items import TERM, Knapsacks
from pyomo_diseconomy.structures.decomposition import Decomposition
from pyomo_diseconomy.structures.following import find_followers
from pyomo_diseconomy.structures.groups.counting import row_units
from pyomo_diseconomy.structures.moves.followers import Followers
from pyomo_diseconomy.structures.rows import binding_rows
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, sums_by

# A term is *wide* if its weights add up to this many times its lightest.
WIDE = 1e7
# Whole numbers add up without rounding error below this.
EXACT_SUMS = 2.0**53
# The share of the magnitudes summed that is taken off a bound, against rounding error.
SAFETY = 1e-13
# A marginal cost is a difference quotient over this part of the load to either side.
SLOPE_REACH = 1e-4
# A limit must lie this far inside a term's natural range, relative to its end, to count as a limit.
INSIDE = 1e-12


class Instance:
    """A problem and its structure, with the arrays that kernels read. Nothing here changes after it is built.

    Attributes
    ----------
    row_lower, row_upper
        The rows' sides, infinite where they cannot bind.
    enforced
        The side rows that pricing enforces.
    knapsacks
        The terms and their items, as pricing kernels read them.
    """

    def __init__(self, problem: Problem, decomposition: Decomposition) -> None:
        self.problem = problem
        self.decomposition = decomposition
        self.groups = decomposition.groups
        self.items = problem.items
        self.curves = tabulate(problem.terms)
        rows = binding_rows(problem)
        self.row_lower = rows.lower
        self.row_upper = rows.upper
        self.enforced = enforce_in_pricing(problem, decomposition, rows)
        self.knapsacks = self._knapsacks()

    @property
    def term_count(self) -> int:
        return len(self.problem.terms)

    @cached_property
    def term_counts(self) -> Ints:
        """The number of terms that each variable is in."""
        return np.bincount(self.items.variable, minlength=self.problem.size)

    @cached_property
    def has_copies(self) -> bool:
        """Whether some variable is in several terms."""
        return bool(self.term_counts.max(initial=0) > 1)

    @cached_property
    def most_items(self) -> int:
        """The most items in one term."""
        return int(np.diff(self.items.start).max(initial=0))

    @cached_property
    def has_own_rows(self) -> Bools:
        """For each term, whether pricing enforces rows in it that are more than limits on its load."""
        return np.diff(self.enforced.own.row_start) > 0

    @cached_property
    def followers(self) -> Followers:
        """The variables whose best values follow from the others."""
        return find_followers(self.problem, self.decomposition)

    @cached_property
    def side_row_units(self) -> Floats:
        """What one move typically does to each of the followers' side rows."""
        return row_units(self.followers.side_rows.matrix, self.groups)

    def slopes(self, loads: Floats) -> Floats:
        """Each term's marginal cost at its load."""
        terms = np.arange(self.term_count)
        reach = SLOPE_REACH * np.maximum(np.abs(loads), self.lightest)
        slopes, is_blurred = self._chords(terms, loads, reach)
        # Where weights span many powers of ten, the cost of the light ones drowns in rounding error.
        terms = terms[is_blurred & self.knapsacks.terms["wide"]]
        while len(terms := terms[reach[terms] < self.knapsacks.terms["usual_weight"][terms]]):
            reach[terms] /= SLOPE_REACH
            slopes[terms], is_blurred = self._chords(terms, loads[terms], reach[terms])
            terms = terms[is_blurred]
        return slopes

    def _chords(self, terms: Ints, loads: Floats, reach: Floats) -> tuple[Floats, Bools]:
        """Their slopes, and whether rounding error is a fair part of each."""
        lowest = self.curves.heads["lowest"][terms]
        highest = self.curves.heads["highest"][terms]
        left = np.clip(loads - reach, lowest, np.maximum(highest - reach, lowest))
        # The two must differ even where a curve's range is a single load.
        past_left = left + 1e-3 * reach
        right = np.clip(loads + reach, past_left, np.maximum(highest, past_left))
        costs, noise = self.curves.costs_and_noise(terms, left)
        rise = self.curves.costs(terms, right) - costs
        return rise / (right - left), SLOPE_REACH * np.abs(rise) < noise

    def tangents(self, rates: Floats) -> tuple[Floats, Floats]:
        """For each term, the load that minimises cost - rate * load, and that minimum."""
        loads = np.empty(self.term_count)
        heights = np.empty(self.term_count)
        terms = self.knapsacks.terms
        tangents_at(self.curves, rates.copy(), terms["low"].copy(), terms["high"].copy(), loads, heights)
        return loads, heights

    def cost(self, x: Floats) -> float:
        """`problem.cost`, but quick, and short of what a curve's `truth` adds."""
        terms = self.curves.costs(np.arange(self.term_count), self.problem.loads(x))
        return float(self.problem.constant + (self.problem.linear * x).sum() + terms.sum())

    def least_cost(self) -> float:
        """The bound that needs no prices: every term and every variable at its own best."""
        problem = self.problem
        costly = np.flatnonzero(problem.linear)
        ends = np.where(problem.linear > 0, problem.lower, problem.upper)[costly]
        parts = np.append(self.least_costs, problem.linear[costly] * ends)
        parts = np.append(parts, problem.constant)
        return float(parts.sum() - SAFETY * np.abs(parts).sum())

    def is_feasible(self, x: Floats) -> bool:
        """Whether x keeps the bounds, the integrality, the rows and the structures without rows."""
        problem = self.problem
        is_within = (x >= problem.lower) & (x <= problem.upper)
        is_whole = (x == x.round()) | ~problem.integer
        if not (is_within & is_whole).all() or len(problem.violated_rows(x)):
            return False
        return all(each.contains(x) for each in self.decomposition.implicit)

    @cached_property
    def least_costs(self) -> Floats:
        """The least that each term can cost."""
        loads, least = self.tangents(np.zeros(self.term_count))
        # A sum of weights may miss the multiple of their step that it stands for.
        terms = np.arange(self.term_count)
        knapsacks = self.knapsacks.terms
        sizes = np.abs(loads) - 2 * self.emptiest
        error = knapsacks["rounding"] * sizes * (self.curves.heads["step"] > 0)
        left = self.curves.costs(terms, loads - error)
        middle = self.curves.costs(terms, loads)
        right = self.curves.costs(terms, loads + error)
        return least - np.maximum(np.abs(left - middle), np.abs(right - middle))

    @cached_property
    def lightest(self) -> Floats:
        """Each term's least weight in magnitude, other than 0."""
        sizes = np.abs(self.items.weight)
        return np.minimum.reduceat(np.where(sizes > 0, sizes, np.inf), self.items.start[:-1])

    @cached_property
    def emptiest(self) -> Floats:
        """Each term's load with its negative items alone."""
        return sums_by(self.items.term, np.minimum(self.items.weight, 0), self.term_count)

    def _knapsacks(self) -> Knapsacks:
        items = self.items
        problem = self.problem
        terms = np.zeros(self.term_count, TERM)
        terms["first"], terms["end"] = items.start[:-1], items.start[1:]
        counts = np.diff(items.start)
        magnitudes = sums_by(items.term, np.abs(items.weight), len(terms))
        terms["usual_weight"] = magnitudes / counts
        terms["wide"] = magnitudes > WIDE * self.lightest
        is_whole = sums_by(items.term, items.weight != items.weight.round(), len(terms)) == 0
        terms["rounding"] = np.where(is_whole & (magnitudes < EXACT_SUMS), 0, EPSILON * (counts + 10))
        self._set_ranges(terms, magnitudes)
        unlimited_below = is_unlimited_below(self.enforced.low, self.emptiest)
        never_falls = np.array([term.minorant_never_falls for term in problem.terms], bool)
        terms["rising"] = unlimited_below & never_falls
        floor = np.where(unlimited_below[items.term], self._least_added_costs(), -np.inf)
        fixed = np.where(problem.lower == problem.upper, problem.lower, FREE)[items.variable].astype(np.int64)
        return Knapsacks(terms, items.weight, floor, fixed)

    def _least_added_costs(self) -> Floats:
        """What each item surely adds to its term's emptiest load's cost, and by convexity to any other's."""
        items = self.items
        least, least_noise = self.curves.costs_and_noise(np.arange(self.term_count), self.emptiest)
        loads = self.emptiest[items.term] + np.abs(items.weight)
        alone, alone_noise = self.curves.costs_and_noise(items.term, loads)
        return alone - alone_noise - (least + least_noise)[items.term]

    def _set_ranges(self, terms: np.ndarray, magnitudes: Floats) -> None:
        """The ranges hold every load that the check of a solution could let pass."""
        low, high = self.enforced.low, self.enforced.high
        emptiest = self.emptiest
        fullest = sums_by(self.items.term, self.items.weight.clip(0), len(terms))
        # Where weights cancel, a row's tolerance is relative to them and not to its side.
        cancelling = allowed_excess(magnitudes, self.lightest)
        cancelling *= (emptiest < 0) & (fullest > 0)
        terms["low"] = low - ROW_TOLERANCE * np.abs(low) - cancelling * (low > emptiest * (1 - INSIDE))
        terms["high"] = high + ROW_TOLERANCE * np.abs(high) + cancelling * (high < fullest * (1 - INSIDE))
        for term, step in enumerate(self.curves.heads["step"].tolist()):
            if step:
                terms["low"][term], terms["high"][term] = onto_lattice(low[term], high[term], step)
                terms["slack"][term] = step / 2
        if (terms["low"] > terms["high"] + terms["slack"]).any():
            raise InfeasibleError("the rows leave one of the loads no value that its weights can make")
