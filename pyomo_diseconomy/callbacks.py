"""What users' pricing and rounding callbacks are given, and what they return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyomo_diseconomy.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class PricingProblem:
    """One term: find sets S of items that make `cost(weights[S].sum()) - prices[S].sum()` least.

    Attributes
    ----------
    weights, prices
        Read-only arrays over the term's items. Either may hold negative numbers.
    cost
        The term's convex curve, for one load or an array of them.
    term
        The term's position in `Report.terms`.
    """

    weights: "Floats"
    prices: "Floats"
    cost: Callable[[Any], Any]
    term: int = 0


@dataclass(frozen=True)
class PricingResult:
    """The answer to a `PricingProblem`.

    Attributes
    ----------
    columns
        Sets of items, each a list of positions.
    bound
        A proven lower bound on the minimum over all sets, or None for a heuristic.
    """

    columns: Sequence[Sequence[int]] = ()
    bound: float | None = None


@dataclass(frozen=True, eq=False)
class FractionalSolution:
    """The model's own unfixed binaries, and their `values` in the solution of the configuration LP."""

    variables: Sequence[Any]
    values: "Floats"
