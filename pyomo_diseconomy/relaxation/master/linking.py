"""The augmented Lagrangian master, over cached columns, paths and bases.

A binary outside the flows and matroids is *owned* by its first item and is simply that item's level, so an
assignment problem has one price per job. Every other item is tied to its column by a link of its own. The
coordinates are the items, then the columns, then a slack per dualised row. The links are the dualised rows,
then the tied items, then one per term for the sum of its tied loads, which lets its prices move together.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array

from pyomo_diseconomy.pricing.own_rows.checking import breaks_rows
from pyomo_diseconomy.pricing.requests import KnownSets
from pyomo_diseconomy.relaxation.bound import Certificate, Lagrangian
from pyomo_diseconomy.relaxation.master.augmented import AugmentedLagrangian, Shape, Snapshot
from pyomo_diseconomy.relaxation.master.mixtures import SINGLE, Offers
from pyomo_diseconomy.relaxation.master.stiffness import (
    ABSENT,
    item_curvatures,
    row_stiffness,
)
from pyomo_diseconomy.structures.interface import Structure
from pyomo_diseconomy.support.arrays import Floats, Ints, joined, owners_of, starts_of, sums_by
from pyomo_diseconomy.support.linear_rows import typical_entries

ATOMS_PER_TERM = 64
FIRST_PENALTY = 2.0
# The links on sums of loads repeat the items' own, so they are kept softer.
SUM_STIFFNESS = 0.3


class Master:
    def __init__(self, lagrangian: Lagrangian, x: Floats, prices: Floats, multipliers: Floats) -> None:
        self.lagrangian = lagrangian
        self.instance = lagrangian.instance
        items = self.instance.items
        problem = self.instance.problem
        first_item = np.full(problem.size, -1)
        first_item[items.variable[::-1]] = np.arange(len(items.variable))[::-1]
        owned = (first_item >= 0) & ~self.instance.decomposition.in_block
        self._owned = np.flatnonzero(owned)
        self._owner = first_item[owned]
        self._unowned = np.flatnonzero(
            ~owned & ~self.instance.decomposition.in_block & ((problem.lower != 0) | (problem.upper != 0))
        )
        is_tied = np.ones(len(items.variable), bool)
        is_tied[self._owner] = False
        self._tied = np.flatnonzero(is_tied)
        self._tied_variable = items.variable[self._tied]
        self._tied_term = items.term[self._tied]
        self._tied_weight = items.weight[self._tied]
        self._tied_range = tuple(end[self._tied] for end in lagrangian.price_range)
        self._coordinate = len(items.variable) + np.arange(problem.size)
        self._coordinate[self._owned] = self._owner
        self._rows = slice(0, len(lagrangian.rows))
        self._ties = slice(self._rows.stop, self._rows.stop + len(self._tied))
        self._sums = slice(self._ties.stop, self._ties.stop + self.instance.term_count)
        self.curvatures = item_curvatures(self.instance, x)
        multipliers = joined([multipliers, prices[self._tied], np.zeros(self.instance.term_count)], float)
        self.core = AugmentedLagrangian(
            self._shape(x), self._single_coordinates(x), multipliers, FIRST_PENALTY
        )

    def evaluate(self, tolerance: float) -> Certificate:
        """The bound at the present prices, with the columns and vertices that would improve the master."""
        lagrangian = self.lagrangian
        price = self.core.prices
        multipliers = np.clip(price[self._rows], *lagrangian.signs)
        tied = price[self._ties] + self._tied_weight * price[self._sums][self._tied_term]
        np.clip(tied, *self._tied_range, out=tied)
        lagrangian_costs = lagrangian.costs_at(multipliers, self._tied_variable, tied)
        if len(self._owner):
            prices = np.empty(len(self.instance.items.variable))
            prices[self._tied] = tied
            prices[self._owner] = -lagrangian_costs[self._owned]
            lagrangian_costs[self._owned] = 0
        return lagrangian.evaluate(
            prices if len(self._owner) else tied, multipliers, lagrangian_costs, tolerance, self._unowned
        )

    def descend(self, certificate: Certificate, update: bool) -> None:
        """Take the certificate's columns and vertices, and lower the augmented Lagrangian."""
        answers = certificate.priced.answers
        vertices = certificate.vertices
        items = self.instance.items
        offers = Offers(
            np.concatenate((certificate.priced.members, vertices.variables + len(items.variable))),
            np.concatenate((items.start[:-1], len(items.variable) + vertices.at)),
            np.concatenate((answers["size"], vertices.size)),
            np.concatenate((answers["cost"], np.zeros(len(vertices.size)))),
        )
        self.core.descend(offers, update)

    def seed(self, x: Floats) -> None:
        """Give the terms the columns of a whole point, which spares the first rounds wild residuals."""
        items = self.instance.items
        count = self.instance.term_count
        used = np.flatnonzero(x[items.variable])
        sizes = np.bincount(items.term[used], minlength=count)
        costs = self.instance.curves.costs(np.arange(count), self.instance.problem.loads(x))
        at = starts_of(sizes)
        loads = self.instance.problem.loads(x)
        for term in range(count) if len(self.instance.enforced.rows) else ():
            inside = used[at[term] : at[term + 1]]
            if breaks_rows(
                self.instance, term, inside, np.ones((1, len(inside)), bool), loads[term : term + 1]
            )[0]:
                sizes[term] = -1
        self.core.take(Offers(used, at[:-1], sizes, costs))

    def point(self) -> Floats:
        """The columns' levels. They keep the flows and matroids, and the other rows only nearly."""
        return self.core.levels()[self._coordinate]

    def mixture(self, block: int) -> list[tuple[float, Ints]]:
        """The (weight, items) of a term, or the (weight, columns) of a later block."""
        shift = 0 if block < self.instance.term_count else len(self.instance.items.variable)
        return [(weight, members - shift) for weight, _, members in self.core.atoms(block)]

    def configurations(self) -> KnownSets:
        """All that are cached."""
        terms, sizes, members = self.core.cached(self.instance.term_count)
        return KnownSets(terms, starts_of(sizes)[:-1], sizes, members)

    def snapshot(self) -> Snapshot:
        return self.core.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to the snapshot, without the atoms that the Lagrangian's present bounds rule out."""
        lagrangian = self.lagrangian
        items = self.instance.items
        decomposition = self.instance.decomposition
        lower, upper = (
            np.concatenate((end[items.variable], end)) for end in (lagrangian.lower, lagrangian.upper)
        )
        atom = owners_of(starts_of(snapshot.atoms["size"]))
        count = len(snapshot.atoms)
        banned, forced = (sums_by(atom, is_so[snapshot.members], count) for is_so in (upper == 0, lower == 1))
        by_term = sums_by(items.term, lagrangian.lower[items.variable], self.instance.term_count)
        by_block = [_forced_counts(each, lagrangian.lower) for each in decomposition.with_blocks]
        required = joined([by_term, *by_block])
        moving = self.core.singles[: len(self._unowned)]
        moving["lower"], moving["upper"] = lagrangian.lower[self._unowned], lagrangian.upper[self._unowned]
        self.core.restore(snapshot, np.flatnonzero((banned == 0) & (forced == required[snapshot.blocks])))

    def _shape(self, x: Floats) -> Shape:
        instance = self.instance
        matrix = self._link_matrix()
        widths = np.diff(self.instance.items.start)
        linear = np.zeros(matrix.shape[0])
        linear[self._coordinate] = instance.problem.linear
        units = [typical_entries(self.lagrangian.matrix), np.ones(len(self._tied)), np.zeros(len(widths))]
        structures = instance.decomposition.with_blocks
        rooms = [np.minimum(widths + 4, ATOMS_PER_TERM)]
        rooms += [np.full(len(each.longest), each.atoms_per_block) for each in structures]
        widths = joined([widths, *(each.longest for each in structures)])
        return Shape(matrix, linear, self._stiffness(x), joined(units, float), joined(rooms), widths)

    def _link_matrix(self) -> csr_array:
        """Coordinates by links."""
        rows = self.lagrangian.matrix
        tied = self._tied
        first_slack = len(self.instance.items.variable) + self.instance.problem.size
        slacks = np.arange(rows.shape[0])
        ties = np.arange(self._ties.start, self._ties.stop)
        sums = self._sums.start + self._tied_term
        variables = self._coordinate[self._tied_variable]
        ones = np.ones(len(tied))
        coordinates = joined(
            [self._coordinate[rows.indices], first_slack + slacks, variables, tied, variables, tied]
        )
        links = joined([owners_of(rows.indptr), slacks, ties, ties, sums, sums])
        values = joined(
            [rows.data, -np.ones(len(slacks)), ones, -ones, self._tied_weight, -self._tied_weight], float
        )
        return coo_array((values, (coordinates, links)), (first_slack + len(slacks), self._sums.stop)).tocsr()

    def _stiffness(self, x: Floats) -> Floats:
        instance = self.instance
        tied = self.curvatures[self._tied]
        by_row = row_stiffness(
            self.lagrangian.matrix, sums_by(instance.items.variable, self.curvatures, len(x)), x
        )
        presence = x[self._tied_variable] + ABSENT
        count = instance.term_count
        give = sums_by(self._tied_term, presence * self._tied_weight**2 / tied, count)
        by_sum = SUM_STIFFNESS * sums_by(self._tied_term, presence, count) / np.maximum(give, 1e-300)
        return joined([by_row, tied, by_sum], float)

    def _single_coordinates(self, x: Floats) -> np.ndarray:
        lagrangian = self.lagrangian
        moving = self._unowned
        singles = np.zeros(len(moving) + len(lagrangian.rows), SINGLE)
        slacks = len(self.instance.items.variable) + len(x) + np.arange(len(lagrangian.rows))
        singles["coordinate"] = joined([self._coordinate[moving], slacks])
        singles["lower"] = joined([lagrangian.lower[moving], lagrangian.row_lower], float)
        singles["upper"] = joined([lagrangian.upper[moving], lagrangian.row_upper], float)
        singles["level"] = np.clip(
            joined([x[moving], lagrangian.matrix @ x], float), singles["lower"], singles["upper"]
        )
        return singles


def _forced_counts(structure: Structure, lower: Floats) -> Floats:
    """How many binaries with a lower bound of 1 each block's vertices must have."""
    if not structure.can_force:
        return np.zeros(len(structure.longest))
    return sums_by(structure.block_of(), lower[structure.variables], len(structure.longest))
