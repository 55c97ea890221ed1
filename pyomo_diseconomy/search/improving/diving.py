"""Diving: fix a term to its likeliest column, solve the LP again, and so on until HiGHS can finish."""

import math
import threading

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.guide import units_of
from pyomo_diseconomy.search.milp.outer_approximation import Milp
from pyomo_diseconomy.search.partitioning.listing import is_partition
from pyomo_diseconomy.search.proving.subspace import Subspace
from pyomo_diseconomy.search.sharing.turns import Tactic
from pyomo_diseconomy.search.state import Field
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints

ROUNDS = 32
LAST_TERMS = 2
FEWEST_TERMS = 6
NODES, SECONDS = 30, 0.2
# As shares of the gap: how much worse a dive may typically end than it began, and than the best solution.
TEMPERATURE, DRIFT = 0.25, 0.5
# The share of dives that keep nothing.
AFRESH = 0.1
FULL_SHARE, LEAST_SHARE = 12.0, 0.5


class Diving(Tactic):
    """Most dives keep part of the last one's solution. They pay where side rows make moves hard."""

    alone = False

    def __init__(self, field: Field) -> None:
        self._field, self._own, self._unit = field, threading.local(), units_of(field.instance)
        structure = field.instance.structure
        self._usable = not field.instance.in_block.any() and field.instance.term_count >= FEWEST_TERMS
        self._exclusive = np.isin(self._unit, np.flatnonzero(structure.groups.most == 1))
        best_hope = len(field.instance.enforced.own.rows) and not is_partition(field.instance)
        self.share = self._full_share = FULL_SHARE if best_hope else LEAST_SHARE

    def ready(self) -> bool:
        field = self._field
        return self._usable and field.has_gap and field.affords_subspace(field.progress.cost)

    def run(self) -> float:
        progress, cost = self._field.progress, self._field.progress.cost
        effort = self._turn()
        self.share = self._full_share if progress.cost < cost else max(0.96 * self.share, LEAST_SHARE)
        return effort

    def _turn(self) -> float:
        field, rng, ceiling = self._field, self._field.rng(), self._field.progress.cost
        space: Subspace | None = getattr(self._own, "space", None)
        spent = 0.0
        if space is None or ceiling - field.guide.certificate.bound < 0.5 * space.room:
            try:
                space = self._own.space = Subspace(field.instance, field.guide, ceiling, field.clock)
            except InfeasibleError:
                field.progress.prove(ceiling)
                return 0.01
        else:
            spent = space.effort
        self._dive(space, rng)
        return space.effort - spent + 0.02

    def _dive(self, space: Subspace, rng: np.random.Generator) -> None:
        field, own, problem, count = self._field, self._own, space.instance.problem, space.instance.term_count
        lower, upper, fixed = problem.lower.copy(), problem.upper.copy(), np.zeros(count, bool)
        gap = field.progress.cost - space.root_bound
        if getattr(own, "cost", math.inf) > field.progress.cost + DRIFT * gap:
            own.x, own.cost = field.best(), field.progress.cost
        ceiling = own.cost + TEMPERATURE * gap * rng.exponential()
        for term in self._kept_terms(own.x, rng) if rng.random() > AFRESH else ():
            columns = problem.terms[term].columns
            fixed[term] = self._fix(space, term, columns[own.x[columns] > 0], lower, upper)

        def arrive(x: Floats) -> float:
            field.offer(x)
            if (cost := field.instance.cost(x)) < min(ceiling, arrived[0]):
                own.x, own.cost, arrived[0] = x, cost, cost
            return min(ceiling, cost - 1e-3 * gap)

        snapshot, bound, arrived = space.root, space.root_bound, [math.inf]
        while not (field.clock.expired() or field.progress.finished):
            bound = space.solve(snapshot, lower.copy(), upper.copy(), bound, ceiling, ROUNDS)
            if bound >= ceiling:
                return
            x, snapshot = space.relaxation.rough_point().x, space.relaxation.master.snapshot()
            if (
                np.abs(x - x.round())[problem.binary].max() < 0.05
                and (solution := completed(field.instance, x.round(), field.clock)) is not None
            ):
                arrive(solution)
                return
            before = fixed.sum()
            wanted = min(before + max(1, (count - before) // 4), count - LAST_TERMS)
            for term, columns in self._likeliest(space, x, fixed, rng):
                if fixed.sum() < wanted and not fixed[term]:
                    fixed[term] = self._fix(space, term, columns, lower, upper)
            if fixed.sum() == before:
                guide = field.guide._replace(certificate=space.relaxation.best, fractional=x)
                until = field.clock.after(SECONDS)
                part = Milp(
                    space.instance,
                    guide,
                    (lower < upper) | ~problem.binary,
                    np.where(problem.binary, lower, 0),
                    ceiling,
                )
                part.solve(field.clock, arrive, until, NODES, proving=True)
                return

    def _kept_terms(self, x: Floats, rng: np.random.Generator) -> Ints:
        """Mostly those that cost little more than the prices say that they must."""
        waste = self._field.guide.waste(self._field.instance, x)
        count = len(waste)
        opened = int(min(count, 30) * rng.uniform(0.3, 0.6))
        return np.argsort((waste + waste.mean()) * rng.exponential(size=count))[: count - opened]

    @staticmethod
    def _likeliest(
        space: Subspace, x: Floats, fixed: Bools, rng: np.random.Generator
    ) -> list[tuple[int, Ints]]:
        column_of, ranked = space.instance.items.column, []
        for term in np.flatnonzero(~fixed).tolist():
            for weight, items in space.relaxation.master.mixture(term):
                if weight > 0.05:
                    level = x[column_of[items]].mean() if len(items) else weight
                    ranked.append((-level * rng.uniform(0.8, 1), term, column_of[items]))
        return [(term, columns) for _, term, columns in sorted(ranked, key=lambda entry: entry[0])]

    def _fix(self, space: Subspace, term: int, columns: Ints, lower: Floats, upper: Floats) -> bool:
        """Give the term just these columns, unless earlier fixings forbid it."""
        own = space.instance.problem.terms[term].columns
        if not upper[columns].all() or lower[own].sum() > lower[columns].sum():
            return False
        upper[own] = 0
        upper[np.isin(self._unit, self._unit[columns[self._exclusive[columns]]])] = 0
        upper[columns] = lower[columns] = 1
        return True
