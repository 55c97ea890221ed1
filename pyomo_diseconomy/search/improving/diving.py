"""Diving: fix a term to its likeliest column, solve the LP again, and so on until HiGHS can finish."""

import math
import threading

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.search.assignments import is_partition
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.milp.outer_approximation import Milp
from pyomo_diseconomy.search.proving.subspace import Subspace
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints

ROUNDS = 32
LAST_TERMS = 2
FEWEST_TERMS = 6
NODES = 30
SECONDS = 0.2
# As shares of the gap: how much worse a dive may typically end than it began, and than the best solution.
TEMPERATURE = 0.25
DRIFT = 0.5
# The share of dives that keep nothing.
AFRESH = 0.1
FULL_SHARE = 12.0
LEAST_SHARE = 0.5


class Diving(Tactic[SearchState]):
    """Most dives keep part of the last one's solution. They pay where side rows make moves hard."""

    alone = False
    portable = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._own = threading.local()
        self._unit = state.instance.decomposition.units.of
        decomposition = state.instance.decomposition
        self._is_best_hope = state.instance.has_own_rows.any() and not is_partition(state.instance)
        self._exclusive = np.isin(self._unit, np.flatnonzero(decomposition.groups.most == 1))

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        return not state.instance.decomposition.with_blocks and state.instance.term_count >= FEWEST_TERMS

    def share(self) -> Share:
        return Share(FULL_SHARE if self._is_best_hope else LEAST_SHARE, LEAST_SHARE, half_life=2.0)

    def ready(self) -> bool:
        return self.state.has_gap and self.state.affords_subspace(self.state.progress.cost)

    def run(self) -> float:
        state = self.state
        rng = self.state.rng()
        cutoff = self.state.progress.cost
        space: Subspace | None = getattr(self._own, "space", None)
        spent = 0.0
        if space is None or cutoff - state.guide.certificate.bound < 0.5 * space.room:
            try:
                space = self._own.space = Subspace(state.instance, state.guide, cutoff, state.clock)
            except InfeasibleError:
                state.progress.prove(cutoff)
                return 0.01
        else:
            spent = space.effort
        self._dive(space, rng)
        return space.effort - spent + 0.02

    def _dive(self, space: Subspace, rng: np.random.Generator) -> None:
        state = self.state
        own = self._own
        problem = space.instance.problem
        count = space.instance.term_count
        lower = problem.lower.copy()
        upper = problem.upper.copy()
        fixed = np.zeros(count, bool)
        gap = state.progress.cost - space.root_bound
        if getattr(own, "cost", math.inf) > state.progress.cost + DRIFT * gap:
            own.x = state.best()
            own.cost = state.progress.cost
        cutoff = own.cost + TEMPERATURE * gap * rng.exponential()
        for term in self._kept_terms(own.x, rng) if rng.random() > AFRESH else ():
            variables = problem.terms[term].variables
            fixed[term] = self._fix(space, term, variables[own.x[variables] > 0], lower, upper)

        def arrive(x: Floats) -> float:
            state.offer(x)
            if (cost := state.instance.cost(x)) < min(cutoff, arrived[0]):
                own.x = x
                own.cost = cost
                arrived[0] = cost
            return min(cutoff, cost - 1e-3 * gap)

        snapshot = space.root
        bound = space.root_bound
        arrived = [math.inf]
        while not (state.clock.expired() or state.progress.finished):
            bound = space.solve(snapshot, lower.copy(), upper.copy(), bound, cutoff, ROUNDS)
            if bound >= cutoff:
                return
            x = space.relaxation.rough_point().x
            snapshot = space.relaxation.master.snapshot()
            if (
                np.abs(x - x.round())[problem.binary].max() < 0.05
                and (solution := completed(state.instance, x.round(), state.clock)) is not None
            ):
                arrive(solution)
                return
            before = fixed.sum()
            wanted = min(before + max(1, (count - before) // 4), count - LAST_TERMS)
            for term, variables in self._likeliest(space, x, fixed, rng):
                if fixed.sum() < wanted and not fixed[term]:
                    fixed[term] = self._fix(space, term, variables, lower, upper)
            if fixed.sum() == before:
                guide = state.guide._replace(certificate=space.relaxation.best, fractional=x)
                until = state.clock.after(SECONDS)
                part = Milp(
                    space.instance,
                    guide,
                    state.clock,
                    (lower < upper) | ~problem.binary,
                    np.where(problem.binary, lower, 0),
                    cutoff,
                )
                part.solve(arrive, until, NODES, proving=True)
                return

    def _kept_terms(self, x: Floats, rng: np.random.Generator) -> Ints:
        """Mostly those that cost little more than the prices say that they must."""
        waste = self.state.guide.waste(self.state.instance, x)
        count = len(waste)
        opened = int(min(count, 30) * rng.uniform(0.3, 0.6))
        return np.argsort((waste + waste.mean()) * rng.exponential(size=count))[: count - opened]

    @staticmethod
    def _likeliest(
        space: Subspace, x: Floats, fixed: Bools, rng: np.random.Generator
    ) -> list[tuple[int, Ints]]:
        variable_of = space.instance.items.variable
        ranked = []
        for term in np.flatnonzero(~fixed).tolist():
            for weight, items in space.relaxation.master.mixture(term):
                if weight > 0.05:
                    level = x[variable_of[items]].mean() if len(items) else weight
                    ranked.append((-level * rng.uniform(0.8, 1), term, variable_of[items]))
        return [(term, variables) for _, term, variables in sorted(ranked, key=lambda entry: entry[0])]

    def _fix(self, space: Subspace, term: int, variables: Ints, lower: Floats, upper: Floats) -> bool:
        """Give the term just these columns, unless earlier fixings forbid it."""
        own = space.instance.problem.terms[term].variables
        if not upper[variables].all() or lower[own].sum() > lower[variables].sum():
            return False
        upper[own] = 0
        upper[np.isin(self._unit, self._unit[variables[self._exclusive[variables]]])] = 0
        upper[variables] = lower[variables] = 1
        return True
