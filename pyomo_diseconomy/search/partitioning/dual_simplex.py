"""The LP of a set partitioning problem, by a dual simplex method on a dense inverse.

Bounds never rest on the inverse, which gathers rounding error: `sift` works them out from the duals alone.
Costs are scaled so that the first ceiling is about 1.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Floats, Ints, Places, Record
from pyomo_diseconomy.support.jit.decorators import inner, outlined, summing

# A node holds the sets `live[:count]`. It differs from its parent in that a set which covers one of the rows
# `term` and `job` must cover both, if `together`, or else must not. Both had `share` in the parent's LP.
NODE = np.dtype(
    [(name, np.int64) for name in ("count", "term", "job", "together", "pivots")]
    + [(name, float) for name in ("share", "bound", "parent_bound")]
)
# A basic variable that must be 0: an artificial one, or a set that branching has ruled out.
BARRED = -1
FEASIBLE = 1e-7
PIVOT = 1e-7
TIE = 1e-10
# Sets are sifted again when the room under the ceiling has shrunk to this share.
SIFT_AT = 0.8
SOLVED = 0
UNSOLVED = 1


class Sets(NamedTuple):
    """Set s covers `rows[s]`, which ends in copies of a dummy row, the one after the last."""

    rows: Places
    cost: Floats


class Tableau(NamedTuple):
    """The first four have an entry per depth. The last three follow the order of `live`."""

    nodes: np.ndarray
    inverse: Floats
    basic: Ints
    duals: Floats
    level: Floats
    norm: Floats
    ray: Floats
    entering: Floats
    live: Places
    live_rows: Places
    reduced: Floats
    slope: Floats

    @classmethod
    def at_root(cls, sets: Sets, rows: int, depths: int) -> "Tableau":
        count, width = sets.rows.shape
        nodes = np.zeros(depths, NODE)
        inverse = np.empty((depths, rows, rows))
        nodes[0] = (count, -1, -1, 0, 0, 0, 0, 0)
        inverse[0] = np.eye(rows)
        by_depth = nodes, inverse, np.full((depths, rows), BARRED), np.zeros((depths, rows + 1))
        by_row = np.zeros(rows), np.zeros(rows), np.zeros(rows + 1), np.zeros(rows)
        live = np.arange(count, dtype=np.uint32), np.empty((width, count), np.uint16)
        return cls(*by_depth, *by_row, *live, np.empty(count), np.empty(count))


@inner
def _is_ruled_out(sets: Sets, node: Record, index: int) -> bool:
    covered = 0
    for row in sets.rows[index]:
        covered += (row == node.term) + (row == node.job)
    return covered == 2 - node.together


@outlined
def sift(sets: Sets, tableau: Tableau, depth: int, cutoff: float) -> None:
    """Prove the node's bound, and move the sets that it cannot use behind its `count`."""
    node = tableau.nodes[depth]
    duals = tableau.duals[depth]
    live = tableau.live
    reduced = tableau.reduced
    total = 0.0
    magnitude = 1.0
    least = 0.0
    for dual in duals:
        total = total + dual
        magnitude = magnitude + abs(dual)
    for k in range(node.count):
        value = sets.cost[live[k]]
        for row in sets.rows[live[k]]:
            value -= duals[row]
        reduced[k] = np.inf if _is_ruled_out(sets, node, live[k]) else value
        least = min(least, reduced[k])
    # A partition has no more sets than there are rows.
    bound = total + len(duals) * (least - 1e-15 * magnitude)
    kept = 0
    for k in range(node.count):
        if not bound + reduced[k] >= cutoff:  # noqa: SIM201 (a NaN must drop nothing)
            live[kept], live[k], reduced[kept] = live[k], live[kept], reduced[k]
            for place in range(len(tableau.live_rows)):
                tableau.live_rows[place, kept] = sets.rows[live[kept], place]
            kept += 1
    node.count = kept
    node.bound = bound if bound > node.bound else node.bound


@summing
def _subtract(row: Floats, other: Floats, times: float) -> float:
    """Take a multiple of the other from the row, and return the row's squared length."""
    norm = 0.0
    for k in range(len(row)):
        row[k] -= times * other[k]
        norm += row[k] * row[k]
    return norm


@summing
def _total(row: Floats) -> float:
    total = 0.0
    for k in range(len(row)):
        total += row[k]
    return total


@outlined
def _first_to_enter(tableau: Tableau, count: int) -> int:
    """The live set whose reduced cost the ray brings to 0 first, and of equals the steepest; or -1."""
    slope = tableau.slope
    reduced = tableau.reduced
    ray = tableau.ray
    for k in range(count):
        slope[k] = 0.0
    for place in range(len(tableau.live_rows)):
        rows = tableau.live_rows[place]
        for k in range(count):
            slope[k] += ray[rows[k]]
    first = -1
    pace = 0.0
    for k in range(count):
        if slope[k] - PIVOT > pace * (abs(reduced[k]) + TIE):
            first = k
            pace = (slope[k] - PIVOT) / (abs(reduced[k]) + TIE)
    return first


@outlined
def _exchange(sets: Sets, tableau: Tableau, depth: int, leaving: int, index: int) -> None:
    inverse = tableau.inverse[depth]
    entering = tableau.entering
    level = tableau.level
    norm = tableau.norm
    for place in range(len(level)):
        entering[place] = 0.0
    for row in sets.rows[index]:
        for place in range(len(level) if row < len(level) else 0):
            entering[place] += inverse[place, row]
    scale = 1 / entering[leaving]
    pivot_row = inverse[leaving]
    level[leaving] *= scale
    norm[leaving] *= scale * scale
    for k in range(len(pivot_row)):
        pivot_row[k] *= scale
    for place in range(len(level)):
        if place != leaving and abs(entering[place]) > 1e-12:
            norm[place] = _subtract(inverse[place], pivot_row, entering[place])
            level[place] -= entering[place] * level[leaving]
    tableau.basic[depth, leaving] = index


@outlined
def solve(sets: Sets, tableau: Tableau, depth: int, cutoff: float, work: Floats) -> int:
    """Raise the node's bound to its LP's value or to the ceiling, while `work[0]` nanoseconds last.

    The row to leave is chosen by steepest edge. An UNSOLVED node can be taken up again.
    """
    node = tableau.nodes[depth]
    inverse = tableau.inverse[depth]
    basic = tableau.basic[depth]
    duals = tableau.duals[depth]
    level = tableau.level
    norm = tableau.norm
    ray = tableau.ray
    width = len(tableau.live_rows)
    rows = len(level)
    for place in range(rows):
        level[place] = _total(inverse[place])
        norm[place] = _subtract(inverse[place], inverse[place], 0.0)
        if basic[place] != BARRED and _is_ruled_out(sets, node, basic[place]):
            basic[place] = BARRED
    while True:
        work[0] -= 4 * width * node.count + rows * rows
        sift(sets, tableau, depth, cutoff)
        room = cutoff - _total(duals)
        pivots = node.pivots
        sift_at = SIFT_AT * room
        while node.bound < cutoff and room > sift_at:
            leaving = -1
            worst = 0.0
            for place in range(rows):
                excess = level[place] if basic[place] == BARRED else min(level[place], 0.0)
                if excess * excess - FEASIBLE**2 > worst * norm[place]:
                    leaving = place
                    worst = excess * excess / norm[place]
            if leaving < 0:
                break
            if work[0] < 0 and node.pivots > pivots:
                return UNSOLVED
            work[0] -= 1000 + 0.8 * width * node.count + 0.4 * rows * rows
            node.pivots += 1
            for k in range(rows):
                ray[k] = inverse[leaving, k] if level[leaving] > 0 else -inverse[leaving, k]
            first = _first_to_enter(tableau, node.count)
            past_cutoff = (room + 1e-4) / abs(level[leaving])
            step = past_cutoff if first < 0 else max(tableau.reduced[first], 0.0) / tableau.slope[first]
            step = min(step, past_cutoff)
            room -= step * abs(level[leaving])
            _subtract(duals, ray, -step)
            if step < past_cutoff:
                _subtract(tableau.reduced[: node.count], tableau.slope, step)
                _exchange(sets, tableau, depth, leaving, np.int64(tableau.live[first]))
        if node.pivots == pivots or node.bound >= cutoff:
            return SOLVED
