"""Simulated annealing: pick the walks that suit a problem, and cool them."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.annealing.chain_walk import ChainWalk
from pyomo_diseconomy.search.assignments import is_assignment
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.structures.moves.opening import WalkStart
from pyomo_diseconomy.structures.moves.walk import Walk, WalkMaker
from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.clock import Clock


class CoolingParams(NamedTuple):
    """The course of one run. Between its stages the temperature falls and the penalties adapt.

    Attributes
    ----------
    stage_microseconds, fewest_stages
        The length of a stage, and their least number.
    last_temperature
        As a part of the first one, or of the typical move's cost if that is less.
    quench_from, quench
        From this part of the run on, the temperature is cut to this part, so that the walk only descends.
    first_penalty
        In first temperatures, or in typical costs of a move if that is more.
    penalty_travel, least_penalty_step, most_penalty_step
        A broken limit's penalty rises in each stage by a step: the travel over all stages, plus the least.
    relief_if_broken, relief_if_feasible
        A kept limit's penalty falls by this part of a step, while another is broken and while none is.
    """

    stage_microseconds: int = 1_000
    fewest_stages: int = 20
    last_temperature: float = 0.1
    quench_from: float = 0.9
    quench: float = 0.1
    first_penalty: float = 3.0
    penalty_travel: float = 20.0
    least_penalty_step: float = 0.03
    most_penalty_step: float = 0.5
    relief_if_broken: float = 0.02
    relief_if_feasible: float = 0.5


PARAMS = CoolingParams()


class AnnealingRun(NamedTuple):
    """One run: its first temperature, its breadth for `Guide.promising`, and its effort in about-seconds."""

    temperature: float
    breadth: float
    effort: float
    seed: int


def draw_seed(rng: np.random.Generator) -> int:
    """A seed for a `AnnealingRun`."""
    return int(rng.integers(2**62))


def anneal(
    instance: Instance, guide: Guide, x: Floats, cutoff: float, run: AnnealingRun, clock: Clock
) -> Floats:
    """Anneal from x, which keeps the structures. Only variables that could get under the cutoff are tried.

    The answer keeps the structures too, and the side rows if any point on the way did.
    """
    problem = instance.problem
    promising = guide.promising(instance.groups, x, cutoff, run.breadth, np.random.default_rng(run.seed))
    movable = promising & problem.binary & (problem.lower < problem.upper)
    movable[instance.followers.variables] = False
    penalty = PARAMS.first_penalty * max(guide.typical_move_cost, run.temperature)
    last_temperature = PARAMS.last_temperature * min(run.temperature, guide.typical_move_cost)
    random_state = np.array([run.seed], np.int64)
    makers = _walks(instance, guide)
    for make in makers:
        rows = instance.side_rows, instance.side_row_units, instance.followers
        walk = make(WalkStart(problem, instance.curves, *rows, x, movable, penalty))
        if walk.size:
            _cool(walk, run.temperature, last_temperature, run.effort / len(makers), random_state, clock)
            x = walk.solution()
    return x


def can_anneal(instance: Instance) -> bool:
    """Whether there are binaries, and side rows have only those and followers: walks hold all else still."""
    moves = instance.problem.binary.copy()
    moves[instance.followers.variables] = True
    return bool(instance.problem.binary.any() and moves[instance.side_rows.matrix.indices].all())


def _walks(instance: Instance, guide: Guide) -> list[WalkMaker]:
    if is_assignment(instance):
        return [lambda start: ChainWalk(instance, start.x, start.movable, start.penalty, guide.certificate)]
    return [make for each in instance.decomposition.structures for make in each.walks()]


def _cool(walk: Walk, first: float, last: float, effort: float, random_state: Ints, clock: Clock) -> None:
    """Run the walk while the temperature falls geometrically from the first to the last."""
    microseconds = 1e6 * effort
    stages = max(PARAMS.fewest_stages, int(microseconds / PARAMS.stage_microseconds))
    steps = int(microseconds / stages / walk.step_cost) + 1
    penalty_step = min(PARAMS.most_penalty_step, PARAMS.penalty_travel / stages + PARAMS.least_penalty_step)
    for stage in range(stages):
        temperature = first * (last / first) ** (stage / stages)
        if stage >= PARAMS.quench_from * stages:
            temperature *= PARAMS.quench
        walk.run(steps, temperature, random_state)
        if clock.expired():
            break
        broken = walk.limits["excess"] > 0
        relief = PARAMS.relief_if_broken if broken.any() else PARAMS.relief_if_feasible
        walk.scale_penalties(np.where(broken, 1 + penalty_step, 1 - penalty_step * relief))
