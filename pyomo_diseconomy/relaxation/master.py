"""The augmented Lagrangian master, over cached columns, paths and bases.

A binary outside the flows and matroids is *owned* by its first item and is simply that item's level, so an
assignment problem has one price per job. Every other item is tied to its column by a link of its own. The
coordinates are the items, then the columns, then a slack per dualised row. The links are the dualised rows,
then the tied items, then one per term for the sum of its tied loads, which lets its prices move together.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from pyomo_diseconomy.arrays import Floats, Ints, joined, owners_of, spans, starts_of, sums_by
from pyomo_diseconomy.kernels.mixtures import ATOM, BLOCK, SINGLE, Links, Mixtures, Offers, sweep
from pyomo_diseconomy.relaxation.bound import Certificate, Lagrangian
from pyomo_diseconomy.relaxation.stiffness import ABSENT, item_bends, row_stiffness, typical_entries

ATOMS_PER_TERM = 64
ATOMS_PER_FLOW = 16
ATOMS_PER_MATROID = 256
FIRST_PENALTY = 2.0
# The links on sums of loads repeat the items' own, so they are kept softer.
SUM_STIFFNESS = 0.3


class Snapshot(NamedTuple):
    """The master's multipliers and mixtures: its atoms in use, each with its block, and their members in a row."""

    multipliers: Floats
    penalty: float
    levels: Floats
    blocks: Ints
    atoms: np.ndarray
    members: Ints


class Master:
    def __init__(self, lagrangian: Lagrangian, x: Floats, prices: Floats, multipliers: Floats) -> None:
        self.lagrangian, self.instance = lagrangian, lagrangian.instance
        items, problem = self.instance.items, self.instance.problem
        first_item = np.full(problem.size, -1)
        first_item[items.column[::-1]] = np.arange(len(items.column))[::-1]
        owned = (first_item >= 0) & ~self.instance.in_block
        self._owned, self._owner = np.flatnonzero(owned), first_item[owned]
        self._unowned = np.flatnonzero(
            ~owned & ~self.instance.in_block & ((problem.lower != 0) | (problem.upper != 0))
        )
        is_tied = np.ones(len(items.column), bool)
        is_tied[self._owner] = False
        self._tied = np.flatnonzero(is_tied)
        self._tied_column, self._tied_term = items.column[self._tied], items.term[self._tied]
        self._tied_weight = items.weight[self._tied]
        self._tied_range = tuple(end[self._tied] for end in lagrangian.price_range)
        self._coordinate = len(items.column) + np.arange(problem.size)
        self._coordinate[self._owned] = self._owner
        self._rows = slice(0, len(lagrangian.rows))
        self._ties = slice(self._rows.stop, self._rows.stop + len(self._tied))
        self._sums = slice(self._ties.stop, self._ties.stop + self.instance.term_count)
        self.penalty = FIRST_PENALTY
        self.bends = item_bends(self.instance, x)
        self._matrix = self._link_matrix()
        self.multipliers = joined(
            [multipliers, prices[self._tied], np.zeros(self.instance.term_count)], float
        )
        linear = np.zeros(self._matrix.shape[0])
        linear[self._coordinate] = problem.linear
        indices = self._matrix.indptr.astype(np.int64), self._matrix.indices.astype(np.int64)
        state = self.multipliers.copy(), np.zeros(len(self.multipliers))
        self._links = Links(*indices, self._matrix.data, linear, self._stiffness(x), *state)
        units = (
            typical_entries(lagrangian.matrix),
            np.ones(len(self._tied)),
            np.zeros(self.instance.term_count),
        )
        self._misfit_rates = self._links.stiffness * joined(units, float)
        self._singles = self._single_coordinates(x)
        self._mixtures = self._empty_mixtures()
        self._offer_at = joined(
            [items.start[:-1], len(items.column) + starts_of(lagrangian.oracle.longest)[:-1]]
        )

    def evaluate(self, tolerance: float) -> Certificate:
        """The bound at the present prices, with the columns and vertices that would improve the master."""
        lagrangian, price = self.lagrangian, self._links.price
        multipliers = np.clip(price[self._rows], *lagrangian.signs)
        tied = price[self._ties] + self._tied_weight * price[self._sums][self._tied_term]
        np.clip(tied, *self._tied_range, out=tied)
        reduced = lagrangian.reduced_costs(multipliers, self._tied_column, tied)
        if len(self._owner):
            prices = np.empty(len(self.instance.items.column))
            prices[self._tied], prices[self._owner] = tied, -reduced[self._owned]
            reduced[self._owned] = 0
        return lagrangian.evaluate(
            prices if len(self._owner) else tied, multipliers, reduced, tolerance, self._unowned
        )

    def descend(self, certificate: Certificate, passes: int) -> None:
        """Take the certificate's columns and vertices, and lower the augmented Lagrangian."""
        answers, vertices = certificate.priced.answers, certificate.vertices
        offers = Offers(
            np.concatenate((certificate.priced.columns, vertices.columns + len(self.instance.items.column))),
            self._offer_at,
            np.concatenate((answers["size"], vertices.size)),
            np.concatenate((answers["cost"], np.zeros(len(vertices.size)))),
        )
        sweep(self._mixtures, self._singles, self._links, offers, self.penalty, passes)

    def update_multipliers(self) -> None:
        price = self._links.price
        step = price - self.multipliers
        self.multipliers[:] = price
        price += step

    def measure(self) -> tuple[float, float]:
        """The Lagrangian at the mixtures, and about what it would cost to clear their residuals.

        Also clears the rounding error that the prices have gathered.
        """
        links, atoms = self._links, self._live_atoms()
        residual = self._matrix.T @ self._levels()
        links.price[:] = self.multipliers + self.penalty * links.stiffness * residual
        single_costs = links.linear[self._singles["coordinate"]] * self._singles["level"]
        cost = self.instance.problem.constant + (atoms["cost"] * atoms["weight"]).sum() + single_costs.sum()
        return float(cost + (links.price * residual).sum()), float(
            (self._misfit_rates * np.abs(residual)).sum()
        )

    def set_penalty(self, penalty: float) -> None:
        self._links.price[:] = self.multipliers + (self._links.price - self.multipliers) * (
            penalty / self.penalty
        )
        self.penalty = penalty

    def point(self) -> Floats:
        """The columns' levels. They keep the flows and matroids, and the other rows only nearly."""
        return self._levels()[self._coordinate]

    def mixture(self, block: int) -> Iterator[tuple[float, Ints]]:
        """The (weight, items) of a term, or the (weight, columns) of a later block."""
        first, count = self._mixtures.blocks[block][["first", "count"]].tolist()
        shift = 0 if block < self.instance.term_count else len(self.instance.items.column)
        for at, size, weight in self._mixtures.atoms[first : first + count][
            ["at", "size", "weight"]
        ].tolist():
            yield weight, self._mixtures.members[at : at + size] - shift

    def snapshot(self) -> Snapshot:
        atoms = self._live_atoms()
        used = atoms["weight"] > 0
        blocks = owners_of(starts_of(self._mixtures.blocks["count"]))[used]
        members = self._mixtures.members[spans(atoms["at"][used], atoms["size"][used])]
        return Snapshot(
            self.multipliers.copy(), self.penalty, self._singles["level"].copy(), blocks, atoms[used], members
        )

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to the snapshot, without the atoms that the Lagrangian's present bounds rule out."""
        lagrangian, items, blocks = self.lagrangian, self.instance.items, self._mixtures.blocks
        lower, upper = (
            np.concatenate((end[items.column], end)) for end in (lagrangian.lower, lagrangian.upper)
        )
        atoms, members = snapshot.atoms, snapshot.members.astype(np.int64)
        at = starts_of(atoms["size"])
        banned, forced, costs = (
            sums_by(owners_of(at), values[members], len(atoms))
            for values in (upper == 0, lower == 1, self._links.linear)
        )
        matroids = [lagrangian.lower[matroid.columns].sum() for matroid in self.instance.structure.matroids]
        by_term = sums_by(items.term, lagrangian.lower[items.column], self.instance.term_count)
        required = joined([by_term, np.zeros(self.instance.structure.flows.number), matroids])
        kept = np.flatnonzero((banned == 0) & (forced == required[snapshot.blocks]))
        block = snapshot.blocks[kept]
        turn = np.arange(len(kept)) - np.searchsorted(block, block)
        blocks["count"] = 0
        for now in range(turn.max(initial=-1) + 1):
            offers = Offers(
                members, np.zeros(len(blocks), np.int64), np.full(len(blocks), -1), np.zeros(len(blocks))
            )
            atom, where = kept[turn == now], block[turn == now]
            offers.at[where], offers.size[where], offers.cost[where] = (
                at[atom],
                atoms["size"][atom],
                (atoms["cost"] - costs)[atom],
            )
            slots = blocks["first"][where] + blocks["count"][where]
            sweep(self._mixtures, self._singles, self._links, offers, self.penalty, 0)
            self._mixtures.atoms["weight"][slots] = atoms["weight"][atom]
        live, owner = spans(blocks["first"], blocks["count"]), owners_of(starts_of(blocks["count"]))
        weights = self._mixtures.atoms["weight"]
        weights[live] /= sums_by(owner, weights[live], len(blocks))[owner]
        moving = self._singles[: len(self._unowned)]
        moving["lower"], moving["upper"] = lagrangian.lower[self._unowned], lagrangian.upper[self._unowned]
        self._singles["level"] = np.clip(snapshot.levels, self._singles["lower"], self._singles["upper"])
        self.multipliers[:], self.penalty = snapshot.multipliers, snapshot.penalty
        self.measure()

    def _live_atoms(self) -> np.ndarray:
        blocks = self._mixtures.blocks
        return self._mixtures.atoms[spans(blocks["first"], blocks["count"])]

    def _levels(self) -> Floats:
        atoms = self._live_atoms()
        members = self._mixtures.members[spans(atoms["at"], atoms["size"])]
        levels = sums_by(members, np.repeat(atoms["weight"], atoms["size"]), self._matrix.shape[0])
        levels[self._singles["coordinate"]] = self._singles["level"]
        return levels

    def _link_matrix(self) -> csr_array:
        """Coordinates by links."""
        rows, tied = self.lagrangian.matrix, self._tied
        first_slack, slacks = (
            len(self.instance.items.column) + self.instance.problem.size,
            np.arange(rows.shape[0]),
        )
        ties, sums = np.arange(self._ties.start, self._ties.stop), self._sums.start + self._tied_term
        columns, ones = self._coordinate[self._tied_column], np.ones(len(tied))
        coordinates = joined(
            [self._coordinate[rows.indices], first_slack + slacks, columns, tied, columns, tied]
        )
        links = joined([owners_of(rows.indptr), slacks, ties, ties, sums, sums])
        values = joined(
            [rows.data, -np.ones(len(slacks)), ones, -ones, self._tied_weight, -self._tied_weight], float
        )
        return coo_array((values, (coordinates, links)), (first_slack + len(slacks), self._sums.stop)).tocsr()

    def _stiffness(self, x: Floats) -> Floats:
        instance, tied = self.instance, self.bends[self._tied]
        by_row = row_stiffness(self.lagrangian.matrix, sums_by(instance.items.column, self.bends, len(x)), x)
        presence, count = x[self._tied_column] + ABSENT, instance.term_count
        give = sums_by(self._tied_term, presence * self._tied_weight**2 / tied, count)
        by_sum = SUM_STIFFNESS * sums_by(self._tied_term, presence, count) / np.maximum(give, 1e-300)
        return joined([by_row, tied, by_sum], float)

    def _single_coordinates(self, x: Floats) -> np.ndarray:
        lagrangian = self.lagrangian
        moving = self._unowned
        singles = np.zeros(len(moving) + len(lagrangian.rows), SINGLE)
        slacks = self._matrix.shape[0] - len(lagrangian.rows) + np.arange(len(lagrangian.rows))
        singles["coordinate"] = joined([self._coordinate[moving], slacks])
        singles["lower"] = joined([lagrangian.lower[moving], lagrangian.row_lower], float)
        singles["upper"] = joined([lagrangian.upper[moving], lagrangian.row_upper], float)
        singles["level"] = np.clip(
            joined([x[moving], lagrangian.matrix @ x], float), singles["lower"], singles["upper"]
        )
        levels = np.zeros(self._matrix.shape[0])
        levels[singles["coordinate"]] = singles["level"]
        self._links.price[:] += self.penalty * self._links.stiffness * (self._matrix.T @ levels)
        return singles

    def _empty_mixtures(self) -> Mixtures:
        structure, widths = self.instance.structure, np.diff(self.instance.items.start)
        rooms = joined(
            [
                np.minimum(widths + 4, ATOMS_PER_TERM),
                np.full(structure.flows.number, ATOMS_PER_FLOW),
                np.full(len(structure.matroids), ATOMS_PER_MATROID),
            ]
        )
        blocks, atoms = np.zeros(len(rooms), BLOCK), np.zeros(rooms.sum(), ATOM)
        blocks["room"], blocks["first"], blocks["square"] = (
            rooms,
            starts_of(rooms)[:-1],
            starts_of(rooms**2)[:-1],
        )
        # Every atom has room for all its block's coordinates; memory that is never written costs nothing.
        places = starts_of(np.repeat(joined([widths, self.lagrangian.oracle.longest]), rooms))
        atoms["at"] = places[:-1]
        return Mixtures(blocks, atoms, np.empty(places[-1], np.int32), np.empty((rooms**2).sum()))
