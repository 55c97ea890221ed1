"""`SolverFactory("diseconomy")` on Pyomo's new interface."""

import datetime
import re
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigDict, document_class_CONFIG
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import solution_loader
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

from pyomo_diseconomy.errors import DiseconomyError, NoSolutionError, OptionError
from pyomo_diseconomy.plugins.imports import quick_imports
from pyomo_diseconomy.plugins.options import SHARED, SOLVER, Options, as_mapping
from pyomo_diseconomy.plugins.solver.statuses import CONDITIONS
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.version import __version__

if TYPE_CHECKING:
    from pyomo_diseconomy.plugins.solver.run import RunResult

# Pyomo 6.11 renamed it.
_LoaderBase: Any = getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase


class NotOptimalError(DiseconomyError, NoOptimalSolutionError):
    """The gap was not met, and the caller set `raise_exception_on_nonoptimal_result`."""


@document_class_CONFIG(methods=["solve"])
class DiseconomySolver(SolverBase):
    """Relax, round and search in one call, leaving the model's components as they were.

    Given neither a gap nor a time limit, it does a bounded amount of work. Given either, it goes on until
    one is met, and the gap defaults to 1e-4.
    """

    CONFIG = Options.declaring(SHARED | SOLVER)
    CONFIG.declare("solver_options", ConfigDict(implicit=True, description="Any of the options above."))

    def __init__(self, **keywords: Any) -> None:
        super().__init__(name=keywords.pop("name", "diseconomy"))
        self.config.update_from(keywords)

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", __version__)[:3]))

    def is_persistent(self) -> bool:
        return False

    def solve(self, model: Any, **keywords: Any) -> Any:
        """Solve a model, or a block of it, that has one active objective.

        Returns
        -------
        Results
            Also when the model is infeasible or unbounded, or no solution was found in time.

        Raises
        ------
        OptionError, UnsupportedModelError
            Before anything is changed.
        """
        results = Results()
        began = time.perf_counter()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.timezone.utc)
        options, run = self._run(model, keywords)
        report = run.report
        results.termination_condition = CONDITIONS[report.status].new
        if report.objective is not None:
            optimal = report.status == "optimal"
            results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        results.incumbent_objective = report.objective
        results.objective_bound = report.bound
        results.solution_loader = Loader(run)
        results.solver_name = self.name
        results.solver_version = self.version()
        results.solver_config = options
        results.extra_info.message = report.message
        results.timing_info.timer = options.timer
        results.timing_info.wall_time = time.perf_counter() - began
        return results

    def _run(self, model: Any, keywords: dict[str, Any]) -> tuple[Options, "RunResult"]:
        """The options of this call alone, and its result."""
        passed_on = as_mapping(keywords.pop("options", None))
        passed_on |= as_mapping(keywords.pop("solver_options", None))
        options = self.CONFIG().update_from(
            self.config.given(), as_mapping(self.config.solver_options), passed_on, keywords
        )
        clock = Clock(options.time_limit)
        with quick_imports():
            from pyomo_diseconomy.plugins.solver.run import solve

        options.timer = options.timer or HierarchicalTimer()
        options.timer.start("diseconomy")
        try:
            run = solve(model, options, clock)
            is_refused = options.raise_exception_on_nonoptimal_result and run.report.status != "optimal"
            if is_refused and run.failure is None:
                raise NotOptimalError(run.report.message)
            if options.load_solutions and run.report.objective is not None:
                run.load()
            if run.failure is not None:
                raise run.failure
        finally:
            options.timer.stop("diseconomy")
        return options, run


class Loader(_LoaderBase):
    """`results.solution_loader`. A solution of an integer model has no duals or reduced costs."""

    def __init__(self, run: "RunResult") -> None:
        self._run = run
        self._solution_id: int | None = None

    def get_number_of_solutions(self) -> int:
        return len(self._run.report.solutions)

    def get_solution_ids(self) -> list[int | None]:
        """The ranks of several solutions. Pyomo calls an only one None."""
        count = self.get_number_of_solutions()
        return [None] if count == 1 else list(range(count))

    def _set_solution_id(self, solution_id: int | None) -> int | None:
        """How Pyomo's `solution(rank)` picks one. Returns the one before."""
        if solution_id is not None and solution_id not in range(self.get_number_of_solutions()):
            raise OptionError(f"There is no solution {solution_id!r}, only {self.get_solution_ids()}.")
        before = self._solution_id
        self._solution_id = solution_id
        return before

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if not self.get_number_of_solutions():
            raise NoSolutionError(self._run.report.message)
        values = ComponentMap(self._run.ranked_values(self._solution_id or 0))
        if vars_to_load is None:
            return values
        return ComponentMap((variable, values.get(variable, variable.value)) for variable in vars_to_load)

    # Its name in Pyomo 6.10.
    get_primals = get_vars

    def load_solution(self) -> None:
        self.load_vars()

    def load_import_suffixes(self) -> None:
        """There is nothing to load."""
