"""A problem's structures together, and the side rows that none of them has claimed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.groups.counting import Groups
from pyomo_diseconomy.structures.interface import ImplicitStructure, Structure, Vertices
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, starts_of


class MixedBlock(NamedTuple):
    """A block's number and its binaries, among which a mixture's elements are positions."""

    number: int
    variables: Ints


@dataclass(frozen=True, eq=False)
class Decomposition:
    """No variable is in two of the structures, and a *loose* one is in none.

    Attributes
    ----------
    groups
        The groups are one of the structures, but have no blocks: their rows take multipliers instead. The
        starts and tactics that are made for assignments read their jobs here.
    side_rows
        The numbers of the rows that can bind and that no structure has claimed.
    """

    structures: tuple[Structure, ...]
    groups: Groups
    side_rows: Ints
    loose: Bools

    @cached_property
    def with_blocks(self) -> tuple[Structure, ...]:
        """The structures whose vertices the master mixes. Blocks are numbered through them."""
        return tuple(structure for structure in self.structures if structure.has_blocks)

    @cached_property
    def implicit(self) -> tuple[ImplicitStructure, ...]:
        """The structures that the model's rows do not describe."""
        return tuple(each for each in self.structures if isinstance(each, ImplicitStructure))

    @cached_property
    def kept_rows(self) -> Ints:
        """The side rows that a structure's vertices keep, such as a flow's limit on hops."""
        return np.sort(joined([structure.kept_rows for structure in self.structures]))

    @cached_property
    def mixed(self) -> tuple[MixedBlock, ...]:
        """The blocks that an LP must write as mixtures of vertices. The `implicit` structures come first."""
        mixed = []
        for structure, numbers in sorted(self.blocks(), key=lambda pair: pair[0] not in self.implicit):
            if len(blocks := structure.mixed_blocks()):
                block_of = structure.block_of()
                by_block = structure.variables[np.argsort(block_of, kind="stable")]
                variables = np.split(by_block, np.cumsum(np.bincount(block_of)))
                mixed += [MixedBlock(numbers.start + block, variables[block]) for block in blocks.tolist()]
        return tuple(mixed)

    @cached_property
    def in_block(self) -> Bools:
        """Whether each variable is in a block."""
        in_block = np.zeros(len(self.loose), bool)
        in_block[joined([structure.variables for structure in self.with_blocks])] = True
        return in_block

    def blocks(self) -> Iterator[tuple[Structure, slice]]:
        """Each structure that has blocks, with their numbers."""
        first = 0
        for structure in self.with_blocks:
            end = first + len(structure.longest)
            yield structure, slice(first, end)
            first = end

    def vertices(self, costs: Floats, lower: Floats, upper: Floats, threads: int = 1) -> Vertices:
        """Every block's cheapest vertex within the bounds."""
        found = [structure.cheapest(costs, lower, upper, threads) for structure in self.with_blocks]
        if len(found) <= 1:
            return found[0] if found else Vertices.of([])
        offsets = starts_of([len(part.variables) for part in found])
        return Vertices(
            joined([part.variables for part in found]),
            joined([part.at + offset for part, offset in zip(found, offsets, strict=False)]),
            joined([part.size for part in found]),
        )

    def cheapest_point(self, problem: Problem, costs: Floats, threads: int = 1) -> Floats:
        """The cheapest point under no side rows but the kept. A variable that could run off stays near 0."""
        x = np.zeros(problem.size)
        loose = np.flatnonzero(self.loose)
        lower = problem.lower[loose]
        upper = problem.upper[loose]
        ends = np.where(costs[loose] < 0, upper, lower)
        x[loose] = np.where(np.isfinite(ends), ends, np.clip(0, lower, upper))
        for structure in self.structures:
            x[structure.cheapest(costs, problem.lower, problem.upper, threads).chosen()] = 1
        return x

    @cached_property
    def units(self) -> "Units":
        return Units(self)


class Units:
    """The sets of binaries that must move together. The groups come first, under their own numbers.

    Attributes
    ----------
    of
        Each variable's unit.
    shared
        How many units the structures have. Every later one is a single variable.
    """

    def __init__(self, decomposition: Decomposition) -> None:
        self.shared = 0
        # Each structure that has units, with the number of its first.
        self._firsts: list[tuple[Structure, int]] = []
        unit = np.full(len(decomposition.loose), -1)
        for structure in reversed(decomposition.structures):
            if (own := structure.units()) is not None:
                unit[structure.variables] = self.shared + own
                self._firsts.append((structure, self.shared))
                self.shared += int(own.max(initial=-1)) + 1
        self.of: Ints = np.where(unit < 0, self.shared + np.arange(len(unit)), unit)

    def rivals(self, unit: int, x: Floats, free: Bools, curvatures: Floats) -> Ints | None:
        """See `Structure.rivals`."""
        if unit >= self.shared:
            return None
        structure, first = next(pair for pair in reversed(self._firsts) if pair[1] <= unit)
        return structure.rivals(unit - first, x, free, curvatures)
