"""Array types, and helpers for lists of lists stored flat: list k is `flat[start[k]:start[k + 1]]`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
# Kernels index faster by these, as they need not allow for counting from the end.
Places = NDArray[np.unsignedinteger[Any]]
Bools = NDArray[np.bool_]
# One entry of a structured array, whose fields kernels read and write as attributes.
Record = Any


def starts_of(sizes: ArrayLike) -> Ints:
    """The `start` array of lists with these sizes."""
    return np.concatenate(([0], np.cumsum(sizes, dtype=np.int64)))


def owners_of(start: Ints) -> Ints:
    """For each flat entry, the list that holds it."""
    return np.repeat(np.arange(len(start) - 1), np.diff(start))


class Extremes(NamedTuple):
    """The least and the greatest value in each of some lists."""

    least: Floats
    greatest: Floats


def extremes_of(start: Ints, values: Floats, empty: float = np.nan) -> Extremes:
    """Of the lists stored flat in `values`. Both are `empty` for a list without any."""
    filled = np.diff(start) > 0
    least = np.full(len(filled), empty)
    greatest = np.full(len(filled), empty)
    if filled.any():
        least[filled] = np.minimum.reduceat(values, start[:-1][filled])
        greatest[filled] = np.maximum.reduceat(values, start[:-1][filled])
    return Extremes(least, greatest)


def spans(first: Ints, sizes: Ints) -> Ints:
    """The ranges `first[k] : first[k] + sizes[k]`, one after another."""
    start = starts_of(sizes)
    return np.repeat(first - start[:-1], sizes) + np.arange(start[-1])


def joined(parts: Sequence[ArrayLike], dtype: type = np.int64) -> NDArray[Any]:
    """`np.concatenate` that also takes no parts."""
    return np.concatenate([np.empty(0, dtype), *(np.asarray(part, dtype) for part in parts)])


def taken(values: Floats, places: Ints, missing: float) -> Floats:
    """The values at these places, with `missing` for -1."""
    return np.append(values, missing)[places]


def matches(keys: Ints, others: Ints) -> Ints:
    """The place of each key among the others, or -1. A key's k-th repeat gets that of its k-th repeat."""
    if np.array_equal(keys, others):
        return np.arange(len(keys))
    order = np.argsort(keys, kind="stable")
    others_order = np.argsort(others, kind="stable")
    ranked = keys[order]
    others_ranked = others[others_order]
    repeats = np.arange(len(keys)) - np.searchsorted(ranked, ranked)
    places = np.searchsorted(others_ranked, ranked) + repeats
    is_found = places < np.searchsorted(others_ranked, ranked, "right")
    found = np.full(len(keys), -1)
    found[order[is_found]] = others_order[places[is_found]]
    return found


def sums_by(owner: Ints | Places, values: ArrayLike, count: int) -> Floats:
    """The sum of the values of each of `count` owners."""
    return np.bincount(owner, np.asarray(values, float), count).astype(float, copy=False)
