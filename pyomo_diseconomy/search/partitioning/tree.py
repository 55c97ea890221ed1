"""Depth-first branch and bound for set partitioning, on whether a job goes to a term.

The first rows are the terms, and the others the jobs. A set covers at most one term, which it names first.
Invariant: a partition under the ceiling lies in one of `nodes[:depth + 1]`, or costs at least `floor`.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.search.partitioning.dual_simplex import BARRED, UNSOLVED, Sets, Tableau, solve
from pyomo_diseconomy.support.arrays import Floats, Record
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined

CURSOR = np.dtype([("depth", np.int64), ("floor", float)])
WHOLE = 1e-5
# Past this many pivots per row, an LP is taken to be cycling.
PATIENCE = 200
EXHAUSTED = 0
PAUSED = 1
AT_LEAF = 2


class Branches(NamedTuple):
    """`gains[term, job, together]` is the sum and the count of what such branches have added to the bound.

    The last term stands for any term, and the last row for any job. `shares` is kept at 0.
    """

    cursor: np.ndarray
    gains: Floats
    shares: Floats

    @classmethod
    def sized(cls, terms: int, rows: int) -> "Branches":
        cursor = np.array([(0, np.inf)], CURSOR)
        return cls(cursor, np.zeros((terms + 1, rows + 1, 2, 2)), np.zeros((terms, rows)))


@inner
def _learn(gains: Floats, node: Record, cutoff: float) -> None:
    gain = (min(node.bound, cutoff) - node.parent_bound) / (1 - node.share if node.together else node.share)
    for term, job in ((node.term, node.job), (np.int64(-1), node.job), (np.int64(-1), np.int64(-1))):
        gains[term, job, node.together, 0] += gain
        gains[term, job, node.together, 1] += 1


@inner
def _expected_gain(gains: Floats, term: int, job: int, together: int) -> float:
    """The pair's own mean, drawn towards the job's, and that towards the mean of all."""
    mean = (gains[-1, -1, together, 0] + 1e-3) / (gains[-1, -1, together, 1] + 1)
    mean = (gains[-1, job, together, 0] + 3 * mean) / (gains[-1, job, together, 1] + 3)
    return (gains[term, job, together, 0] + mean) / (gains[term, job, together, 1] + 1)


@outlined
def _choose_pair(sets: Sets, tableau: Tableau, branches: Branches, depth: int) -> bool:
    """Make the node its own child with the most promising pair apart; False if no pair is fractional."""
    node = tableau.nodes[depth]
    shares = branches.shares
    best = -1.0
    for adding in (True, False):
        for place in range(len(tableau.level)):
            index = tableau.basic[depth, place]
            if index == BARRED or sets.rows[index, 0] >= len(shares):
                continue
            term = np.int64(sets.rows[index, 0])
            for k in range(1, sets.rows.shape[1]):
                job = np.int64(sets.rows[index, k])
                if job == len(tableau.level):
                    break
                share = shares[term, job]
                shares[term, job] = share + tableau.level[place] if adding else 0.0
                if not adding and WHOLE < share < 1 - WHOLE:
                    # Keeping a pair apart gains less, so that side counts for more.
                    apart = share * _expected_gain(branches.gains, term, job, 0)
                    score = apart * apart * (1 - share) * _expected_gain(branches.gains, term, job, 1)
                    if score > best:
                        best = score
                        node.term = term
                        node.job = job
                        node.share = share
    node.together = 0
    node.pivots = 0
    node.parent_bound = node.bound
    return best >= 0


@kernel
def search_partitions(sets: Sets, tableau: Tableau, branches: Branches, cutoff: float, work: Floats) -> int:
    """Go on while `work[0]` nanoseconds last. AT_LEAF, the basis at the cursor's depth + 1 is a partition."""
    cursor = branches.cursor[0]
    nodes = tableau.nodes
    rows = len(tableau.level)
    while cursor.depth >= 0:
        if work[0] < 0:
            return PAUSED
        depth = cursor.depth
        node = nodes[depth]
        unsolved = solve(sets, tableau, depth, cutoff, work) == UNSOLVED
        if unsolved and node.pivots < PATIENCE * rows:
            return PAUSED
        if node.term >= 0:
            _learn(branches.gains, node, cutoff)
        cursor.depth -= 1
        if node.bound >= cutoff:
            continue
        stuck = unsolved or depth + 1 == len(nodes)
        if stuck or not _choose_pair(sets, tableau, branches, depth):
            cursor.floor = min(cursor.floor, node.bound)
            if stuck:
                continue
            return AT_LEAF
        child = nodes[depth + 1]
        cursor.depth = depth + 1
        child.count = node.count
        child.term = node.term
        child.job = node.job
        child.together = 1
        child.share = node.share
        child.bound = node.bound
        child.parent_bound = node.bound
        child.pivots = 0
        for row in range(rows):
            tableau.basic[depth + 1, row] = tableau.basic[depth, row]
            tableau.duals[depth + 1, row] = tableau.duals[depth, row]
            source = tableau.inverse[depth, row]
            target = tableau.inverse[depth + 1, row]
            for k in range(rows):
                target[k] = source[k]
    return EXHAUSTED
