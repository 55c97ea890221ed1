"""What users' callbacks are given, and what they return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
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


@dataclass(frozen=True, eq=False)
class Incumbent:
    """The best solution so far, as `on_solution` gets it. It stays valid after the call.

    Attributes
    ----------
    objective, bound, gap
        As in a `Report`, at the moment when it was found.
    time
        The seconds that the run had taken by then.
    """

    objective: float
    bound: float
    gap: float
    time: float
    _evaluate: Callable[[Any], Any] = field(repr=False)

    def value(self, var: Any) -> Any:
        """The value of a variable or an expression in this solution.

        An indexed one gives a dict by index, and a slice or a list gives a list.
        """
        return self._evaluate(var)
