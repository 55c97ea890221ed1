"""The configuration LP's master, as coordinates and linking rows of an augmented Lagrangian.

A binary outside the flows and matroids is *owned* by its first item and is simply that item's level, so an
assignment problem has one price per job. Every other item is a *copy*: a row of its own holds it equal to its
variable.

The coordinates are the items, then the variables, then a slack per dualised row. The linking rows are the
dualised rows, then the copies' rows, then one per term for the sum of its copies' loads, which lets their
prices move together.

Take two jobs on two machines, where a job loads both a machine's processor and its memory. There are 4
variables, 4 terms and 8 items. The processors' 4 items own the variables, and the memories' 4 are copies. So
the linking rows are the 2 jobs' rows, the 4 copies' rows and the 4 terms' sums, of which the processors' are
empty.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from pyomo_diseconomy.pricing.audit import sets_of
from pyomo_diseconomy.pricing.own_rows.checking import set_breaks_rows
from pyomo_diseconomy.pricing.requests import NO_SET, KnownSets
from pyomo_diseconomy.relaxation.bound import Certificate, Lagrangian, Range
from pyomo_diseconomy.relaxation.master.augmented import AugmentedLagrangian, MasterShape, Snapshot
from pyomo_diseconomy.relaxation.master.curvature import item_curvatures, presence, row_penalty_weights
from pyomo_diseconomy.relaxation.master.mixtures import SINGLE, Offers
from pyomo_diseconomy.structures.interface import Structure
from pyomo_diseconomy.structures.rounder import Mixture
from pyomo_diseconomy.support.arrays import Floats, Ints, joined, owners_of, starts_of, sums_by
from pyomo_diseconomy.support.linear_rows import typical_entries

# Keeps the penalty weight finite in the sum row of a term without copies.
LEAST_INVERSE = 1e-300


class MasterParams(NamedTuple):
    """The master's size and its first penalties.

    Attributes
    ----------
    spare_atoms, most_atoms
        A term has room for so many more configurations than it has items, up to a limit.
    first_penalty, near_penalty
        The penalty before any steering, and that for prices that are near the optimum.
    sum_weight
        The rows on sums of loads repeat the copies' own, so their penalty weights are only this part.
    """

    spare_atoms: int = 4
    most_atoms: int = 64
    first_penalty: float = 2.0
    near_penalty: float = 0.5
    sum_weight: float = 0.3


PARAMS = MasterParams()


class Copies(NamedTuple):
    """The items that are copies, and what is often needed of each."""

    item: Ints
    variable: Ints
    term: Ints
    weight: Floats
    price_range: Range


class Master:
    """Mixes the configurations and vertices found so far, and sets the prices at which to seek the next.

    Its blocks are the terms, and then the blocks of the structures.
    """

    def __init__(
        self, lagrangian: Lagrangian, x: Floats, prices: Floats, multipliers: Floats, is_near: bool
    ) -> None:
        instance = lagrangian.instance
        items = instance.items
        problem = instance.problem
        self.lagrangian = lagrangian
        self.instance = instance
        self._item_curvatures = item_curvatures(instance, x)
        self.variable_curvatures = sums_by(items.variable, self._item_curvatures, problem.size)

        first_item = np.full(problem.size, -1)
        first_item[items.variable[::-1]] = np.arange(len(items.variable))[::-1]
        outside_blocks = ~instance.decomposition.in_block
        is_owned = (first_item >= 0) & outside_blocks
        is_always_zero = (problem.lower == 0) & (problem.upper == 0)
        self._owned = np.flatnonzero(is_owned)
        self._owner = first_item[is_owned]
        self._unowned = np.flatnonzero(outside_blocks & ~is_owned & ~is_always_zero)
        self._copies = _copies_besides(self._owner, lagrangian)
        self._coordinate = len(items.variable) + np.arange(problem.size)
        self._coordinate[self._owned] = self._owner

        self._dualised_rows = slice(0, len(lagrangian.rows))
        self._copy_rows = slice(len(lagrangian.rows), len(lagrangian.rows) + len(self._copies.item))
        self._sum_rows = slice(self._copy_rows.stop, self._copy_rows.stop + instance.term_count)
        multipliers = joined([multipliers, prices[self._copies.item], np.zeros(instance.term_count)], float)
        penalty = PARAMS.near_penalty if is_near else PARAMS.first_penalty
        self.core = AugmentedLagrangian(self._shape(x), self._singles(x), multipliers, penalty)

    def evaluate(self, tolerance: float) -> Certificate:
        """The bound at the present prices, with the configurations and vertices that attain it."""
        lagrangian = self.lagrangian
        copies = self._copies
        by_row = self.core.prices
        multipliers = np.clip(by_row[self._dualised_rows], *lagrangian.multiplier_range)
        copy_prices = by_row[self._copy_rows] + copies.weight * by_row[self._sum_rows][copies.term]
        np.clip(copy_prices, *copies.price_range, out=copy_prices)
        lagrangian_costs = lagrangian.costs_at(multipliers, copies.variable, copy_prices)
        prices = copy_prices
        if len(self._owner):
            # An owner's price takes up all of its variable's cost.
            prices = np.empty(len(self.instance.items.variable))
            prices[copies.item] = copy_prices
            prices[self._owner] = -lagrangian_costs[self._owned]
            lagrangian_costs[self._owned] = 0
        return lagrangian.evaluate(prices, multipliers, lagrangian_costs, tolerance, self._unowned)

    def descend(self, certificate: Certificate, update: bool) -> None:
        """Take the certificate's configurations and vertices, and lower the augmented Lagrangian."""
        answers = certificate.priced.answers
        vertices = certificate.vertices
        items = self.instance.items
        offers = Offers(
            members=np.concatenate((certificate.priced.members, vertices.variables + len(items.variable))),
            at=np.concatenate((items.start[:-1], len(items.variable) + vertices.at)),
            size=np.concatenate((answers["size"], vertices.size)),
            cost=np.concatenate((answers["cost"], np.zeros(len(vertices.size)))),
        )
        self.core.descend(offers, update)

    def seed(self, x: Floats) -> None:
        """Give the terms the configurations of a whole point, which keeps the first residuals small."""
        instance = self.instance
        sets = sets_of(instance, x)
        loads = instance.problem.loads(x)
        costs = instance.curves.costs(np.arange(instance.term_count), loads)
        if len(instance.enforced.rows):
            for term in range(instance.term_count):
                if set_breaks_rows(instance, term, sets.items_of(term), loads[term]):
                    sets.size[term] = NO_SET
        self.core.take(Offers(sets.members, sets.at, sets.size, costs))

    def point(self) -> Floats:
        """The variables' levels. They keep the flows and matroids, and the other rows only nearly."""
        return self.core.levels()[self._coordinate]

    def mixture(self, block: int) -> list[tuple[float, Ints]]:
        """The (weight, items) of a term's atoms, or the (weight, variables) of a later block's."""
        shift = 0 if block < self.instance.term_count else len(self.instance.items.variable)
        return [(atom.weight, atom.coordinates - shift) for atom in self.core.atoms(block)]

    def block_mixtures(self) -> tuple[Mixture, ...]:
        """The mixture in each of `Decomposition.mixed`, over that block's own elements."""
        instance = self.instance
        mixtures = []
        element = np.zeros(instance.problem.size, np.int64)
        for block, variables in instance.decomposition.mixed:
            element[variables] = np.arange(len(variables))
            atoms = self.mixture(instance.term_count + block)
            mixtures.append([(weight, element[vertex]) for weight, vertex in atoms if weight > 0])
        return tuple(mixtures)

    def configurations(self) -> KnownSets:
        """All that are cached."""
        terms, sizes, members = self.core.cached(self.instance.term_count)
        return KnownSets(terms, starts_of(sizes)[:-1], sizes, members)

    def snapshot(self) -> Snapshot:
        """What `restore` needs to come back here."""
        return self.core.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to the snapshot, without the atoms that the Lagrangian's present bounds rule out."""
        moving = self.core.singles[: len(self._unowned)]
        moving["lower"] = self.lagrangian.lower[self._unowned]
        moving["upper"] = self.lagrangian.upper[self._unowned]
        self.core.restore(snapshot, self._allowed_atoms(snapshot))

    def _allowed_atoms(self, snapshot: Snapshot) -> Ints:
        """Those with no binary that is fixed at 0, and with all of their block's that are fixed at 1."""
        instance = self.instance
        items = instance.items
        lower, upper = self.lagrangian.lower, self.lagrangian.upper
        variable = np.concatenate((items.variable, np.arange(instance.problem.size)))[snapshot.members]
        atom = owners_of(starts_of(snapshot.atoms["size"]))
        banned = sums_by(atom, upper[variable] == 0, len(snapshot.atoms))
        forced = sums_by(atom, lower[variable] == 1, len(snapshot.atoms))
        by_term = sums_by(items.term, lower[items.variable], instance.term_count)
        by_block = [_forced_counts(each, lower) for each in instance.decomposition.with_blocks]
        required = joined([by_term, *by_block])
        return np.flatnonzero((banned == 0) & (forced == required[snapshot.blocks]))

    def _shape(self, x: Floats) -> MasterShape:
        instance = self.instance
        matrix = self._linking_matrix()
        linear = np.zeros(matrix.shape[0])
        linear[self._coordinate] = instance.problem.linear
        row_units = typical_entries(self.lagrangian.matrix)
        units = joined([row_units, np.ones(len(self._copies.item)), np.zeros(instance.term_count)], float)
        widths = [np.diff(instance.items.start)]
        rooms = [np.minimum(widths[0] + PARAMS.spare_atoms, PARAMS.most_atoms)]
        for each in instance.decomposition.with_blocks:
            widths.append(each.longest)
            rooms.append(np.full(len(each.longest), each.atoms_per_block))
        return MasterShape(matrix, linear, self._penalty_weights(x), units, joined(rooms), joined(widths))

    def _linking_matrix(self) -> csr_array:
        """Coordinates by linking rows."""
        dualised = self.lagrangian.matrix
        copies = self._copies
        first_slack = len(self.instance.items.variable) + self.instance.problem.size
        slacks = np.arange(dualised.shape[0])
        copy_rows = np.arange(self._copy_rows.start, self._copy_rows.stop)
        sum_rows = self._sum_rows.start + copies.term
        originals = self._coordinate[copies.variable]
        ones = np.ones(len(copies.item))
        # Each part is (coordinates, rows, values).
        parts = [
            (self._coordinate[dualised.indices], owners_of(dualised.indptr), dualised.data),
            (first_slack + slacks, slacks, -np.ones(len(slacks))),
            (originals, copy_rows, ones),
            (copies.item, copy_rows, -ones),
            (originals, sum_rows, copies.weight),
            (copies.item, sum_rows, -copies.weight),
        ]
        coordinates, rows, values = zip(*parts, strict=True)
        shape = first_slack + len(slacks), self._sum_rows.stop
        return coo_array((joined(values, float), (joined(coordinates), joined(rows))), shape).tocsr()

    def _penalty_weights(self, x: Floats) -> Floats:
        copies = self._copies
        count = self.instance.term_count
        by_row = row_penalty_weights(self.lagrangian.matrix, self.variable_curvatures, x)
        by_copy = self._item_curvatures[copies.item]
        # As for a dualised row, a harmonic mean.
        counted = presence(x[copies.variable])
        inverses = sums_by(copies.term, counted * copies.weight**2 / by_copy, count)
        by_sum = (
            PARAMS.sum_weight * sums_by(copies.term, counted, count) / np.maximum(inverses, LEAST_INVERSE)
        )
        return joined([by_row, by_copy, by_sum], float)

    def _singles(self, x: Floats) -> np.ndarray:
        """The coordinates that move alone: the variables in no term or block, and the slacks."""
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


def _copies_besides(owners: Ints, lagrangian: Lagrangian) -> Copies:
    items = lagrangian.instance.items
    is_copy = np.ones(len(items.variable), bool)
    is_copy[owners] = False
    item = np.flatnonzero(is_copy)
    lowest, highest = lagrangian.price_range
    price_range = Range(lowest[item], highest[item])
    return Copies(item, items.variable[item], items.term[item], items.weight[item], price_range)


def _forced_counts(structure: Structure, lower: Floats) -> Floats:
    """How many binaries with a lower bound of 1 each block's vertices must have."""
    if not structure.can_force:
        return np.zeros(len(structure.longest))
    return sums_by(structure.block_of(), lower[structure.variables], len(structure.longest))
