"""The LP of a set partitioning problem, by a dual simplex method on a dense inverse.

Bounds never rest on the inverse, which gathers rounding error: `sift` works them out from the duals alone.
Costs are scaled so that the first cutoff is about 1.
"""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.search.partitioning.partition_problem import Sets
from pyomo_diseconomy.support.arrays import Floats, Ints, Places, Record
from pyomo_diseconomy.support.jit.decorators import inner, outlined, summing

# A node holds the sets `live[:count]`. It differs from its parent in that a set which covers one of the rows
# `first` and `second` must cover both, if `together`, or else must not. The parent's LP gave them
# `pair_value`.
NODE = np.dtype(
    [(name, np.int64) for name in ("count", "first", "second", "together", "pivots")]
    + [(name, float) for name in ("pair_value", "bound", "parent_bound")]
)
# A basic variable that must be 0: an artificial one, or a set that branching has ruled out.
BARRED = -1
# What `solve` returns.
SOLVED = 0
UNSOLVED = 1

# A basic value may miss its bound by this, which is more than the inverse's usual error.
FEASIBLE = 1e-7
# A smaller pivot would magnify that error too much.
PIVOT = 1e-7
# Reduced costs closer to 0 are equal in the ratio test, so that the largest pivot among them wins.
TIE = 1e-10
# A smaller entry of the entering column is rounding error, and not worth a row operation.
ZERO = 1e-12
# The rounding error in a reduced cost, for each unit of the duals' magnitude.
DUAL_NOISE = 1e-15
# A step goes this far past the cutoff, so that the bound still reaches it with that error taken off.
OVERSHOOT = 1e-4


class SimplexParams(NamedTuple):
    """When sets are sifted, and what the work counts for.

    Attributes
    ----------
    sift_at
        Sets are sifted again when the gap to the cutoff has shrunk to this part.
    sift_entry_work
        The nanoseconds of a sifting for each entry of the live sets.
    pivot_work, pivot_entry_work, pivot_inverse_work
        Those of any pivot, and for each entry of the live sets and of the inverse.
    """

    sift_at: float = 0.8
    sift_entry_work: int = 4
    pivot_work: int = 1000
    pivot_entry_work: float = 0.8
    pivot_inverse_work: float = 0.4


PARAMS = SimplexParams()


class Tableau(NamedTuple):
    """The LPs of the nodes on the path from the root.

    Attributes
    ----------
    nodes, inverse, basic, duals
        By depth: the node, its basis's inverse, the set at each place of the basis, and each row's dual.
    value, norm
        By place in the present basis: the set's value, and the squared length of the inverse's row.
    ray, entering
        In a pivot: the direction of the duals, and the entering set's column in terms of the basis.
    live, live_rows, reduced_cost, slope
        The sets not yet sifted out, and in their order: their rows, and their reduced costs with how fast
        those fall along the ray.
    """

    nodes: Annotated[np.ndarray, NODE]
    inverse: Annotated[Floats, 3]
    basic: Annotated[Ints, 2]
    duals: Annotated[Floats, 2]
    value: Floats
    norm: Floats
    ray: Floats
    entering: Floats
    live: Places
    live_rows: Annotated[Places, np.uint16, 2]
    reduced_cost: Floats
    slope: Floats

    @classmethod
    def at_root(cls, sets: Sets, rows: int, depths: int) -> "Tableau":
        """All sets are live, and the basis is artificial."""
        count, width = sets.rows.shape
        nodes = np.zeros(depths, NODE)
        nodes["count"][0] = count
        nodes["first"][0] = nodes["second"][0] = -1
        inverse = np.empty((depths, rows, rows))
        inverse[0] = np.eye(rows)
        return cls(
            nodes=nodes,
            inverse=inverse,
            basic=np.full((depths, rows), BARRED),
            duals=np.zeros((depths, rows + 1)),
            value=np.zeros(rows),
            norm=np.zeros(rows),
            ray=np.zeros(rows + 1),
            entering=np.zeros(rows),
            live=np.arange(count, dtype=np.uint32),
            live_rows=np.empty((width, count), np.uint16),
            reduced_cost=np.empty(count),
            slope=np.empty(count),
        )


@inner
def _is_ruled_out(sets: Sets, node: Record, index: int) -> bool:
    if node.second >= sets.first_mark:
        is_marked = (sets.marks[index] >> (node.second - sets.first_mark)) & 1
        return sets.rows[index, 0] == node.first and is_marked != node.together
    covered = 0
    for row in sets.rows[index]:
        covered += (row == node.first) + (row == node.second)
    return covered == 2 - node.together


@outlined
def sift(sets: Sets, tableau: Tableau, depth: int, cutoff: float) -> None:
    """Prove the node's bound, and move the sets that it cannot use behind its `count`."""
    node = tableau.nodes[depth]
    duals = tableau.duals[depth]
    live = tableau.live
    reduced_cost = tableau.reduced_cost
    total = 0.0
    magnitude = 1.0
    least = 0.0
    for dual in duals:
        total += dual
        magnitude += abs(dual)
    for k in range(node.count):
        value = sets.cost[live[k]]
        for row in sets.rows[live[k]]:
            value -= duals[row]
        reduced_cost[k] = np.inf if _is_ruled_out(sets, node, live[k]) else value
        least = min(least, reduced_cost[k])
    # A partition has no more sets than there are rows.
    bound = total + len(duals) * (least - DUAL_NOISE * magnitude)
    kept = 0
    for k in range(node.count):
        if not bound + reduced_cost[k] >= cutoff:  # noqa: SIM201 (a NaN must drop nothing)
            live[kept], live[k] = live[k], live[kept]
            reduced_cost[kept] = reduced_cost[k]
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
    reduced_cost = tableau.reduced_cost
    ray = tableau.ray
    for k in range(count):
        slope[k] = 0.0
    for place in range(len(tableau.live_rows)):
        rows = tableau.live_rows[place]
        for k in range(count):
            slope[k] += ray[rows[k]]
    first = -1
    best_ratio = 0.0
    for k in range(count):
        if slope[k] - PIVOT > best_ratio * (abs(reduced_cost[k]) + TIE):
            first = k
            best_ratio = (slope[k] - PIVOT) / (abs(reduced_cost[k]) + TIE)
    return first


@outlined
def _exchange(sets: Sets, tableau: Tableau, depth: int, leaving: int, index: int) -> None:
    """Put the set at `index` in the `leaving` place of the basis."""
    inverse = tableau.inverse[depth]
    entering = tableau.entering
    value = tableau.value
    norm = tableau.norm
    for place in range(len(value)):
        entering[place] = 0.0
    for row in sets.rows[index]:
        if row < len(value):  # not the dummy row
            for place in range(len(value)):
                entering[place] += inverse[place, row]
    scale = 1 / entering[leaving]
    pivot_row = inverse[leaving]
    value[leaving] *= scale
    norm[leaving] *= scale * scale
    for k in range(len(pivot_row)):
        pivot_row[k] *= scale
    for place in range(len(value)):
        if place != leaving and abs(entering[place]) > ZERO:
            norm[place] = _subtract(inverse[place], pivot_row, entering[place])
            value[place] -= entering[place] * value[leaving]
    tableau.basic[depth, leaving] = index


@inner
def _take_up(sets: Sets, tableau: Tableau, depth: int) -> None:
    """Work out the node's basic values and norms, and bar the basic sets that its branch rules out."""
    inverse = tableau.inverse[depth]
    basic = tableau.basic[depth]
    for place in range(len(basic)):
        tableau.value[place] = _total(inverse[place])
        tableau.norm[place] = _subtract(inverse[place], inverse[place], 0.0)
        if basic[place] != BARRED and _is_ruled_out(sets, tableau.nodes[depth], basic[place]):
            basic[place] = BARRED


@inner
def _place_to_leave(tableau: Tableau, depth: int) -> int:
    """The most infeasible place of the basis by steepest edge, or -1."""
    basic = tableau.basic[depth]
    leaving = -1
    worst = 0.0
    for place in range(len(basic)):
        excess = tableau.value[place] if basic[place] == BARRED else min(tableau.value[place], 0.0)
        if excess * excess - FEASIBLE**2 > worst * tableau.norm[place]:
            leaving = place
            worst = excess * excess / tableau.norm[place]
    return leaving


@inner
def _pivot(sets: Sets, tableau: Tableau, depth: int, leaving: int, gap: float) -> float:
    """Move the duals until a set enters or the `gap` to the cutoff is passed, and return their gain."""
    count = tableau.nodes[depth].count
    row = tableau.inverse[depth, leaving]
    value = tableau.value[leaving]
    for k in range(len(row)):
        tableau.ray[k] = row[k] if value > 0 else -row[k]
    first = _first_to_enter(tableau, count)
    past_cutoff = (gap + OVERSHOOT) / abs(value)
    step = past_cutoff if first < 0 else max(tableau.reduced_cost[first], 0.0) / tableau.slope[first]
    step = min(step, past_cutoff)
    _subtract(tableau.duals[depth], tableau.ray, -step)
    if step < past_cutoff:
        _subtract(tableau.reduced_cost[:count], tableau.slope, step)
        _exchange(sets, tableau, depth, leaving, np.int64(tableau.live[first]))
    return step * abs(value)


@outlined
def solve(sets: Sets, tableau: Tableau, depth: int, cutoff: float, work: Floats) -> int:
    """Raise the node's bound to its LP's value or to the cutoff, while `work[0]` nanoseconds last.

    An UNSOLVED node can be taken up again. Invariant: only `sift` raises the bound.
    """
    node = tableau.nodes[depth]
    width = len(tableau.live_rows)
    rows = len(tableau.value)
    _take_up(sets, tableau, depth)
    while True:
        work[0] -= PARAMS.sift_entry_work * width * node.count + rows * rows
        sift(sets, tableau, depth, cutoff)
        gap = cutoff - _total(tableau.duals[depth])
        sift_at = PARAMS.sift_at * gap
        pivots_before = node.pivots
        pricing_work = PARAMS.pivot_work + PARAMS.pivot_entry_work * width * node.count
        while node.bound < cutoff and gap > sift_at:
            leaving = _place_to_leave(tableau, depth)
            if leaving < 0:
                break
            if work[0] < 0 and node.pivots > pivots_before:
                return UNSOLVED
            work[0] -= pricing_work + PARAMS.pivot_inverse_work * rows * rows
            node.pivots += 1
            gap -= _pivot(sets, tableau, depth, leaving, gap)
        if node.pivots == pivots_before or node.bound >= cutoff:
            return SOLVED
