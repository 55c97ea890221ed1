"""Finding a problem's independent parts, and writing each as a problem of its own."""

import dataclasses
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pyomo_diseconomy.core.problem import MatroidBase, Problem, Term
from pyomo_diseconomy.structures.rows import binding_sides
from pyomo_diseconomy.support.arrays import Ints, joined, starts_of


class SplittingParams(NamedTuple):
    """When parts are worth a search of their own. A part's *size* counts its variables.

    Attributes
    ----------
    least_size
        Smaller parts are bundled up to this size.
    least_rest
        A problem stays whole if less than this part of it lies outside its largest part.
    """

    least_size: int = 12
    least_rest: float = 0.02


PARAMS = SplittingParams()

_Holder = TypeVar("_Holder", Term, MatroidBase)


class Slice(NamedTuple):
    """A part's problem, which has no constant and no outer, and its numbers in the whole problem."""

    problem: Problem
    variables: Ints
    rows: Ints
    terms: Ints


class _Components(NamedTuple):
    """Each variable's component, the components' sizes, and the rows that can bind.

    A variable that is in no such row, term or matroid is a component of size 0.
    """

    of: Ints
    sizes: Ints
    rows: Ints


def count_parts(problem: Problem) -> int:
    """How many independent parts there are. A variable that only has a linear cost is not counted as one."""
    return int(np.count_nonzero(_components(problem).sizes))


def split(problem: Problem, most: float) -> list[Slice]:
    """The parts, with small ones bundled so that about `most` are left at most. None if it is best whole."""
    components = _components(problem)
    sizes = components.sizes
    total = int(sizes.sum())
    if total - sizes.max(initial=0) < max(PARAMS.least_size, PARAMS.least_rest * total):
        return []
    bundles = _bundles(sizes, max(PARAMS.least_size, total / most))
    return _slices(problem, bundles[components.of], components.rows) if bundles.any() else []


def _components(problem: Problem) -> _Components:
    """Of the graph in which each row, term and matroid is a node that leads to its variables."""
    rows = np.flatnonzero(np.logical_or(*binding_sides(problem)) & (np.diff(problem.rows.indptr) > 0))
    matrix = problem.rows[rows]
    bases = [base.variables for base in problem.matroids]
    ends = joined([matrix.indices, problem.items.variable, *bases])
    degrees = joined(
        [np.zeros(problem.size), np.diff(matrix.indptr), np.diff(problem.items.start), list(map(len, bases))]
    )
    graph = csr_array((np.ones(len(ends)), ends, starts_of(degrees)), (len(degrees), len(degrees)))
    count, labels = connected_components(graph, connection="weak")
    is_linked = np.bincount(ends, minlength=problem.size) > 0
    labels = labels[: problem.size]
    return _Components(labels, np.bincount(labels[is_linked], minlength=count), rows)


def _bundles(sizes: Ints, least_size: float) -> Ints:
    """Each component's bundle. Small ones never join a large one, whose shape they could spoil."""
    is_small = sizes < least_size
    small_sizes = sizes * is_small
    ahead = np.cumsum(small_sizes) - small_sizes
    keys = np.where(is_small, ahead // least_size, -1 - np.arange(len(sizes)))
    return np.unique(keys, return_inverse=True)[1]


def _slices(problem: Problem, part_of: Ints, rows: Ints) -> list[Slice]:
    count = int(part_of.max()) + 1
    variables = _by_part(part_of, count)
    renumbered = np.empty(problem.size, np.int64)
    renumbered[joined(variables)] = joined([np.arange(len(own)) for own in variables])
    row_places = _by_part(part_of[problem.rows.indices[problem.rows.indptr[rows]]], count)
    terms = _by_part(part_of[problem.items.variable[problem.items.start[:-1]]], count)
    matroids = [base for base in problem.matroids if len(base.variables)]
    base_places = _by_part(part_of[joined([base.variables[:1] for base in matroids])], count)

    is_implied = problem.is_implied
    slices = []
    for own, row_place, own_terms, base_place in zip(variables, row_places, terms, base_places, strict=True):
        own_rows = rows[row_place]
        matrix = problem.rows[own_rows]
        columns = renumbered[matrix.indices].astype(matrix.indices.dtype)
        part = Problem(
            lower=problem.lower[own],
            upper=problem.upper[own],
            integer=problem.integer[own],
            linear=problem.linear[own],
            rows=csr_array((matrix.data, columns, matrix.indptr), (len(own_rows), len(own))),
            row_lower=problem.row_lower[own_rows],
            row_upper=problem.row_upper[own_rows],
            terms=tuple(_moved(problem.terms[term], renumbered) for term in own_terms),
            implied_rows=int(is_implied[own_rows].sum()),
            matroids=tuple(_moved(matroids[base], renumbered) for base in base_place),
        )
        slices.append(Slice(part, own, own_rows, own_terms))
    return [each for each in slices if len(each.variables)]


def _by_part(part_of: Ints, count: int) -> list[Ints]:
    """The positions that belong to each part, in their order."""
    ends = np.cumsum(np.bincount(part_of, minlength=count))
    return np.split(np.argsort(part_of, kind="stable"), ends[:-1])


def _moved(holder: _Holder, renumbered: Ints) -> _Holder:
    return dataclasses.replace(holder, variables=renumbered[holder.variables])
