"""The numbers that steer column generation."""

from typing import NamedTuple


class LoopParams(NamedTuple):
    """When the loop checks its progress, and how finely it prices.

    Attributes
    ----------
    rounds_per_check
        How often the bound is published, the penalty steered and the gap estimated.
    proof_spacing
        After an attempt to prove convergence, the rounds must grow by this factor before the next.
    stalled_rounds, stalled_period
        Updating the multipliers every round is quickest, but they can then circle for ever. After so many
        rounds without a better bound, they are updated only once in that period.
    climb_weight
        While the bound still climbs, the prices have far to go, however small the residuals look. The
        infeasibility counts as at least this many times the climb since the last check.
    infeasibility_weight
        The estimated gap is at least this part of the infeasibility.
    first_tolerance
        The relative tolerance of the start's bound.
    price_retreats
        The factors on the start's prices, in turn, while those prove less than none would. On steep curves
        they overshoot, and loads that can all meet their targets need no prices at all.
    gap_part
        Later the tolerance is at least this part of the estimated gap.
    pricing_part
        The part of the tolerance that the pricing of all terms together may leave unproven.
    small_cost_part
        `small_cost` as a part of what a typical item does to the cost.
    unit_part
        The cost that is small for an auxiliary LP, as a part of the scale.
    """

    rounds_per_check: int = 8
    proof_spacing: float = 1.2
    stalled_rounds: int = 40
    stalled_period: int = 4
    climb_weight: float = 3.0
    infeasibility_weight: float = 0.5
    first_tolerance: float = 1e-4
    price_retreats: tuple[float, ...] = (0.5, 0.5, 0.5, 0.25, 0.25, 0.0)
    gap_part: float = 0.1
    pricing_part: float = 0.05
    small_cost_part: float = 1e-2
    unit_part: float = 1e-4


class EffortParams(NamedTuple):
    """What a round costs, in about-seconds, and how long a bound may gain nothing.

    Attributes
    ----------
    per_round, rounds_per_crowded
        The fixed cost of a round, and how many times that each crowded knapsack adds.
    per_item, per_hard_item
        The cost of an item, and of one where a curve falls or a term has own rows.
    fruitless_effort, fruitless_rounds_per_variable
        A bound that gains nothing gets this effort, but no more rounds than so many per variable.
    least_fruitless_rounds
        It gets these in any case, and as many as it took to reach its last gain.
    """

    per_round: float = 2e-4
    rounds_per_crowded: int = 2
    per_item: float = 1e-7
    per_hard_item: float = 5e-7
    fruitless_effort: float = 1.0
    fruitless_rounds_per_variable: int = 10
    least_fruitless_rounds: int = 100


PARAMS = LoopParams()
EFFORT = EffortParams()
