"""A matroid in a MILP. A tree is written out in full; other matroids get cuts as solutions break them."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.structures.interface import Cut
from pyomo_diseconomy.structures.matroids.independence import GraphicMatroid, Matroid
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints
from pyomo_diseconomy.support.program import Program


class CutParams(NamedTuple):
    """How much work goes into strong cuts.

    Attributes
    ----------
    most_queries
        Cuts that only speed the proof are not worth more calls to a user's oracle than this.
    """

    most_queries: int = 5_000


PARAMS = CutParams()


def add_matroid(program: Program, matroid: Matroid, place: Ints, costs: Floats) -> None:
    """Element e stands at `place[e]`, or is left out if that is -1.

    The rows include those that prove the cheapest base at `costs` cheapest, so the LP bound is not lost.
    """
    present = np.flatnonzero(place >= 0)
    cuts = []
    if isinstance(matroid, GraphicMatroid):
        _add_arborescence(program, matroid, present, place[present])
        cuts = _kruskal_cuts(matroid, present, costs)
    elif len(present) * matroid.rank <= PARAMS.most_queries and len(present):
        base = matroid.greedy(present[np.argsort(costs[present])])
        cuts = _greedy_cuts(matroid, base, np.setdiff1d(present, base))
    for elements, most in cuts:
        program.add_count_row(place[elements], -np.inf, most)


def broken_cuts(matroid: Matroid, chosen: Bools) -> list[Cut]:
    """Cuts that a dependent set breaks: for each of its circuits, all that the circuit spans."""
    elements = np.flatnonzero(chosen)
    kept = matroid.greedy(elements)
    cuts = []
    extra = np.setdiff1d(elements, kept).tolist()
    can_try_all = len(chosen) * len(extra) <= PARAMS.most_queries
    for element in extra:
        rest = matroid.circuit(kept, element).tolist()
        tried = range(len(chosen)) if can_try_all else [*rest, element]
        spanned = [e for e in tried if e in rest or not matroid.independent([*rest, e])]
        cuts.append(Cut(np.array(spanned), len(rest)))
    return cuts


def _greedy_cuts(matroid: Matroid, base: Ints, others: Ints) -> list[Cut]:
    """The span of the first k elements of the base holds at most k."""
    position = np.zeros(len(matroid.variables), np.int64)
    position[base] = np.arange(1, len(base) + 1)
    # For each other element, the shortest start of the base that spans it.
    needs = np.array([position[matroid.circuit(base, element)].max(initial=0) for element in others.tolist()])
    return [Cut(np.concatenate((base[:k], others[needs <= k])), k) for k in np.unique(needs).tolist()]


def _kruskal_cuts(matroid: GraphicMatroid, edges: Ints, costs: Floats) -> list[Cut]:
    """Each set of nodes that Kruskal's algorithm joins has fewer edges than nodes."""
    part = np.arange(matroid.nodes)
    one, other = matroid.ends[edges].T
    cuts = []
    for u, v in matroid.ends[matroid.greedy(edges[np.argsort(costs[edges])])].tolist():
        part[part == part[v]] = part[u]
        inside = part == part[u]
        within = edges[inside[one] & inside[other]]
        most = int(inside.sum()) - 1
        if len(within) > most:
            cuts.append(Cut(within, most))
    return cuts


def _add_arborescence(program: Program, matroid: GraphicMatroid, edges: Ints, places: Ints) -> None:
    """Edges are directed away from node 0, which sends one unit along them to every other node."""
    others = matroid.nodes - 1
    ends = matroid.ends[edges]
    tail, head = np.concatenate((ends, ends[:, ::-1])).T
    usable = (head != 0) & (head != tail)
    arcs = program.add_columns(np.zeros(len(tail)), 0, usable)
    flows = program.add_columns(np.zeros(len(tail)), 0, others)
    # A chosen edge is one of its two arcs.
    split = program.add_rows(np.zeros(len(edges)), 0)
    program.add_entries(split, places, -1)
    program.add_entries(np.tile(split, 2), arcs, 1)
    # One arc enters each node but the root.
    wanted = np.append(0, np.ones(others))
    program.add_entries(program.add_rows(wanted, wanted)[head], arcs, 1)
    # Each of them keeps one unit of the flow.
    wanted[0] = -others
    balance = program.add_rows(wanted, wanted)
    program.add_entries(balance[head], flows, 1)
    program.add_entries(balance[tail], flows, -1)
    # Only chosen arcs carry any.
    limit = program.add_rows(-np.inf, np.zeros(len(tail)))
    program.add_entries(limit, flows, 1)
    program.add_entries(limit, arcs, -others)
