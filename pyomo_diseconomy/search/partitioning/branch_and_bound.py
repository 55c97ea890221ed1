"""Depth-first branch and bound for set partitioning, on whether a job goes to a term.

The first rows are the terms, and the others the jobs. A set covers at most one term, which it names first.
"""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.search.partitioning.dual_simplex import BARRED, UNSOLVED, Tableau, solve
from pyomo_diseconomy.search.partitioning.partition_problem import Sets
from pyomo_diseconomy.support.arrays import Floats, Record
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined

# `settled` is the least bound of the nodes that were closed under the cutoff.
CURSOR = np.dtype([("depth", np.int64), ("settled", float)])
# A value this near a whole number is off only by the inverse's rounding error.
WHOLE = 1e-5
# What `search_partitions` returns.
EXHAUSTED = 0
PAUSED = 1
AT_LEAF = 2


class PseudocostParams(NamedTuple):
    """How a branch's gain is estimated, and when a node is given up.

    Attributes
    ----------
    first_gain
        The estimate before there is any branch to learn from.
    prior_branches
        The mean of all counts for so many branches in a job's mean.
    most_pivots
        Past this many pivots per row, an LP is taken to be cycling.
    """

    first_gain: float = 1e-3
    prior_branches: int = 3
    most_pivots: int = 200


PARAMS = PseudocostParams()


class TreeState(NamedTuple):
    """What the search keeps besides its nodes' LPs.

    Attributes
    ----------
    pseudocosts
        By term, job and `together`: the sum and the count of what such branches have added to the bound.
        The last term stands for any term, and the last row for any job.
    pair_values
        By term and job, scratch space that is kept at 0.
    """

    cursor: np.ndarray
    pseudocosts: Floats
    pair_values: Floats

    @classmethod
    def sized(cls, terms: int, rows: int) -> "TreeState":
        cursor = np.array([(0, np.inf)], CURSOR)
        return cls(cursor, np.zeros((terms + 1, rows + 1, 2, 2)), np.zeros((terms, rows)))


@inner
def _learn(pseudocosts: Floats, node: Record, cutoff: float) -> None:
    moved = 1 - node.pair_value if node.together else node.pair_value
    gain = (min(node.bound, cutoff) - node.parent_bound) / moved
    anyone = np.int64(-1)
    for term, job in ((node.term, node.job), (anyone, node.job), (anyone, anyone)):
        pseudocosts[term, job, node.together, 0] += gain
        pseudocosts[term, job, node.together, 1] += 1


@inner
def _expected_gain(pseudocosts: Floats, term: int, job: int, together: int) -> float:
    """The pair's own mean, drawn towards the job's, and that towards the mean of all."""
    prior = PARAMS.prior_branches
    mean = (pseudocosts[-1, -1, together, 0] + PARAMS.first_gain) / (pseudocosts[-1, -1, together, 1] + 1)
    mean = (pseudocosts[-1, job, together, 0] + prior * mean) / (pseudocosts[-1, job, together, 1] + prior)
    return (pseudocosts[term, job, together, 0] + mean) / (pseudocosts[term, job, together, 1] + 1)


@inner
def _add_up_pairs(sets: Sets, tableau: Tableau, depth: int, pair_values: Floats) -> None:
    """How much of each job the LP gives to each term."""
    rows = len(tableau.value)
    for place in range(rows):
        index = tableau.basic[depth, place]
        if index == BARRED or sets.rows[index, 0] >= len(pair_values):
            continue
        for k in range(1, sets.rows.shape[1]):
            if sets.rows[index, k] == rows:
                break
            pair_values[sets.rows[index, 0], sets.rows[index, k]] += tableau.value[place]


@outlined
def _choose_pair(sets: Sets, tableau: Tableau, tree: TreeState, depth: int) -> bool:
    """Note the most promising pair in the node; False if no pair is fractional."""
    node = tableau.nodes[depth]
    rows = len(tableau.value)
    _add_up_pairs(sets, tableau, depth, tree.pair_values)
    best_score = -1.0
    for place in range(rows):
        index = tableau.basic[depth, place]
        if index == BARRED or sets.rows[index, 0] >= len(tree.pair_values):
            continue
        term = np.int64(sets.rows[index, 0])
        for k in range(1, sets.rows.shape[1]):
            job = np.int64(sets.rows[index, k])
            if job == rows:
                break
            value = tree.pair_values[term, job]
            tree.pair_values[term, job] = 0.0
            if not WHOLE < value < 1 - WHOLE:
                continue
            # Keeping a pair apart gains less, so that side counts for more.
            apart = value * _expected_gain(tree.pseudocosts, term, job, 0)
            score = apart * apart * (1 - value) * _expected_gain(tree.pseudocosts, term, job, 1)
            if score > best_score:
                best_score = score
                node.term = term
                node.job = job
                node.pair_value = value
    return best_score >= 0


@inner
def _branch(tableau: Tableau, depth: int) -> None:
    """Push a child with the node's pair together. The node itself becomes the child with the pair apart."""
    node = tableau.nodes[depth]
    child = tableau.nodes[depth + 1]
    node.together = 0
    child.together = 1
    node.pivots = child.pivots = 0
    node.parent_bound = child.parent_bound = child.bound = node.bound
    child.count = node.count
    child.term = node.term
    child.job = node.job
    child.pair_value = node.pair_value
    rows = len(tableau.value)
    for row in range(rows):
        tableau.basic[depth + 1, row] = tableau.basic[depth, row]
        tableau.duals[depth + 1, row] = tableau.duals[depth, row]
        source = tableau.inverse[depth, row]
        target = tableau.inverse[depth + 1, row]
        for k in range(rows):
            target[k] = source[k]


@kernel
def search_partitions(sets: Sets, tableau: Tableau, tree: TreeState, cutoff: float, work: Floats) -> int:
    """Go on while `work[0]` nanoseconds last. AT_LEAF, the basis at the cursor's depth + 1 is a partition.

    Invariant: a partition under the cutoff lies in one of `nodes[:depth + 1]`, or costs `settled` or more.
    """
    cursor = tree.cursor[0]
    while cursor.depth >= 0:
        if work[0] < 0:
            return PAUSED
        depth = cursor.depth
        node = tableau.nodes[depth]
        unsolved = solve(sets, tableau, depth, cutoff, work) == UNSOLVED
        if unsolved and node.pivots < PARAMS.most_pivots * len(tableau.value):
            return PAUSED
        if node.term >= 0:
            _learn(tree.pseudocosts, node, cutoff)
        if node.bound >= cutoff:
            cursor.depth -= 1
            continue
        stuck = unsolved or depth + 1 == len(tableau.nodes)
        if not stuck and _choose_pair(sets, tableau, tree, depth):
            _branch(tableau, depth)
            cursor.depth += 1
            continue
        cursor.settled = min(cursor.settled, node.bound)
        cursor.depth -= 1
        if not stuck:
            return AT_LEAF
    return EXHAUSTED
