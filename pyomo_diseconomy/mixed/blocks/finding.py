"""The blocks of a problem, with those that have the same rows taken together."""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import csr_array

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.support.arrays import Floats, Ints, owners_of, starts_of, sums_by


class BlockParams(NamedTuple):
    """What makes a block.

    Attributes
    ----------
    most_binaries, fewest_rows
        Its size.
    most_joined
        A row that would join more blocks links them, and belongs to none.
    most_entries
        With more in the rows of binaries, looking for blocks takes too long.
    """

    most_binaries: int = 400
    fewest_rows: int = 6
    most_joined: int = 2
    most_entries: int = 500_000


PARAMS = BlockParams()

# Sums of whole entries up to this size are exact.
LARGEST_ENTRY = 1e9


class BlockKind(NamedTuple):
    """Each row of `variables` is a block whose binaries keep `matrix @ x <= limits`."""

    variables: Ints
    matrix: csr_array
    limits: Floats


def block_kinds(problem: Problem) -> list[BlockKind]:
    matrix, limits = _whole_rows(problem)
    if not 0 < matrix.nnz <= PARAMS.most_entries:
        return []
    block_of = _blocks(matrix)
    row = owners_of(matrix.indptr)
    of_row = block_of[matrix.indices[matrix.indptr[:-1]]]
    is_own = sums_by(row, block_of[matrix.indices] != of_row[row], len(limits)) == 0
    own = np.flatnonzero(is_own)[np.argsort(of_row[is_own], kind="stable")]
    counts = np.bincount(of_row[own], minlength=problem.size)
    start = starts_of(counts)
    kinds: dict[bytes, tuple[list[Ints], csr_array, Floats]] = {}
    for block in np.flatnonzero(counts >= PARAMS.fewest_rows).tolist():
        rows = own[start[block] : start[block + 1]]
        part = matrix[rows]
        variables, columns = np.unique(part.indices, return_inverse=True)
        part = csr_array((part.data, columns, part.indptr), (len(rows), len(variables)))
        key = np.concatenate((part.indptr, columns, part.data, limits[rows])).tobytes()
        kinds.setdefault(key, ([], part, limits[rows]))[0].append(variables)
    return [BlockKind(np.array(blocks, np.int64), *rows) for blocks, *rows in kinds.values()]


def _whole_rows(problem: Problem) -> tuple[csr_array, Floats]:
    """The sides of rows that have whole entries on binaries, and nothing else."""
    matrix, _, upper = problem.linear_rows.one_sided()
    is_unfit = (matrix.data != matrix.data.round()) | (np.abs(matrix.data) > LARGEST_ENTRY)
    is_unfit |= ~problem.binary[matrix.indices]
    is_whole = (sums_by(owners_of(matrix.indptr), is_unfit, len(upper)) == 0) & (np.diff(matrix.indptr) > 1)
    return matrix[is_whole], np.floor(upper[is_whole] + 1e-6)


def _blocks(matrix: csr_array) -> Ints:
    """For each variable, one of its block. The shortest rows come first."""
    sets = DisjointSet(np.unique(matrix.indices).tolist())
    members = np.split(matrix.indices, matrix.indptr[1:-1])
    for row in np.argsort(np.diff(matrix.indptr), kind="stable").tolist():
        first, *others = roots = {sets[variable] for variable in members[row].tolist()}
        sizes = [sets.subset_size(root) for root in roots] if others else []
        is_link = sum(size > 1 for size in sizes) > PARAMS.most_joined and len(members[row]) > 3
        if sum(sizes) <= PARAMS.most_binaries and not is_link:
            for other in others:
                sets.merge(first, other)
    block_of = np.arange(matrix.shape[1])
    block_of[list(sets)] = [sets[variable] for variable in sets]
    return block_of
