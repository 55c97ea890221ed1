"""From the master's point, which keeps the dualised rows only nearly, to one that keeps them all."""

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.relaxation.oracles import add_polytope
from pyomo_diseconomy.structures.point import BaseMixture, Point
from pyomo_diseconomy.support.arrays import Floats, joined, owners_of, sums_by
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Program, Solver, Verdict

# Levels under this are noise.
DUST = 1e-9


def rescale_groups(instance: Instance, x: Floats, costs: Floats) -> Floats:
    """Bring each group's sum within its limits. An empty one is filled with its cheapest members."""
    groups = instance.structure.groups
    x = x.copy()
    if not groups.number:
        return x
    group = owners_of(groups.start)
    levels = np.where(x[groups.variables] > DUST, x[groups.variables], 0)
    sums = sums_by(group, levels, groups.number)
    wanted = np.clip(sums, groups.least, groups.most)
    levels = np.minimum(levels * (wanted / np.maximum(sums, DUST))[group], 1)
    x[groups.variables] = levels
    missing = wanted - sums_by(group, levels, groups.number)
    for short in np.flatnonzero(missing > 1e-12).tolist():
        members = groups.members(short)
        members = members[np.lexsort((costs[members], x[members] == 0))]
        room = 1 - x[members]
        x[members] += np.clip(missing[short] - (np.cumsum(room) - room), 0, room)
    return x


def add_bases(
    program: Program, instance: Instance, place: np.ndarray, bases: tuple[BaseMixture, ...]
) -> list[np.ndarray]:
    """Make each matroid's columns, found at `place`, a mixture of these bases; returns their weights."""
    weights = []
    for matroid, mixture in zip(instance.structure.matroids, bases, strict=True):
        shares = program.add_columns(np.zeros(len(mixture)), 0, 1)
        program.add_entries(program.add_rows(1, 1), shares, 1)
        present = np.flatnonzero(place[matroid.variables] >= 0)
        row_of = np.zeros(len(matroid.variables), np.int64)
        row_of[present] = program.add_rows(np.zeros(len(present)), 0)
        program.add_entries(row_of[present], place[matroid.variables[present]], -1)
        elements = [base for _, base in mixture]
        program.add_entries(row_of[joined(elements)], np.repeat(shares, [len(base) for base in elements]), 1)
        weights.append(shares)
    return weights


def reweighted(
    bases: tuple[BaseMixture, ...], weights: list[np.ndarray], values: Floats
) -> tuple[BaseMixture, ...]:
    """The mixtures that an LP solution gives, without the bases that it leaves out."""
    mixtures = []
    for mixture, shares in zip(bases, weights, strict=True):
        kept = np.where(values[shares] > DUST, values[shares], 0)
        pairs = zip((kept / kept.sum()).tolist(), mixture, strict=True)
        mixtures.append([(weight, base) for weight, (_, base) in pairs if weight])
    return tuple(mixtures)


def nearest_feasible(
    instance: Instance, near: Point, costs: Floats, curvatures: Floats, unit: float, clock: Clock
) -> Point | None:
    """A point within all the rows that is cheap at `costs` and close to `near`, or None if none is found.

    Moving a column costs its bend. The columns in use are tried alone first, which keeps the LP small.
    """
    problem = instance.problem
    in_use = (near.x > DUST) | ~problem.binary | (curvatures == 0)
    for matroid, mixture in zip(instance.structure.matroids, near.bases, strict=True):
        in_use[matroid.variables[joined([base for _, base in mixture])]] = True
    for variables in (np.flatnonzero(in_use), np.arange(problem.size)):
        program = Program()
        place = np.full(problem.size, -1)
        place[variables] = add_polytope(
            program, problem, variables, np.minimum(costs[variables] - curvatures[variables], 1e12 * unit)
        )
        # |x - near| is near - x, plus twice what x rises above near.
        bent = variables[curvatures[variables] > 0]
        rises = program.add_columns(np.minimum(2 * curvatures[bent], 1e12 * unit), 0, np.inf)
        rows = program.add_rows(-np.inf, near.x[bent])
        program.add_entries(rows, place[bent], 1)
        program.add_entries(rows, rises, -1)
        weights = add_bases(program, instance, place, near.bases)
        answer = Solver(program, unit, primal_feasibility_tolerance=1e-10).solve(clock)
        if answer.verdict is Verdict.OPTIMAL and answer.x is not None:
            x = np.zeros(problem.size)
            x[variables] = np.clip(
                answer.x[place[variables]], problem.lower[variables], problem.upper[variables]
            )
            x[problem.binary & (x < 1e-12)] = 0
            return Point(problem, instance.structure, x, reweighted(near.bases, weights, answer.x))
    return None
