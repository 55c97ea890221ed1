"""Finding the variables that follow the others."""

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.decomposition import Decomposition
from pyomo_diseconomy.structures.moves.followers import Followers
from pyomo_diseconomy.structures.rows import binding_rows, costly_variables
from pyomo_diseconomy.support.arrays import Bools, Floats, joined, owners_of, sums_by
from pyomo_diseconomy.support.linear_rows import LinearRows


def find_followers(problem: Problem, decomposition: Decomposition) -> Followers:
    """Among the loose variables, and the groups whose members can all follow, such as a nurse's zones."""
    groups = decomposition.groups
    group = owners_of(groups.start)
    is_fit = ~problem.in_load & (problem.linear >= 0)
    is_dissolved = sums_by(group, ~is_fit[groups.variables], groups.number) == 0
    binding = binding_rows(problem)
    is_monotone = costly_variables(problem) | ~problem.in_load
    can_move = problem.lower < problem.upper
    while True:
        rows = binding.subset(joined([decomposition.side_rows, groups.rows[is_dissolved]]))
        _keep_upper_limits(rows, len(decomposition.side_rows))
        is_open = decomposition.loose.copy()
        is_open[groups.variables] = is_dissolved[group]
        followers = _followers_among(problem, rows, is_open & is_monotone & can_move)
        is_left = ~np.isin(groups.variables, followers.variables) & can_move[groups.variables]
        fails = is_dissolved & (sums_by(group, is_left, groups.number) > 0)
        if not fails.any():
            break
        is_dissolved &= ~fails

    shortfalls = []
    for number in np.flatnonzero(is_dissolved & (groups.least > 0)).tolist():
        members = groups.members(number)
        members = members[problem.upper[members] > 0]
        shortfalls.append(
            (members[np.argsort(problem.linear[members], kind="stable")], int(groups.least[number]))
        )
    return followers._replace(shortfalls=tuple(shortfalls))


def _keep_upper_limits(rows: LinearRows, first: int) -> None:
    """Of the counting rows from `first` on, whose entries may be negative."""
    is_positive = rows.matrix.data[rows.matrix.indptr[first:-1]] > 0
    rows.lower[first:][is_positive] = -np.inf
    rows.upper[first:][~is_positive] = np.inf


def _followers_among(problem: Problem, side_rows: LinearRows, candidates: Bools) -> Followers:
    """Where two variables compete for a row, one that is not binary wins, and otherwise neither."""
    matrix = side_rows.matrix
    row, variable = owners_of(matrix.indptr), matrix.indices
    direction = np.where(problem.linear < 0, -1.0, 1.0)
    has_lower, has_upper = np.isfinite(side_rows.lower)[row], np.isfinite(side_rows.upper)[row]
    pushes = np.where(matrix.data * direction[variable] > 0, has_lower, has_upper)

    def marked(entries: Bools) -> Bools:
        return sums_by(variable, entries, problem.size) > 0

    def count_in_row(entries: Bools) -> Floats:
        return sums_by(row, entries, matrix.shape[0])[row]

    follows = candidates & marked(pushes)
    follows &= ~marked(pushes & has_lower & has_upper)
    for yielding in (problem.binary, ~problem.binary):
        is_pushed = follows[variable] & pushes
        follows &= ~(yielding & marked(is_pushed & (count_in_row(is_pushed) > 1)))
    for yielding in (problem.binary, ~problem.binary):
        is_pushed = follows[variable] & pushes
        follows &= ~(yielding & marked(~pushes & (count_in_row(is_pushed) > 0)))
    variables = np.flatnonzero(follows)
    entries = np.flatnonzero(follows[variable] & pushes)
    entries = entries[np.argsort(variable[entries], kind="stable")]
    pushed = np.searchsorted(variables, variable[entries])
    return Followers(side_rows, variables, direction[variables], row[entries], pushed, matrix.data[entries])
