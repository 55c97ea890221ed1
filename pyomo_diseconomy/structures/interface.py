"""What the relaxation, the rounding and the search ask of a structure."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.structures.rounder import Mixture, Rounder
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined, spans, starts_of
from pyomo_diseconomy.support.program import Program

if TYPE_CHECKING:
    from pyomo_diseconomy.structures.moves.walk import WalkMaker


class Unclaimed(NamedTuple):
    """The rows that can bind and the variables, as far as no structure has taken them."""

    rows: Bools
    variables: Bools

    def claim(self, variables: Ints, rows: Ints | Bools | None = None) -> None:
        """Claim a row only if every point of the structure keeps it."""
        self.variables[variables] = False
        if rows is not None:
            self.rows[rows] = False


class Vertices(NamedTuple):
    """A vertex for each of some blocks. Block b's sets `variables[at[b]:at[b] + size[b]]` to 1."""

    variables: Ints
    at: Ints
    size: Ints

    @classmethod
    def of(cls, by_block: Sequence[Ints]) -> "Vertices":
        """From each block's array of variables."""
        sizes = np.array([len(vertex) for vertex in by_block], np.int64)
        return cls(joined(by_block), starts_of(sizes)[:-1], sizes)

    def chosen(self) -> Ints:
        """The variables that any of the vertices sets to 1."""
        return self.variables[spans(self.at, self.size)]


class Cut(NamedTuple):
    """No vertex of an `ImplicitStructure` has more than `most` of these elements."""

    elements: Ints
    most: int


class Cover(NamedTuple):
    """Every solution sets at least `least` of these binaries to 1."""

    variables: Ints
    least: int


class Structure(ABC):
    """Binaries whose 0/1 points we can optimise over and round. The model's rows describe their hull.

    It consists of independent *blocks*, and the master keeps a mixture of each block's vertices.
    A right answer needs only the abstract methods, `variables`, `longest` and `noun`, and `block_of` if there
    are several blocks. The rest makes the search stronger.

    Attributes
    ----------
    variables
        Its binaries.
    longest
        For each block, the most binaries that one vertex sets to 1.
    noun
        What messages call structures of its kind, in the plural.
    roundings
        The names in `rounding.schemes.SCHEMES` that can round it. The random ones all call `Rounder.draw`.
        If none suits all of a model's structures, `auto` is `mip`.
    kept_rows
        Side rows that it keeps as well, so that they need no multipliers. They stay side rows for all else.
        The rows of their blocks no longer describe the hull, so those must be `mixed_blocks`.
    atoms_per_block
        How many vertices the master keeps of each block.
    needs_nonnegative_costs
        Whether `cheapest` is right only if no cost is negative. `detect` must then claim only binaries that
        are `rows.droppable_variables`, whose costs stay at 0 or more.
    can_force
        Whether `cheapest` keeps to lower bounds of 1; say so if not. It must keep to upper bounds of 0.
    has_blocks
        False for the groups alone, whose rows take multipliers instead.
    """

    variables: Ints
    longest: Ints
    noun: str
    roundings = frozenset({"independent", "paths", "dependent", "swap"})
    kept_rows: Ints = np.empty(0, np.int64)
    atoms_per_block = 64
    needs_nonnegative_costs = False
    can_force = True
    has_blocks = True

    @classmethod
    @abstractmethod
    def detect(cls, problem: Problem, unclaimed: Unclaimed) -> Sequence["Structure"]:
        """Find those of its kind, on an exact match only, and claim their variables and rows."""

    @abstractmethod
    def census(self) -> dict[str, int]:
        """What it holds, for the report and in the singular, such as `{"unit flow": 3}`."""

    @abstractmethod
    def cheapest(self, costs: Floats, lower: Floats, upper: Floats, threads: int = 1) -> Vertices:
        """Each block's cheapest vertex within the bounds. The bound rests on its being the cheapest.

        The arrays cover all the problem's variables. Raises InfeasibleError if a block has no such vertex.
        Where `kept_rows` make the search too hard, a vertex that breaks them will do if it costs no more.
        """

    @abstractmethod
    def rounder(self, problem: Problem, x: Floats, mixture: Mixture) -> Rounder:
        """What rounds its part of the LP's point x. Only an `ImplicitStructure` is given a mixture."""

    def block_of(self) -> Ints:
        """The block of each of its binaries. A structure with several blocks must override this."""
        return np.zeros(len(self.variables), np.int64)

    def mixed_blocks(self) -> Ints:
        """The blocks whose hull the model's rows do not describe, so that an LP must mix their vertices."""
        return np.empty(0, np.int64)

    def guarantee_fault(self, problem: Problem) -> str | None:
        """Why its rounding may cost more than independent draws do; None if it is proven not to."""
        return f"No ratio is proven for {self.noun}."

    def walks(self) -> list["WalkMaker"]:
        """Its moves. Without any, annealing leaves its binaries as they are."""
        return []

    def move_kernels(self) -> list[Any]:
        """The kernels that its `walks` will call, so that a first run can compile them ahead."""
        return []

    def reduced_costs(
        self, costs: Floats, cheapest: Vertices, wanted: Bools, late: Callable[[], bool]
    ) -> Floats:
        """For each of its binaries, at most what setting it to 1 adds to the cost of the cheapest vertices.

        0 is always right. `wanted` marks, among its binaries, those worth any work; none is once `late()`.
        """
        return np.zeros(len(self.variables))

    def broken_covers(self, switch_of: Ints, x: Floats) -> list[Cover]:
        """Covers of switches that it implies and that the LP's point x breaks.

        `switch_of` holds, for each of the problem's variables, a binary that it cannot be 1 without, or -1.
        """
        return []

    def units(self) -> Ints | None:
        """A number from 0 on for each of its binaries, shared by those that must move together."""
        return None

    def rivals(self, unit: int, x: Floats, free: Bools, curvatures: Floats) -> Ints | None:
        """Free binaries of a unit to branch on, of which a solution sets one at most; or None.

        x is the LP's point at the node. The arrays cover all the problem's variables.
        """
        return None


class ImplicitStructure(Structure):
    """One block that the model's rows do not describe, so that every LP and MILP needs rows from here.

    Every vertex sets `rank` of its binaries to 1. *Elements* are positions in `variables`.
    """

    @property
    @abstractmethod
    def rank(self) -> int:
        """How many binaries each vertex sets to 1."""

    @property
    def longest(self) -> Ints:  # type: ignore[override]
        return np.array([self.rank])

    def mixed_blocks(self) -> Ints:
        return np.zeros(1, np.int64)

    @abstractmethod
    def contains(self, x: Floats) -> bool:
        """Whether the 0/1 point x, over all the problem's variables, is one of its vertices."""

    @abstractmethod
    def add_rows(self, program: Program, place: Ints, costs: Floats) -> None:
        """Write it into a MILP, in which element e stands at `place[e]`, or is left out if that is -1.

        The rows may admit more than its vertices. They should be tight at the cheapest for these costs.
        """

    @abstractmethod
    def cuts(self, x: Floats) -> list[Cut]:
        """Cuts that a MILP's solution x breaks."""
