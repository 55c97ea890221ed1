"""Common steps of numbers: whole weights make whole loads, and whole costs let a bound be rounded up."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.curve import Shape
from pyomo_diseconomy.core.problem import Problem, Term
from pyomo_diseconomy.support.arrays import Floats

# In a number of more steps, rounding error could pass for a whole count.
MOST_STEPS = 1e12
# A step is looked for down to this fraction of the least number.
FINEST_SPLIT = 100_000
# The relative error in a ratio of two numbers that were each rounded a few times.
ROUNDING = 2e-15
# Finite differences are worked out for powers up to this.
HIGHEST_DEGREE = 8


class Lattice(NamedTuple):
    """Every solution costs `origin` plus whole steps. A step of 0 says nothing."""

    origin: float = 0.0
    step: float = 0.0


def common_step(numbers: Floats) -> float:
    """The largest number of which all these are multiples, up to rounding; 0 if there is none of use."""
    sizes = np.abs(numbers[numbers != 0])
    if not len(sizes) or sizes.max() > MOST_STEPS * sizes.min():
        return 0.0
    if sizes.max() < MOST_STEPS and (sizes == sizes.round()).all():
        return float(np.gcd.reduce(sizes.astype(np.int64)))
    ratios = sizes / sizes.min()
    split = 1
    while split <= FINEST_SPLIT and split * ratios.max() < MOST_STEPS:
        counts = ratios * split
        off = np.flatnonzero(np.abs(counts - counts.round()) > ROUNDING * counts)
        if not len(off):
            return float(sizes.min() / split)
        finer = Fraction(counts[off[0]]).limit_denominator(FINEST_SPLIT).denominator
        if finer == 1:
            break
        split *= finer
    return 0.0


def cost_lattice(problem: Problem, steps: Floats) -> Lattice:
    """The lattice of the solutions' costs, as far as one is known.

    `steps` holds each term's common step. The arithmetic is exact, on the floats as given.
    """
    if problem.linear[~problem.integer].any():
        return Lattice()
    origin = Fraction(problem.constant)
    parts = {Fraction(common_step(problem.linear))}
    if problem.linear.any() and not any(parts):
        return Lattice()
    known: dict[object, list[Fraction] | None] = {}
    for term, step in zip(problem.terms, steps.tolist(), strict=True):
        if (term.curve, step) not in known:
            known[term.curve, step] = _differences(term, Fraction(step))
        differences = known[term.curve, step]
        if differences is None:
            return Lattice()
        origin += differences[0]
        parts.update(differences[1:])
    denominator = math.lcm(*(part.denominator for part in parts))
    numerator = math.gcd(*(int(part * denominator) for part in parts))
    return Lattice(float(origin), numerator / denominator)


def _differences(term: Term, step: Fraction) -> list[Fraction] | None:
    """A polynomial's value and finite differences at 0, whose whole combinations give all its values."""
    curve = term.curve
    polynomial = all(p.shape == Shape.POWER and p.exponent in range(HIGHEST_DEGREE + 1) for p in curve.pieces)
    if not step or curve.knots or curve.truth or not polynomial:
        return None

    def value(load: Fraction) -> Fraction:
        powers = (
            Fraction(p.coefficient) * (Fraction(p.scale) * load + Fraction(p.shift)) ** int(p.exponent)
            for p in curve.pieces
        )
        return Fraction(curve.constant) + Fraction(curve.slope) * load + sum(powers)

    degree = int(max((p.exponent for p in curve.pieces), default=1))
    values = [value(k * step) for k in range(degree + 1)]
    differences = []
    while values:
        differences.append(values[0])
        values = [later - earlier for earlier, later in zip(values, values[1:], strict=False)]
    return differences
