"""Diving: fix a term to its likeliest column, solve the LP again, and so on until HiGHS can finish."""

import math
import threading

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.milp.outer_approximation import Milp
from pyomo_diseconomy.search.partitioning.listing import is_partition
from pyomo_diseconomy.search.proving.subspace import Subspace
from pyomo_diseconomy.search.sharing.turns import Tactic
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


class Diving(Tactic):
    """Most dives keep part of the last one's solution. They pay where side rows make moves hard."""

    alone = False

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._own = threading.local()
        self._unit = state.instance.decomposition.units.of
        decomposition = state.instance.decomposition
        self._usable = (
            not state.instance.decomposition.in_block.any() and state.instance.term_count >= FEWEST_TERMS
        )
        self._exclusive = np.isin(self._unit, np.flatnonzero(decomposition.groups.most == 1))
        best_hope = len(state.instance.enforced.own.rows) and not is_partition(state.instance)
        self.share = self._full_share = FULL_SHARE if best_hope else LEAST_SHARE

    def ready(self) -> bool:
        state = self._state
        return self._usable and state.has_gap and state.affords_subspace(state.progress.cost)

    def run(self) -> float:
        progress = self._state.progress
        cost = self._state.progress.cost
        effort = self._turn()
        self.share = self._full_share if progress.cost < cost else max(0.96 * self.share, LEAST_SHARE)
        return effort

    def _turn(self) -> float:
        state = self._state
        rng = self._state.rng()
        cutoff = self._state.progress.cost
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
        state = self._state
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
        waste = self._state.guide.waste(self._state.instance, x)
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
