"""A ledger at a walk's starting point."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Problem
from pyomo_diseconomy.core.tabulation.evaluation import Curves
from pyomo_diseconomy.structures.moves.followers import Followers
from pyomo_diseconomy.structures.moves.ledger import (
    ACCOUNT,
    ENTRY,
    FOLLOWER,
    NO_FOLLOWER,
    TALLY,
    VARIABLE,
    Ledger,
)
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, owners_of, starts_of, sums_by

# No step of any walk flips one binary more often, which sizes the ledger's log.
MOST_FLIPS_PER_VARIABLE = 16
SPARE_FLIPS = 256
# Ordinary moves can turn a follower that fewer variables push.
FEWEST_HOLDERS = 3
# A walk may pass a limit by a small part of what the final check allows, as if no limit were nearer 0 than
# LEAST_LIMIT.
LIMIT_TOLERANCE = 0.01 * ROW_TOLERANCE
LEAST_LIMIT = 1e-3


class WalkStart(NamedTuple):
    """A point x that keeps the structures, the binaries that may move, and the first penalty on a row.

    A row's excess counts in its `row_unit`, so that one penalty serves all. No follower is `movable`.
    """

    problem: Problem
    curves: Curves
    row_unit: Floats
    followers: Followers
    x: Floats
    movable: Bools
    penalty: float


def widened(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Limits with room for the rounding error that a walk's running sums gather."""
    below = LIMIT_TOLERANCE * (np.abs(lower) + LEAST_LIMIT)
    above = LIMIT_TOLERANCE * (np.abs(upper) + LEAST_LIMIT)
    return lower - below, upper + above


def open_ledger(start: WalkStart, variables: Ints, units: Ints) -> Ledger:
    """Its variable k is the problem's `variables[k]`, and has the `unit` `units[k]`."""
    problem, followers = start.problem, start.followers
    x = followers.settled(problem, start.x)
    scales = 1 / start.row_unit
    matrix = csr_array(vstack((problem.term_matrix(), _scaled_without_pushed(start, scales)), "csr"))

    accounts = _accounts(start, x, matrix @ x, scales)
    by_account = matrix[:, variables]
    accounts["first"] = by_account.indptr[:-1]
    accounts["end"] = by_account.indptr[1:]
    holders = np.where(by_account.data > 0, by_account.indices, ~by_account.indices).astype(np.int64)

    is_switch = _is_switch(start, accounts)
    switches = np.flatnonzero(is_switch)
    by_account = matrix[:, followers.variables[switches]]
    accounts["first_switch"] = len(switches) + by_account.indptr[:-1]
    accounts["end_switch"] = len(switches) + by_account.indptr[1:]

    by_variable = matrix[:, joined([variables, followers.variables])].T.tocsr()
    entries = np.zeros(by_variable.nnz, ENTRY)
    entries["account"] = by_variable.indices
    directions = joined([np.ones(len(variables)), followers.direction], float)
    entries["amount"] = by_variable.data * directions[owners_of(by_variable.indptr)]
    moving = np.zeros(len(variables), VARIABLE)
    moving["first"] = by_variable.indptr[: len(variables)]
    moving["end"] = by_variable.indptr[1 : len(variables) + 1]
    moving["unit"] = units
    moving["on"] = moving["best"] = x[variables]
    moving["cost"] = problem.linear[variables]
    moving["switch"] = _pushed_switches(by_variable[: len(variables)], accounts, is_switch)
    following = _follower_records(start, x, by_variable.indptr[len(variables) :])
    pushers = len(problem.terms) + followers.rows.astype(np.int64)

    total = accounts["value"].sum()
    broken = np.flatnonzero(accounts["excess"])
    accounts["place"][broken] = np.arange(len(broken))
    tally = np.zeros(1, TALLY)
    tally[["total", "best", "broken", "switches"]] = (
        total,
        np.inf if len(broken) else total,
        len(broken),
        len(switches),
    )
    log = np.empty(MOST_FLIPS_PER_VARIABLE * (len(variables) + 1) + SPARE_FLIPS, np.int64)
    listed = joined([switches, switches[by_account.indices]])
    return Ledger(
        moving,
        entries,
        accounts,
        following,
        pushers,
        holders,
        listed,
        np.resize(broken, len(accounts)),
        log,
        tally,
    )


def _is_switch(start: WalkStart, accounts: np.ndarray) -> Bools:
    followers = start.followers
    pushers = accounts[len(start.problem.terms) + followers.rows]
    holders = sums_by(followers.pushed, pushers["end"] - pushers["first"], len(followers.variables))
    return start.problem.integer[followers.variables] & (holders >= FEWEST_HOLDERS)


def _pushed_switches(by_variable: csr_array, accounts: np.ndarray, is_switch: Bools) -> Ints:
    """For each variable, a switch that it needs when it is on, or NO_FOLLOWER."""
    follower = accounts["follower"][by_variable.indices]
    pushes = np.append(is_switch, False)[follower] & (
        by_variable.data * accounts["per_level"][by_variable.indices] < 0
    )
    switches = np.full(by_variable.shape[0], NO_FOLLOWER)
    switches[owners_of(by_variable.indptr)[pushes]] = follower[pushes]
    return switches


def _scaled_without_pushed(start: WalkStart, scales: Floats) -> csr_array:
    matrix = start.followers.side_rows.scaled(scales).matrix
    pushed = np.full(matrix.shape[0], -1)
    pushed[start.followers.rows] = start.followers.variables[start.followers.pushed]
    matrix.data[matrix.indices == pushed[owners_of(matrix.indptr)]] = 0
    matrix.eliminate_zeros()
    return matrix


def _accounts(start: WalkStart, x: Floats, levels: Floats, scales: Floats) -> np.ndarray:
    """The terms' accounts and then the side rows', at these levels."""
    problem, followers = start.problem, start.followers
    terms = len(problem.terms)
    accounts = np.zeros(len(levels), ACCOUNT)
    accounts["level"] = levels
    accounts["follower"] = NO_FOLLOWER
    accounts["value"][:terms] = start.curves.costs(np.arange(terms), levels[:terms])
    rows = accounts[terms:]

    pushing = followers.rows
    entry = followers.entry * followers.direction[followers.pushed]
    sides = followers.sides()
    rows["follower"][pushing] = followers.pushed
    rows["side"][pushing] = sides * scales[pushing]
    rows["per_level"][pushing] = 1 / (entry * scales[pushing])
    rows["need"][pushing] = followers.needs(problem, x)
    # A pushing row breaks only where its follower's bound stops that.
    stopped = sides - entry * followers.ends(problem)[1][followers.pushed]
    lower, upper = followers.side_rows.lower.copy(), followers.side_rows.upper.copy()
    lower[pushing] = np.where(entry > 0, stopped, -np.inf)
    upper[pushing] = np.where(entry < 0, stopped, np.inf)

    rows["low"], rows["high"] = widened(lower * scales, upper * scales)
    rows["excess"] = np.maximum(rows["level"] - rows["high"], np.maximum(rows["low"] - rows["level"], 0))
    rows["penalty"] = start.penalty
    rows["value"] = start.penalty * rows["excess"]
    return accounts


def _follower_records(start: WalkStart, x: Floats, entry_start: Ints) -> np.ndarray:
    problem, followers = start.problem, start.followers
    records = np.zeros(len(followers.variables), FOLLOWER)
    records["value"] = x[followers.variables] * followers.direction
    records["lowest"], records["highest"] = followers.ends(problem)
    records["cost"] = problem.linear[followers.variables] * followers.direction
    records["whole"] = problem.integer[followers.variables]
    records["first"], records["end"] = entry_start[:-1], entry_start[1:]
    pusher_start = starts_of(np.bincount(followers.pushed, minlength=len(records)))
    records["first_pusher"], records["end_pusher"] = pusher_start[:-1], pusher_start[1:]
    return records
