"""The tactic that proves bounds on small models by a tree of very cheap nodes.

Its nodes solve the continuous relaxation, so it pays where the configuration LP is little better than that:
where terms sum many small items, or weights have both signs.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, vstack

from pyomo_diseconomy.core.problem import ROW_TOLERANCE
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.requests import FREE
from pyomo_diseconomy.search.assignments import is_partition
from pyomo_diseconomy.search.proving.deepening import Deepening
from pyomo_diseconomy.search.proving.nodes import ACCOUNT, VARIABLE, Continuous, Nodes, search_by_descent
from pyomo_diseconomy.search.sharing.interface import Share
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Floats, Ints, owners_of, sums_by

# Of the columns that surcharges leave open.
MOST_VARIABLES = 500
MOST_ENTRIES = 100_000
# Nanoseconds in a sweep: for a row or a square, a slope with a formula, any other curve, and all.
ROW_WORK = 12
POWER_WORK = 120
CURVE_WORK = 2_000
MOST_OVERHEAD = 300_000
# An assignment with fewer jobs per term is far better searched by its columns.
FEWEST_JOBS = 8
# A row is this many times as stiff as the costs of its columns.
ROW_STIFFNESS = 25.0
# Slopes are measured over this share of a usual weight, and curvature at so many such steps to either side.
BLUR = 0.5
REACH = 3
FULL_SHARE = 12.0
FAIR_SHARE = 3.0
LEAST_SHARE = 0.05


def can_descend(instance: Instance) -> bool:
    """Whether the tree suits the model, once surcharges have fixed enough of its columns."""
    problem = instance.problem
    terms = instance.term_count
    suits = terms and problem.binary.all() and not instance.decomposition.implicit
    listable = is_partition(instance) and instance.groups.number < FEWEST_JOBS * terms
    return bool(suits) and _overhead(instance) < MOST_OVERHEAD and not listable


def _overhead(instance: Instance) -> float:
    heads = instance.curves.heads
    has_formula = (heads["exponent"] > 0) | (heads["smooth"] > 0)
    by_term = np.select([heads["exponent"] == 2, has_formula], [ROW_WORK, POWER_WORK], CURVE_WORK)
    return float(by_term.sum() + ROW_WORK * instance.problem.rows.shape[0])


class DescentTree:
    """A `Pass` over the solutions that use only the given columns, which starts from the fractional x."""

    def __init__(self, instance: Instance, variables: Ints, x: Floats, cutoff: float) -> None:
        self._instance = instance
        self._variables = variables
        self._cutoff = cutoff
        self.effort = 2e-3
        self._continuous = _continuous(instance, variables, x)
        lower, upper = instance.problem.lower[variables], instance.problem.upper[variables]
        start = np.clip(x[variables], lower, upper)
        fixed = np.where(lower == upper, lower, FREE)
        at_root = start, fixed.astype(np.int8), self._continuous.accounts["shift"]
        depths = len(variables) + 2
        self._nodes = Nodes(
            np.zeros(1, np.int64), np.full(depths, -np.inf), *(np.tile(each, (depths, 1)) for each in at_root)
        )

    @property
    def exhausted(self) -> bool:
        return bool(self._nodes.depth[0] < 0)

    @property
    def bound(self) -> float:
        return float(self._nodes.bound[: self._nodes.depth[0] + 1].min(initial=self._cutoff))

    def advance(self, effort: float, cutoff: float) -> Floats | None:
        self._cutoff = min(self._cutoff, cutoff)
        work = np.array([1e9 * effort])
        nodes = self._nodes
        at_leaf = search_by_descent(self._continuous, self._instance.curves, nodes, self._cutoff, work)
        self.effort += effort - 1e-9 * float(work[0]) + 1e-4
        if not at_leaf:
            return None
        x = np.zeros(self._instance.problem.size)
        x[self._variables] = nodes.x[nodes.depth[0] + 1]
        return x


class Descent(Deepening):
    """A pass that takes far longer than the last loses share, and nearly all if its root is weak too."""

    stretch = 0.03
    least_power = 1.5

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return can_descend(state.instance)

    @cached_property
    def _entries(self) -> Ints:
        instance = self.state.instance
        return instance.term_counts + np.bincount(
            instance.problem.rows.indices, minlength=instance.problem.size
        )

    def share(self) -> Share:
        progress = self.state.progress
        gap = progress.cost - self.state.guide.certificate.bound
        competes = self._search is None or progress.bound - self._search.bound < gap
        expected_effort = self.stretch + (10 * self._passes[-1][1] if self._passes else 0)
        return Share(FULL_SHARE, FAIR_SHARE if competes else LEAST_SHARE, half_life=0.7 * expected_effort)

    def _usable(self) -> bool:
        entries = self._entries[self._open(self.state.progress.cutoff)]
        return len(entries) <= MOST_VARIABLES and entries.sum() <= MOST_ENTRIES

    def _begin(self, cutoff: float) -> tuple[DescentTree, float]:
        tree = DescentTree(self.state.instance, self._open(cutoff), self.state.guide.fractional, cutoff)
        return tree, tree.effort

    def _open(self, cutoff: float) -> Ints:
        return np.flatnonzero(self.state.guide.open_variables(self.state.instance.problem, cutoff))


def _continuous(instance: Instance, variables: Ints, x: Floats) -> Continuous:
    problem = instance.problem
    terms = instance.term_count
    count = len(variables)
    matrix = csc_array(vstack((problem.term_matrix(), problem.rows), "csc")[:, variables])
    account = matrix.indices
    amount = matrix.data
    variable = owners_of(matrix.indptr)
    accounts = np.zeros(matrix.shape[0], ACCOUNT)
    accounts["span"] = sums_by(account, np.abs(amount), len(accounts))
    _fit_terms(accounts[:terms], instance, problem.loads(x))
    curvatures = sums_by(variable, accounts["stiffness"][account] * amount**2, count)
    # A column in no term has no curvature of its own.
    curvatures += 1e-3 * (
        np.abs(problem.linear[variables]) + (np.median(curvatures[curvatures > 0]) if curvatures.any() else 1)
    )
    rows = accounts[terms:]
    give = sums_by(account, amount**2 / curvatures[variable], len(accounts))[terms:]
    rows["stiffness"] = ROW_STIFFNESS / np.where(give > 0, give, 1)
    room = 2 * ROW_TOLERANCE * rows["span"]
    rows["low"], rows["high"] = instance.row_lower - room, instance.row_upper + room
    records = np.zeros(count, VARIABLE)
    records["first"], records["end"] = matrix.indptr[:-1], matrix.indptr[1:]
    records["cost"] = problem.linear[variables]
    records["curvature"] = sums_by(variable, accounts["stiffness"][account] * amount**2, count).clip(
        curvatures
    )
    scratch = np.zeros(len(accounts)), np.zeros(count)
    return Continuous(
        records,
        account.astype(np.uint32),
        amount,
        accounts,
        float(problem.constant),
        _overhead(instance),
        *scratch,
    )


def _fit_terms(accounts: np.ndarray, instance: Instance, loads: Floats) -> None:
    """Give each term the greatest curvature that it has near its load."""
    heads = instance.curves.heads
    knapsacks = instance.knapsacks.terms
    count = instance.term_count
    blur = accounts["blur"] = BLUR * knapsacks["usual_weight"]
    reach = np.arange(-REACH, REACH + 1)
    grid = np.clip(loads, heads["lowest"], heads["highest"])[:, None] + blur[:, None] * reach
    inside = (grid[:, :-2] >= heads["lowest"][:, None]) & (grid[:, 2:] <= heads["highest"][:, None])
    costs = instance.curves.costs(np.repeat(np.arange(count), len(reach)), grid.ravel()).reshape(grid.shape)
    curvatures = (np.diff(costs, 2) * inside).max(axis=1) + 1e-3 * np.ptp(costs, axis=1) / len(reach) ** 2
    accounts["stiffness"] = np.where(heads["exponent"] == 2, heads["steepness"], curvatures / blur**2).clip(
        1e-100
    )
    accounts["shift"] = heads["slope"] / accounts["stiffness"]
    accounts["low"] = accounts["high"] = heads["center"]
    accounts["lowest"], accounts["highest"] = knapsacks["low"], knapsacks["high"]
