"""Simulated annealing: pick the walks that suit a problem, and cool them."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.search.annealing.chain_walk import ChainWalk
from pyomo_diseconomy.search.assignments import is_assignment, is_tangled
from pyomo_diseconomy.search.guide import Guide
from pyomo_diseconomy.structures.moves.opening import WalkStart
from pyomo_diseconomy.structures.moves.walk import Walk, WalkMaker
from pyomo_diseconomy.support.arrays import Floats, Ints
from pyomo_diseconomy.support.clock import Clock

# Where no temperature gives the wanted moves, it stays within this factor of the first.
THERMOSTAT_RANGE = 1e9


class CoolingParams(NamedTuple):
    """The course of one run. Between its stages the temperature and the penalties adapt.

    Attributes
    ----------
    stage_microseconds, fewest_stages
        The length of a stage, and their least number.
    last_temperature
        As a part of the first one, or of the typical move's cost if that is less.
    fee_part
        Where switches cost more than moves, this part of one counts as a move's cost for that.
    last_uphill
        Where a walk counts its uphill moves, their part falls to this instead, and the temperature follows.
    thermostat_travel, thermostat_power, most_thermostat_step
        The logarithm of that temperature moves in a stage by the travel over this power of the stages.
    most_slowness, spare_seconds
        Under a time limit, such a run takes at most this multiple of its effort, and a little besides.
    quench_from, quench
        From this part of the run on, the temperature is cut to this part, so that the walk only descends.
    negligible_part
        A tangled problem's variables all move whose reduced cost is under this part of a move's.
    first_penalty
        In first temperatures, or in typical costs of a move if that is more.
    penalty_travel, least_penalty_step, most_penalty_step
        A broken limit's penalty rises in each stage by a step: the travel over all stages, plus the least.
    """

    stage_microseconds: int = 1_000
    fewest_stages: int = 20
    last_temperature: float = 0.1
    fee_part: float = 0.2
    last_uphill: float = 2e-3
    thermostat_travel: float = 8.0
    thermostat_power: float = 0.75
    most_thermostat_step: float = 0.7
    most_slowness: float = 1.5
    spare_seconds: float = 0.02
    quench_from: float = 0.9
    quench: float = 0.1
    negligible_part: float = 0.1
    first_penalty: float = 3.0
    penalty_travel: float = 20.0
    least_penalty_step: float = 0.03
    most_penalty_step: float = 0.5


PARAMS = CoolingParams()


class AnnealingRun(NamedTuple):
    """One run: its first temperature, its breadth for `Guide.promising`, and its effort in about-seconds.

    If `uphill` is not 0, a walk that counts its uphill moves is first held at this part of them.
    """

    temperature: float
    breadth: float
    effort: float
    seed: int
    uphill: float = 0.0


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
    if is_tangled(instance):
        # Among alike terms a breadth keeps a random few, which side rows may all rule out.
        promising |= guide.reduced_cost < PARAMS.negligible_part * guide.typical_move_cost
    movable = promising & problem.binary & (problem.lower < problem.upper)
    movable[instance.followers.variables] = False
    penalty = PARAMS.first_penalty * max(guide.typical_move_cost, run.temperature)
    move_cost = max(guide.typical_move_cost, PARAMS.fee_part * typical_fee(instance))
    last_temperature = PARAMS.last_temperature * min(run.temperature, move_cost)
    random_state = np.array([run.seed], np.int64)
    makers = _walks(instance, guide)
    for make in makers:
        walk = make(
            WalkStart(
                problem, instance.curves, instance.side_row_units, instance.followers, x, movable, penalty
            )
        )
        if walk.size:
            _cool(walk, run._replace(effort=run.effort / len(makers)), last_temperature, random_state, clock)
            x = walk.solution()
    return x


def can_anneal(instance: Instance) -> bool:
    """Whether there are binaries, and side rows have only those and followers: walks hold all else still."""
    moves = instance.problem.binary.copy()
    moves[instance.followers.variables] = True
    return bool(instance.problem.binary.any() and moves[instance.followers.side_rows.matrix.indices].all())


def typical_fee(instance: Instance) -> float:
    """What a switch that follows the moves typically costs, or 0."""
    variables = instance.followers.variables
    fees = instance.problem.linear[variables[instance.problem.integer[variables]]]
    return float(np.median(fees[fees > 0])) if (fees > 0).any() else 0.0


def _walks(instance: Instance, guide: Guide) -> list[WalkMaker]:
    if is_assignment(instance):
        return [lambda start: ChainWalk(instance, start.x, start.movable, start.penalty, guide.certificate)]
    return [make for each in instance.decomposition.structures for make in each.walks()]


def _cool(walk: Walk, run: AnnealingRun, last_temperature: float, random_state: Ints, clock: Clock) -> None:
    """Run the walk while its temperature, or the part of its moves that go uphill, falls geometrically."""
    microseconds = 1e6 * run.effort
    stages = max(PARAMS.fewest_stages, int(microseconds / PARAMS.stage_microseconds))
    steps = int(microseconds / stages / walk.step_cost) + 1
    penalty_step = min(PARAMS.most_penalty_step, PARAMS.penalty_travel / stages + PARAMS.least_penalty_step)
    heat_step = min(PARAMS.most_thermostat_step, PARAMS.thermostat_travel / stages**PARAMS.thermostat_power)
    temperature = run.temperature
    is_held = run.uphill > 0 and walk.counts_uphill
    began = clock.elapsed()
    seconds = min(
        clock.remaining(), PARAMS.most_slowness * run.effort + PARAMS.spare_seconds if is_held else math.inf
    )
    for stage in range(stages):
        # A run that is slower than its effort says must still be cold when its time is up.
        done = max(stage / stages, (clock.elapsed() - began) / seconds if clock.limited and seconds else 0)
        is_quenched = done >= PARAMS.quench_from
        walk.run(steps, temperature * (PARAMS.quench if is_quenched else 1), random_state)
        if clock.expired() or done >= 1:
            break
        walk.adapt_penalties(penalty_step)
        if not is_held:
            temperature = run.temperature * (last_temperature / run.temperature) ** (done + 1 / stages)
        elif not is_quenched:
            wanted = run.uphill * (PARAMS.last_uphill / run.uphill) ** done
            temperature *= math.exp(heat_step * max(1 - walk.uphill_part() / wanted, -1))
            temperature = min(
                max(temperature, run.temperature / THERMOSTAT_RANGE), run.temperature * THERMOSTAT_RANGE
            )
