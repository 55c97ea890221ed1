"""Which variables the rows force to 0 when a binary is off, as `p <= 50*on` does."""

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, spans, sums_by
from pyomo_diseconomy.support.linear_rows import LinearRows

NO_SWITCH = -1
# Two entries exclude each other only if they break their row by more than this share.
_ROW_NOISE = 1e-5


def binary_of(switches: Ints) -> Ints:
    """A *switch* is numbered `2*binary + off`, where `off` is the binary's value that shuts."""
    return switches // 2


def off_value_of(switches: Ints) -> Ints:
    return switches % 2


class Switches:
    """`shuts[variable, switch]` is 1 where every solution with the switch off has the variable at 0."""

    def __init__(self, rows: LinearRows, lower: Floats, upper: Floats, binary: Bools) -> None:
        free = binary & (lower < upper)
        sides = rows.one_sided()
        capped, floored = _held_at_zero(sides, lower, upper, free, is_off=True)
        # What a row holds at both values of its switch is a sign, and exact where an implied bound is not.
        is_negative, is_positive = (
            np.diff(each.indptr) > 0 for each in _held_at_zero(sides, lower, upper, free, False)
        )
        own = np.flatnonzero(free)
        shuts = capped.multiply(floored) + _pairs(own, 2 * own, len(lower))
        shuts += _only_rows(capped, is_positive | (lower >= 0)) + _only_rows(
            floored, is_negative | (upper <= 0)
        )
        self.shuts = _pattern(shuts + _through_sums(rows, _pattern(shuts)))

    def common(self, members: csr_array) -> Ints:
        """For each row of `members`, a switch that shuts all its variables: the one that shuts the fewest."""
        counts = (_pattern(members) @ self.shuts).tocoo()
        is_full = counts.data == np.diff(members.indptr)[counts.row]
        sets, switches = counts.row[is_full], counts.col[is_full]
        reach = np.bincount(self.shuts.indices, minlength=self.shuts.shape[1])
        found = np.full(members.shape[0], NO_SWITCH)
        order = np.argsort(-reach[switches], kind="stable")
        found[sets[order]] = switches[order]
        return found

    def shut_by(self, switch: int, variables: Ints) -> bool:
        """Whether this switch shuts all these variables."""
        start, switches = self.shuts.indptr, self.shuts.indices
        return all(switch in switches[start[each] : start[each + 1]] for each in variables.tolist())


class Exclusions:
    """Which binaries cannot be 1 together, as one row with no negative part shows."""

    def __init__(self, rows: LinearRows, lower: Floats) -> None:
        matrix, _, upper = rows.one_sided()
        is_packing = (matrix < 0).sum(axis=1) + abs(matrix) @ (lower < 0) == 0
        self._columns = matrix[is_packing].tocsc()
        self._limits = upper[is_packing]

    def hold_among(self, binaries: Ints) -> bool:
        """Whether at most one of these can be 1."""
        start = self._columns.indptr
        entries = spans(start[binaries], start[binaries + 1] - start[binaries])
        rows = self._columns.indices[entries]
        heavy = rows[2 * self._columns.data[entries] > self._limits[rows] * (1 + _ROW_NOISE)]
        most_in_a_row = np.unique(heavy, return_counts=True)[1].max(initial=0)
        return len(set(binaries.tolist())) == len(binaries) == most_in_a_row


def _held_at_zero(
    rows: LinearRows, lower: Floats, upper: Floats, free: Bools, is_off: bool
) -> tuple[csr_array, csr_array]:
    """The pairs in which a row keeps the variable from rising above 0, and from falling below it.

    A row's switch is its heaviest free binary, which is off at the value that tightens the row. The
    pairs are those that hold while it `is_off`, or else on.
    """
    matrix = rows.matrix
    count = matrix.shape[0]
    row = owners_of(matrix.indptr)
    variable = matrix.indices
    candidates = np.flatnonzero(free[variable])
    weights = matrix.data[candidates]
    candidates = candidates[np.lexsort((-weights, np.abs(weights)))]
    entry_of = np.full(count, -1)
    entry_of[row[candidates]] = candidates
    is_other = (entry_of[row] >= 0) & (entry_of[row] != np.arange(len(row)))
    own = entry_of[row[is_other]]
    row, variable, entries = row[is_other], variable[is_other], matrix.data[is_other]

    least = entries * np.where(entries > 0, lower[variable], upper[variable])
    is_endless = np.isinf(least)
    least[is_endless] = 0
    rest = sums_by(row, least, count)[row] - least
    is_held = rows.upper[row] - (np.maximum if is_off else np.minimum)(matrix.data[own], 0) - rest <= 0
    is_held &= sums_by(row, is_endless, count)[row] == is_endless
    switch = 2 * matrix.indices[own].astype(np.int64) + (matrix.data[own] > 0)
    caps, floors = is_held & (entries > 0), is_held & (entries < 0)
    size = len(lower)
    return _pairs(variable[caps], switch[caps], size), _pairs(variable[floors], switch[floors], size)


def _through_sums(rows: LinearRows, shuts: csr_array) -> csr_array:
    """In an equality such as `total == sum(parts)`, a switch that shuts all but one shuts that one too."""
    sums = _pattern(rows.matrix[(rows.lower == 0) & (rows.upper == 0)])
    sums.resize(sums.shape[0], shuts.shape[0])
    # Each entry holds 1 and its variable's number, so that one product counts the shut and names the other.
    sums = csr_array((1 + 1j * sums.indices, sums.indices, sums.indptr), sums.shape)
    shut = (sums @ shuts).tocoo()
    left = sums.sum(axis=1)[shut.row] - shut.data
    is_last = left.real == 1
    return _pairs(left.imag[is_last].astype(np.int64), shut.col[is_last], shuts.shape[0])


def _pairs(variables: Ints, switches: Ints, size: int) -> csr_array:
    return csr_array((np.ones(len(variables)), (variables, switches)), (size, 2 * size))


def _only_rows(matrix: csr_array, keep: Bools) -> csr_array:
    data = matrix.data * keep[owners_of(matrix.indptr)]
    return csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _pattern(matrix: csr_array) -> csr_array:
    return csr_array(matrix != 0).astype(float)
