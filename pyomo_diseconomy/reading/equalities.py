"""What the equality rows say about a linear form: a shorter spelling, or one over binaries only."""

from functools import cached_property

import numpy as np
from scipy.sparse import bmat, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from pyomo_diseconomy.arrays import Bools, Floats, Ints
from pyomo_diseconomy.reading.forms import Form, form_of, net, netted
from pyomo_diseconomy.reading.rows import Rows, widened

_LARGEST_DENSE_SYSTEM = 250_000


class Equalities:
    """Each method returns a result that is right wherever the rows hold."""

    def __init__(self, rows: Rows, binary: Bools) -> None:
        self._all, self._binary = rows, binary

    @cached_property
    def _rows(self) -> Rows:
        return self._all.only(self._all.lower == self._all.upper)

    @cached_property
    def _groups(self) -> tuple[Ints, Ints, Floats]:
        """Disjoint rows that say how many of their binaries are 1: each symbol's row, sizes, counts."""
        rows, group = self._rows, np.full(len(self._binary), -1)
        matrix, sizes = rows.matrix, np.diff(rows.matrix.indptr)
        first = np.append(matrix.data, 1.0)[matrix.indptr[:-1]]
        counting = rows.sums((matrix.data != first[rows.owners]) | ~self._binary[matrix.indices]) == 0
        counts = rows.lower / first
        # Rows that choose one come first, as they say the most.
        for row in sorted(np.flatnonzero(counting).tolist(), key=lambda row: counts[row] != 1):
            members = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
            if group[members].max(initial=-1) < 0:
                group[members] = row
        return group, sizes, counts

    def _by_group(self, form: Form) -> tuple[Ints, Ints, Bools, Floats, Floats]:
        """Each entry's place among the groups met; their numbers, which are all in, and their extremes."""
        group, sizes, _ = self._groups
        met, place, found = np.unique(group[form.symbols], return_inverse=True, return_counts=True)
        least, most = np.full(len(met), np.inf), np.full(len(met), -np.inf)
        np.minimum.at(least, place, form.weights)
        np.maximum.at(most, place, form.weights)
        return place, met, found == np.append(sizes, 0)[met], least, most

    def shortened(self, form: Form) -> Form:
        """The form without a part that is constant, as the mean load of identical machines is."""
        group, sizes, counts = self._groups
        signed, own = form.weights.min() < 0 < form.weights.max(), group[form.symbols]
        if not signed and (own[0] < 0 or np.count_nonzero(own == own[0]) < sizes[own[0]]):
            return form
        # A form and its negation must get the same answer.
        sign = float(np.sign(form.weights[0]))
        weights = sign * form.weights
        place, met, covered, least, most = self._by_group(form._replace(weights=weights))
        at_least, at_most = (netted(weights - end[place], 8 * np.abs(weights)) == 0 for end in (least, most))
        prefers_most = np.bincount(place, at_most) > np.bincount(place, at_least)
        common = np.where(covered, np.where(prefers_most, most, least), 0.0)
        rest = netted(weights - common[place], 8 * np.abs(weights))
        if np.count_nonzero(rest) > (len(rest) / 2 if signed else 0):
            return form
        rest = np.where(netted(rest - np.rint(rest), 8 * np.abs(rest)) == 0, np.rint(rest), rest)
        constant = net(form.constant, sign * form.scale * float(common[covered] @ counts[met[covered]]))
        return Form(form.symbols, rest, constant, sign * form.scale).only(rest != 0)

    def extremes(self, form: Form) -> tuple[float, float]:
        """The least and the greatest of `weights @ x` over binaries, given how many each group picks."""
        place, met, covered, least, most = self._by_group(form)
        counts = np.append(self._groups[2], 0.0)[met]
        ends = []
        for sign, extreme in ((-1, least), (1, most)):
            free = np.bincount(place, np.maximum(sign * form.weights, 0))
            picked = counts * np.where(covered, sign * extreme, np.maximum(sign * extreme, 0))
            ends.append(sign * float(np.where(met >= 0, np.minimum(free, picked), free).sum()))
        return ends[0], ends[1]

    def centre(self, form: Form) -> float:
        """`weights @ x` where each group spreads its count evenly, and other binaries are a half."""
        group, sizes, counts = self._groups
        return float(form.weights @ np.append(counts / np.maximum(sizes, 1), 0.5)[group[form.symbols]])

    @cached_property
    def _links(self) -> tuple[csr_array, Ints, Ints]:
        """The rows on the symbols that are not binary, and the connected part of each row and symbol."""
        matrix = widened(self._rows.matrix, len(self._binary)).multiply(~self._binary).tocsr()
        matrix.eliminate_zeros()
        _, parts = connected_components(bmat([[None, matrix], [matrix.T, None]]), directed=False)
        return matrix, parts[: matrix.shape[0]], parts[matrix.shape[0] :]

    def without(self, form: Form, unwanted: Bools) -> Form | None:
        """The form less the combination of rows that cancels its `unwanted` entries, if there is one."""
        if not len(self._rows):
            return None
        matrix, row_parts, symbol_parts = self._links
        target = form.only(unwanted)
        near = np.flatnonzero(np.isin(row_parts, symbol_parts[target.symbols]))
        symbols = np.unique(matrix[near].indices)
        if not np.isin(target.symbols, symbols).all():
            return None
        system, wanted = matrix[near][:, symbols].T, np.zeros(len(symbols))
        wanted[np.searchsorted(symbols, target.symbols)] = target.weights
        multiples = _solve(system, wanted)
        if (np.abs(system @ multiples - wanted) > 1e-11 * (abs(system) @ np.abs(multiples))).any():
            return None
        taken = self._rows.matrix[near].multiply(-multiples[:, None]).tocoo()
        binary, kept = self._binary[taken.col], form.only(~unwanted)
        rest = form_of(
            np.append(kept.symbols, taken.col[binary]), np.append(kept.weights, taken.data[binary])
        )
        amounts = multiples * self._rows.lower[near]
        offset = float(netted(amounts.sum(), np.abs(amounts).sum()))
        return rest._replace(constant=offset).times(form.scale, form.constant)


def _solve(system: csr_array, wanted: Floats) -> Floats:
    """Least squares, refined once, with the noise taken off multiples that are plainly zero or whole."""
    norms = np.sqrt(system.multiply(system).sum(axis=0))
    scaled = system.multiply(1 / norms).tocsr()
    dense = scaled.toarray() if np.prod(system.shape) <= _LARGEST_DENSE_SYSTEM else None
    solution = np.zeros(system.shape[1])
    for _ in range(2):
        miss = wanted - scaled @ solution
        solution += (
            lsqr(scaled, miss, atol=1e-14, btol=1e-14)[0]
            if dense is None
            else np.linalg.lstsq(dense, miss, None)[0]
        )
    multiples = np.where(np.abs(solution) > 1e-13 * np.abs(solution).max(), solution / norms, 0.0)
    return np.where(
        np.abs(multiples - np.rint(multiples)) < 1e-13 * np.abs(multiples), np.rint(multiples), multiples
    )
