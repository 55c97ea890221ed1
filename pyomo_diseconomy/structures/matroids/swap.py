"""Swap rounding (Chekuri, Vondrák and Zenklusen): merge bases at random, keeping the marginals."""

import numpy as np

from pyomo_diseconomy.structures.matroids.merging import Mixture
from pyomo_diseconomy.support.arrays import Ints


def draw_base(mixture: Mixture, rng: np.random.Generator) -> Ints:
    """The columns of a random base. Each exchange is won in proportion to the two bases' weights."""
    return mixture.merge(lambda _element, _partner, weight, other: rng.random() * (weight + other) < weight)
