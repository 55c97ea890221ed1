"""Depth-first branch and bound for set partitioning, on whether one set covers a pair of rows.

The first rows are the terms, and the others the jobs. A set covers at most one term, which it names first.
A pair is a term and a job, a term and one of its marks, or two jobs, which suits terms that are nearly alike.
"""

from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.search.partitioning.dual_simplex import BARRED, UNSOLVED, Tableau, solve
from pyomo_diseconomy.search.partitioning.partition_problem import MOST_MARKS, Sets
from pyomo_diseconomy.support.arrays import Floats, Ints, Record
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
        The mean of all counts for so many branches in a row's mean.
    most_paired_rows
        Where sets cover more rows, pairs of jobs are too many to be tried.
    most_pivots
        Past this many pivots per row, an LP is taken to be cycling.
    """

    first_gain: float = 1e-3
    prior_branches: int = 3
    most_paired_rows: int = 20
    most_pivots: int = 200


PARAMS = PseudocostParams()


class TreeState(NamedTuple):
    """What the search keeps besides its nodes' LPs.

    Attributes
    ----------
    pseudocosts
        By a pair's rows and `together`: the sum and the count of what such branches have added to the bound.
        In either place, the last row stands for any.
    pair_values, covered
        Scratch space: by pair, where it is kept at 0, and for one set's rows and marks.
    root_duals
        Each row's in the LP without branches, once that is solved.
    """

    cursor: Annotated[np.ndarray, CURSOR]
    pseudocosts: Annotated[Floats, 4]
    pair_values: Annotated[Floats, 2]
    covered: Ints
    root_duals: Floats

    @classmethod
    def sized(cls, rows: int) -> "TreeState":
        with_marks = rows + MOST_MARKS
        return cls(
            cursor=np.array([(0, np.inf)], CURSOR),
            pseudocosts=np.zeros((rows + 1, with_marks + 1, 2, 2)),
            pair_values=np.zeros((rows, with_marks)),
            covered=np.zeros(with_marks + 1, np.int64),
            root_duals=np.zeros(rows),
        )


@inner
def _learn(pseudocosts: Floats, node: Record, cutoff: float) -> None:
    moved = 1 - node.pair_value if node.together else node.pair_value
    gain = (min(node.bound, cutoff) - node.parent_bound) / moved
    anyone = np.int64(-1)
    for first, second in ((node.first, node.second), (anyone, node.second), (anyone, anyone)):
        pseudocosts[first, second, node.together, 0] += gain
        pseudocosts[first, second, node.together, 1] += 1


@inner
def _expected_gain(pseudocosts: Floats, first: int, second: int, together: int) -> float:
    """The pair's own mean, drawn towards its second row's, and that towards the mean of all."""
    prior = PARAMS.prior_branches
    mean = (pseudocosts[-1, -1, together, 0] + PARAMS.first_gain) / (pseudocosts[-1, -1, together, 1] + 1)
    mean = (pseudocosts[-1, second, together, 0] + prior * mean) / (
        pseudocosts[-1, second, together, 1] + prior
    )
    return (pseudocosts[first, second, together, 0] + mean) / (pseudocosts[first, second, together, 1] + 1)


@inner
def _list_rows(sets: Sets, index: int, covered: Ints) -> tuple[int, int]:
    """Write out the set's rows and then its marks. Returns how many rows it has, and how many of both."""
    rows = 0
    for row in sets.rows[index]:
        covered[rows] = row
        rows += row < sets.first_mark
    count = rows
    marks = sets.marks[index]
    mark = sets.first_mark
    while marks:
        covered[count] = mark
        count += marks & 1
        marks >>= 1
        mark += 1
    return rows, count


@inner
def _score(tree: TreeState, first: int, second: int) -> float:
    """Keeping a pair apart gains less, so that side counts for more."""
    value = tree.pair_values[first, second]
    apart = value * _expected_gain(tree.pseudocosts, first, second, 0)
    return apart * apart * (1 - value) * _expected_gain(tree.pseudocosts, first, second, 1)


@outlined
def _choose_pair(sets: Sets, tableau: Tableau, tree: TreeState, depth: int) -> bool:
    """Note the most promising pair in the node; False if no pair is fractional.

    One sweep adds up how much of each pair the LP has, and the next scores and clears those sums.
    """
    node = tableau.nodes[depth]
    best_score = -1.0
    for sweep in range(2):
        for place, index in enumerate(tableau.basic[depth]):
            if index == BARRED or not tableau.value[place] > 0:
                continue
            rows, count = _list_rows(sets, index, tree.covered)
            for k in range(rows if sets.rows.shape[1] <= PARAMS.most_paired_rows else 1):
                first = tree.covered[k]
                # Marks are their term's.
                for second in tree.covered[k + 1 : rows if k else count]:
                    if sweep == 0:
                        tree.pair_values[first, second] += tableau.value[place]
                        continue
                    value = tree.pair_values[first, second]
                    if WHOLE < value < 1 - WHOLE and _score(tree, first, second) > best_score:
                        best_score = _score(tree, first, second)
                        node.first = first
                        node.second = second
                        node.pair_value = value
                    tree.pair_values[first, second] = 0.0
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
    child.first = node.first
    child.second = node.second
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
        if node.first >= 0:
            _learn(tree.pseudocosts, node, cutoff)
        else:
            for row in range(len(tableau.value)):
                tree.root_duals[row] = tableau.duals[0, row]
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
