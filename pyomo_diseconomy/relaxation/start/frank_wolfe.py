"""Starting prices: Frank-Wolfe steps on a smooth relaxation that knows that large items cannot be split.

At a level a, an item of weight d is priced at f'(a)·d if d <= a, and otherwise at f(d) less the tangent's
intercept. No set then costs less than that intercept plus its prices.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError, UnboundedError
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.bound import Lagrangian
from pyomo_diseconomy.relaxation.start.greedy import can_pour, poured
from pyomo_diseconomy.relaxation.start.rays import falls_for_ever, has_no_point
from pyomo_diseconomy.structures.groups.counting import marginal_member_costs
from pyomo_diseconomy.support.arrays import Floats, sums_by
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Answer, Program, Solver, Verdict

STEPS_ON_STRUCTURES = 100
STEPS_ON_ALL_ROWS = 20


class Start(NamedTuple):
    """A fractional point, a price per item, a multiplier per row, and perhaps a whole assignment."""

    x: Floats
    prices: Floats
    multipliers: Floats
    whole: Floats | None = None


class WaterLevels:
    """Prices for a fractional point. Loads count from each term's emptiest, so that weights are positive."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        items = instance.items
        self._size = np.abs(items.weight)
        self._negative = np.flatnonzero(items.weight < 0)
        self._counts = np.diff(items.start)
        self._alone = instance.curves.costs(items.term, instance.emptiest[items.term] + self._size)

    def levels(self, x: Floats) -> Floats:
        """The highest a at which the items, cut off at a, fill a: large ones take their share of the room."""
        items = self.instance.items
        count = self.instance.term_count
        share = x[items.variable]
        share[self._negative] = 1 - share[self._negative]
        present = np.flatnonzero(share)
        term = items.term[present]
        size = self._size[present]
        share = share[present]
        level = sums_by(term, share * size, count)
        for _ in range(8):
            large = size > level[term]
            if not large.any():
                break
            room = 1 - sums_by(term, share * large, count)
            level = np.minimum(level, sums_by(term, share * size * ~large, count) / np.maximum(room, 1e-9))
        return level

    def prices(self, x: Floats) -> tuple[Floats, float]:
        """The prices, and the sum of the intercepts."""
        instance = self.instance
        terms = self.instance.knapsacks.terms
        loads = np.clip(instance.emptiest + self.levels(x), terms["low"], terms["high"])
        level = loads - instance.emptiest
        slopes = instance.slopes(loads)
        intercepts = instance.curves.costs(np.arange(instance.term_count), loads) - level * slopes
        prices = np.repeat(slopes, self._counts) * self._size
        large = np.flatnonzero(self._size > np.repeat(level, self._counts))
        prices[large] = np.maximum(prices[large], self._alone[large] - intercepts[instance.items.term[large]])
        flipped = prices[self._negative].sum()
        prices[self._negative] *= -1
        return prices, intercepts.sum() + flipped


def variable_costs(instance: Instance, prices: Floats) -> Floats:
    """Each column's linear cost plus the prices of its items."""
    return instance.problem.linear + sums_by(instance.items.variable, prices, instance.problem.size)


class Polytope:
    """All the rows, loaded into HiGHS when first needed. Of an implicit structure it knows only the rank."""

    def __init__(self, instance: Instance, clock: Clock) -> None:
        self._instance = instance
        self._clock = clock
        self._solver: Solver | None = None
        self._program = Program()
        self._unit = 1.0

    def minimise(self, costs: Floats, until: float = math.inf) -> Answer:
        problem = self._instance.problem
        if self._solver is None:
            program = self._program
            variables = program.add_columns(costs, problem.lower, problem.upper)
            program.add_matrix(problem.rows, variables, problem.row_lower, problem.row_upper)
            for implicit in self._instance.decomposition.implicit:
                program.add_count_row(implicit.variables, implicit.rank, implicit.rank)
            self._unit = 0.01 * float(np.median(np.abs(costs[costs != 0]))) if costs.any() else 1.0
            self._solver = Solver(program, self._unit)
        # A big-M price need only be high enough to keep its item out.
        self._solver.set_costs(
            np.where(problem.binary, np.clip(costs, -1e10 * self._unit, 1e10 * self._unit), costs)
        )
        return self._solver.solve(self._clock, until)

    def multipliers(self, costs: Floats, until: float = math.inf) -> Floats | None:
        """The best multiplier of each row at these costs."""
        duals = self.minimise(costs, until).duals
        return None if duals is None else -duals

    def cheapest_point(self, costs: Floats, until: float) -> Floats | None:
        answer = self.minimise(costs, until)
        if answer.verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED_OR_INFEASIBLE):
            # Without costs nothing is unbounded, which tells the two apart.
            verdict = self.minimise(0 * costs).verdict
            if verdict is Verdict.INFEASIBLE and has_no_point(self._program, self._clock):
                raise InfeasibleError("the rows have no solution, even with the binaries relaxed")
            if verdict is Verdict.OPTIMAL and falls_for_ever(self._instance.problem, self._clock):
                raise UnboundedError("a variable without a bound can improve the objective for ever")
        return answer.x if answer.verdict is Verdict.OPTIMAL else None


def frank_wolfe(
    levels: WaterLevels,
    x: Floats,
    cheapest: Callable[[Floats], Floats | None],
    steps: int,
    late: Callable[[], bool],
) -> tuple[Floats, Floats]:
    """A fractional point, and the best prices met on the way. `cheapest` returns None to end the walk."""
    best_prices = None
    best = -np.inf
    for step in range(steps):
        prices, intercept = levels.prices(x)
        costs = variable_costs(levels.instance, prices)
        vertex = cheapest(costs)
        if vertex is None:
            break
        value = (costs * vertex).sum()
        if value + intercept > best:
            best_prices = prices
            best = value + intercept
        settled = step > 0 and (costs * x).sum() - value <= 1e-5 * abs(best)
        x = x + (vertex - x) * (2 / (step + 2))
        if settled or late():
            break
    return x, levels.prices(x)[0] if best_prices is None else best_prices


def starting_point(lagrangian: Lagrangian, polytope: Polytope, clock: Clock) -> Start:
    instance = lagrangian.instance
    problem = instance.problem
    groups = instance.groups
    levels = WaterLevels(instance)
    until = clock.share(0.1)
    whole = None
    if can_pour(instance):
        x, whole = poured(instance, lambda: clock.passed(until))
        prices = levels.prices(x)[0]
    else:
        x = np.zeros(problem.size)
        cheapest = partial(instance.decomposition.cheapest_point, problem, threads=lagrangian.threads)
        x, prices = frank_wolfe(levels, x, cheapest, STEPS_ON_STRUCTURES, lambda: clock.passed(until))
    multipliers = None
    if len(lagrangian.unbounded) or (len(instance.decomposition.side_rows) and len(problem.violated_rows(x))):
        until = clock.share(0.2)
        steps = int(np.clip(4e4 / (problem.rows.nnz + 1), 1, STEPS_ON_ALL_ROWS))
        x, prices = frank_wolfe(
            levels, x, lambda costs: polytope.cheapest_point(costs, until), steps, lambda: False
        )
        multipliers = polytope.multipliers(variable_costs(instance, prices), until)
    if multipliers is not None:
        start = Start(x, prices, multipliers)
        capacitated = whole is not None and len(instance.enforced.rows)
        return _best_multiple(lagrangian, _levelled(lagrangian, start), clock) if capacitated else start
    costs = variable_costs(instance, prices)
    marginal = marginal_member_costs(groups, costs)
    if whole is None:
        return Start(x, prices, _group_multipliers(instance, marginal))
    # One idle machine can set every job's cheapest offer too low; a job's average errs the other way.
    average = np.add.reduceat((costs * x)[groups.variables], groups.start[:-1])
    starts = [
        _levelled(lagrangian, Start(x, prices, _group_multipliers(instance, paid), whole))
        for paid in (marginal, (marginal + average) / 2, average)
    ]
    accuracy = 1e-4 * abs(average.sum()) / instance.term_count
    return max(
        starts,
        key=lambda start: lagrangian.at(start.prices, start.multipliers[lagrangian.rows], accuracy).bound,
    )


def _best_multiple(lagrangian: Lagrangian, start: Start, clock: Clock) -> Start:
    """Tight capacities can raise all prices several times over, which the master is slow to do."""
    accuracy = 1e-4 * abs(lagrangian.instance.cost(start.x)) / lagrangian.instance.term_count
    linear = lagrangian.instance.problem.linear[lagrangian.instance.items.variable]

    def multiple(factor: float) -> Start:
        prices = factor * (start.prices + linear) - linear
        return start._replace(prices=prices, multipliers=factor * start.multipliers)

    def bound(factor: float) -> float:
        _, prices, multipliers, _ = multiple(factor)
        return lagrangian.at(prices, multipliers[lagrangian.rows], accuracy).bound

    factor = 1.0
    best = bound(1.0)
    stride = 2.0
    until = clock.share(0.05)
    while stride > 1.02 and factor < 1e3 and not clock.passed(until):
        for trial in (factor * stride, factor / stride):
            if (value := bound(trial)) > best + accuracy:
                factor = trial
                best = value
                break
        else:
            stride **= 0.5
    return multiple(factor)


def _group_multipliers(instance: Instance, paid: Floats) -> Floats:
    """The multipliers at which a member of each group earns that much."""
    rows = instance.problem.rows
    groups = instance.groups
    multipliers = np.zeros(rows.shape[0])
    multipliers[groups.rows] = -paid / rows.data[rows.indptr[groups.rows]]
    return multipliers


def _levelled(lagrangian: Lagrangian, start: Start) -> Start:
    """With each column's reduced cost moved into the prices of its items."""
    variable = lagrangian.instance.items.variable
    lagrangian_costs = lagrangian.costs_at(start.multipliers[lagrangian.rows], variable, start.prices)
    return start._replace(
        prices=start.prices - lagrangian_costs[variable] / lagrangian.instance.term_counts[variable]
    )
