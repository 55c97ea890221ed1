"""The master's inner loop: block coordinate descent on an augmented Lagrangian.

A *coordinate* is a variable of the master, and a *linking row* is an equality over coordinates. A *block*
holds a convex mixture of *atoms*, each a set of coordinates with a cost. Invariant: a row's `price` is its
multiplier plus `penalty * penalty_weight * residual`, so prices give the exact gradient.
"""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Floats, Ints, Places, Record, starts_of
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined

# A block's atoms are `atoms[first:first + count]`, and their inner products start at `products[square]`.
BLOCK = np.dtype([(name, np.int64) for name in ("first", "count", "room", "square")])
# An atom's coordinates are `members[at:at + size]`. `signature` is a hash of them, `idle` counts its passes
# at weight 0, and `change` is the weight that it has gained in this pass.
ATOM = np.dtype(
    [(name, np.int64) for name in ("at", "size", "signature", "idle")]
    + [(name, float) for name in ("cost", "weight", "change")]
)
# A coordinate that moves alone between its bounds.
SINGLE = np.dtype([("coordinate", np.int64)] + [(name, float) for name in ("level", "lower", "upper")])
# Odd constants that scatter a coordinate's bits over a signature.
FIRST_MIXER = 6364136223846793005
SECOND_MIXER = 2685821657736338717
# Costs this close, relative to their size, differ only by rounding error.
SAME_COST = 1e-13
NO_ATOM = -1


class DescentParams(NamedTuple):
    """How long a pass works on a block, and how long atoms are kept.

    Attributes
    ----------
    steps_per_atom
        The most moves of weight in a block, per atom in it.
    lead_part
        The moves end when the best atom's lead over the worst is down to this part of the first.
    patience
        An atom is dropped after more passes than this at weight 0.
    """

    steps_per_atom: int = 2
    lead_part: float = 0.1
    patience: int = 6


PARAMS = DescentParams()


class LinkingRows(NamedTuple):
    """Coordinate c has the entries `start[c]:start[c + 1]` and costs `linear[c]`. `scratch` is kept at 0."""

    start: Places
    row: Places
    value: Floats
    linear: Floats
    penalty_weights: Floats
    price: Floats
    scratch: Floats


class Mixtures(NamedTuple):
    """The `BLOCK` and `ATOM` records. `products` are inner products under the penalty weights.

    `scores` is scratch, with room for any block's atoms.
    """

    blocks: Annotated[np.ndarray, BLOCK]
    atoms: Annotated[np.ndarray, ATOM]
    members: Places
    products: Floats
    scores: Floats

    @classmethod
    def empty(cls, rooms: Ints, widths: Ints) -> "Mixtures":
        """Block b has room for `rooms[b]` atoms of up to `widths[b]` members."""
        blocks = np.zeros(len(rooms), BLOCK)
        blocks["room"] = rooms
        blocks["first"] = starts_of(rooms)[:-1]
        blocks["square"] = starts_of(rooms**2)[:-1]
        # Every atom has room for its widest form; memory that is never written costs nothing.
        places = starts_of(np.repeat(widths, rooms))
        atoms = np.zeros(rooms.sum(), ATOM)
        atoms["at"] = places[:-1]
        members = np.empty(places[-1], np.uint32)
        return cls(blocks, atoms, members, np.empty((rooms**2).sum()), np.empty(rooms.max(initial=0)))


class Offers(NamedTuple):
    """One new atom per block: `members[at[b]:at[b] + size[b]]`, or none if the size is negative."""

    members: Ints
    at: Ints
    size: Ints
    cost: Floats


@outlined
def _dot(linking: LinkingRows, members: Places, atom: Record, by_row: Floats) -> float:
    total = 0.0
    for member in members[atom.at : atom.at + atom.size]:
        for entry in range(linking.start[member], linking.start[member + np.uint32(1)]):
            total += linking.value[entry] * by_row[linking.row[entry]]
    return total


@outlined
def _spread(linking: LinkingRows, members: Places, atom: Record, amount: float, by_row: Floats) -> None:
    """Add the atom's entries times their penalty weights to `by_row`, or clear them if the amount is 0."""
    for member in members[atom.at : atom.at + atom.size]:
        for entry in range(linking.start[member], linking.start[member + np.uint32(1)]):
            row = linking.row[entry]
            added = amount * linking.value[entry] * linking.penalty_weights[row]
            by_row[row] = by_row[row] + added if amount else 0.0


@inner
def _set_product(products: Floats, block: Record, one: int, other: int, product: float) -> None:
    products[block.square + one * block.room + other] = product
    products[block.square + other * block.room + one] = product


@inner
def _drop(mixtures: Mixtures, block: Record, index: int) -> None:
    """Fill an atom's place with the block's last one."""
    block.count -= 1
    gone = mixtures.atoms[block.first + index]
    last = mixtures.atoms[block.first + block.count]
    gone.at, last.at = last.at, gone.at
    gone.size = last.size
    gone.signature = last.signature
    gone.idle = last.idle
    gone.cost = last.cost
    gone.weight = last.weight
    last_products = mixtures.products[block.square + block.count * block.room :]
    for other in range(block.count):
        product = last_products[block.count if other == index else other]
        _set_product(mixtures.products, block, index, other, product)


@inner
def _copy_offer(offers: Offers, number: int, linear: Floats, members: Places, new: Record) -> None:
    new.size = offers.size[number]
    new.cost = offers.cost[number]
    new.signature = 0
    new.idle = 0
    for k in range(new.size):
        member = offers.members[offers.at[number] + k]
        members[new.at + k] = member
        mixed = (member + 1) * FIRST_MIXER
        new.signature += (mixed ^ (mixed >> 29)) * SECOND_MIXER
        new.cost += linear[member]


@outlined
def _take_offer(
    mixtures: Mixtures, linking: LinkingRows, offers: Offers, number: int, penalty: float
) -> None:
    """Add the offer to its block, unless that has it already. A block's first atom gets all the weight."""
    block = mixtures.blocks[number]
    atoms = mixtures.atoms
    members = mixtures.members
    new = atoms[block.first + block.count]
    _copy_offer(offers, number, linking.linear, members, new)
    for index in range(block.count):
        atom = atoms[block.first + index]
        if atom.signature == new.signature and atom.cost <= new.cost + SAME_COST * abs(new.cost):
            return
    new.weight = 1.0 if block.count == 0 else 0.0
    if block.count == 0:
        _spread(linking, members, new, penalty, linking.price)
    _spread(linking, members, new, 1.0, linking.scratch)
    for index in range(block.count + 1):
        product = _dot(linking, members, atoms[block.first + index], linking.scratch)
        _set_product(mixtures.products, block, block.count, index, product)
    _spread(linking, members, new, 0.0, linking.scratch)
    block.count += 1


@inner
def _best_and_worst(atoms: np.ndarray, scores: Floats, leaving: int) -> tuple[int, int, float]:
    """The atom that stays with the lowest score, the one in use with the highest, and their difference."""
    best = 0
    worst = 0
    lowest = np.inf
    highest = -np.inf
    for index in range(len(atoms)):
        score = scores[index]
        if score < lowest and index != leaving:
            best = index
            lowest = score
        score = score if atoms[index].weight > 0 else -np.inf
        if score > highest:
            worst = index
            highest = score
    return best, worst, highest - lowest


@inner
def _move_weights(
    atoms: np.ndarray, scores: Floats, products: Floats, room: int, leaving: int, penalty: float
) -> None:
    """Empty the leaving atom, if any. Then move weight from the worst to the best, by exact line search.

    Invariant: `scores` are the gradient in the weights. The prices lag behind by each atom's `change`.
    """
    least_lead = 0.0
    for step in range(PARAMS.steps_per_atom * len(atoms)):
        best, worst, lead = _best_and_worst(atoms, scores, leaving)
        evicts = step == 0 and leaving != NO_ATOM
        worst = leaving if evicts else worst
        gaining = atoms[best]
        losing = atoms[worst]
        with_best = products[best * room :]
        with_worst = products[worst * room :]
        amount = losing.weight
        if not evicts:
            if not lead > least_lead:
                break
            least_lead = least_lead if least_lead > 0 else PARAMS.lead_part * lead
            curvature = penalty * (with_best[best] + with_worst[worst] - 2 * with_best[worst])
            if lead < curvature * amount:
                amount = lead / curvature
        gaining.weight += amount
        gaining.change += amount
        losing.weight -= amount
        losing.change -= amount
        for index in range(len(scores)):
            scores[index] += penalty * amount * (with_best[index] - with_worst[index])


@outlined
def _descend_block(mixtures: Mixtures, linking: LinkingRows, block: Record, penalty: float) -> None:
    """Score the atoms, move weight between them, and then bring the prices up to date and drop idle atoms."""
    atoms = mixtures.atoms[block.first : block.first + block.count]
    scores = mixtures.scores[: block.count]
    lightest = 0
    for index in range(len(atoms)):
        atom = atoms[index]
        scores[index] = atom.cost + _dot(linking, mixtures.members, atom, linking.price)
        atom.change = 0.0
        if atom.weight < atoms[lightest].weight:
            lightest = index
    # A full block must give up an atom, to have room for the next offer.
    leaving = lightest if block.count == block.room else NO_ATOM
    _move_weights(atoms, scores, mixtures.products[block.square :], block.room, leaving, penalty)
    for index in range(block.count - 1, -1, -1):
        atom = atoms[index]
        if atom.change != 0:
            _spread(linking, mixtures.members, atom, penalty * atom.change, linking.price)
        atom.idle = 0 if atom.weight > 0 else atom.idle + 1
        if atom.idle > PARAMS.patience or index == leaving:
            _drop(mixtures, block, index)


@inner
def _descend_single(single: Record, linking: LinkingRows, penalty: float) -> None:
    """Move it to its best level within its bounds."""
    first, end = linking.start[single.coordinate], linking.start[single.coordinate + 1]
    slope = linking.linear[single.coordinate]
    curvature = 0.0
    for entry in range(first, end):
        row = linking.row[entry]
        slope += linking.value[entry] * linking.price[row]
        curvature += penalty * linking.value[entry] ** 2 * linking.penalty_weights[row]
    level = single.level - slope / curvature if slope != 0 else single.level
    level = single.lower if level < single.lower else single.upper if level > single.upper else level
    if level != single.level:
        change = level - single.level
        for entry in range(first, end):
            row = linking.row[entry]
            linking.price[row] += penalty * linking.penalty_weights[row] * linking.value[entry] * change
    single.level = level


@kernel
def sweep(
    mixtures: Mixtures,
    singles: Annotated[np.ndarray, SINGLE],
    linking: LinkingRows,
    offers: Offers,
    penalty: float,
    passes: int,
) -> None:
    """Take the offers, and then descend in every block and single coordinate, `passes` times over."""
    for number in range(len(mixtures.blocks)):
        if offers.size[number] >= 0:
            _take_offer(mixtures, linking, offers, number, penalty)
    for _ in range(passes):
        for block in mixtures.blocks:
            if block.count > 1:
                _descend_block(mixtures, linking, block, penalty)
        for single in singles:
            _descend_single(single, linking, penalty)
