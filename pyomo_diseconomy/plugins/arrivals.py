"""Variables that notice when a solver has loaded a whole solution into them. Pyomo has no hook for that."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.base.var import IndexedVar, VarData
from pyomo.core.staleflag import StaleFlagManager

from pyomo_diseconomy.plugins.records import forgetting_on_failure
from pyomo_diseconomy.plugins.transformed import ancestry, refuse_edited_lps, state_of

ATTRIBUTE = "diseconomy_arrivals"


class WatchedVarData(VarData):
    __slots__ = ()

    def set_value(self, val: Any, skip_validation: bool = False) -> None:
        lp = self.parent_block()
        arrivals = getattr(lp, ATTRIBUTE, None)
        if arrivals is None or val is None:
            super().set_value(val, skip_validation)
        else:
            arrivals.receive(lp, self, val, by_solver=skip_validation)


class WatchedVar(IndexedVar):
    _ComponentDataClass = WatchedVarData


# Pyomo's SCIP interfaces, new in 6.11, look a variable's exact class up in this table.
with suppress(ImportError):
    from pyomo.contrib.solver.solvers.scip.base import _operator_map

    _operator_map[WatchedVarData] = _operator_map[VarData]


class Arrivals:
    """Calls `hook(lp, values, sure)` when a load is complete.

    The values are by identity of the variable. They are not `sure` to be one whole solution if they were
    pieced together from several loads, or if the solver left some out; the hook then says whether it took
    them. Pyomo's stale flag, which each solve advances, tells one solve's values from the next one's.
    """

    def __init__(self, hook: Callable[[Any, dict[int, float], bool], bool], expected: int) -> None:
        self._hook, self._expected = hook, expected
        self._flag: int | None = None
        self._values: dict[int, float] = {}
        self._earlier: set[int] = set()
        self._listed: dict[int, float] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts afresh, since identities and stale flags mean nothing to it."""
        return Arrivals, (self._hook, self._expected)

    def receive(self, lp: Any, variable: Any, value: Any, by_solver: bool) -> None:
        if self._flag is None or StaleFlagManager.is_stale(self._flag):
            # An edit such as fixing a variable could keep the load from ever being complete.
            if by_solver:
                with forgetting_on_failure(lp.parent_block()):
                    refuse_edited_lps(lp)
            self._values, self._earlier, self._flag = {}, set(), None
            self._listed = _listed_values(lp, variable)
        VarData.set_value(variable, value, by_solver)
        if self._flag not in (None, variable._stale):
            # The flag moves within a load if an earlier, partial load gave this variable a value.
            self._earlier = set(self._values)
        self._flag, self._values[id(variable)] = variable._stale, variable.value
        self._earlier.discard(id(variable))
        state_of(lp).loaded = True
        if len(self._values) == self._expected:
            self._offer(lp, sure=not self._earlier)
        elif len(self._values) == len(self._listed) and self._values == self._listed:
            self._offer(lp, sure=False)

    def _offer(self, lp: Any, sure: bool) -> None:
        flag, self._flag = self._flag, None
        if not self._hook(lp, self._values, sure):
            self._flag = flag
            for key in self._earlier:
                del self._values[key]
            self._earlier = set()


def store(variables: Sequence[Any], values: Sequence[float]) -> None:
    """Set values unnoticed. Afterwards these variables are fresh, and stay so as others are written."""
    # Setting a fresh variable brings on the advance of the stale flag that an earlier load has put off.
    for variable, value in [(variables[0], values[0])] * 2 + list(zip(variables, values, strict=True)):
        VarData.set_value(variable, value, True)


def _listed_values(lp: Any, first: Any) -> dict[int, float]:
    """The LP's values in the solution that `model.solutions` may be loading, which can leave out zeros."""
    for block in ancestry(lp.parent_block()):
        solutions = getattr(block, "solutions", None)
        if isinstance(solutions, ModelSolutions) and solutions.index is not None:
            entries = solutions[solutions.index]._entry["variable"]
            if id(first) in entries:
                return {
                    key: row["Value"] for key, (part, row) in entries.items() if part.parent_block() is lp
                }
    return {}
