"""Partition inequalities: the links that are switched on must connect each flow's source with its sink.

Split the nodes into parts, and let the demands join those. Whatever forest they span, at least as many links
between the parts must be on. The configuration LP falls short of that by half-on cycles.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pyomo_diseconomy.structures.flows.graphs import Flows
from pyomo_diseconomy.structures.interface import Cover
from pyomo_diseconomy.support.arrays import Floats, Ints, joined, owners_of

NO_LINK = -1


class SeparationParams(NamedTuple):
    """The search for partitions, which merges the nodes along the links that are most on.

    Attributes
    ----------
    most_trials, most_work
        The most sequences of merges, and the most that their number times the nodes cubed may be.
    noise, bystander_noise
        The random part of a merge's rank, and what it has besides if no demand ends in one of the two parts.
    least_violation
        A partition counts if so many links are missing.
    most_covers
        How many are returned. Many that overlap stall the master.
    """

    most_trials: int = 60
    most_work: float = 5e7
    noise: float = 0.3
    bystander_noise: float = 0.6
    least_violation: float = 0.05
    most_covers: int = 8


PARAMS = SeparationParams()


class Network(NamedTuple):
    """Link k joins the nodes `ends[k]` if `switches[k]` is 1. Such links must join all `demands`."""

    nodes: int
    switches: Ints
    ends: Ints
    demands: Ints


def shared_network(flows: Flows, arc_switches: Ints) -> Network | None:
    """The graph that most flows are copies of, told by their arcs' switches. Other flows are left out.

    Nodes that an arc without a switch joins count as one.
    """
    is_switched = arc_switches != NO_LINK
    if not is_switched.any():
        return None
    merged = _components(flows.node_start[-1], flows.tail[~is_switched], flows.head[~is_switched])
    crossing = np.flatnonzero(merged[flows.tail] != merged[flows.head])
    switches, link = np.unique(arc_switches[crossing], return_inverse=True)
    ends = merged[np.column_stack((flows.tail[crossing], flows.head[crossing]))]

    # A node is known by a hash of its links. That is only a guess, which the check below makes safe.
    node, its_link = np.divmod(np.unique(ends * len(switches) + link[:, None]), max(len(switches), 1))
    hashes = np.zeros(merged.max() + 1, np.uint64)
    np.add.at(hashes, node, np.random.default_rng(0).integers(1, 2**63, len(switches), np.uint64)[its_link])
    names = np.unique(hashes, return_inverse=True)[1]
    named_ends = np.sort(names[ends], axis=1)

    flow = owners_of(flows.first_arc)[crossing]
    link_ends = _commonest_ends(link, named_ends, len(switches))
    strays = (named_ends != link_ends[link]).any(axis=1)
    is_copy = np.bincount(flow[strays], minlength=flows.number) == 0
    demands = names[merged[np.column_stack((flows.source, flows.sink))]][is_copy]
    used, numbers = np.unique(joined([link_ends.ravel(), demands.ravel()]), return_inverse=True)
    return Network(
        len(used),
        switches,
        numbers[: link_ends.size].reshape(-1, 2),
        numbers[link_ends.size :].reshape(-1, 2),
    )


def broken_partitions(network: Network, x: Floats) -> list[Cover]:
    """The inequalities of some partitions that x breaks, the deepest first."""
    rng = np.random.default_rng(0)
    found: dict[bytes, tuple[float, Cover]] = {}
    for _ in range(min(PARAMS.most_trials, int(PARAMS.most_work / max(network.nodes, 1) ** 3))):
        for part in _violated_merges(network, x[network.switches], rng):
            cover = _cover_of(network, part)
            depth = (cover.least - x[cover.variables].sum()) / np.sqrt(max(len(cover.variables), 1))
            if len(cover.variables):
                found[cover.variables.tobytes()] = depth, cover
    return [cover for _, cover in sorted(found.values(), key=lambda pair: -pair[0])][: PARAMS.most_covers]


def _components(nodes: int, one: Ints, other: Ints) -> Ints:
    graph = coo_array((np.ones(len(one)), (one.astype(np.int32), other.astype(np.int32))), (nodes, nodes))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _commonest_ends(link: Ints, ends: Ints, count: int) -> Ints:
    commonest = np.zeros((count, 2), np.int64)
    for (number, *pair), _ in reversed(
        Counter(zip(link.tolist(), *ends.T.tolist(), strict=True)).most_common()
    ):
        commonest[number] = pair
    return commonest


def _cover_of(network: Network, part: Ints) -> Cover:
    """The inequality for the parts that the nodes are in, worked out afresh."""
    one, other = part[network.demands].T
    forest_size = network.nodes - len(np.unique(_components(network.nodes, one, other)))
    between = part[network.ends[:, 0]] != part[network.ends[:, 1]]
    return Cover(network.switches[between], forest_size)


def _violated_merges(network: Network, levels: Floats, rng: np.random.Generator) -> list[Ints]:
    """Merge two parts at a time. Returns the partitions at which the violation stops growing."""
    count = network.nodes
    between = np.zeros((count, count))
    np.add.at(between, tuple(network.ends.T), levels)
    between += between.T
    np.fill_diagonal(between, 0)
    # Parts that demands join have one colour. Merging two of those takes a link off what is needed.
    colour = _components(count, *network.demands.T)
    is_bystander = np.bincount(colour)[colour] == 1
    violation = count - len(np.unique(colour)) - between.sum() / 2
    part = np.arange(count)
    peaks: list[Ints] = []
    while True:
        one, other = np.nonzero(np.triu(between))
        if not len(one):
            return [*peaks, part] if violation > PARAMS.least_violation else peaks
        noise = PARAMS.noise + PARAMS.bystander_noise * (is_bystander[one] | is_bystander[other])
        best = (between[one, other] + noise * rng.random(len(one))).argmax()
        kept, gone = one[best], other[best]
        gain = between[kept, gone] - (colour[kept] == colour[gone])
        if gain < 0 and violation > PARAMS.least_violation:
            peaks.append(part)
        violation += gain
        part = np.where(part == gone, kept, part)
        colour = np.where(colour == colour[gone], colour[kept], colour)
        is_bystander[kept] &= is_bystander[gone]
        between[kept] += between[gone]
        between[kept, kept] = 0
        between[gone] = between[:, gone] = between[kept, gone] = 0
        between[:, kept] = between[kept]
