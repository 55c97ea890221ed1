"""The tactic that fixes terms to their likeliest configurations, LP after LP, until HiGHS can finish."""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.milp.formulation import Formulation, Region
from pyomo_diseconomy.search.milp.outer_approximation import solve_milp
from pyomo_diseconomy.search.proving.subspace import Subspace
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints


class DivingParams(NamedTuple):
    """Where a dive starts, how fast it fixes, and how it ends.

    Attributes
    ----------
    fewest_terms
        A problem with fewer is not dived into.
    renew_at
        The subspace is made anew when the gap has shrunk to this part of the one that it was made for.
    temperature, drift
        As parts of the gap: how much worse a dive may typically end than it began, and than the best.
    restart_probability
        How often a dive keeps nothing of the last one's solution.
    freed_parts, freed_of_most
        Otherwise it frees a part in this range of the terms, or of so many if there are more.
    rounds
        The most rounds of each LP.
    fixed_part, last_terms
        Each LP fixes this part of the free terms, but so many are left to HiGHS.
    least_weight, rank_noise
        A configuration is a candidate above this weight in the LP. Its rank gets a factor in this range.
    nearly_whole
        An LP's point is rounded if no binary is further from whole.
    seconds, nodes, least_gain
        The limits on the last MILP, and the part of the gap that each further solution of it must gain.
    set_up_effort, infeasible_effort
        What a dive takes besides its LPs, and what a subspace without solutions takes.
    """

    share: Share = Share(4.0, 0.5, half_life=0.5, first=0.5)
    fewest_terms: int = 6
    renew_at: float = 0.5
    temperature: float = 0.25
    drift: float = 0.5
    restart_probability: float = 0.1
    freed_parts: tuple[float, float] = (0.3, 0.6)
    freed_of_most: int = 30
    rounds: int = 32
    fixed_part: float = 0.25
    last_terms: int = 2
    least_weight: float = 0.05
    rank_noise: tuple[float, float] = (0.8, 1.0)
    nearly_whole: float = 0.05
    seconds: float = 0.2
    nodes: int = 30
    least_gain: float = 1e-3
    set_up_effort: float = 0.02
    infeasible_effort: float = 0.01


PARAMS = DivingParams()


class _Memory(threading.local):
    """What each thread keeps between dives: its subspace, and the solution that it last arrived at."""

    space: Subspace | None = None
    x: Floats
    cost = math.inf


class _Candidate(NamedTuple):
    """A configuration to fix a term to."""

    score: float
    term: int
    variables: Ints


class _Fixings:
    """The variables' bounds in a dive. A variable is `exclusive` if it rules out the rest of its unit."""

    def __init__(self, instance: Instance, exclusive: Bools) -> None:
        self._terms = instance.problem.terms
        self._unit = instance.decomposition.units.of
        self._exclusive = exclusive
        self.lower = instance.problem.lower.copy()
        self.upper = instance.problem.upper.copy()
        self.is_fixed = np.zeros(instance.term_count, bool)

    def fix(self, term: int, variables: Ints) -> None:
        """Give the term just these variables, unless earlier fixings forbid it."""
        all_of_term = self._terms[term].variables
        if not self.upper[variables].all() or self.lower[all_of_term].sum() > self.lower[variables].sum():
            return
        taken_units = self._unit[variables[self._exclusive[variables]]]
        self.upper[all_of_term] = 0
        self.upper[np.isin(self._unit, taken_units)] = 0
        self.upper[variables] = self.lower[variables] = 1
        self.is_fixed[term] = True

    def fix_more(self, candidates: list[_Candidate]) -> bool:
        """Fix a part of the free terms to the first candidates that fit. False if none was."""
        count = len(self.is_fixed)
        before = self.is_fixed.sum()
        wanted = min(before + max(1, int(PARAMS.fixed_part * (count - before))), count - PARAMS.last_terms)
        for candidate in candidates:
            if self.is_fixed.sum() < wanted and not self.is_fixed[candidate.term]:
                self.fix(candidate.term, candidate.variables)
        return bool(self.is_fixed.sum() > before)


class Diving(Tactic[SearchState]):
    """Most dives keep part of the last one's solution. They pay where the LP's point is nearly whole."""

    alone = False
    portable = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        instance = state.instance
        self._memory = _Memory()
        self._exclusive = np.isin(instance.decomposition.units.of, np.flatnonzero(instance.groups.most == 1))

    @classmethod
    def fits(cls, state: SearchState) -> bool:
        instance = state.instance
        return not instance.decomposition.with_blocks and instance.term_count >= PARAMS.fewest_terms

    def share(self) -> Share:
        return PARAMS.share

    def ready(self) -> bool:
        return self.state.has_gap and self.state.affords_subspace(self.state.progress.cost)

    def expected_seconds(self) -> float:
        return self.state.subspace_seconds(self.state.progress.cost) if self._needs_subspace() else 0.0

    def _needs_subspace(self) -> bool:
        space = self._memory.space
        return (
            space is None
            or self.state.guide.gap_to(self.state.progress.cost) < PARAMS.renew_at * space.cutoff_gap
        )

    def run(self) -> float:
        state = self.state
        rng = state.rng()
        cost = state.progress.cost
        space = self._memory.space
        spent = 0.0
        if space is None or self._needs_subspace():
            try:
                space = self._memory.space = Subspace(state.instance, state.guide, cost, state.clock)
            except InfeasibleError:
                state.progress.prove(cost)
                return PARAMS.infeasible_effort
        else:
            spent = space.effort
        self._dive(space, rng)
        return space.effort - spent + PARAMS.set_up_effort

    def _dive(self, space: Subspace, rng: np.random.Generator) -> None:
        state = self.state
        gap = state.progress.cost - space.root_bound
        cutoff = self._draw_cutoff(gap, rng)
        fixings = self._first_fixings(space, rng)
        accept = self._acceptor(cutoff, gap)
        snapshot = space.root
        bound = space.root_bound
        while not (state.clock.expired() or state.progress.finished):
            bound = space.solve(
                snapshot, fixings.lower.copy(), fixings.upper.copy(), bound, cutoff, PARAMS.rounds
            )
            if bound >= cutoff:
                return
            x = space.relaxation.rough_point().x
            snapshot = space.relaxation.master.snapshot()
            if (solution := self._rounded(x)) is not None:
                accept(solution)
                return
            if not fixings.fix_more(_candidates(space, x, fixings.is_fixed, rng)):
                self._finish(space, fixings, x, cutoff, accept)
                return

    def _draw_cutoff(self, gap: float, rng: np.random.Generator) -> float:
        """A little above the last dive's cost. If that has drifted too far, go back to the best solution."""
        memory = self._memory
        if memory.cost > self.state.progress.cost + PARAMS.drift * gap:
            memory.x = self.state.best()
            memory.cost = self.state.progress.cost
        return memory.cost + PARAMS.temperature * gap * rng.exponential()

    def _first_fixings(self, space: Subspace, rng: np.random.Generator) -> _Fixings:
        """Keep some terms as in the last dive's solution, mostly those of small reduced cost."""
        fixings = _Fixings(space.instance, self._exclusive)
        if rng.random() <= PARAMS.restart_probability:
            return fixings
        x = self._memory.x
        reduced_costs = self.state.guide.term_reduced_costs(self.state.instance, x)
        count = len(reduced_costs)
        freed = int(min(count, PARAMS.freed_of_most) * rng.uniform(*PARAMS.freed_parts))
        order = np.argsort((reduced_costs + reduced_costs.mean()) * rng.exponential(size=count))
        for term in order[: count - freed]:
            variables = space.instance.problem.terms[term].variables
            fixings.fix(term, variables[x[variables] > 0])
        return fixings

    def _acceptor(self, cutoff: float, gap: float) -> Callable[[Floats], float]:
        """A function that takes the dive's solutions, remembers the best, and returns the next cutoff."""
        to_beat = cutoff

        def accept(x: Floats) -> float:
            nonlocal to_beat
            self.state.offer(x)
            cost = self.state.instance.cost(x)
            if cost < to_beat:
                self._memory.x = x
                self._memory.cost = to_beat = cost
            return min(cutoff, cost - PARAMS.least_gain * gap)

        return accept

    def _rounded(self, x: Floats) -> Floats | None:
        """The solution next to the LP's point, if that is nearly whole and there is one."""
        instance = self.state.instance
        if np.abs(x - x.round())[instance.problem.binary].max() < PARAMS.nearly_whole:
            return completed(instance, x.round(), self.state.clock)
        return None

    def _finish(
        self, space: Subspace, fixings: _Fixings, x: Floats, cutoff: float, accept: Callable[[Floats], float]
    ) -> None:
        """Hand what is still free to HiGHS, guided by the last LP and its point x."""
        clock = self.state.clock
        binary = space.instance.problem.binary
        guide = self.state.guide._replace(certificate=space.relaxation.best, fractional=x)
        until = clock.after(PARAMS.seconds)
        free = (fixings.lower < fixings.upper) | ~binary
        region = Region(free, np.where(binary, fixings.lower, 0), cutoff)
        formulation = Formulation(space.instance, guide, clock, region)
        solve_milp(formulation, accept, until=until, nodes=PARAMS.nodes, proving=True)


def _candidates(space: Subspace, x: Floats, is_fixed: Bools, rng: np.random.Generator) -> list[_Candidate]:
    """The free terms' configurations in the LP, with those first whose items are fullest in its point x."""
    candidates = []
    for term in np.flatnonzero(~is_fixed).tolist():
        for weight, items in space.relaxation.master.mixture(term):
            if weight > PARAMS.least_weight:
                variables = space.instance.items.variable[items]
                fullness = x[variables].mean() if len(items) else weight
                candidates.append(_Candidate(fullness * rng.uniform(*PARAMS.rank_noise), term, variables))
    return sorted(candidates, key=lambda each: -each.score)
