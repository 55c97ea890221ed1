"""The exact test for whole solutions of equalities."""

from itertools import product

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.methods.conflicts.equations import unsolvable_equations
from pyomo_diseconomy.support.linear_rows import LinearRows


def unsolvable(matrix, sides, integer):
    sides = np.array(sides, float)
    return unsolvable_equations(
        LinearRows(csr_array(np.array(matrix, float)), sides, sides), np.array(integer)
    )


def test_the_verdicts_agree_with_enumeration():
    rng = np.random.default_rng(0)
    points = np.array(list(product(range(-20, 21), repeat=3)))
    verdicts = set()
    for _ in range(100):
        matrix = rng.integers(-3, 4, (2, 3))
        sides = rng.integers(-3, 4, 2)
        holds = points @ matrix.T == sides
        rows = unsolvable(matrix, sides, [True] * 3)
        verdicts.add(rows is None)
        assert holds.all(axis=1).any() if rows is None else not holds[:, rows].all(axis=1).any()
    assert verdicts == {True, False}


def test_a_continuous_variable_takes_up_one_remainder_but_not_two():
    integer = [True, True, False]
    assert unsolvable([[2, 0, 3]], [1], integer) is None
    assert unsolvable([[2, 0, 3], [0, 2, 3]], [1, 3], integer) is None
    assert unsolvable([[2, 0, 3], [0, 2, 3]], [1, 2], integer).tolist() == [0, 1]
