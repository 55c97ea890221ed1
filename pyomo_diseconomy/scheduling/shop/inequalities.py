"""Rows as `matrix @ x >= sides`, the bounds that they imply, and a check that knows how time is measured."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from pyomo_diseconomy.core.problem import ROW_TOLERANCE
from pyomo_diseconomy.scheduling.shop.precision import EXACT_LIMIT, sum_noise
from pyomo_diseconomy.support.arrays import Bools, Floats, owners_of, sums_by


class PropagationParams(NamedTuple):
    """How often bounds are passed along the rows.

    Attributes
    ----------
    entries_visited
        The passes visit about this many entries in all, but are between `least_passes` and `most_passes`.
    """

    entries_visited: int = 200_000
    least_passes: int = 3
    most_passes: int = 40


PARAMS = PropagationParams()

# Rows that contradict each other in a cycle can raise bounds without end.
LARGEST_BOUND = 1e100
# A bound this close to a whole number may owe the difference to rounding error.
WHOLE_TOLERANCE = 1e-6
# A point may miss a row by this many times the rounding error of its sum.
LENIENCE = 4
# An entry is a big M if it is this many times what its row can need.
BIG_M = 100


class Box(NamedTuple):
    """Bounds by variable."""

    lower: Floats
    upper: Floats


class Inequalities:
    """The rows `matrix @ x >= sides`. None is empty. Entry e lies in the row `owner[e]`."""

    def __init__(self, matrix: csr_array, sides: Floats) -> None:
        matrix.eliminate_zeros()
        kept = np.flatnonzero((np.diff(matrix.indptr) > 0) & (sides > -np.inf))
        self.matrix = matrix[kept]
        self.sides = sides[kept]
        self.owner = owners_of(self.matrix.indptr)
        passes = PARAMS.entries_visited / (1 + len(self.owner))
        self._passes = int(np.clip(passes, PARAMS.least_passes, PARAMS.most_passes))

    @classmethod
    def between(cls, matrix: csr_array, lower: Floats, upper: Floats) -> "Inequalities":
        return cls(csr_array(vstack([matrix, -matrix])), np.append(lower, -upper))

    def sums(self, by_entry: Floats | Bools) -> Floats:
        """By row."""
        return sums_by(self.owner, by_entry, len(self.sides))

    def noise(self, amounts: Floats) -> Floats:
        """By row, the rounding error of its side less these amounts of its entries."""
        magnitude = self.sums(np.abs(amounts)) + np.abs(self.sides)
        whole = (self.sums(amounts != np.rint(amounts)) == 0) & (self.sides == np.rint(self.sides))
        return np.where(whole & (magnitude < EXACT_LIMIT), 0, sum_noise(magnitude, self.sums(amounts != 0)))

    def shortfalls(self, x: Floats) -> tuple[Floats, Floats]:
        """By how much x misses each row, and the rounding error in that."""
        amounts = self.matrix.data * x[self.matrix.indices]
        return self.sides - self.sums(amounts), self.noise(amounts)

    def hold(self, x: Floats, sizes: Floats) -> bool:
        """The tolerance is relative to `sizes`, since a clock's reading says nothing of what matters."""
        shortfalls, noise = self.shortfalls(x)
        return bool((shortfalls <= LENIENCE * noise + ROW_TOLERANCE * (abs(self.matrix) @ sizes)).all())

    @np.errstate(over="ignore", invalid="ignore")
    def without_big_ms(self, box: Box, integer: Bools) -> "Inequalities":
        """The same rows on the box, with each binary's entry cut down to what switches its row off."""
        weights = self.matrix.data
        variables = self.matrix.indices
        owner = self.owner
        least = weights * np.where(weights > 0, box.lower[variables], box.upper[variables])
        needed = np.maximum(self.sides - self.sums(least) - self.noise(least), 0)
        is_switch = (integer & (box.lower == 0) & (box.upper == 1))[variables]
        big = is_switch & (np.abs(weights) > BIG_M * needed[owner])
        if not big.any():
            return self
        matrix = self.matrix.copy()
        matrix.data[big] = np.copysign(needed[owner], weights)[big]
        least[big] = np.minimum(matrix.data[big], 0)
        sides = np.where(self.sums(big) > 0, needed + self.sums(least) - self.noise(least), self.sides)
        return Inequalities(matrix, sides)

    def narrowed(self, box: Box, integer: Bools) -> Box | None:
        """A box that still holds every solution in the given one; None if there is none."""
        box = box._replace(lower=np.where(integer, np.ceil(box.lower - WHOLE_TOLERANCE), box.lower))
        for _ in range(self._passes):
            before = box
            box = self._implied(box, integer, LENIENCE)
            if (box.lower > box.upper).any():
                return None
            if np.array_equal(before, box):
                break
        return box

    def raised(self, x: Floats, upper: Floats, integer: Bools) -> Floats:
        """The point x, raised as far as the rows force it. Nothing is allowed for rounding."""
        x = self._swept(x, upper, integer)
        for _ in range(self._passes):
            before = x
            x = np.minimum(self._implied(Box(x, upper), integer, 0).lower, upper)
            if np.array_equal(before, x):
                break
        return x

    def _swept(self, x: Floats, upper: Floats, integer: Bools) -> Floats:
        """Raise x along the rows in which one continuous variable pushes another, in topological order.

        A pass moves a delay by one row, and this moves it to the end of any chain.
        """
        weights = self.matrix.data
        variables = self.matrix.indices
        owner = self.owner
        movable = (~integer & (x < upper))[variables]
        pushed = movable & (weights > 0)
        pushing = movable & (weights < 0)
        links = (self.sums(pushed) == 1) & (self.sums(pushing) == 1)
        pushed = pushed & links[owner]
        pushing = pushing & links[owner]
        rest = self.sums(
            np.where(movable, 0, weights * np.where(weights > 0, upper[variables], x[variables]))
        )
        heads = variables[pushed].tolist()
        tails = variables[pushing].tolist()
        lags = ((self.sides - rest)[links] / weights[pushed]).tolist()
        rates = (-weights[pushing] / weights[pushed]).tolist()
        leaving = defaultdict(list)
        for link, tail in enumerate(tails):
            leaving[tail].append(link)
        waiting = Counter(heads)
        values = x.tolist()
        final = [tail for tail in leaving if not waiting[tail]]
        for tail in final:
            for link in leaving[tail]:
                head = heads[link]
                values[head] = max(values[head], min(rates[link] * values[tail] + lags[link], LARGEST_BOUND))
                waiting[head] -= 1
                if not waiting[head]:
                    final.append(head)
        return np.minimum(values, upper)

    @np.errstate(over="ignore", invalid="ignore")
    def _implied(self, box: Box, integer: Bools, lenience: float) -> Box:
        """One pass: each variable must supply what its row lacks when the others give their most."""
        weights = self.matrix.data
        variables = self.matrix.indices
        owner = self.owner
        if not len(weights):
            return box
        most = weights * np.where(weights > 0, box.upper[variables], box.lower[variables])
        # A row's largest amount is kept out of the sum, so that it does not drown what the others imply.
        sizes = np.abs(most)
        ties = np.flatnonzero(sizes == np.maximum.reduceat(sizes, self.matrix.indptr[:-1])[owner])
        largest = ties[np.diff(owner[ties], prepend=-1) > 0]
        others = most.copy()
        others[largest] = 0
        needed = (self.sides - self.sums(most) - lenience * self.noise(most))[owner] + most
        needed[largest] = self.sides - self.sums(others) - lenience * self.noise(others)
        limits = np.minimum(np.where(np.isfinite(needed), needed, -np.inf), LARGEST_BOUND) / np.abs(weights)
        limits = np.where(integer[variables], np.ceil(limits - WHOLE_TOLERANCE), limits)
        lower = box.lower.copy()
        upper = box.upper.copy()
        np.maximum.at(lower, variables[weights > 0], limits[weights > 0])
        np.minimum.at(upper, variables[weights < 0], -limits[weights < 0])
        return Box(lower, upper)
