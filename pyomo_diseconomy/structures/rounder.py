"""What the rounding schemes ask of one structure's part of a fractional point."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_diseconomy.structures.lottery import Lottery
from pyomo_diseconomy.support.arrays import Floats, Ints

# A convex combination of vertices: (weight, elements) pairs, with positive weights that sum to 1.
Mixture = list[tuple[float, Ints]]
# New values for some variables.
Move = dict[int, float]


class Draws(NamedTuple):
    """The binaries that every draw sets to 1, and the lottery that decides the others."""

    certain: Ints
    lottery: Lottery


class PipageSteps(Protocol):
    """A fractional point x that is moved in place, and the expected cost of independent draws from it."""

    x: Floats

    def make(self, move: Move) -> float:
        """Make the move, and return the change in the expected cost."""

    def take_lower(self, first: Move, second: Move) -> bool:
        """Make the better of two moves on the same variables, and tell whether that is the first."""


class Rounder(ABC):
    """Rounds one structure's part of a point.

    It needs more than `draw` only if its structure lists `derandomized` or `pipage` in its `roundings`.
    """

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Ints:
        """The binaries that one random point of the structure sets to 1."""

    def lottery(self) -> Draws:
        """For `derandomized`: `draw` written out as independent choices."""
        raise NotImplementedError

    def write_marginals(self, x: Floats) -> None:
        """For `pipage`: put each binary's probability into x, where it is 0."""
        raise NotImplementedError

    def settle(self, steps: PipageSteps) -> None:
        """For `pipage`: make its binaries whole, by moves within the structure."""
        raise NotImplementedError
