"""How long a method works on its LP before the first rounding."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.search.sharing.tightening import ColumnGeneration
from pyomo_diseconomy.support.clock import Clock


class BudgetParams(NamedTuple):
    """The LP's effort and rounds.

    Attributes
    ----------
    effort_alone, effort_for_rounding, effort_for_search
        What it gets beyond its least rounds: where no search follows; where one does, but a guarantee or a
        user's rounding rests on the LP; and where the LP only serves the search.
    least_rounds, most_rounds, rounds_per_item
        The LP of a few items is solved in few rounds, or has numbers that no more rounds will master.
    gap_part, assured_effort
        After the assured effort, a search takes over once the LP seems solved to this part of its gap.
    patience_alone, patience_for_search, least_gain
        After so long, an LP that nothing rests on ends once the later half of its rounds has closed less than
        this part of the gap to a solution.
    """

    effort_alone: float = 60.0
    effort_for_rounding: float = 20.0
    effort_for_search: float = 0.1
    least_rounds: int = 200
    most_rounds: int = 20_000
    rounds_per_item: int = 40
    gap_part: float = 1 / 3
    assured_effort: float = 0.5
    patience_alone: float = 1.5
    patience_for_search: float = 0.2
    least_gain: float = 0.02


PARAMS = BudgetParams()


class LpBudget(NamedTuple):
    """The LP is solved to `lp_tolerance`, unless the clock reads `until` first or its effort is spent.

    Where a search follows, which can go on tightening it, a loose gap is sought with a loosely solved LP.
    """

    settings: Settings
    clock: Clock
    until: float
    search_follows: bool

    def spend(
        self,
        lp: ColumnGeneration,
        items: float,
        for_rounding: bool,
        best_cost: Callable[[], float] = lambda: math.inf,
        stop: Callable[[], bool] = lambda: False,
    ) -> bool:
        """Work on an LP with so many items or variables, and say whether it is proven solved."""
        effort = PARAMS.effort_for_rounding if for_rounding else PARAMS.effort_for_search
        if not self.search_follows:
            effort = PARAMS.effort_alone
        more_rounds = min(PARAMS.rounds_per_item * items, effort / lp.round_effort)
        rounds = min(PARAMS.least_rounds + more_rounds, PARAMS.most_rounds)

        # Under a time limit, a search goes on with the LP and makes up for the rounding.
        can_wait = not for_rounding or (self.search_follows and self.clock.limited)
        began = self.clock.elapsed()
        bounds = []

        def is_crawling() -> bool:
            bounds.append(lp.bound)
            spent = self.clock.elapsed() - began if self.clock.limited else len(bounds) * lp.round_effort
            patience = PARAMS.patience_for_search if self.search_follows else PARAMS.patience_alone
            gain = lp.bound - bounds[len(bounds) // 2]
            return spent > patience and gain < PARAMS.least_gain * (best_cost() - lp.bound) < math.inf

        def is_over() -> bool:
            is_of_little_use = can_wait and is_crawling()
            return self.clock.passed(self.until) or self.is_good_enough(lp) or is_of_little_use or stop()

        return lp.advance(self.settings.lp_tolerance, rounds, is_over)

    def is_good_enough(self, lp: ColumnGeneration) -> bool:
        """Whether the search has no use for a better one."""
        has_had_its_effort = lp.rounds * lp.round_effort >= PARAMS.assured_effort
        is_close = lp.estimated_gap <= PARAMS.gap_part * self.settings.gaps[0]
        return self.search_follows and has_had_its_effort and is_close
