"""The search of one part, a turn at a time."""

import math
from typing import NamedTuple

from pyomo_diseconomy.core.lattice import cost_lattice
from pyomo_diseconomy.core.progress import NOISE
from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.relaxation.column_generation import Relaxation
from pyomo_diseconomy.relaxation.start.prices import Start
from pyomo_diseconomy.search.guide import guide_from
from pyomo_diseconomy.search.parts.progress import PartProgress
from pyomo_diseconomy.search.parts.splitting import Slice
from pyomo_diseconomy.search.portfolio import TACTICS
from pyomo_diseconomy.search.proving.tiny import is_tiny, settle_tiny
from pyomo_diseconomy.search.sharing.interface import fitting_tactics
from pyomo_diseconomy.search.sharing.turns import TimeSharing
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.support.arrays import Floats, spans


class PartParams(NamedTuple):
    """What a part's first turns count for, and how it goes on after meeting its allowance.

    Attributes
    ----------
    set_up_rounds
        Starting its LP, and making its guide, each take about as long as so many rounds.
    settled_effort, unsettled_effort
        What the try at a tiny part counts for, if it succeeds and if it fails.
    tightening, most_stages
        Each further stage aims at this part of the gap that is left. There are at most so many.
    """

    set_up_rounds: int = 20
    settled_effort: float = 0.01
    unsettled_effort: float = 0.2
    tightening: float = 0.25
    most_stages: int = 12


PARAMS = PartParams()


class Part:
    """Its first turn starts its LP at the whole's prices, its second makes its guide, and the rest search.

    A *stage* lasts until the part meets its allowance. If it gets another turn, it begins a tighter stage.

    Attributes
    ----------
    most_allowed
        What this stage aims at, unless the whole is content with less.
    """

    def __init__(self, own: Slice, whole: SearchState, progress: PartProgress, seed: int) -> None:
        self.slice = own
        self.progress = progress
        self.most_allowed = math.inf
        self._whole = whole
        self._seed = seed
        self._relaxation: Relaxation | None = None
        self._state: SearchState | None = None
        self._sharing: TimeSharing | None = None
        self._stages = 1
        self._is_stuck = False

    @property
    def is_started(self) -> bool:
        return self._relaxation is not None

    @property
    def is_searching(self) -> bool:
        return self._state is not None

    @property
    def has_work(self) -> bool:
        progress = self.progress
        has_gap = progress.cost - progress.bound > 2 * NOISE * abs(progress.cost)
        can_tighten = has_gap and self._stages < PARAMS.most_stages
        return not self._is_stuck and (can_tighten or not progress.finished)

    def take(self, x: Floats) -> None:
        """Offer this part's share of a solution of the whole."""
        (self._state or self.progress).offer(x[self.slice.variables])

    def tighten(self) -> None:
        """Begin the next stage."""
        progress = self.progress
        self._stages += 1
        self._sharing = None
        self.most_allowed = PARAMS.tightening * (progress.cost - progress.bound)
        progress.allowance = 0.0

    def turn(self, effort: float, threads: int) -> float:
        """Work for about this effort, and return what it took."""
        try:
            if self._relaxation is None:
                return self._start_lp()
            if self._state is None:
                return self._prepare_search(self._relaxation)
            return self._search(self._state, effort, threads)
        except InfeasibleError:
            if self.progress.x is None:
                raise
            self.progress.withdraw()
            self._is_stuck = True
            return 0.0

    def _start_lp(self) -> float:
        progress = self.progress
        problem = self.slice.problem
        instance = Instance(problem, detect(problem))
        progress.lattice = cost_lattice(problem, instance.curves.heads["step"])
        progress.prove(instance.least_cost(), outright=True)
        subproblems = Subproblems(instance, progress.clock.expired)
        self._relaxation = Relaxation(
            instance, subproblems, progress.clock, progress.prove, self._start(), lambda: progress.x
        )
        return PARAMS.set_up_rounds * self._relaxation.round_effort

    def _start(self) -> Start:
        """Where the whole's LP stands on this part."""
        own = self.slice
        guide = self._whole.guide
        first_items = self._whole.instance.items.start
        items = spans(first_items[own.terms], first_items[own.terms + 1] - first_items[own.terms])
        whole = Start.at(guide.certificate, guide.fractional, self._whole.instance)
        return Start(whole.x[own.variables], whole.prices[items], whole.multipliers[own.rows])

    def _prepare_search(self, lp: Relaxation) -> float:
        progress = self.progress
        whole = self._whole
        variables = self.slice.variables
        guide = guide_from(
            lp.instance, lp.best, whole.guide.fractional[variables], lp.scale, progress.cost, progress.clock
        )
        state = SearchState(lp.instance, guide, progress, whole.start[variables], self._seed)
        state.bounded = whole.bounded
        state.relaxation = lp
        if (draw := whole.draw) is not None:
            state.draw = lambda rng: draw(rng)[variables]
        self._state = state
        # Where the whole has no solution, its start may still keep this part's rows.
        state.consider(state.best())
        effort = PARAMS.set_up_rounds * lp.round_effort
        if is_tiny(lp.instance):
            settle_tiny(state, exactly=False)
            effort += PARAMS.settled_effort if progress.finished else PARAMS.unsettled_effort
        return effort

    def _search(self, state: SearchState, effort: float, threads: int) -> float:
        progress = self.progress
        sharing = self._sharing or TimeSharing(fitting_tactics(TACTICS, state), progress)
        # Several threads end by cutting each other's turns short, which tactics take to be final.
        self._sharing = sharing if threads == 1 else None
        before = progress.effort
        progress.most_effort = before + effort
        sharing.run(threads)
        self._is_stuck = not progress.finished and progress.effort < progress.most_effort
        return progress.effort - before
