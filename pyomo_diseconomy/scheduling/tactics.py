"""The ways to narrow the gap on a schedule."""

import math
import threading
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_diseconomy.core.problem import ROW_TOLERANCE
from pyomo_diseconomy.core.progress import CLOSED, Progress
from pyomo_diseconomy.scheduling.annealing.cooling import Annealer
from pyomo_diseconomy.scheduling.ordering.compact import PARAMS, CompactMilp
from pyomo_diseconomy.scheduling.ordering.parts import part_around
from pyomo_diseconomy.scheduling.ordering.settling import settle
from pyomo_diseconomy.scheduling.shop.greedy import GreedyStart
from pyomo_diseconomy.scheduling.shop.inequalities import Box
from pyomo_diseconomy.scheduling.shop.jobs import Shop
from pyomo_diseconomy.scheduling.shop.lags import Lags
from pyomo_diseconomy.scheduling.shop.plans import (
    Plan,
    plan_of,
    point_of,
)
from pyomo_diseconomy.scheduling.time_indexed.arcflow import ArcFlow, open_arcs
from pyomo_diseconomy.scheduling.time_indexed.column_generation import TimeIndexedLp
from pyomo_diseconomy.scheduling.time_indexed.restricted import Slots
from pyomo_diseconomy.scheduling.time_indexed.rounding import draw_plan
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.support.arrays import Bools, Floats
from pyomo_diseconomy.support.highs import Solver, Verdict

ARC_RANGE = (3_000, 2_000_000)
BOUNDED_ARCS = 1_500
# The arc flow's unit of cost as a share of the objective, and the share of that unit that is taken off
# HiGHS's bound, against its tolerances. Its costs are kept under so many units.
COST_UNIT = 1e-6
SAFETY = 1e-4
MOST_UNITS = 1e9
# The factor by which that unit may be off.
UNIT_SLACK = 2.0
# No proof comes closer to a solution than this many times the rounding error in its cost.
NOISE_FACTOR = 8
# The share of an ordinary job's cost that is small for the problem.
SMALL_SHARE = 1e-2
# Up to this many jobs, the whole compact MILP is worth a try in a short run.
FEW_JOBS = 12
# The most open pairs in a MILP that only tries to improve a solution.
MOST_REARRANGED = 1_000


class SearchState:
    """What the tactics share."""

    def __init__(self, shop: Shop, start: GreedyStart, progress: Progress, seed: int) -> None:
        self.shop = shop
        self.start = start
        self.progress = progress
        self.clock = progress.clock
        self.annealer = Annealer(shop, start)
        self._seeds = np.random.SeedSequence(seed)
        self._lock = threading.Lock()
        self._blur = 0.0
        self._greatest_small_cost = SMALL_SHARE * start.scale / shop.job_count

    def rng(self) -> np.random.Generator:
        with self._lock:
            return np.random.default_rng(self._seeds.spawn(1)[0])

    @cached_property
    def box(self) -> Box:
        """Bounds that some optimum keeps."""
        return Box(self.shop.lower, Lags(self.shop).upper_bounds())

    @property
    def resolved(self) -> bool:
        """Whether only rounding error is left of the gap, as where large constants cancel."""
        return self.progress.x is not None and self.progress.cutoff - self.progress.bound <= self._blur

    def take(self, x: Floats) -> float:
        """Offer a solution, and return the cutoff.

        Near 0 a gap counts as closed only if rounding error explains it: tiny costs can be meant.
        """
        progress = self.progress
        with self._lock:
            progress.offer(x)
            if progress.x is x:
                stake = self.stake(progress.cost)
                margin = SAFETY / MOST_UNITS * stake if stake < math.inf else 0
                self._blur = NOISE_FACTOR * (self.shop.cost_noise(x) + margin)
                progress.small_cost = min(self._greatest_small_cost, 2 * self._blur / CLOSED)
                progress.noise = 0.5 * CLOSED * min(progress.small_cost, 1)
            return progress.cutoff

    def stake(self, cost: float) -> float:
        """The most that the jobs' rising costs and fees come to in a solution of this cost."""
        shop = self.shop
        return (cost - shop.costs.floor - shop.least_cost_of(shop.extras)) * (1 + ROW_TOLERANCE)

    def fits(self, freed: int, most_pairs: int = PARAMS.most_pairs) -> bool:
        """Whether the compact MILP with this many freed jobs has a size that HiGHS can work on."""
        return freed * (self.shop.job_count - freed / 2) <= most_pairs

    def compact(self, plan: Plan, freed: Bools) -> CompactMilp:
        return CompactMilp(self.shop, part_around(self.shop, plan, freed, self.box), self.clock)

    def solution(self, plan: Plan) -> Floats | None:
        """The best solution with the plan's machines and sequences, if there is one."""
        shop = self.shop
        if shop.plain:
            return point_of(shop, plan)
        return settle(shop, part_around(shop, plan, np.zeros(shop.job_count, bool), self.box), self.clock)[0]

    def offer(self, plan: Plan) -> bool:
        if (x := self.solution(plan)) is not None:
            self.take(x)
        return x is not None

    def rearrange(self, plan: Plan, freed: Bools) -> float:
        """Look for better places for the freed jobs among the others. Returns the effort."""
        progress = self.progress
        if not self.fits(int(freed.sum()), PARAMS.most_pairs if progress.x is None else MOST_REARRANGED):
            return 0.0
        self.compact(plan, freed).solve(progress.cutoff, self.take, 50, 1, self.clock.share(0.3))
        return 0.1 + 0.002 * self.shop.job_count * int(freed.sum())


class ShopTactic(Tactic[Any]):
    _state: SearchState

    def ready(self) -> bool:
        return self._has_work() and not self._state.resolved

    @abstractmethod
    def _has_work(self) -> bool: ...


class Annealing(ShopTactic):
    """From new draws and from the best plan, in runs that grow longer."""

    alone = False

    def __init__(self, state: SearchState, slots: Slots | None) -> None:
        self._state = state
        self._slots = slots
        self._runs = 0
        shop = state.shop
        self._support = np.zeros(shop.times.shape, bool)
        if slots is not None:
            self._support.flat[slots.pair] = True
        self._rank = np.argsort(np.argsort(np.where(shop.allowed, shop.times, np.inf), axis=1), axis=1)

    def _has_work(self) -> bool:
        # It cannot move the timed jobs, and soon has seen all of a tiny shop.
        return self._runs < 2 + int(np.count_nonzero(~self._state.shop.timed)) ** 2 // 4

    def run(self) -> float:
        state = self._state
        shop = self._state.shop
        rng = self._state.rng()
        x = self._state.progress.x
        self._runs += 1
        effort = min(3e-4 * shop.job_count * self._runs**0.7, 2.0, 0.5 * state.clock.remaining())
        annealer = state.annealer
        if x is not None and not shop.regular and self._runs > 2:
            shop, plan = shop.pinned(x), plan_of(shop, x)
            annealer = Annealer(shop, state.start)
        elif self._slots is not None and (x is None or rng.random() < 0.6):
            plan = draw_plan(shop, self._slots, rng)
        else:
            plan = state.start.plan if x is None else plan_of(shop, x)
        width = shop.machine_count if x is None else rng.choice([1, 3, 5, shop.machine_count])
        options = shop.allowed & (self._support | (self._rank < width))
        temperature = 10 ** rng.uniform(-1.3, -0.2)
        seed = int(rng.integers(2**62))
        plan = annealer.anneal(plan, options, temperature, effort, seed, state.clock)
        state.offer(plan)
        if shop is state.shop and 0 < np.count_nonzero(shop.timed) <= FEW_JOBS // 2:
            # The plan took no notice of the timed jobs' rows, so these look for better places in it.
            effort += state.rearrange(plan, shop.timed)
        return effort + 0.002


class Tightening(ShopTactic):
    """More rounds on the LP, while what it may still gain is a fair part of the gap."""

    raises_bound = True
    finds_solutions = False

    def __init__(self, state: SearchState, relaxation: TimeIndexedLp) -> None:
        self._state = state
        self._relaxation = relaxation
        self._stretch = 64

    def _tolerance(self) -> float:
        relaxation = self._relaxation
        gap = self._state.progress.cost - relaxation.offset - relaxation.best.bound
        return min(max(0.03 * gap / relaxation.scale, 1e-7), 1e-3)

    def share(self) -> Share:
        return Share(2.0)

    def _has_work(self) -> bool:
        if self._relaxation.is_outdone(self._state.progress.bound):
            return False
        return self._relaxation.estimated_gap > 2 * self._tolerance() and self._stretch < 10_000

    def run(self) -> float:
        state = self._state
        relaxation = self._relaxation
        before = self._relaxation.rounds
        until = state.clock.share(0.3)
        relaxation.advance(
            self._tolerance(),
            self._stretch,
            lambda: state.progress.finished or state.clock.passed(until),
            False,
        )
        self._stretch *= 2
        return (relaxation.rounds - before) * relaxation.round_effort


class ArcFinish(ShopTactic):
    """The arc-flow MILP over as much of the gap as a growing number of arcs can hold."""

    raises_bound = True

    def __init__(self, state: SearchState, relaxation: TimeIndexedLp, bounded: bool) -> None:
        self._state = state
        self._relaxation = relaxation
        self._bounded = bounded
        self._patience = 1.0
        self._attempts = 0
        self.exhausted = not (state.shop.regular and math.isfinite(relaxation.offset))

    def share(self) -> Share:
        return Share(3.0)

    def _has_work(self) -> bool:
        progress = self._state.progress
        if self.exhausted or progress.x is None:
            return not self.exhausted
        # A better solution makes a smaller MILP, so annealing goes first.
        is_due = (
            progress.effort >= (3e-3 if self._bounded else 1e-3) * self._state.shop.job_count
            or self._state.shop.job_count <= FEW_JOBS
        )
        return is_due and not (self._bounded and self._attempts)

    def run(self) -> float:
        state = self._state
        progress = self._state.progress
        clock = self._state.clock
        certificate = self._relaxation.best
        floor = certificate.bound + self._relaxation.offset
        cutoff = progress.cutoff
        scale = self._relaxation.scale
        most = min(ARC_RANGE[0] * self._patience, ARC_RANGE[1])
        room = cutoff - floor
        effort = 0.0
        # HiGHS may spend long at the root, so a bounded run takes on only a small MILP that closes the gap.
        hasty = self._bounded and progress.x is not None
        most = BOUNDED_ARCS if hasty else most
        self._attempts = self._attempts + 1
        self._patience = min(2 * self._patience, 1e5)
        stake = state.stake(progress.cost)
        while (arcs := open_arcs(state.shop, certificate, room + 1e-10 * scale, stake, most, clock)) is None:
            room = min(0.6 * room, 0.1 * scale)
            effort = effort + 6e-5 * most
            if hasty or clock.expired() or room <= 1e-3 * min(cutoff - floor, 0.1 * scale):
                self.exhausted = most == ARC_RANGE[1]
                return effort
        whole = room == cutoff - floor
        unit = self._unit()
        flow = ArcFlow(state.shop, arcs, 2 * MOST_UNITS * unit)
        margin = SAFETY * unit
        nodes = int(50 * self._patience**1.5)
        solver = Solver(flow.program, unit, mip_rel_gap=0, mip_abs_gap=0, mip_max_nodes=min(nodes, 2**30))
        solver.set_cutoff(cutoff + 2 * margin)
        reach = cutoff if whole else floor + room
        answer = solver.solve(
            clock,
            on_solution=lambda values: state.offer(flow.plan(values)),
            enough=lambda proven: progress.finished or proven - margin >= progress.cutoff,
        )
        if answer.x is not None:
            state.offer(flow.plan(answer.x))
        progress.prove(reach if answer.verdict is Verdict.INFEASIBLE else min(answer.bound - margin, reach))
        # A much better solution than the last calls for another try, in a unit that suits it.
        is_suited = 1 / UNIT_SLACK < self._unit() / unit < UNIT_SLACK
        self._attempts *= is_suited
        is_final = whole and answer.verdict is not Verdict.UNFINISHED and is_suited
        self.exhausted = is_final or answer.verdict is Verdict.FAILED
        return effort + 0.02 + 3e-4 * len(arcs)

    def _unit(self) -> float:
        """It follows the objective, but where constants cancel no lower than the jobs' own costs allow."""
        state = self._state
        progress = self._state.progress
        if progress.cost == math.inf:
            return COST_UNIT * self._relaxation.scale
        stake = state.stake(progress.cost)
        unit = COST_UNIT * max(abs(progress.cost), progress.small_cost)
        if 0 < stake < math.inf:
            return min(max(unit, stake / MOST_UNITS), COST_UNIT * stake)
        return unit or COST_UNIT * self._relaxation.scale


class CompactFinish(ShopTactic):
    """The whole problem as the compact MILP, where the arc flow does not apply or has left a gap."""

    raises_bound = True

    def __init__(
        self, state: SearchState, arcs: ArcFinish, others: Sequence[Tactic[Any]], bounded: bool
    ) -> None:
        self._state = state
        self._arcs = arcs
        self._others = others
        self._bounded = bounded
        self._compact: CompactMilp | None = None
        self._nodes = 500
        self._done = False

    def _has_work(self) -> bool:
        progress = self._state.progress
        count = self._state.shop.job_count
        if self._done or not self._arcs.exhausted or not self._state.fits(count):
            return False
        if count <= FEW_JOBS:
            return True
        if self._bounded and progress.x is not None:
            return False
        # A large one gets nowhere in a short time, so it waits until much else has been tried.
        waited = progress.effort > (1.5 if progress.x is None else 0.01 * count**2)
        return waited or not any(tactic.ready() for tactic in self._others)

    def run(self) -> float:
        state = self._state
        progress = self._state.progress
        self._compact = self._compact or state.compact(state.start.plan, np.ones(state.shop.job_count, bool))
        bound, self._done = self._compact.solve(progress.cutoff, state.take, self._nodes, 2)
        progress.prove(bound)
        effort = 3e-6 * state.shop.job_count**2 * (1_000 + min(self._nodes, 10**4))
        self._nodes = min(2 * self._nodes, 2**30)
        return effort


class Neighbourhoods(ShopTactic):
    """For what annealing cannot see: the compact MILP with all but a few jobs held in their places."""

    alone = False

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._runs = 0

    def _has_work(self) -> bool:
        state = self._state
        return (
            not state.shop.plain
            and state.shop.job_count > FEW_JOBS
            and (self._runs < 3 if state.progress.x is None else state.fits(2, MOST_REARRANGED))
        )

    def run(self) -> float:
        state = self._state
        shop = self._state.shop
        progress = self._state.progress
        rng = self._state.rng()
        self._runs += 1
        if progress.x is None:
            plan = state.annealer.anneal(
                state.start.plan, shop.allowed, 0.3, 0.05, int(rng.integers(2**62)), state.clock
            )
            freed = shop.timed | (rng.random(shop.job_count) < 0.2 * (self._runs - 1))
        else:
            plan = plan_of(shop, progress.x)
            freed = np.isin(shop.jobs, rng.choice(shop.job_count, rng.integers(2, 6), replace=False))
        return state.rearrange(plan, freed)
