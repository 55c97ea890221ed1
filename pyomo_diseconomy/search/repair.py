"""A first solution where side rows stand in the way: the `mip` rounding, and repair of the others' samples."""

import math

import numpy as np

from pyomo_diseconomy.arrays import Floats
from pyomo_diseconomy.search.annealing import Plan, can_anneal
from pyomo_diseconomy.search.completion import completed
from pyomo_diseconomy.search.milp import Milp
from pyomo_diseconomy.search.tactics import Field

WHOLE = 1e-6
NODES = 20
INSISTENT_NODES = 20_000


def by_mip(field: Field, until: float, insist: bool = True) -> Floats | None:
    """Let HiGHS settle the LP's fractional binaries; failing that those in use, and then if it must, all."""
    instance, progress, x = field.instance, field.progress, field.guide.fractional
    other, nearest = ~instance.problem.binary, np.where(instance.problem.binary, x.round() + 0.0, 0)
    if (np.abs(x - nearest)[~other] <= WHOLE).all() and (
        solution := completed(instance, nearest, field.clock)
    ) is not None:
        field.offer(solution)
        return solution
    for free in (np.abs(x - nearest) > WHOLE, x > WHOLE):
        Milp(instance, field.guide, free | other, nearest, math.inf).solve(
            field.clock, field.offer, until, NODES, lambda _: progress.x is not None and not insist
        )
        if progress.x is not None:
            return progress.x
    if insist:
        everything = Milp(instance, field.guide, np.ones(len(x), bool), nearest, math.inf)
        nodes = None if field.clock.limited else INSISTENT_NODES
        bound = everything.solve(field.clock, field.offer, until, nodes, lambda _: progress.x is not None)[0]
        progress.prove(bound)
    return progress.x


def repaired(field: Field, x: Floats, insist: bool) -> None:
    """Bring a sample within the side rows. Unless we `insist`, the search will go on trying."""
    field.start = x
    for effort in (0.01, 0.1) if can_anneal(field.instance) else ():
        if field.progress.x is None:
            field.start = field.anneal(
                field.start, Plan(0.1 * field.guide.bend, 20, effort, int(field.rng().integers(2**62)))
            )
    if field.progress.x is None and insist:
        by_mip(field, math.inf)
