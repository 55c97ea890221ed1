"""From the master's point, which keeps the dualised rows only nearly, to one that keeps them all."""

import numpy as np

from pyomo_diseconomy.core.polytope import add_polytope
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.structures.groups.counting import NEGLIGIBLE_LEVEL
from pyomo_diseconomy.structures.point import Point
from pyomo_diseconomy.structures.rounder import Mixture
from pyomo_diseconomy.support.arrays import Floats, joined
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver, Verdict
from pyomo_diseconomy.support.program import Program

# Costs are cut off at so many units: enough to keep a variable out, and little enough for a solver.
MOST_UNITS = 1e12
# A binary's level below this is the solver's rounding error.
LEVEL_NOISE = 1e-12


def add_mixtures(
    program: Program, instance: Instance, column_of: np.ndarray, mixtures: tuple[Mixture, ...]
) -> list[np.ndarray]:
    """Hold each mixed block's variables to these vertices. Returns the columns of their weights."""
    weights = []
    for block, mixture in zip(instance.decomposition.mixed, mixtures, strict=True):
        shares = program.add_columns(np.zeros(len(mixture)), 0, 1)
        program.add_entries(program.add_rows(1, 1), shares, 1)
        present = np.flatnonzero(column_of[block.variables] >= 0)
        row_of = np.zeros(len(block.variables), np.int64)
        row_of[present] = program.add_rows(np.zeros(len(present)), 0)
        program.add_entries(row_of[present], column_of[block.variables[present]], -1)
        elements = [vertex for _, vertex in mixture]
        program.add_entries(
            row_of[joined(elements)], np.repeat(shares, [len(vertex) for vertex in elements]), 1
        )
        weights.append(shares)
    return weights


def reweighted(
    mixtures: tuple[Mixture, ...], weights: list[np.ndarray], values: Floats
) -> tuple[Mixture, ...]:
    """The mixtures that an LP solution gives, without the vertices that it leaves out."""
    kept_mixtures = []
    for mixture, shares in zip(mixtures, weights, strict=True):
        kept = np.where(values[shares] > NEGLIGIBLE_LEVEL, values[shares], 0)
        pairs = zip((kept / kept.sum()).tolist(), mixture, strict=True)
        kept_mixtures.append([(weight, vertex) for weight, (_, vertex) in pairs if weight])
    return tuple(kept_mixtures)


def nearest_feasible(
    instance: Instance, near: Point, costs: Floats, curvatures: Floats, unit: float, clock: Clock
) -> Point | None:
    """A point within all the rows that is cheap at `costs` and close to `near`, or None if none is found.

    Moving a variable costs its curvature. Those in use are tried alone first, which keeps the LP small.
    """
    problem = instance.problem
    in_use = (near.x > NEGLIGIBLE_LEVEL) | ~problem.binary | (curvatures == 0)
    for block, mixture in zip(instance.decomposition.mixed, near.mixtures, strict=True):
        in_use[block.variables[joined([vertex for _, vertex in mixture])]] = True
    for variables in (np.flatnonzero(in_use), np.arange(problem.size)):
        program = Program()
        column_of = np.full(problem.size, -1)
        # |x - near| is near - x, plus twice what x rises above near.
        lowered = np.minimum(costs[variables] - curvatures[variables], MOST_UNITS * unit)
        column_of[variables] = add_polytope(program, problem, variables, lowered)
        curved = variables[curvatures[variables] > 0]
        rises = program.add_columns(np.minimum(2 * curvatures[curved], MOST_UNITS * unit), 0, np.inf)
        rows = program.add_rows(-np.inf, near.x[curved])
        program.add_entries(rows, column_of[curved], 1)
        program.add_entries(rows, rises, -1)
        weights = add_mixtures(program, instance, column_of, near.mixtures)
        answer = Solver(program, unit, primal_feasibility_tolerance=1e-10).solve(clock)
        if answer.verdict is Verdict.OPTIMAL and answer.x is not None:
            x = np.zeros(problem.size)
            x[variables] = np.clip(
                answer.x[column_of[variables]], problem.lower[variables], problem.upper[variables]
            )
            x[problem.binary & (x < LEVEL_NOISE)] = 0
            return Point(problem, instance.decomposition, x, reweighted(near.mixtures, weights, answer.x))
    return None
