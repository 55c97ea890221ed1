"""What the equality rows say about a linear form: a shorter spelling, or one over binaries only."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import bmat, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from pyomo_diseconomy.reading.symbolic.deadline import check_time, in_time
from pyomo_diseconomy.reading.symbolic.forms import CANCELLATION, Form, form_of, net, netted
from pyomo_diseconomy.reading.symbolic.rows import Rows
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, spans, starts_of
from pyomo_diseconomy.support.linear_rows import widened

# Past this many entries, least squares is solved by iteration.
_LARGEST_DENSE_SYSTEM = 250_000
_ITERATION_TOLERANCE = 1e-14
# Weights that were worked out in different ways may differ by this many times the noise of one sum.
_LENIENCE = 2
# Taking a far larger weight off a small one would round the small one away.
_MOST_TAKEN = 1e3
# What least squares may leave of an exact 0, relative to the numbers beside it.
_MOST_MISSED = 1e-13
# A row holds within a tolerance, so a count this near a whole number is that number.
_NEARLY_WHOLE = 1e-6


class _Groups(NamedTuple):
    """Disjoint rows that say how many of their binaries are 1: each symbol's row, and each row's numbers.

    The row -1 stands for none, and has the size and the count 0.
    """

    of_symbol: Ints
    sizes: Ints
    counts: Floats


class _GroupsMet(NamedTuple):
    """The groups that a form's entries lie in.

    Attributes
    ----------
    place
        For each entry, the place of its group in the other arrays.
    rows, covered, least, most
        For each group: its row, whether all its binaries are in the form, and their extreme weights.
    """

    place: Ints
    rows: Ints
    covered: Bools
    least: Floats
    most: Floats


class _Links(NamedTuple):
    """The rows' entries on symbols that are not binary, and the connected parts that they form.

    Part k has the rows `rows_by_part[start[k]:start[k + 1]]`.
    """

    matrix: csr_array
    part_of_symbol: Ints
    start: Ints
    rows_by_part: Ints


class Equalities:
    """Each method returns a result that is right wherever the rows hold."""

    def __init__(self, rows: Rows, binary: Bools) -> None:
        self._all = rows
        self._binary = binary

    @cached_property
    def _rows(self) -> Rows:
        return self._all.only(self._all.lower == self._all.upper)

    @cached_property
    def _groups(self) -> _Groups:
        rows = self._rows
        group = np.full(len(self._binary), -1)
        matrix = rows.matrix
        sizes = np.diff(rows.matrix.indptr)
        first = np.append(matrix.data, 1.0)[matrix.indptr[:-1]]
        counting = rows.sums((matrix.data != first[rows.owners]) | ~self._binary[matrix.indices]) == 0
        counts = rows.lower / first
        counts = np.where(np.abs(counts - np.rint(counts)) < _NEARLY_WHOLE, np.rint(counts), counts)
        # Rows that choose one come first, as they say the most.
        for row in in_time(sorted(np.flatnonzero(counting).tolist(), key=lambda row: counts[row] != 1)):
            members = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
            if group[members].max(initial=-1) < 0:
                group[members] = row
        return _Groups(group, np.append(sizes, 0), np.append(counts, 0.0))

    def _by_group(self, form: Form) -> _GroupsMet:
        group, sizes, _ = self._groups
        met, place, found = np.unique(group[form.symbols], return_inverse=True, return_counts=True)
        least = np.full(len(met), np.inf)
        most = np.full(len(met), -np.inf)
        np.minimum.at(least, place, form.weights)
        np.maximum.at(most, place, form.weights)
        return _GroupsMet(place, met, found == sizes[met], least, most)

    def shortened(self, form: Form) -> Form:
        """The form without a part that is constant, as the mean load of identical machines is."""
        group, sizes, counts = self._groups
        signed = form.weights.min() < 0 < form.weights.max()
        own = group[form.symbols]
        if not signed and (own[0] < 0 or np.count_nonzero(own == own[0]) < sizes[own[0]]):
            return form
        # A form and its negation must get the same answer.
        sign = float(np.sign(form.weights[0]))
        weights = sign * form.weights
        place, met, covered, least, most = self._by_group(form._replace(weights=weights))
        # Take off each covered group's least or greatest weight, whichever more of its entries have.
        magnitudes = _LENIENCE * np.abs(weights)
        at_least = netted(weights - least[place], magnitudes) == 0
        at_most = netted(weights - most[place], magnitudes) == 0
        prefers_most = np.bincount(place, at_most) > np.bincount(place, at_least)
        common = np.where(covered, np.where(prefers_most, most, least), 0.0)
        rest = netted(weights - common[place], magnitudes)
        if (np.abs(common[place]) > _MOST_TAKEN * np.abs(weights)).any():
            return form
        if np.count_nonzero(rest) > (len(rest) / 2 if signed else 0):
            return form
        rest = np.where(netted(rest - np.rint(rest), _LENIENCE * np.abs(rest)) == 0, np.rint(rest), rest)
        constant = net(form.constant, sign * form.scale * float(common[covered] @ counts[met[covered]]))
        return Form(form.symbols, rest, constant, sign * form.scale).only(rest != 0)

    def extremes(self, form: Form) -> tuple[float, float]:
        """The least and the greatest of `weights @ x` over binaries, given how many each group picks."""
        place, met, covered, least, most = self._by_group(form)
        counts = self._groups.counts[met]
        ends = []
        for sign, extreme in ((-1, least), (1, most)):
            free = np.bincount(place, np.maximum(sign * form.weights, 0))
            picked = counts * np.where(covered, sign * extreme, np.maximum(sign * extreme, 0))
            ends.append(sign * float(np.where(met >= 0, np.minimum(free, picked), free).sum()))
        return ends[0], ends[1]

    def centre(self, form: Form) -> float:
        """`weights @ x` where each group spreads its count evenly, and other binaries are a half."""
        group, sizes, counts = self._groups
        own = group[form.symbols]
        return float(form.weights @ np.where(own >= 0, counts[own] / np.maximum(sizes[own], 1), 0.5))

    @cached_property
    def _links(self) -> _Links:
        matrix = widened(self._rows.matrix, len(self._binary)).multiply(~self._binary).tocsr()
        matrix.eliminate_zeros()
        count, parts = connected_components(bmat([[None, matrix], [matrix.T, None]]), directed=False)
        row_parts, symbol_parts = np.split(parts, [matrix.shape[0]])
        start = starts_of(np.bincount(row_parts, minlength=count))
        return _Links(matrix, symbol_parts, start, np.argsort(row_parts, kind="stable"))

    def without(self, form: Form, unwanted: Bools) -> Form | None:
        """The form less the combination of rows that cancels its `unwanted` entries, if there is one."""
        if not len(self._rows):
            return None
        check_time()
        if (found := self._combination_for(form.only(unwanted))) is None:
            return None
        rows, multiples = found
        taken = self._rows.matrix[rows].multiply(-multiples[:, None]).tocoo()
        binary = self._binary[taken.col]
        kept = form.only(~unwanted)
        symbols = np.append(kept.symbols, taken.col[binary])
        weights = np.append(kept.weights, taken.data[binary])
        amounts = multiples * self._rows.lower[rows]
        offset = float(netted(amounts.sum(), np.abs(amounts).sum()))
        return form_of(symbols, weights, offset).times(form.scale, form.constant)

    def _combination_for(self, target: Form) -> tuple[Ints, Floats] | None:
        """Rows, and multiples of them whose sum has the target's weights on all that is not binary."""
        matrix, part_of_symbol, start, rows_by_part = self._links
        parts = np.unique(part_of_symbol[target.symbols])
        rows = np.sort(rows_by_part[spans(start[parts], start[parts + 1] - start[parts])])
        linked = matrix[rows]
        symbols, places = np.unique(linked.indices, return_inverse=True)
        if not np.isin(target.symbols, symbols).all():
            return None
        system = csr_array((linked.data, places, linked.indptr), (len(rows), len(symbols))).T
        wanted = np.zeros(len(symbols))
        wanted[np.searchsorted(symbols, target.symbols)] = target.weights

        # Each part is solved at a scale of its own, so that a large one does not drown a small one.
        part_of = np.searchsorted(parts, part_of_symbol[symbols])
        largest = np.zeros(len(parts))
        np.maximum.at(largest, part_of, np.abs(wanted))
        scales = np.ldexp(1.0, np.frexp(largest)[1])[part_of]
        multiples = _solve(system, wanted / scales) * scales[places[linked.indptr[:-1]]]

        whole = np.rint(multiples)
        multiples = np.where(np.abs(multiples - whole) < CANCELLATION * np.abs(multiples), whole, multiples)
        misses = np.abs(system @ multiples - wanted)
        is_exact = (misses <= _MOST_MISSED * (abs(system) @ np.abs(multiples))).all()
        return (rows, multiples) if is_exact else None


def _solve(system: csr_array, wanted: Floats) -> Floats:
    """Least squares, refined once, with the noise taken off multiples that are plainly zero."""
    norms = np.sqrt(system.multiply(system).sum(axis=0))
    scaled = system.multiply(1 / norms).tocsr()
    dense = scaled.toarray() if np.prod(system.shape) <= _LARGEST_DENSE_SYSTEM else None
    solution = np.zeros(system.shape[1])
    for _ in range(2):
        miss = wanted - scaled @ solution
        if dense is None:
            solution += lsqr(scaled, miss, atol=_ITERATION_TOLERANCE, btol=_ITERATION_TOLERANCE)[0]
        else:
            solution += np.linalg.lstsq(dense, miss, None)[0]
    return np.where(np.abs(solution) > _MOST_MISSED * np.abs(solution).max(), solution / norms, 0.0)
