"""The built-in roundings: which fit a model, which is natural for it, and what each guarantees."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.errors import OptionError
from pyomo_diseconomy.guarantees.conditions import Guarantee, proven_guarantee
from pyomo_diseconomy.rounding.derandomized import derandomized
from pyomo_diseconomy.rounding.pipage import pipage
from pyomo_diseconomy.structures.decomposition import Decomposition
from pyomo_diseconomy.structures.point import Point
from pyomo_diseconomy.support.arrays import Bools, Floats

Draw = Callable[[np.random.Generator], Floats]


@dataclass(frozen=True)
class Scheme:
    """A built-in rounding. Each structure says which of them can round it.

    Attributes
    ----------
    argument
        Why it costs no more than independent draws; None if nothing is proven for it.
    rounded
        The one point that a deterministic scheme returns. Random schemes have none.
    needs
        The `noun` of a structure without which it makes no sense.
    """

    name: str
    argument: str | None
    rounded: Callable[[Point], Floats] | None = None
    needs: str | None = None

    @property
    def random(self) -> bool:
        return self.rounded is None

    def prepare(self, point: Point) -> Draw:
        """Do the work that all draws share.

        A draw is a copy of `point.x` with every binary at 0 or 1 and within its bounds. Except under `mip`,
        it satisfies all the structures. It may break side rows.
        """
        if self.rounded is None:
            return _random_draw(point)
        # An expectation that overflows steers poorly, but the point is feasible all the same.
        with np.errstate(over="ignore", invalid="ignore"):
            x = self.rounded(point)
        return lambda _rng: x.copy()

    def guarantee(self, problem: Problem, decomposition: Decomposition) -> Guarantee:
        """The paper's ratio where it is proven for this scheme on this model."""
        if self.argument is None:
            return Guarantee(None, f"No ratio is proven for the {self.name!r} rounding.")
        if misfit := self.misfit(problem, decomposition):
            return Guarantee(None, f"The rounding does not fit this model: {misfit}.")
        return proven_guarantee(problem, decomposition, self.random, self.argument)

    def misfit(self, problem: Problem, decomposition: Decomposition) -> str | None:
        """Why the scheme cannot round this model, or None if it can."""
        if self is MIP:
            return None
        structures = decomposition.structures[::-1]
        if self.needs and all(each.noun != self.needs for each in structures):
            return f"it needs {self.needs}, and none were found"
        foreign = dict.fromkeys(each.noun for each in structures if self.name not in each.roundings)
        if foreign:
            return f"it cannot round {' or '.join(foreign)}"
        if _held_by_side_rows_alone(problem, decomposition)[problem.items.variable].any():
            return "some binaries in the costs are tied by general rows alone"
        return None


def _random_draw(point: Point) -> Draw:
    """Each structure draws in its natural way, so the random schemes differ only in those they accept."""
    rounders = point.rounders()
    rest = point.without_binaries()

    def draw(rng: np.random.Generator) -> Floats:
        x = rest.copy()
        for rounder in rounders:
            x[rounder.draw(rng)] = 1
        return x

    return draw


def _nearest(point: Point) -> Floats:
    x = point.denoised()
    return np.where(point.problem.binary, x.round(), x)


MIP = Scheme("mip", None, _nearest)
# The first scheme that fits is the natural one.
SCHEMES = (
    Scheme("independent", "the groups draw independently with the LP's marginals"),
    Scheme("paths", "the flows draw independently and meet each term at most once", needs="unit flows"),
    Scheme("dependent", "the draws keep the marginals and are negatively associated"),
    Scheme("swap", "random exchanges keep the marginals and do no worse than independent draws"),
    Scheme("pipage", "no exchange worsens the expected objective of independent draws", pipage),
    Scheme("derandomized", "no choice worsens the conditional expected objective", derandomized),
    MIP,
)


def fitting(problem: Problem, decomposition: Decomposition) -> list[str]:
    """The names of the built-in roundings that can round this model."""
    return [scheme.name for scheme in SCHEMES if scheme.misfit(problem, decomposition) is None]


def choose(name: str, problem: Problem, decomposition: Decomposition) -> Scheme:
    """The built-in rounding of this name, where "auto" is the natural one for the model.

    Raises
    ------
    OptionError
        If the name is unknown or the rounding does not fit. The message names those that do.
    """
    if name == "auto":
        if _held_by_side_rows_alone(problem, decomposition).any():
            return MIP
        return next(scheme for scheme in SCHEMES if scheme.misfit(problem, decomposition) is None)
    scheme = next((scheme for scheme in SCHEMES if scheme.name == name), None)
    misfit = scheme.misfit(problem, decomposition) if scheme else "no built-in rounding has that name"
    if scheme is None or misfit:
        names = ", ".join(fitting(problem, decomposition))
        raise OptionError(
            f"The rounding {name!r} does not fit this model: {misfit}. These do: auto, {names}."
        )
    return scheme


def _held_by_side_rows_alone(problem: Problem, decomposition: Decomposition) -> Bools:
    """The variables, binary or not, that can vary and are in a side row but in no structure."""
    in_side_row = np.zeros(problem.size, bool)
    in_side_row[problem.rows[decomposition.side_rows].indices] = True
    return in_side_row & decomposition.loose & (problem.lower < problem.upper)
