"""An augmented Lagrangian over mixtures of atoms, in the words that mixtures.py defines."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.relaxation.master.mixtures import LinkingRows, Mixtures, Offers, sweep
from pyomo_diseconomy.support.arrays import Floats, Ints, Places, owners_of, spans, starts_of, sums_by


class PenaltyParams(NamedTuple):
    """How the augmented Lagrangian is lowered, and how its penalty is steered.

    Attributes
    ----------
    passes
        The passes over all blocks in a round.
    least, most, factor
        The penalty's range, and the factor by which it moves.
    raise_ratio, lower_ratio
        It rises if the infeasibility is so many times the shortfall in value, and falls in the reverse case.
    """

    passes: int = 4
    least: float = 1e-2
    most: float = 1e4
    factor: float = 1.3
    raise_ratio: float = 1.5
    lower_ratio: float = 3.0


PARAMS = PenaltyParams()


class MasterShape(NamedTuple):
    """The master problem's fixed data.

    Attributes
    ----------
    matrix, linear
        Coordinates by linking rows, and each coordinate's cost.
    penalty_weights
        What each row's squared residual is multiplied by, beside the common penalty.
    units
        The size of an ordinary entry in each row, or 0 for a row that only repeats others.
    rooms, widths
        Block b holds up to `rooms[b]` atoms of up to `widths[b]` members.
    """

    matrix: csr_array
    linear: Floats
    penalty_weights: Floats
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


class Measure(NamedTuple):
    """The Lagrangian at the mixtures, and about what it would cost to clear their residuals."""

    value: float
    infeasibility: float


class Cached(NamedTuple):
    """The block and the size of some atoms, and their coordinates one after another."""

    blocks: Ints
    sizes: Ints
    members: Ints


class Atom(NamedTuple):
    """An atom, with its weight in its block's mixture."""

    weight: float
    cost: float
    coordinates: Ints


class AugmentedLagrangian:
    """Minimises the cost of the blocks' mixtures and the singles, with all linking rows at 0.

    Attributes
    ----------
    prices
        The gradient in each linking row, at which the next atoms should be sought.
    singles
        The coordinates that move alone, with their bounds and levels.
    """

    def __init__(self, shape: MasterShape, singles: np.ndarray, multipliers: Floats, penalty: float) -> None:
        self._shape = shape
        self.singles = singles
        self._multipliers = multipliers
        self._penalty = penalty
        self._has_begun = False
        self.prices = multipliers.copy()
        self._mixtures = Mixtures.empty(shape.rooms, shape.widths)
        self._linking = LinkingRows(
            start=shape.matrix.indptr.astype(np.uint32),
            row=shape.matrix.indices.astype(np.uint32),
            value=shape.matrix.data,
            linear=shape.linear,
            penalty_weights=shape.penalty_weights,
            price=self.prices,
            scratch=np.zeros(len(multipliers)),
        )

    def take(self, offers: Offers) -> None:
        """Cache the offers. One that is its block's first gets all the weight."""
        sweep(self._mixtures, self.singles, self._linking, offers, self._penalty, 0)

    def descend(self, offers: Offers, update: bool = True) -> None:
        """Take the offers, lower the augmented Lagrangian, and `update` the multipliers to the prices."""
        if not self._has_begun:
            self._has_begun = True
            self.measure()
        sweep(self._mixtures, self.singles, self._linking, offers, self._penalty, PARAMS.passes)
        if update:
            step = self.prices - self._multipliers
            self._multipliers[:] = self.prices
            self.prices += step

    def measure(self) -> Measure:
        """Also clears the rounding error that the prices have gathered."""
        shape = self._shape
        atoms = self._live_atoms()
        singles = self.singles
        residual = self.levels() @ shape.matrix
        self.prices[:] = self._multipliers + self._penalty * shape.penalty_weights * residual
        cost = (atoms["cost"] * atoms["weight"]).sum()
        cost += (shape.linear[singles["coordinate"]] * singles["level"]).sum()
        infeasibility = (shape.penalty_weights * shape.units * np.abs(residual)).sum()
        return Measure(float(cost + (self.prices * residual).sum()), float(infeasibility))

    def steer(self, shortfall: float, infeasibility: float) -> None:
        """Set the penalty so that optimality and feasibility come at one pace."""
        factor = 1.0
        if infeasibility > PARAMS.raise_ratio * shortfall:
            factor = PARAMS.factor
        elif shortfall > PARAMS.lower_ratio * infeasibility:
            factor = 1 / PARAMS.factor
        penalty = float(np.clip(self._penalty * factor, PARAMS.least, PARAMS.most))
        self.prices[:] = self._multipliers + (self.prices - self._multipliers) * (penalty / self._penalty)
        self._penalty = penalty

    def levels(self) -> Floats:
        """Of all coordinates."""
        atoms = self._live_atoms()
        members = self._mixtures.members[spans(atoms["at"], atoms["size"])]
        levels = sums_by(members, np.repeat(atoms["weight"], atoms["size"]), len(self._shape.linear))
        levels[self.singles["coordinate"]] = self.singles["level"]
        return levels

    def atoms(self, block: int) -> Iterator[Atom]:
        """Those that the block holds, also at weight 0."""
        first, count = self._mixtures.blocks[block][["first", "count"]].tolist()
        atoms = self._mixtures.atoms[first : first + count]
        for at, size, weight, cost in atoms[["at", "size", "weight", "cost"]].tolist():
            yield Atom(weight, cost, self._mixtures.members[at : at + size].astype(np.int64))

    def cached(self, count: int) -> Cached:
        """All atoms in the first `count` blocks."""
        blocks = self._mixtures.blocks[:count]
        atoms = self._mixtures.atoms
        live = spans(blocks["first"], blocks["count"])
        sizes = atoms["size"][live]
        members = self._mixtures.members[spans(atoms["at"][live], sizes)].astype(np.int64)
        return Cached(np.repeat(np.arange(count), blocks["count"]), sizes, members)

    def snapshot(self) -> Snapshot:
        """What `restore` needs to come back here."""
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
        self._refill_blocks(snapshot, kept)
        self.singles["level"] = np.clip(snapshot.levels, self.singles["lower"], self.singles["upper"])
        self._multipliers[:] = snapshot.multipliers
        self._penalty = snapshot.penalty
        self.measure()

    def _refill_blocks(self, snapshot: Snapshot, kept: Ints) -> None:
        """Offer the kept atoms, one to each block at a time, and scale their old weights to add up to 1."""
        blocks = self._mixtures.blocks
        weights = self._mixtures.atoms["weight"]
        atoms = snapshot.atoms
        members = snapshot.members.astype(np.int64)
        at = starts_of(atoms["size"])
        block = snapshot.blocks[kept]
        # Taking an offer adds its coordinates' costs again.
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

    def _live_atoms(self) -> np.ndarray:
        blocks = self._mixtures.blocks
        return self._mixtures.atoms[spans(blocks["first"], blocks["count"])]
