"""How long a method works on its LP before the first rounding."""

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
    """

    effort_alone: float = 60.0
    effort_for_rounding: float = 20.0
    effort_for_search: float = 0.1
    least_rounds: int = 200
    most_rounds: int = 20_000
    rounds_per_item: int = 40
    gap_part: float = 1 / 3
    assured_effort: float = 0.5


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
        self, lp: ColumnGeneration, items: float, for_rounding: bool, stop: Callable[[], bool] = lambda: False
    ) -> bool:
        """Work on an LP with so many items or variables, and say whether it is proven solved."""
        effort = PARAMS.effort_for_rounding if for_rounding else PARAMS.effort_for_search
        if not self.search_follows:
            effort = PARAMS.effort_alone
        more_rounds = min(PARAMS.rounds_per_item * items, effort / lp.round_effort)
        rounds = min(PARAMS.least_rounds + more_rounds, PARAMS.most_rounds)

        def is_over() -> bool:
            return self.clock.passed(self.until) or self.is_good_enough(lp) or stop()

        return lp.advance(self.settings.lp_tolerance, rounds, is_over)

    def is_good_enough(self, lp: ColumnGeneration) -> bool:
        """Whether the search has no use for a better one."""
        has_had_its_effort = lp.rounds * lp.round_effort >= PARAMS.assured_effort
        is_close = lp.estimated_gap <= PARAMS.gap_part * self.settings.gaps[0]
        return self.search_follows and has_had_its_effort and is_close
