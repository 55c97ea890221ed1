"""The arc-flow MILP over as much of the gap as a growing number of arcs can hold."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.scheduling.tactics.state import ShopState
from pyomo_diseconomy.scheduling.time_indexed.arcflow import COST_UNIT, MOST_UNITS, SAFETY, ArcFlow, open_arcs
from pyomo_diseconomy.search.sharing.interface import Share, Tactic
from pyomo_diseconomy.support.highs import Solver, Verdict

# The factor by which the unit of cost may be off.
UNIT_SLACK = 2.0
# The room for reduced costs is widened by this part of the LP's scale, against rounding error in it.
ROOM_MARGIN = 1e-10


class ArcFinishParams(NamedTuple):
    """When the MILP is tried, and how large it is.

    Attributes
    ----------
    wait_per_job, bounded_wait_per_job
        A better solution makes a smaller MILP, so it waits for this effort of the others.
    first_arcs, most_arcs, most_growth
        Each turn may have twice the arcs of the last. Its *growth* is that factor over the first.
    bounded_arcs
        HiGHS may spend long at the root, so a bounded search takes on only a small MILP that closes the gap.
    shrinking, widest_room, least_room
        While there are too many arcs, the room shrinks by this factor, and to at most a part of the LP's
        scale. The turn ends at the least part of that room or of the gap.
    nodes, node_exponent, most_nodes
        HiGHS gets so many nodes, times this power of the growth.
    effort, effort_per_arc, effort_per_dropped_arc
        What a MILP counts for, and a network that turned out too large.
    """

    share: Share = Share(3.0)
    wait_per_job: float = 1e-3
    bounded_wait_per_job: float = 3e-3
    first_arcs: int = 3_000
    most_arcs: int = 2_000_000
    most_growth: float = 1e5
    bounded_arcs: int = 1_500
    shrinking: float = 0.6
    widest_room: float = 0.1
    least_room: float = 1e-3
    nodes: int = 50
    node_exponent: float = 1.5
    most_nodes: int = 2**30
    effort: float = 0.02
    effort_per_arc: float = 3e-4
    effort_per_dropped_arc: float = 6e-5


PARAMS = ArcFinishParams()


class ArcFinish(Tactic[ShopState]):
    """The *room* is how far over the LP's bound the schedules may cost that the arcs must hold.

    Attributes
    ----------
    exhausted
        Whether it has done all that it can.
    """

    raises_bound = True

    def __init__(self, state: ShopState) -> None:
        assert state.relaxation is not None
        super().__init__(state)
        self._lp = state.relaxation
        self._growth = 1.0
        self._has_tried = False
        self.exhausted = False

    @classmethod
    def fits(cls, state: ShopState) -> bool:
        return state.shop.regular and state.relaxation is not None and math.isfinite(state.relaxation.offset)

    def share(self) -> Share:
        return PARAMS.share

    def ready(self) -> bool:
        state = self.state
        if self.exhausted or state.is_over:
            return False
        if state.progress.x is None:
            return True
        if state.bounded and self._has_tried:
            return False
        wait = PARAMS.bounded_wait_per_job if state.bounded else PARAMS.wait_per_job
        return state.has_few_jobs or state.progress.effort >= wait * state.shop.job_count

    def run(self) -> float:
        state = self.state
        progress = state.progress
        certificate = self._lp.best
        scale = self._lp.scale
        floor = certificate.bound + self._lp.offset
        cutoff = progress.cutoff
        cost_cap = state.most_job_costs(progress.cost)

        all_or_nothing = state.bounded and progress.x is not None
        most = (
            PARAMS.bounded_arcs if all_or_nothing else min(PARAMS.first_arcs * self._growth, PARAMS.most_arcs)
        )
        self._has_tried = True
        self._growth = min(2 * self._growth, PARAMS.most_growth)

        gap = room = cutoff - floor
        least_room = PARAMS.least_room * min(gap, PARAMS.widest_room * scale)
        effort = 0.0
        while True:
            arcs = open_arcs(state.shop, certificate, room + ROOM_MARGIN * scale, cost_cap, most, state.clock)
            if arcs is not None:
                break
            room = min(PARAMS.shrinking * room, PARAMS.widest_room * scale)
            effort += PARAMS.effort_per_dropped_arc * most
            if all_or_nothing or state.clock.expired() or room <= least_room:
                self.exhausted = most == PARAMS.most_arcs
                return effort
        self._solve(arcs, cutoff, reach=cutoff if room == gap else floor + room, is_whole=room == gap)
        return effort + PARAMS.effort + PARAMS.effort_per_arc * len(arcs)

    def _solve(self, arcs: np.ndarray, cutoff: float, reach: float, is_whole: bool) -> None:
        """The arcs hold an optimum if that costs at most `reach`, which is the cutoff if `is_whole`."""
        state = self.state
        progress = state.progress
        unit = self._unit()
        margin = SAFETY * unit
        flow = ArcFlow(state.shop, arcs, UNIT_SLACK * MOST_UNITS * unit)
        nodes = min(int(PARAMS.nodes * self._growth**PARAMS.node_exponent), PARAMS.most_nodes)
        solver = Solver(flow.program, unit, mip_rel_gap=0, mip_abs_gap=0, mip_max_nodes=nodes)
        solver.set_cutoff(cutoff + 2 * margin)
        answer = solver.solve(
            state.clock,
            on_solution=lambda values: state.offer(flow.plan(values)),
            enough=lambda proven: progress.finished or proven - margin >= progress.cutoff,
        )
        if answer.x is not None:
            state.offer(flow.plan(answer.x))
        progress.prove(reach if answer.verdict is Verdict.INFEASIBLE else min(answer.bound - margin, reach))

        # A much better solution than the last calls for another try, in a unit that suits it.
        is_suited = 1 / UNIT_SLACK < self._unit() / unit < UNIT_SLACK
        self._has_tried = is_suited
        is_final = is_whole and answer.verdict is not Verdict.UNFINISHED and is_suited
        self.exhausted = is_final or answer.verdict is Verdict.FAILED

    def _unit(self) -> float:
        """It follows the objective, but where constants cancel no lower than the jobs' own costs allow."""
        progress = self.state.progress
        if progress.cost == math.inf:
            return COST_UNIT * self._lp.scale
        job_costs = self.state.most_job_costs(progress.cost)
        unit = COST_UNIT * max(abs(progress.cost), progress.small_cost)
        if 0 < job_costs < math.inf:
            return min(max(unit, job_costs / MOST_UNITS), COST_UNIT * job_costs)
        return unit or COST_UNIT * self._lp.scale
