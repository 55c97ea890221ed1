"""An augmented Lagrangian over mixtures of atoms, in the terms of `kernels.mixtures`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.relaxation.master.mixtures import ATOM, BLOCK, Links, Mixtures, Offers, sweep
from pyomo_diseconomy.support.arrays import Floats, Ints, Places, owners_of, spans, starts_of, sums_by

PASSES = 4
PENALTY_RANGE = 1e-2, 1e4


class Shape(NamedTuple):
    """`matrix` is coordinates by links. Block b holds up to `rooms[b]` atoms of up to `widths[b]` members.

    `units` is the size of an ordinary entry in each link, or 0 for a link that only repeats others.
    """

    matrix: csr_array
    linear: Floats
    stiffness: Floats
    units: Floats
    rooms: Ints
    widths: Ints


class Snapshot(NamedTuple):
    """The multipliers and the mixtures: the atoms in use, the block of each, and their members in a row."""

    multipliers: Floats
    penalty: float
    levels: Floats
    blocks: Ints
    atoms: np.ndarray
    members: Places


class AugmentedLagrangian:
    """Attributes
    ----------
    prices
        The gradient in each link, at which the next atoms should be sought.
    singles
        The coordinates that move alone, with their bounds and levels.
    """

    def __init__(self, shape: Shape, singles: np.ndarray, multipliers: Floats, penalty: float) -> None:
        self._shape = shape
        self.singles = singles
        self._multipliers = multipliers
        self._penalty = penalty
        matrix = shape.matrix
        rooms = shape.rooms
        self.prices = multipliers.copy()
        entries = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data
        self._links = Links(*entries, shape.linear, shape.stiffness, self.prices, np.zeros(len(multipliers)))
        blocks = np.zeros(len(rooms), BLOCK)
        atoms = np.zeros(rooms.sum(), ATOM)
        blocks["room"] = rooms
        blocks["first"] = starts_of(rooms)[:-1]
        blocks["square"] = starts_of(rooms**2)[:-1]
        # Every atom has room for its widest form; memory that is never written costs nothing.
        places = starts_of(np.repeat(shape.widths, rooms))
        atoms["at"] = places[:-1]
        self._mixtures = Mixtures(
            blocks,
            atoms,
            np.empty(places[-1], np.uint32),
            np.empty((rooms**2).sum()),
            np.empty(rooms.max(initial=0)),
        )
        self._fresh = True

    def take(self, offers: Offers) -> None:
        """Cache the offers. One that is its block's first gets all the weight."""
        sweep(self._mixtures, self.singles, self._links, offers, self._penalty, 0)

    def descend(self, offers: Offers, update: bool = True) -> None:
        """Take the offers, lower the augmented Lagrangian, and `update` the multipliers to the prices."""
        if self._fresh:
            self._fresh = False
            self.measure()
        sweep(self._mixtures, self.singles, self._links, offers, self._penalty, PASSES)
        if update:
            step = self.prices - self._multipliers
            self._multipliers[:] = self.prices
            self.prices += step

    def measure(self) -> tuple[float, float]:
        """The Lagrangian at the mixtures, and about what it would cost to clear their residuals.

        Also clears the rounding error that the prices have gathered.
        """
        shape = self._shape
        atoms = self._live_atoms()
        singles = self.singles
        residual = self.levels() @ shape.matrix
        self.prices[:] = self._multipliers + self._penalty * shape.stiffness * residual
        cost = (atoms["cost"] * atoms["weight"]).sum() + (
            shape.linear[singles["coordinate"]] * singles["level"]
        ).sum()
        return float(cost + (self.prices * residual).sum()), float(
            (shape.stiffness * shape.units * np.abs(residual)).sum()
        )

    def steer(self, shortfall: float, infeasibility: float) -> None:
        """Set the penalty so that optimality and feasibility come at one pace."""
        factor = 1.3 if infeasibility > 1.5 * shortfall else 1 / 1.3 if shortfall > 3 * infeasibility else 1
        penalty = float(np.clip(self._penalty * factor, *PENALTY_RANGE))
        self.prices[:] = self._multipliers + (self.prices - self._multipliers) * (penalty / self._penalty)
        self._penalty = penalty

    def levels(self) -> Floats:
        atoms = self._live_atoms()
        members = self._mixtures.members[spans(atoms["at"], atoms["size"])]
        levels = sums_by(members, np.repeat(atoms["weight"], atoms["size"]), len(self._shape.linear))
        levels[self.singles["coordinate"]] = self.singles["level"]
        return levels

    def atoms(self, block: int) -> Iterator[tuple[float, float, Ints]]:
        """The weight, the cost and the coordinates of each atom that the block holds."""
        first, count = self._mixtures.blocks[block][["first", "count"]].tolist()
        for at, size, weight, cost in self._mixtures.atoms[first : first + count][
            ["at", "size", "weight", "cost"]
        ].tolist():
            yield weight, cost, self._mixtures.members[at : at + size].astype(np.int64)

    def cached(self, count: int) -> tuple[Ints, Ints, Ints]:
        """Of all atoms in the first `count` blocks: the block and the size of each, and their coordinates."""
        blocks = self._mixtures.blocks[:count]
        atoms = self._mixtures.atoms
        live = spans(blocks["first"], blocks["count"])
        sizes = atoms["size"][live]
        members = self._mixtures.members[spans(atoms["at"][live], sizes)].astype(np.int64)
        return np.repeat(np.arange(count), blocks["count"]), sizes, members

    def snapshot(self) -> Snapshot:
        atoms = self._live_atoms()
        used = atoms["weight"] > 0
        blocks = owners_of(starts_of(self._mixtures.blocks["count"]))[used]
        atoms = atoms[used]
        members = self._mixtures.members[spans(atoms["at"], atoms["size"])]
        return Snapshot(
            self._multipliers.copy(), self._penalty, self.singles["level"].copy(), blocks, atoms, members
        )

    def restore(self, snapshot: Snapshot, kept: Ints) -> None:
        """Go back to the snapshot with only the `kept` atoms, and the singles within their present bounds."""
        blocks = self._mixtures.blocks
        weights = self._mixtures.atoms["weight"]
        atoms = snapshot.atoms
        members = snapshot.members.astype(np.int64)
        at = starts_of(atoms["size"])
        block = snapshot.blocks[kept]
        costs = atoms["cost"] - sums_by(owners_of(at), self._shape.linear[members], len(atoms))
        turn = np.arange(len(kept)) - np.searchsorted(block, block)
        blocks["count"] = 0
        for now in range(turn.max(initial=-1) + 1):
            offers = Offers(
                members, np.zeros(len(blocks), np.int64), np.full(len(blocks), -1), np.zeros(len(blocks))
            )
            atom = kept[turn == now]
            where = block[turn == now]
            offers.at[where] = at[atom]
            offers.size[where] = atoms["size"][atom]
            offers.cost[where] = costs[atom]
            slots = blocks["first"][where] + blocks["count"][where]
            self.take(offers)
            weights[slots] = atoms["weight"][atom]
        live = spans(blocks["first"], blocks["count"])
        owner = owners_of(starts_of(blocks["count"]))
        weights[live] /= sums_by(owner, weights[live], len(blocks))[owner]
        self.singles["level"] = np.clip(snapshot.levels, self.singles["lower"], self.singles["upper"])
        self._multipliers[:] = snapshot.multipliers
        self._penalty = snapshot.penalty
        self.measure()

    def _live_atoms(self) -> np.ndarray:
        blocks = self._mixtures.blocks
        return self._mixtures.atoms[spans(blocks["first"], blocks["count"])]
