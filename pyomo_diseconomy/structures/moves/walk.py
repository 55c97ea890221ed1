"""A walk sets up one annealing kernel on some binaries of a point, and runs it a stage at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Problem
from pyomo_diseconomy.core.tabulation.evaluation import Curves
from pyomo_diseconomy.structures.moves.ledger import ACCOUNT, ENTRY, TALLY, VARIABLE, Ledger
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints
from pyomo_diseconomy.support.linear_rows import LinearRows, typical_entries

# No step of any walk flips one binary more often, which sizes the ledger's log.
MOST_FLIPS_PER_VARIABLE = 16
# A walk may pass a limit by a small part of what the final check allows, as if no limit were nearer 0 than
# LEAST_LIMIT.
LIMIT_TOLERANCE = 0.01 * ROW_TOLERANCE
LEAST_LIMIT = 1e-3


class WalkStart(NamedTuple):
    """A point x that keeps the structures, the binaries that may move, and the first penalty on a row."""

    problem: Problem
    curves: Curves
    side_rows: LinearRows
    x: Floats
    movable: Bools
    penalty: float


WalkMaker = Callable[[WalkStart], "Walk"]


class Walk(ABC):
    """Random moves that keep one structure.

    Attributes
    ----------
    size
        The number of things that can move.
    step_cost
        About how many microseconds a step takes, so that effort can be counted without a clock.
    limits
        Records with an `excess` over a limit, the `penalty` for each unit of it, and a `value` that includes
        it.
    """

    size: int
    step_cost: float
    limits: np.ndarray

    @abstractmethod
    def run(self, steps: int, temperature: float, random_state: Ints) -> None:
        """Try so many moves, and keep each by the Metropolis rule."""

    @abstractmethod
    def add_to_total(self, change: float) -> None:
        """Note that the values of the `limits` have changed by this much in all."""

    @abstractmethod
    def solution(self) -> Floats:
        """The cheapest point met within the limits, or the present one if none was."""

    def scale_penalties(self, factors: Floats) -> None:
        """Multiply each limit's penalty by its factor."""
        limits = self.limits
        change = limits["penalty"] * (factors - 1) * limits["excess"]
        limits["penalty"] *= factors
        limits["value"] += change
        self.add_to_total(change.sum())


def widened(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Limits with room for the rounding error that a walk's running sums gather."""
    below = LIMIT_TOLERANCE * (np.abs(lower) + LEAST_LIMIT)
    above = LIMIT_TOLERANCE * (np.abs(upper) + LEAST_LIMIT)
    return lower - below, upper + above


class LedgerWalk(Walk):
    """A walk whose kernel moves the given variables, and keeps its accounts in a ledger."""

    def __init__(self, start: WalkStart, variables: Ints, units: Ints) -> None:
        """The ledger's variable k is the problem's `variables[k]`, and has the `unit` `units[k]`."""
        self._curves = start.curves
        self._x = start.x
        self._variables = variables
        self._ledger = _ledger_at(start, variables, units)
        self.limits = self._ledger.accounts[len(start.problem.terms) :]

    def add_to_total(self, change: float) -> None:
        self._ledger.tally["total"] += change

    def solution(self) -> Floats:
        x = self._x.copy()
        has_best = self._ledger.tally["best"][0] < np.inf
        x[self._variables] = self._ledger.variables["best" if has_best else "on"]
        return x


def _ledger_at(start: WalkStart, variables: Ints, units: Ints) -> Ledger:
    # Each row counts in its typical entry, so that one penalty serves all.
    scales = 1 / typical_entries(start.side_rows.matrix)
    scaled_rows = start.side_rows.matrix.multiply(scales[:, None])
    matrix = csr_array(vstack((start.problem.term_matrix(), scaled_rows), "csr"))

    by_account = matrix[:, variables]
    accounts = _accounts(start, matrix @ start.x, scales)
    accounts["first"] = by_account.indptr[:-1]
    accounts["end"] = by_account.indptr[1:]
    holders = np.where(by_account.data > 0, by_account.indices, ~by_account.indices).astype(np.int64)

    by_variable = by_account.T.tocsr()
    moving = np.zeros(len(variables), VARIABLE)
    moving["first"] = by_variable.indptr[:-1]
    moving["end"] = by_variable.indptr[1:]
    moving["unit"] = units
    moving["on"] = moving["best"] = start.x[variables]
    moving["cost"] = start.problem.linear[variables]
    entries = np.zeros(by_variable.nnz, ENTRY)
    entries["account"] = by_variable.indices
    entries["amount"] = by_variable.data

    total = accounts["value"].sum()
    broken = np.count_nonzero(accounts["excess"])
    tally = np.array([(total, np.inf if broken else total, broken, 0)], TALLY)
    log = np.empty(MOST_FLIPS_PER_VARIABLE * (len(variables) + 1), np.int64)
    return Ledger(moving, entries, accounts, holders, log, tally)


def _accounts(start: WalkStart, levels: Floats, scales: Floats) -> np.ndarray:
    """The terms' accounts and then the side rows', at these levels."""
    terms = len(start.problem.terms)
    accounts = np.zeros(len(levels), ACCOUNT)
    accounts["level"] = levels
    accounts["value"][:terms] = start.curves.costs(np.arange(terms), levels[:terms])
    rows = accounts[terms:]
    rows["low"], rows["high"] = widened(start.side_rows.lower * scales, start.side_rows.upper * scales)
    rows["excess"] = np.maximum(rows["level"] - rows["high"], np.maximum(rows["low"] - rows["level"], 0))
    rows["penalty"] = start.penalty
    rows["value"] = start.penalty * rows["excess"]
    return accounts
