"""Gradient projection on divisible flows: each sink moves its amount from its dearer paths to its cheapest.

It knows no other rows. Where there are none it solves the problem, and otherwise it gives the LP its start.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_diseconomy.core.problem import SUM_ERROR, Problem
from pyomo_diseconomy.mixed.relaxation.budgets import Budgets
from pyomo_diseconomy.structures.detection import DivisibleFlows
from pyomo_diseconomy.support.arrays import Floats, Ints, sums_by


class DescentParams(NamedTuple):
    """The steps.

    Attributes
    ----------
    moves
        After each search for paths, the amounts move so often.
    halvings
        Of the search for a move's length.
    growth, least_fall
        All sinks move at once, so each takes only a part of its Newton step. That part grows by this after a
        move that could be made in full, and otherwise falls with the move's length, to no less than that.
    margin
        Nearer than this part to the end of its range, which may be a pole, a curve counts as straight.
    arc_effort, entry_effort
        What a step takes for each arc, and for each arc of its paths.
    """

    moves: int = 6
    halvings: int = 5
    growth: float = 1.3
    least_fall: float = 0.3
    margin: float = 1e-3
    arc_effort: float = 4e-7
    entry_effort: float = 3e-7


PARAMS = DescentParams()


class Paths(NamedTuple):
    """Each row of `arcs` takes the whole amount of one of the `sinks` there."""

    sinks: Ints
    arcs: csr_array

    @classmethod
    def to(cls, sinks: Ints, flows: DivisibleFlows, unit_paths: csr_array) -> "Paths":
        return cls(sinks, csr_array(unit_paths[sinks] * flows.amounts[sinks, None]))

    def plus(self, more: "Paths") -> "Paths":
        return Paths(np.append(self.sinks, more.sinks), csr_array(vstack((self.arcs, more.arcs), "csr")))


class PathDescent:
    """The other variables stay as near to 0 as their bounds allow.

    Attributes
    ----------
    loads
        Of all curves, at the present point.
    bound, deficit
        The best proven bound on the problem, and how far the present point lies above the best of the flows.
    """

    def __init__(self, problem: Problem, budgets: Budgets, flows: DivisibleFlows) -> None:
        self.flows = flows
        self._problem = problem
        self._budgets = budgets
        self._in_cost = budgets.owners == 0
        self._weights = csr_array(budgets.loads[:, flows.variables])
        self._rest = np.clip(0.0, problem.lower, problem.upper)
        width = budgets.curves.highest - budgets.curves.lowest
        self._tops = budgets.curves.highest - np.nan_to_num(PARAMS.margin * width, posinf=0.0)

        self.paths = Paths(np.zeros(0, np.int64), csr_array((0, len(flows.variables))))
        self._shares = np.zeros(0)
        self._part = 1.0
        self.loads = budgets.loads @ self._rest
        self.bound = -math.inf
        self.deficit = math.inf
        self.effort = 0.0
        self.step()

    @property
    def x(self) -> Floats:
        x = self._rest.copy()
        x[self.flows.variables] = self.paths.arcs.T @ self._shares
        return x

    def step(self) -> None:
        flows, problem = self.flows, self._problem
        slopes, intercepts = self._tangents(self.loads)
        costs = problem.linear + self._budgets.loads.T @ slopes
        of_arcs = costs[flows.variables]
        is_first = not len(self._shares)
        # Among paths that cost nothing yet, the shortest.
        _, distances, unit_paths = flows.cheapest(
            of_arcs.clip(0) + is_first * 1e-6 * (abs(of_arcs).mean() or 1.0)
        )
        cheapest = distances * flows.amounts
        path_costs = self.paths.arcs @ of_arcs
        if not is_first:
            self.deficit = float(self._shares @ path_costs - cheapest.sum())
            costs[flows.variables] = of_arcs.clip(max=0)
            ends = np.where(costs > 0, problem.lower, np.where(costs < 0, problem.upper, 0.0))
            parts = np.concatenate(([problem.constant], intercepts, cheapest, costs * ends))
            if (bound := parts.sum() - 100 * SUM_ERROR * np.abs(parts).sum()) < math.inf:
                self.bound = max(self.bound, float(bound))

        known = np.full(len(cheapest), np.inf)
        np.minimum.at(known, self.paths.sinks, path_costs)
        new = Paths.to(np.flatnonzero(cheapest < known * (1 - SUM_ERROR)), flows, unit_paths)
        self.paths = self.paths.plus(new)
        self._shares = np.append(self._shares, np.full(len(new.sinks), float(is_first)))
        self.loads = self._budgets.loads @ self.x
        self._move()
        self.effort += PARAMS.arc_effort * len(of_arcs) + PARAMS.entry_effort * self.paths.arcs.nnz

    def _tangents(self, loads: Floats) -> tuple[Floats, Floats]:
        """Of the curves in the cost. One that is not finite gives way to a line that proves nothing."""
        points = np.minimum(loads, self._tops)
        slopes, intercepts = self._budgets.curves.tangents(points)
        is_usable = np.isfinite(slopes + intercepts)
        slopes = np.where(self._in_cost & is_usable, slopes, 0.0)
        return slopes, np.where(self._in_cost, np.where(is_usable, intercepts, -np.inf), 0.0)

    def _move(self) -> None:
        sinks, arcs = self.paths
        loads_of = csr_array(arcs @ self._weights.T)
        linear = arcs @ self._problem.linear[self.flows.variables]
        for _ in range(PARAMS.moves):
            costs = linear + loads_of @ self._tangents(self.loads)[0]
            order = np.argsort(-costs)
            best_of = np.zeros(len(self.flows.sinks), np.int64)
            best_of[sinks[order]] = order
            best = best_of[sinks]
            bends = (
                np.nan_to_num(self._budgets.curves.bends(np.minimum(self.loads, self._tops))) * self._in_cost
            )
            newton = (costs - costs[best]) / ((loads_of - loads_of[best]).power(2) @ bends)
            moved = np.where(newton > 0, np.minimum(self._shares, self._part * newton), 0.0)
            way = sums_by(best, moved, len(moved)) - moved
            change = loads_of.T @ way
            length = self._length(change, float(linear @ way))
            self._shares = (self._shares + length * way).clip(0)
            self.loads = self.loads + length * change
            self._part = min(
                self._part * (PARAMS.growth if length == 1 else max(length, PARAMS.least_fall)), 1
            )
        used = np.flatnonzero(self._shares)
        self.paths, self._shares = Paths(sinks[used], arcs[used]), self._shares[used]

    def _length(self, change: Floats, fixed_rate: float) -> float:
        """About how far the cost falls along a move."""

        def is_too_far(length: float) -> bool:
            return bool(fixed_rate + self._tangents(self.loads + length * change)[0] @ change > 0)

        if not is_too_far(1.0):
            return 1.0
        short, long = 0.0, 1.0
        for _ in range(PARAMS.halvings):
            middle = (short + long) / 2
            short, long = (short, middle) if is_too_far(middle) else (middle, long)
        return short
