"""A problem without some of its solutions, so that solving it again gives the next best."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, sums_by
from pyomo_diseconomy.support.linear_rows import LinearRows, widened

# A wider integer is sought only this far from its value. Nothing is proven here, and big Ms stay small.
REACH = 1000.0


class Exclusion:
    """`problem` is the original one, less what `exclude` was given. Any new variables come last.

    `decisions @ x` are the whole values in which solutions must differ. No entry of it is negative.
    """

    def __init__(self, problem: Problem, decisions: csr_array) -> None:
        self.problem = problem
        self._decisions = decisions
        self._lowest = decisions @ problem.lower
        self._highest = decisions @ problem.upper
        self._needs_trade = decisions @ ~_are_traded(problem) == 0

    def exclude(self, x: Floats) -> bool:
        """Add rows by which some decision differs from that in x. False if none can."""
        values = (self._decisions @ x).round()
        can_fall = values > self._lowest
        can_rise = values < self._highest
        falls = np.flatnonzero(can_fall & ~can_rise)
        # Leaving these out keeps the row short, and the structures recognisable.
        rises = np.flatnonzero(can_rise & ~can_fall & ~self._needs_trade)
        inner = np.flatnonzero(can_fall & can_rise)
        if not (len(falls) or len(rises) or len(inner)):
            return False
        size = self.problem.size
        self.problem = _with_binaries(self.problem, 2 * len(inner))
        decisions = widened(self._decisions, self.problem.size)

        # The steps away from the bounds, and the new binaries, add up to 1 at least.
        signs = np.zeros(len(values))
        signs[falls] = 1
        signs[rises] = -1
        entries = signs @ decisions
        entries[size:] = -1
        most = np.array([signs @ values - 1])
        self._add(LinearRows(csr_array(entries[None]), np.array([-np.inf]), most))
        if len(inner):
            self._add(self._steps(decisions[inner], inner, values[inner], size))
        return True

    def _steps(self, decisions: csr_array, inner: Ints, values: Floats, first: int) -> LinearRows:
        """For decisions between their bounds: one new binary forces each lower, and another one higher."""
        highest = np.minimum(self._highest[inner], values + REACH)
        lowest = np.maximum(self._lowest[inner], values - REACH)
        count = 2 * len(inner)
        big_ms = np.append(highest - values, values - lowest) + 1
        forcing = csr_array((big_ms, first + np.arange(count), np.arange(count + 1)), (count, first + count))
        matrix = csr_array(vstack((decisions, -decisions), "csr") + forcing)
        return LinearRows(matrix, np.full(count, -np.inf), np.append(highest, -lowest))

    def _add(self, rows: LinearRows) -> None:
        self.problem = replace(self.problem.with_implied(rows), implied_rows=0)


def _are_traded(problem: Problem) -> Bools:
    """The binaries that rise only where another falls: those of a fixed sum, a path, a tree or a base."""
    rows = problem.rows
    owners = owners_of(rows.indptr)
    count = rows.shape[0]
    is_sum = sums_by(owners, ~problem.binary[rows.indices], count) == 0
    is_sum &= np.abs(sums_by(owners, np.sign(rows.data), count)) == np.diff(rows.indptr)
    is_sum &= problem.row_lower == problem.row_upper
    traded = np.zeros(problem.size, bool)
    traded[rows.indices[is_sum[owners]]] = True
    if problem.schedule is None:
        traded |= detect(problem.binary_part).in_block
    return traded


def _with_binaries(problem: Problem, count: int) -> Problem:
    width = problem.size + count
    return replace(
        problem,
        lower=np.append(problem.lower, np.zeros(count)),
        upper=np.append(problem.upper, np.ones(count)),
        integer=np.append(problem.integer, np.ones(count, bool)),
        linear=np.append(problem.linear, np.zeros(count)),
        rows=widened(problem.rows, width),
        norm_rows=tuple(replace(norm, matrix=widened(norm.matrix, width)) for norm in problem.norm_rows),
    )
