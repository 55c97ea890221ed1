"""The master's inner loop: block coordinate descent on an augmented Lagrangian.

A *coordinate* is a variable of the master, and a *link* is an equality over coordinates. A *block* holds a
convex mixture of *atoms*, each a set of coordinates with a cost. Invariant: a link's `price` is its
multiplier plus `penalty * stiffness * residual`, so prices give the exact gradient.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Floats, Ints, Places, Record
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined

# A block's atoms are `atoms[first:first + count]`, and their inner products start at `products[square]`.
BLOCK = np.dtype([(name, np.int64) for name in ("first", "count", "room", "square")])
# An atom's coordinates are `members[at:at + size]`. `idle` counts its sweeps at weight 0.
ATOM = np.dtype(
    [(name, np.int64) for name in ("at", "size", "signature", "idle")]
    + [(name, float) for name in ("cost", "weight", "change")]
)
# A coordinate that moves alone between its bounds.
SINGLE = np.dtype([("coordinate", np.int64)] + [(name, float) for name in ("level", "lower", "upper")])
PATIENCE = 6


class Links(NamedTuple):
    """Coordinate c has the entries `start[c]:start[c + 1]` and costs `linear[c]`. `image` is kept at 0."""

    start: Places
    link: Places
    value: Floats
    linear: Floats
    stiffness: Floats
    price: Floats
    image: Floats


class Mixtures(NamedTuple):
    """`scores` is scratch, with room for any block's atoms."""

    blocks: np.ndarray
    atoms: np.ndarray
    members: Places
    products: Floats
    scores: Floats


class Offers(NamedTuple):
    """One new atom per block: `members[at[b]:at[b] + size[b]]`, or none if the size is negative."""

    members: Ints
    at: Ints
    size: Ints
    cost: Floats


@outlined
def _dot(links: Links, members: Places, atom: Record, by_link: Floats) -> float:
    total = 0.0
    for member in members[atom.at : atom.at + atom.size]:
        for entry in range(links.start[member], links.start[member + np.uint32(1)]):
            total += links.value[entry] * by_link[links.link[entry]]
    return total


@outlined
def _spread(links: Links, members: Places, atom: Record, amount: float, by_link: Floats) -> None:
    """Add the atom's stiffened entries to `by_link`, or clear their places if the amount is 0."""
    for member in members[atom.at : atom.at + atom.size]:
        for entry in range(links.start[member], links.start[member + np.uint32(1)]):
            link = links.link[entry]
            by_link[link] = (
                by_link[link] + amount * links.value[entry] * links.stiffness[link] if amount else 0.0
            )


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
    for other in range(block.count):
        product = mixtures.products[
            block.square + block.count * block.room + (block.count if other == index else other)
        ]
        mixtures.products[block.square + index * block.room + other] = product
        mixtures.products[block.square + other * block.room + index] = product


@outlined
def _take_offer(mixtures: Mixtures, links: Links, offers: Offers, number: int, penalty: float) -> None:
    block = mixtures.blocks[number]
    atoms = mixtures.atoms
    members = mixtures.members
    new = atoms[block.first + block.count]
    new.size = offers.size[number]
    new.cost = offers.cost[number]
    new.signature = 0
    new.idle = 0
    for k in range(new.size):
        member = offers.members[offers.at[number] + k]
        members[new.at + k] = member
        mixed = (member + 1) * 6364136223846793005
        new.signature += (mixed ^ (mixed >> 29)) * 2685821657736338717
        new.cost += links.linear[member]
    for index in range(block.count):
        atom = atoms[block.first + index]
        if atom.signature == new.signature and atom.cost <= new.cost + 1e-13 * abs(new.cost):
            return
    new.weight = 1.0 if block.count == 0 else 0.0
    if block.count == 0:
        _spread(links, members, new, penalty, links.price)
    _spread(links, members, new, 1.0, links.image)
    for index in range(block.count + 1):
        product = _dot(links, members, atoms[block.first + index], links.image)
        mixtures.products[block.square + block.count * block.room + index] = product
        mixtures.products[block.square + index * block.room + block.count] = product
    _spread(links, members, new, 0.0, links.image)
    block.count += 1


@outlined
def _descend(mixtures: Mixtures, links: Links, block: Record, penalty: float) -> None:
    """Move weight from the worst atom to the best, by exact line search, until little is left to gain."""
    atoms = mixtures.atoms[block.first : block.first + block.count]
    scores = mixtures.scores[: block.count]
    products = mixtures.products[block.square :]
    room = block.room
    lightest = 0
    for index in range(len(atoms)):
        atom = atoms[index]
        scores[index] = atom.cost + _dot(links, mixtures.members, atom, links.price)
        atom.change = 0.0
        if atom.weight < atoms[lightest].weight:
            lightest = index
    # A full block must give up an atom, to have room for the next offer.
    leaving = lightest if block.count == room else -1
    enough = 0.0
    for step in range(2 * block.count):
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
        evicts = step == 0 and leaving >= 0
        worst = leaving if evicts else worst
        gaining = atoms[best]
        losing = atoms[worst]
        lead = highest - lowest
        amount = losing.weight
        to = products[best * room :]
        away = products[worst * room :]
        if not evicts:
            if not lead > enough:
                break
            enough = enough if enough > 0 else 0.1 * lead
            curvature = penalty * (to[best] + away[worst] - 2 * to[worst])
            if lead < curvature * amount:
                amount = lead / curvature
        gaining.weight = gaining.weight + amount
        gaining.change = gaining.change + amount
        losing.weight = losing.weight - amount
        losing.change = losing.change - amount
        for index in range(len(scores)):
            scores[index] += penalty * amount * (to[index] - away[index])
    for index in range(block.count - 1, -1, -1):
        atom = atoms[index]
        if atom.change != 0:
            _spread(links, mixtures.members, atom, penalty * atom.change, links.price)
        atom.idle = 0 if atom.weight > 0 else atom.idle + 1
        if atom.idle > PATIENCE or index == leaving:
            _drop(mixtures, block, index)


@kernel
def sweep(
    mixtures: Mixtures, singles: np.ndarray, links: Links, offers: Offers, penalty: float, passes: int
) -> None:
    """Take the offers, and then descend in every block and single coordinate, `passes` times over."""
    for number in range(len(mixtures.blocks)):
        if offers.size[number] >= 0:
            _take_offer(mixtures, links, offers, number, penalty)
    for _ in range(passes):
        for number in range(len(mixtures.blocks)):
            if mixtures.blocks[number].count > 1:
                _descend(mixtures, links, mixtures.blocks[number], penalty)
        for single in singles:
            first, end = links.start[single.coordinate], links.start[single.coordinate + 1]
            slope = links.linear[single.coordinate]
            curvature = 0.0
            for entry in range(first, end):
                slope += links.value[entry] * links.price[links.link[entry]]
                curvature += penalty * links.value[entry] ** 2 * links.stiffness[links.link[entry]]
            level = single.level - slope / curvature if slope != 0 else single.level
            level = single.lower if level < single.lower else single.upper if level > single.upper else level
            for entry in range(first, end if level != single.level else first):
                link = links.link[entry]
                links.price[link] += (
                    penalty * links.stiffness[link] * links.value[entry] * (level - single.level)
                )
            single.level = level
