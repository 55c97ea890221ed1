"""The built-in roundings: which fit a model, which is natural for it, and what each guarantees."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import partial

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.errors import OptionError
from pyomo_diseconomy.guarantees.conditions import Guarantee, proven_guarantee
from pyomo_diseconomy.rounding.derandomized import derandomized
from pyomo_diseconomy.rounding.pipage import pipage
from pyomo_diseconomy.structures.detection import Structure
from pyomo_diseconomy.structures.flows.decomposition import path_lottery
from pyomo_diseconomy.structures.groups.dependent import Tournament
from pyomo_diseconomy.structures.groups.independent import pool_lottery
from pyomo_diseconomy.structures.groups.pools import denoised, split
from pyomo_diseconomy.structures.matroids.merging import mixtures
from pyomo_diseconomy.structures.matroids.swap import draw_base
from pyomo_diseconomy.structures.point import Point
from pyomo_diseconomy.support.arrays import Bools, Floats

Draw = Callable[[np.random.Generator], Floats]


class Part(Enum):
    """What only some schemes can round. All of them take choose-one groups and loose binaries."""

    WIDE_GROUPS = "rows that pick more than one item"
    FLOWS = "unit flows"
    MATROIDS = "spanning trees or matroid bases"


@dataclass(frozen=True)
class Scheme:
    """A built-in rounding.

    Attributes
    ----------
    handles
        The parts that it can round, and `needs` the one without which it makes no sense.
    argument
        Why it costs no more than independent draws; None if nothing is proven for it.
    rounded
        The one point that a deterministic scheme returns. Random schemes have none.
    """

    name: str
    handles: tuple[Part, ...]
    argument: str | None
    rounded: Callable[[Point], Floats] | None = None
    needs: Part | None = None

    @property
    def random(self) -> bool:
        return self.rounded is None

    def prepare(self, point: Point) -> Draw:
        """Do the work that all draws share.

        A draw is a copy of `point.x` with every binary at 0 or 1 and within its bounds. Except under `mip`,
        it satisfies all groups, flows and matroids. It may break side rows.
        """
        if self.rounded is None:
            return _random_draw(point)
        # An expectation that overflows makes a poor guide, but the point is feasible all the same.
        with np.errstate(over="ignore", invalid="ignore"):
            x = self.rounded(point)
        return lambda _rng: x.copy()

    def guarantee(self, problem: Problem, structure: Structure) -> Guarantee:
        """The paper's ratio where it is proven for this scheme on this model."""
        if self.argument is None:
            return Guarantee(None, f"No ratio is proven for the {self.name!r} rounding.")
        if misfit := self.misfit(problem, structure):
            return Guarantee(None, f"The rounding does not fit this model: {misfit}.")
        return proven_guarantee(problem, structure, self.random, self.argument)

    def misfit(self, problem: Problem, structure: Structure) -> str | None:
        """Why the scheme cannot round this model, or None if it can."""
        if self is MIP:
            return None
        parts = _parts(structure)
        if self.needs and self.needs not in parts:
            return f"it needs {self.needs.value}, and none were found"
        if foreign := [part.value for part in parts if part not in self.handles]:
            return f"it cannot round {' or '.join(foreign)}"
        if _held_by_side_rows_alone(problem, structure)[problem.items.variable].any():
            return "some binaries in the costs are tied by general rows alone"
        return None


def _random_draw(point: Point) -> Draw:
    """Each part draws by its natural scheme, so the random schemes differ only in the parts they accept."""
    decided, pools = split(point)
    # On pools that pick at most one, pivotal sampling is independent rounding done slowly.
    draws = [
        (Tournament(pools) if (pools.most > 1).any() else pool_lottery(pools)).draw,
        path_lottery(point).draw,
    ]
    draws += [partial(draw_base, mixture) for mixture in mixtures(point)]

    def draw(rng: np.random.Generator) -> Floats:
        x = decided.copy()
        for variables in draws:
            x[variables(rng)] = 1
        return x

    return draw


def _nearest(point: Point) -> Floats:
    x = denoised(point)
    return np.where(point.problem.binary, x.round(), x)


_MATROIDAL = (Part.WIDE_GROUPS, Part.MATROIDS)
MIP = Scheme("mip", tuple(Part), None, _nearest)
# The first random scheme that fits is the natural one.
SCHEMES = (
    Scheme("independent", (), "the groups draw independently with the LP's marginals"),
    Scheme(
        "paths", tuple(Part), "the flows draw independently and meet each term at most once", needs=Part.FLOWS
    ),
    Scheme("dependent", (Part.WIDE_GROUPS,), "the draws keep the marginals and are negatively associated"),
    Scheme("swap", _MATROIDAL, "random exchanges keep the marginals and do no worse than independent draws"),
    Scheme("pipage", _MATROIDAL, "no exchange worsens the expected objective of independent draws", pipage),
    Scheme(
        "derandomized", (Part.FLOWS,), "no choice worsens the conditional expected objective", derandomized
    ),
    MIP,
)


def fitting(problem: Problem, structure: Structure) -> list[str]:
    """The names of the built-in roundings that can round this model."""
    return [scheme.name for scheme in SCHEMES if scheme.misfit(problem, structure) is None]


def choose(name: str, problem: Problem, structure: Structure) -> Scheme:
    """The built-in rounding of this name, where "auto" is the natural one for the model.

    Raises
    ------
    OptionError
        If the name is unknown or the rounding does not fit. The message names those that do.
    """
    if name == "auto":
        if _held_by_side_rows_alone(problem, structure).any():
            return MIP
        return next(scheme for scheme in SCHEMES if scheme.misfit(problem, structure) is None)
    scheme = next((scheme for scheme in SCHEMES if scheme.name == name), None)
    misfit = scheme.misfit(problem, structure) if scheme else "no built-in rounding has that name"
    if scheme is None or misfit:
        names = ", ".join(fitting(problem, structure))
        raise OptionError(
            f"The rounding {name!r} does not fit this model: {misfit}. These do: auto, {names}."
        )
    return scheme


def _parts(structure: Structure) -> list[Part]:
    present = (structure.groups.most > 1).any(), structure.flows.number, structure.matroids
    return [part for part, found in zip(Part, present, strict=True) if found]


def _held_by_side_rows_alone(problem: Problem, structure: Structure) -> Bools:
    """The columns, binary or not, that can vary and are in a side row but in no structure."""
    in_side_row = np.zeros(problem.size, bool)
    in_side_row[problem.rows[structure.side_rows].indices] = True
    return in_side_row & structure.loose & (problem.lower < problem.upper)
