"""What each of Pyomo's interfaces calls a report's status."""

from typing import Any, NamedTuple

from pyomo.contrib.solver.common.results import TerminationCondition as New
from pyomo.opt import TerminationCondition as Legacy


class Condition(NamedTuple):
    legacy: Any
    new: Any


CONDITIONS = {
    "optimal": Condition(Legacy.optimal, New.convergenceCriteriaSatisfied),
    "time_limit": Condition(Legacy.maxTimeLimit, New.maxTimeLimit),
    "work_limit": Condition(Legacy.feasible, New.iterationLimit),
    "interrupted": Condition(Legacy.userInterrupt, New.interrupted),
    "infeasible": Condition(Legacy.infeasible, New.provenInfeasible),
    "unbounded": Condition(Legacy.unbounded, New.unbounded),
}
