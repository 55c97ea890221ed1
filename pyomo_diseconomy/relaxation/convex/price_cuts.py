"""The convex relaxation with cuts on the variables themselves, which know that large items cannot be split.

It suits many terms on few variables, and weights over many powers of ten, whose loads no solver could sum.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from pyomo_diseconomy.pricing.instance import SAFETY, Instance
from pyomo_diseconomy.relaxation.convex.cutting_planes import MOST_MOVES, ConvexLp
from pyomo_diseconomy.support.arrays import Floats, owners_of, sums_by
from pyomo_diseconomy.support.linear_rows import LinearRows
from pyomo_diseconomy.support.program import Program


class PriceCutParams(NamedTuple):
    """How the cuts are summed, placed and kept.

    Attributes
    ----------
    bundles, entries_per_round
        Terms are summed into bundles that each get a cut: into so many, or more if the entries allow.
    step
        Cuts are made this part of the way from the best point so far to the LP's, which steadies them.
    most_rounds_kept, patience
        Past so many rounds' cuts, those go that have had no multiplier for so many rounds.
    """

    bundles: int = 8
    entries_per_round: int = 1_000
    step: float = 0.4
    most_rounds_kept: int = 40
    patience: int = 15


PARAMS = PriceCutParams()

# A cut's place in the LP, its bundle, the round that made it, the last in which it had a multiplier, and its
# intercept with the magnitudes that went into that and into its prices.
CUT = np.dtype(
    [(name, np.int64) for name in ("row", "bundle", "round", "used")]
    + [("intercept", float), ("magnitude", float)]
)


class Proof(NamedTuple):
    """A solution costs at least the `bound`, plus the `costs` of the variables off their best ends."""

    bound: float
    costs: Floats


def suits_price_cuts(instance: Instance) -> bool:
    """Whether these cuts are better than a column for each load."""
    is_dense = instance.term_count > instance.problem.size and instance.most_items > PARAMS.bundles
    return bool(is_dense or instance.knapsacks.terms["wide"].any())


class PriceCuts(ConvexLp):
    """Each bundle's cost is a column, counted in moves from the least that it can be."""

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """Keep to these bounds on the variables from now on."""
        self._lp.set_bounds(lower, upper)
        self._centre_cost = np.inf
        self.value = -np.inf

    def prices(self) -> Floats:
        cuts = self._cuts
        weights = self._weights()
        item_bundle = self._bundle_of[self.instance.items.term]
        prices = np.zeros(len(item_bundle))
        for number in np.unique(cuts["round"][weights > 0]).tolist():
            by_bundle = sums_by(cuts["bundle"], weights * (cuts["round"] == number), len(self._floors))
            theirs = by_bundle[item_bundle]
            prices += theirs * np.where(theirs > 0, self._minorants.at(self._rates[number]).prices, 0)
        return prices

    def proof(self, lower: Floats, upper: Floats) -> Proof:
        """What the last duals prove within these finite bounds, by our own sums."""
        instance = self.instance
        problem = instance.problem
        cuts = self._cuts
        weights = self._weights()
        multipliers = self.multipliers()
        sides = np.where(multipliers > 0, instance.row_upper, instance.row_lower)
        rows = np.flatnonzero(np.isfinite(sides) & (multipliers != 0))
        matrix = problem.rows[rows]

        costs = problem.linear + weights @ self._matrix + multipliers[rows] @ matrix
        unweighted = 1 - sums_by(cuts["bundle"], weights, len(self._floors))
        parts = np.concatenate((
            [problem.constant],
            weights * cuts["intercept"],
            unweighted * self._floors,
            -multipliers[rows] * sides[rows],
            costs * np.where(costs > 0, lower, upper),
        ))  # fmt: skip
        reach = np.maximum(np.abs(lower), np.abs(upper))
        magnitude = np.abs(parts).sum() + weights @ cuts["magnitude"] + np.abs(instance.least_costs).sum()
        magnitude += (np.abs(problem.linear) + np.abs(multipliers[rows]) @ abs(matrix)) @ reach
        bound = parts.sum() - (SAFETY + self._summing_error) * magnitude
        return Proof(float(bound) if bound < np.inf else -np.inf, costs)

    def _add_terms(self, program: Program) -> None:
        instance = self.instance
        size = instance.problem.size
        if len(instance.items.term) <= PARAMS.bundles * size:
            count = instance.term_count
        else:
            count = min(max(PARAMS.bundles, PARAMS.entries_per_round // size), instance.term_count)
        self._bundle_of = np.arange(instance.term_count) * count // instance.term_count
        self._floors = sums_by(self._bundle_of, instance.least_costs, count)
        self._move_cost *= instance.term_count / count
        program.add_constant(self._floors.sum())
        self._costs = program.add_columns(np.full(count, self._move_cost), 0, np.inf)
        self._summing_error = np.finfo(float).eps * (instance.term_count + instance.most_items)

        # Each item's entry among those of one round's cuts.
        keys = self._bundle_of[instance.items.term] * size + instance.items.variable
        keys, self._entry_of = np.unique(keys, return_inverse=True)
        self._entry_bundle, self._entry_variable = np.divmod(keys, size)
        self._cuts = np.zeros(0, CUT)
        self._matrix = csr_array((0, size))
        self._rates: dict[int, Floats] = {}
        self._round = 0
        self._centre = self.x
        self._centre_cost = np.inf

    def _add_first_cuts(self) -> None:
        self._cut_at(self.x, np.full(len(self._floors), -np.inf), 0.0)

    def _add_cuts(self, values: Floats, tolerance: float) -> bool:
        self._cuts["used"][self._weights() > 0] = self._round
        if self._centre_cost - self.value <= tolerance:
            return True
        self._drop_idle_cuts()
        claimed = self._floors + self._move_cost * values[self._costs]
        # The centre has a cost only once it is a point of the present LP.
        steps = (PARAMS.step, 1.0) if self._centre_cost < np.inf else (1.0,)
        for step in steps:
            point = self._centre + step * (self.x - self._centre)
            count = len(self._cuts)
            cost = self._cut_at(point, claimed, tolerance)
            if cost < self._centre_cost:
                self._centre = point
                self._centre_cost = cost
            if len(self._cuts) > count:
                return False
        return True

    def _cut_at(self, point: Floats, claimed: Floats, tolerance: float) -> float:
        """Add those of the point's cuts that the LP's costs at `x` break. Returns its cost by them."""
        instance = self.instance
        problem = instance.problem
        count = len(self._floors)
        rates = instance.slopes(self._minorants.loads_at(point))
        prices, intercepts = self._minorants.at(rates)
        intercept = sums_by(self._bundle_of, intercepts, count)
        entries = sums_by(self._entry_of, prices, len(self._entry_bundle))
        sizes = np.abs(intercepts) + np.add.reduceat(np.abs(prices), instance.items.start[:-1])

        matrix = csr_array((entries, (self._entry_bundle, self._entry_variable)), (count, problem.size))
        cost = problem.constant + problem.linear @ point + (intercept + matrix @ point).sum()
        # A price that is lower makes a cut weaker, but a negative one cannot be raised.
        np.minimum(matrix.data, MOST_MOVES * self._move_cost, out=matrix.data)
        too_steep = (
            sums_by(owners_of(matrix.indptr), ~(matrix.data > -MOST_MOVES * self._move_cost), count) > 0
        )
        is_broken = (intercept + matrix @ self.x - claimed) * count > tolerance
        bundles = np.flatnonzero(is_broken & ~too_steep & np.isfinite(intercept))

        self._round += 1
        cuts = np.zeros(len(bundles), CUT)
        cuts["bundle"] = bundles
        cuts["round"] = cuts["used"] = self._round
        cuts["intercept"] = intercept[bundles]
        cuts["magnitude"] = sums_by(self._bundle_of, sizes, count)[bundles]
        self._file(cuts, matrix[bundles])
        self._rates[self._round] = rates
        return float(cost)

    def _file(self, cuts: np.ndarray, matrix: csr_array) -> None:
        count = len(cuts)
        columns = csr_array(
            (np.full(count, self._move_cost), cuts["bundle"], np.arange(count + 1)),
            (count, len(self._floors)),
        )
        rows = csr_array(hstack((-matrix, columns), "csr"))
        rows.eliminate_zeros()
        lower = cuts["intercept"] - self._floors[cuts["bundle"]]
        cuts["row"] = self._add_rows(LinearRows(rows, lower, np.full(count, np.inf)))
        self._cuts = np.concatenate((self._cuts, cuts))
        self._matrix = csr_array(vstack((self._matrix, matrix), "csr"))

    def _drop_idle_cuts(self) -> None:
        if len(self._cuts) <= PARAMS.most_rounds_kept * len(self._floors):
            return
        is_kept = self._cuts["used"] > self._round - PARAMS.patience
        dropped = self._cuts["row"][~is_kept]
        self._lp.drop_rows(dropped)
        self._duals = np.delete(self._padded_duals(), dropped)
        self._sources = np.delete(self._sources, dropped)
        self._cuts = self._cuts[is_kept]
        self._cuts["row"] -= np.searchsorted(dropped, self._cuts["row"])
        self._matrix = self._matrix[np.flatnonzero(is_kept)]
        self._rates = {number: self._rates[number] for number in set(self._cuts["round"].tolist())}

    def _weights(self) -> Floats:
        """The cuts' multipliers, which add up to 1 at most in each bundle."""
        bundle = self._cuts["bundle"]
        weights = self._padded_duals()[self._cuts["row"]].clip(0)
        return weights / np.maximum(sums_by(bundle, weights, len(self._floors)), 1)[bundle]
