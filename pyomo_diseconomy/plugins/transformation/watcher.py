"""Variables that notice when a solver has loaded a whole solution into them. Pyomo has no hook for that."""

import sys
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from types import FrameType
from typing import Any

from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.base.var import IndexedVar, VarData
from pyomo.core.staleflag import StaleFlagManager

from pyomo_diseconomy.plugins.attached.blocks import ancestry
from pyomo_diseconomy.plugins.attached.records import forgetting_on_failure
from pyomo_diseconomy.plugins.attached.state import refuse_edited_lps, state_of
from pyomo_diseconomy.storage import ByKind, Fields, Stored
from pyomo_diseconomy.storage.homes import home_of

# An LP's block has its `SolutionWatcher` under this name, which pickles spell out.
ATTRIBUTE = "diseconomy_arrivals"
# Where Pyomo's loaders are. Each sets its values in one call of one function.
_LOADERS = ("pyomo.contrib.solver.", "pyomo.contrib.appsi.", "pyomo.solvers.", ModelSolutions.__module__)

Hook = Callable[[Any, dict[int, float], bool], bool]


class WatchedVarData(ByKind, VarData):
    """A variable of the LP. It passes each value that it is given through its block's watcher."""

    __slots__ = ()

    def set_value(self, val: Any, skip_validation: bool = False) -> None:
        lp = self.parent_block()
        watcher = getattr(lp, ATTRIBUTE, None)
        if watcher is None or val is None:
            super().set_value(val, skip_validation)
        else:
            watcher.receive(lp, self, val, skip_validation, sys._getframe(1))


class WatchedVar(ByKind, IndexedVar):
    """An indexed variable whose members are watched."""

    _ComponentDataClass = WatchedVarData


# Pyomo's SCIP interfaces, new in 6.11, look a variable's exact class up in this table.
with suppress(ImportError):
    from pyomo.contrib.solver.solvers.scip.base import _operator_map

    _operator_map[WatchedVarData] = _operator_map[VarData]


class SolutionWatcher(Stored):
    """Calls `hook(lp, values, sure)` when every variable has been given a value.

    The values are by identity of the variable. They are not `sure` to be one whole solution if they were
    pieced together from several loads, or if the solver left some out; the hook then says whether it took
    them.

    One call of a loader of Pyomo's is one load, whatever other threads do meanwhile. Values from anywhere
    else count as one load until Pyomo's stale flag moves. Any thread moves that, so it only makes them
    less sure, and drops none.
    """

    def __init__(self, hook: Hook, expected: int) -> None:
        self._hook = hook
        self._expected = expected
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._values: dict[int, float] = {}
        # The number of the load that brought each value.
        self._loads: dict[int, int] = {}
        self._load = 0
        # What marks the present load: the loader's frame, or else the stale flag.
        self._loader: FrameType | None = None
        self._flag: int | None = None
        # What `model.solutions` is about to load, if that is the loader.
        self._listed: dict[int, float] = {}

    def _fields(self) -> Fields:
        """A copy starts afresh, since identities and stale flags mean nothing to it."""
        return {"expected": self._expected}

    def _take_fields(self, fields: Fields) -> None:
        SolutionWatcher.__init__(self, home_of("hook"), fields["expected"])

    def receive(self, lp: Any, variable: Any, value: Any, by_solver: bool, caller: FrameType) -> None:
        """Set one variable, and call the hook if that completes a solution."""
        if caller is not self._loader:
            if caller.f_globals.get("__name__", "").startswith(_LOADERS):
                self._begin_load(lp, by_solver)
                self._follow(caller, lp, variable)
            elif self._flag is None or StaleFlagManager.is_stale(self._flag):
                self._begin_load(lp, by_solver)
        VarData.set_value(variable, value, by_solver)
        if self._loader is None:
            self._flag = variable._stale
        self._values[id(variable)] = variable.value
        self._loads[id(variable)] = self._load
        state_of(lp).loaded = True
        if len(self._values) == self._expected:
            self._offer(lp, sure=min(self._loads.values()) == self._load)
        elif len(self._values) == len(self._listed) and self._values == self._listed:
            self._offer(lp, sure=False)

    def _begin_load(self, lp: Any, by_solver: bool) -> None:
        # An edit such as fixing a variable could keep the load from ever being complete.
        if by_solver:
            with forgetting_on_failure(lp.parent_block()):
                refuse_edited_lps(lp)
        self._load += 1
        self._loader = None
        self._flag = None
        self._listed = {}

    def _follow(self, loader: FrameType, lp: Any, first: Any) -> None:
        """Drop the earlier values that this loader is about to replace."""
        self._loader = loader
        chosen = loader.f_locals.get("vars_to_load")
        if chosen is None:
            self._drop(list(self._values))
        elif isinstance(chosen, Collection):
            self._drop([id(variable) for variable in chosen if id(variable) in self._values])
        if loader.f_globals["__name__"] == ModelSolutions.__module__:
            self._listed = _listed_values(lp, first)

    def _offer(self, lp: Any, sure: bool) -> None:
        """If the hook declines the values, drop those of the oldest load and wait for others."""
        taken = True
        try:
            taken = self._hook(lp, self._values, sure)
        finally:
            if taken:
                self._start_afresh()
        if not taken:
            oldest = min(self._loads.values())
            self._drop([key for key, load in self._loads.items() if load == oldest and load < self._load])

    def _drop(self, keys: list[int]) -> None:
        for key in keys:
            self._values.pop(key, None)
            self._loads.pop(key, None)


def store(variables: Sequence[Any], values: Sequence[float]) -> None:
    """Set values unnoticed. Afterwards these variables are fresh, and stay so as others are written."""
    # Setting a fresh variable brings on the advance of the stale flag that an earlier load has put off.
    VarData.set_value(variables[0], values[0], True)
    VarData.set_value(variables[0], values[0], True)
    for variable, value in zip(variables, values, strict=True):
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
