"""Floors that a binary puts under a continuous variable by way of two rows.

Take `gap >= a - b` and `a - b >= 5 - M*(1 - z)`. No bound on a or b shows that `gap >= 5*z`, and a big M lets
the LP have z nearly 1 at no gap at all.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pyomo_diseconomy.core.problem import SUM_ERROR, Problem
from pyomo_diseconomy.core.switches import Exclusions
from pyomo_diseconomy.support.linear_rows import LinearRows, matrix_by_rows

# Longer rows seldom share all their entries, and more of them take too long to compare.
LONGEST_ROW = 5
MOST_ROWS = 50_000

# Entries by variable, divided by the size of the first.
_Body = tuple[tuple[int, float], ...]


def conditional_floors(problem: Problem) -> LinearRows:
    """Rows that every solution keeps. Binaries that exclude each other add up their floors in one."""
    lower = problem.linear_rows.finite_bounds(problem.lower, problem.upper)[0]
    floors: dict[int, dict[int, float]] = defaultdict(dict)
    for variable, binary, floor in _floors(problem):
        if floor > max(floors[variable].get(binary, -np.inf), lower[variable]) > -np.inf:
            floors[variable][binary] = floor
    exclusions = Exclusions(problem.linear_rows, problem.lower) if floors else None
    variables, weights, sides = [], [], []
    for variable, by_binary in floors.items():
        binaries = np.array(list(by_binary), np.int64)
        is_one_row = len(binaries) > 1 and exclusions is not None and exclusions.hold_among(binaries)
        for group in [binaries] if is_one_row else binaries[:, None]:
            variables.append([variable, *group])
            weights.append([1.0, *(lower[variable] - by_binary[binary] for binary in group)])
            sides.append(lower[variable])
    matrix = matrix_by_rows(variables, weights, problem.size)
    return LinearRows(matrix, np.array(sides, float), np.full(len(sides), np.inf))


def _floors(problem: Problem) -> Iterator[tuple[int, int, float]]:
    """Each variable with a binary, and the least that it can be while that is 1."""
    matrix, _, upper = problem.linear_rows.one_sided()
    binaries = (matrix != 0) @ problem.binary.astype(float)
    others = np.diff(matrix.indptr) - binaries
    is_short = (others >= 2) & (np.diff(matrix.indptr) <= LONGEST_ROW)
    if is_short.sum() > MOST_ROWS:
        return

    def entries_of(rows: np.ndarray) -> Iterator[tuple[list[tuple[int, float]], float]]:
        for row in np.flatnonzero(rows).tolist():
            span = slice(*matrix.indptr[row : row + 2])
            yield (
                sorted(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)),
                upper[row],
            )

    # By body, what each binary keeps it under.
    ceilings: dict[_Body, list[tuple[int, float]]] = defaultdict(list)
    for entries, side in entries_of(is_short & (binaries == 1)):
        ((binary, weight),) = (entry for entry in entries if problem.binary[entry[0]])
        if weight > 0:
            body, size = _body([entry for entry in entries if entry[0] != binary])
            ceilings[body].append((binary, (side - weight + SUM_ERROR * (abs(side) + weight)) / size))
    for entries, side in entries_of(is_short & (binaries == 0) & bool(ceilings)):
        for variable, weight in entries:
            if weight < 0:
                body, size = _body([(other, -value) for other, value in entries if other != variable])
                for binary, ceiling in ceilings.get(body, ()):
                    floor = (side + size * ceiling + SUM_ERROR * (abs(side) + size * abs(ceiling))) / weight
                    yield variable, binary, floor


def _body(entries: list[tuple[int, float]]) -> tuple[_Body, float]:
    size = abs(entries[0][1])
    return tuple((variable, value / size) for variable, value in entries), size
