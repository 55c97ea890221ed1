"""The tactic that hands all that reduced costs leave open to HiGHS."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from pyomo_diseconomy.search.annealing.cooling import can_anneal
from pyomo_diseconomy.search.assignments import is_tangled
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.search.milp.formulation import Formulation, Region
from pyomo_diseconomy.search.milp.outer_approximation import solve_milp
from pyomo_diseconomy.search.milp.symmetry import identical_terms
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.support.arrays import Ints


class ExactFinishParams(NamedTuple):
    """When the MILP is tried, and for how long. *Patience* multiplies an attempt's seconds and nodes.

    Attributes
    ----------
    most_variables, variables_per_second
        It waits until fewer are open, with more allowed for each second of the time limit or the effort.
    tangled_variables
        The factor on that for a tangled problem, on which the other tactics may get nowhere.
    bounded_variables, bounded_attempts, bounded_nodes
        The limits in a search with little effort to spend.
    seconds, only_hope_seconds
        An attempt's time, and its time where it may be the only hope.
    tangled_part
        A first attempt is expected to end at once, or to take this part of its time on a tangled problem.
    wide_gap
        On such a problem it uses HiGHS's heuristics while the gap is more than this part of the scale.
    extension
        It gets up to so many times that again, in step with the part of the gap that it has closed.
    nodes
        An attempt's work without a time limit.
    stalled_at, growth, most_patience
        Patience grows if more than this part of the last attempt's gap is left.
    restart_at
        An attempt ends when better solutions have shrunk its gap to this part, for a smaller MILP.
    most_failures
        After so many attempts in a row that HiGHS could not follow through, it waits for a lower cutoff.
    set_up_effort
        What a turn takes besides HiGHS.
    """

    share: Share = Share(2.0, least=0.5, half_life=1.5)
    most_variables: int = 1_000
    variables_per_second: int = 100
    tangled_variables: int = 4
    bounded_variables: int = 600
    bounded_attempts: int = 2
    bounded_nodes: int = 100
    seconds: float = 1.5
    only_hope_seconds: float = 4.0
    tangled_part: float = 0.3
    wide_gap: float = 0.2
    extension: float = 6.0
    nodes: int = 1_000
    stalled_at: float = 0.7
    growth: float = 3.0
    most_patience: float = 1e6
    restart_at: float = 0.5
    most_failures: int = 2
    set_up_effort: float = 0.01


PARAMS = ExactFinishParams()


class ExactFinish(Tactic[SearchState]):
    """One MILP for the whole problem, in attempts that may each do more work. It fits every problem."""

    raises_bound = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        # Where no moves can be made, no other tactic is likely to find or prove much.
        self._only_hope = not can_anneal(state.instance)
        self._is_tangled = is_tangled(state.instance)
        self._attempts = 0
        self._patience = 1.0
        self._last_gap = math.inf

        self._failures = 0
        self._failed_under = math.inf

    @cached_property
    def _identical(self) -> list[Ints]:
        return identical_terms(self.state.instance)

    def share(self) -> Share:
        return Share(PARAMS.share.full) if self._only_hope else PARAMS.share

    def ready(self) -> bool:
        state = self.state
        progress = state.progress
        if self._failures >= PARAMS.most_failures and progress.cutoff >= self._failed_under:
            return False
        if progress.x is None:
            return True
        count = int(state.guide.open_variables(state.instance.problem, progress.cutoff).sum())
        if state.bounded:
            return count < PARAMS.bounded_variables and self._attempts < PARAMS.bounded_attempts
        # Large MILPs get nowhere in a short time, so they wait for a long one.
        seconds = state.clock.limit if state.clock.limited else progress.effort
        most = PARAMS.most_variables + PARAMS.variables_per_second * seconds
        return self._only_hope or count < most * (PARAMS.tangled_variables if self._is_tangled else 1)

    def expected_seconds(self) -> float:
        state = self.state
        if self._only_hope or state.progress.x is None:
            return 0.0
        if self._attempts and self._has_stalled(state.guide.gap_to(state.progress.cutoff)):
            return PARAMS.growth * self._patience * PARAMS.seconds
        return PARAMS.tangled_part * PARAMS.seconds if self._is_tangled else 0.0

    def _has_stalled(self, cutoff_gap: float) -> bool:
        return cutoff_gap > PARAMS.stalled_at * self._last_gap

    def run(self) -> float:
        state = self.state
        progress = state.progress
        guide = state.guide
        cutoff = progress.cutoff
        is_wide = guide.gap_to(cutoff) > PARAMS.wide_gap * guide.scale
        # Moves can be stuck far from the optimum, as where equalities tie several binaries together.
        seeks_solutions = (
            progress.x is None or self._only_hope or (self._is_tangled and is_wide and not self._attempts)
        )
        self._begin_attempt(guide.gap_to(cutoff))
        is_lone = self._only_hope or (seeks_solutions and progress.x is not None)
        give_up = self._stopping_rule(guide, cutoff, PARAMS.only_hope_seconds if is_lone else PARAMS.seconds)
        region = Region.whole(state.instance.problem, guide, cutoff)
        result = solve_milp(
            Formulation(state.instance, guide, state.clock, region, identical=self._identical),
            state.offer,
            nodes=self._most_nodes(),
            give_up=give_up,
            proving=not seeks_solutions,
        )
        progress.prove(result.bound)
        self._count_failure(result.failed)
        return PARAMS.set_up_effort + result.effort

    def _begin_attempt(self, cutoff_gap: float) -> None:
        if self._has_stalled(cutoff_gap):
            self._patience = min(self._patience * PARAMS.growth, PARAMS.most_patience)
        self._last_gap = cutoff_gap
        self._attempts += 1

    def _most_nodes(self) -> int | None:
        if self.state.clock.limited:
            return None
        return int(self._patience * (PARAMS.bounded_nodes if self.state.bounded else PARAMS.nodes))

    def _stopping_rule(self, guide: Guide, cutoff: float, first_seconds: float) -> Callable[[float], bool]:
        """Stop when a better solution allows a much smaller MILP, or this one is late and far from done."""
        clock = self.state.clock
        progress = self.state.progress
        began = clock.elapsed()
        first_bound = progress.bound
        seconds = self._patience * first_seconds

        def give_up(bound: float) -> bool:
            has_shrunk = guide.gap_to(progress.cutoff) < PARAMS.restart_at * guide.gap_to(cutoff)
            closed = 0.0
            if first_bound < bound and first_bound < progress.cutoff:
                closed = (bound - first_bound) / (progress.cutoff - first_bound)
            is_late = clock.limited and clock.elapsed() - began > seconds * (1 + PARAMS.extension * closed)
            return progress.finished or (has_shrunk and not self._only_hope) or is_late

        return give_up

    def _count_failure(self, failed: bool) -> None:
        self._failures = self._failures + 1 if failed else 0
        if self._failures >= PARAMS.most_failures:
            self._failed_under = self.state.progress.cutoff
            self.state.progress.wind_down()
