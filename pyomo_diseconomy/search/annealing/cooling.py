"""Simulated annealing: pick the walks that suit a problem, and cool them."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.annealing.chains import ChainWalk
from pyomo_diseconomy.search.assignments import is_assignment
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.structures.moves.walk import Walk, WalkMaker, WalkStart
from pyomo_diseconomy.support.arrays import Floats
from pyomo_diseconomy.support.clock import Clock

# Between stages the temperature falls, the fines adapt, and the clock is read.
STAGE_MICROSECONDS = 1_000
FEWEST_STAGES = 20
COOLING = 0.1


class Plan(NamedTuple):
    """One run: its first temperature, its breadth for `Guide.promising`, and its effort in about-seconds."""

    temperature: float
    breadth: float
    effort: float
    seed: int


def anneal(instance: Instance, guide: Guide, x: Floats, cutoff: float, plan: Plan, clock: Clock) -> Floats:
    """Anneal from x, which keeps the structures. Only columns that could get under the ceiling are tried.

    The answer keeps the structures too, and the side rows if any point on the way did.
    """
    problem = instance.problem
    movable = (
        guide.promising(instance.groups, x, cutoff, plan.breadth, np.random.default_rng(plan.seed))
        & problem.binary
        & (problem.lower < problem.upper)
    )
    random_state = np.array([plan.seed], np.int64)
    builders = _walks(instance, guide)
    for build in builders:
        walk = build(
            WalkStart(
                problem,
                instance.curves,
                instance.side_rows,
                x,
                movable,
                3 * max(guide.typical_move_cost, plan.temperature),
            )
        )
        if walk.size:
            _cool(
                walk,
                plan.temperature,
                COOLING * min(plan.temperature, guide.typical_move_cost),
                plan.effort / len(builders),
                random_state,
                clock,
            )
            x = walk.solution()
    return x


def can_anneal(instance: Instance) -> bool:
    """Walks hold the non-binary columns still, which leaves them little room in rows that have any."""
    return bool(
        instance.problem.binary.any() and instance.problem.binary[instance.side_rows.matrix.indices].all()
    )


def _walks(instance: Instance, guide: Guide) -> list[WalkMaker]:
    if is_assignment(instance):
        return [lambda start: ChainWalk(instance, start.x, start.movable, start.penalty, guide.certificate)]
    return [make for each in instance.decomposition.structures for make in each.walks()]


def _cool(
    walk: Walk, temperature: float, cold: float, effort: float, random_state: np.ndarray, clock: Clock
) -> None:
    stages = max(FEWEST_STAGES, int(1e6 * effort / STAGE_MICROSECONDS))
    steps = int(1e6 * effort / stages / walk.step_cost) + 1
    for stage in range(stages):
        # The last tenth only descends.
        walk.run(
            steps,
            temperature * (cold / temperature) ** (stage / stages) * (1 if stage < 0.9 * stages else 0.1),
            random_state,
        )
        if clock.expired():
            break
        broken = walk.limits["excess"] > 0
        pace = min(0.5, 20 / stages + 0.03)
        walk.scale_penalties(np.where(broken, 1 + pace, 1 - pace * (0.02 if broken.any() else 0.5)))
