"""How a run ended, and what it found."""

from dataclasses import dataclass
from enum import Enum

from pyomo_diseconomy.core.pool import Solution
from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.core.progress import Moment
from pyomo_diseconomy.guarantees.conditions import Guarantee
from pyomo_diseconomy.relaxation.start.earlier import EarlierPrices
from pyomo_diseconomy.support.arrays import Floats


class Status(Enum):
    """Why a run ended. The value opens its message."""

    OPTIMAL = "The gap is met"
    TIME_LIMIT = "The time limit was reached"
    WORK_LIMIT = "The bounded amount of work is done"
    INTERRUPTED = "The run was interrupted"
    INFEASIBLE = "The model is infeasible"
    UNBOUNDED = "The model is unbounded"


@dataclass(frozen=True, eq=False)
class Outcome:
    """`cost`, `bound` and `lp_bound` are in the problem's cost, which `problem.outer` turns into the user's.

    `x` is None, and the cost infinite, if no solution was found. `runners_up` are the next best solutions.
    `failure` is what `on_solution` raised, to be raised again once the solution is in the model.
    The `prices` are for a warm start of the next run.
    """

    problem: Problem
    status: Status
    reason: str
    x: Floats | None
    cost: float
    bound: float
    history: tuple[Moment, ...]
    lp_bound: float
    lp_converged: bool
    rounding: str
    guarantee: Guarantee
    runners_up: tuple[Solution, ...] = ()
    failure: BaseException | None = None
    prices: EarlierPrices | None = None

    @property
    def message(self) -> str:
        if self.x is None and self.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            advice = "one may exist. Allow more time with time_limit."
            return f"{self.status.value} before any solution was found; {advice}"
        return f"{self.status.value}: {self.reason}." if self.reason else f"{self.status.value}."
