"""What a rounding is given."""

from dataclasses import dataclass

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.detection import Structure
from pyomo_diseconomy.support.arrays import Floats, Ints

# A convex combination of bases: (weight, elements) pairs, with positive weights that sum to 1.
BaseMixture = list[tuple[float, Ints]]


@dataclass(frozen=True, eq=False)
class Point:
    """A solution of the configuration LP, up to the tolerance of the solver that found it.

    `x` has a value for every column of the problem. `bases` writes the values of each of the structure's
    matroids as a mixture of its bases.
    """

    problem: Problem
    structure: Structure
    x: Floats
    bases: tuple[BaseMixture, ...] = ()
