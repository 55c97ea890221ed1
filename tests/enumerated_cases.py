"""Small random problems with all their solutions, to hold bounds against."""

from partial_runs import field_of
from random_problems import random_problem, solutions

# The last three have big-M weights, or tied optima, that strain the MILP's arithmetic.
SEEDS = (*range(12), 33, 201, 209)


def feasible_cases(kind):
    """Instances with a guide from a partly solved LP, their solutions and costs, and the noise in those."""
    for seed in SEEDS:
        problem = random_problem(kind, seed)
        points, costs = solutions(problem)
        if len(costs):
            state = field_of(problem, points[0], seed)
            noise = 1e-9 * max(abs(costs.min()), 100 * state.progress.small_cost)
            yield seed, state.instance, state.guide, points, costs, noise
