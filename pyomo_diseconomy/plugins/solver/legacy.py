"""`SolverFactory("diseconomy")` on the interface of `pyomo.environ` and of the `pyomo` command."""

import math
import time
from typing import TYPE_CHECKING, Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_diseconomy.errors import OptionError
from pyomo_diseconomy.plugins.options import as_mapping
from pyomo_diseconomy.plugins.solver.plugin import DiseconomySolver
from pyomo_diseconomy.plugins.solver.statuses import CONDITIONS

if TYPE_CHECKING:
    from pyomo_diseconomy.plugins.solver.run import RunResult

# Other solvers take these for their files and suffixes, of which we have none.
_WITHOUT_EFFECT = (
    "executable",
    "file_determinism",
    "io_options",
    "keepfiles",
    "logfile",
    "solnfile",
    "solver_io",
    "suffixes",
    "validate",
    "writer_config",
)


class LegacyDiseconomySolver(LegacySolverWrapper, DiseconomySolver):
    """Takes the options of `DiseconomySolver`, and returns `SolverResults`."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(name=keywords.pop("name", "diseconomy"))
        self._option_error = ""
        try:
            for name in ("options", "solver_options"):
                self.set_options(keywords.pop(name, None))
            self.config.update_from(_effective(keywords))
        except OptionError as error:
            # This factory would swallow the error and report the solver as unavailable.
            self._option_error = str(error)

    def set_options(self, options: Any) -> None:
        """Add to `self.options` from a mapping or a string. They are checked by `solve`."""
        for name, value in as_mapping(options).items():
            self.options[name] = value

    def warm_start_capable(self) -> bool:
        return True

    def solve(self, model: Any, **keywords: Any) -> Any:
        """As `DiseconomySolver.solve`, with the bounds in `results.problem`."""
        if self._option_error:
            raise OptionError(self._option_error)
        began = time.perf_counter()
        report_timing = keywords.pop("report_timing", False)
        options_string = keywords.pop("options_string", None)
        keywords["options"] = as_mapping(keywords.get("options")) | as_mapping(options_string)
        options, run = self._run(model, _effective(keywords))
        results = _results_of(run)
        results.solver.name = self.name
        results.problem.name = model.name
        if run.report.objective is not None and not options.load_solutions:
            _attach_solution(results, run, options.symbolic_solver_labels)
        results.solver.wallclock_time = time.perf_counter() - began
        if report_timing:
            print(options.timer)
        return results


def _effective(keywords: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if name not in _WITHOUT_EFFECT}


def _results_of(run: "RunResult") -> Any:
    results = SolverResults()
    report = run.report
    solver = results.solver
    problem = results.problem
    solver.termination_condition = CONDITIONS[report.status].legacy
    solver.termination_message = report.message
    if report.objective is not None:
        # Under any other status `load_from` would warn, or refuse the solution.
        solver.status = SolverStatus.ok
    elif report.status in ("infeasible", "unbounded"):
        solver.status = SolverStatus.warning
    else:
        solver.status = SolverStatus.aborted
        if report.status == "work_limit":
            solver.termination_condition = TerminationCondition.noSolution
    sense = -1 if report.maximizing else 1
    objective = sense * math.inf if report.objective is None else report.objective
    problem.sense = sense
    problem.number_of_objectives = 1
    problem.lower_bound = objective if report.maximizing else report.bound
    problem.upper_bound = report.bound if report.maximizing else objective
    if run.reading is not None:
        problem.number_of_constraints, problem.number_of_variables = run.reading.problem.rows.shape
    results._smap = None
    results._smap_id = None
    return results


def _attach_solution(results: Any, run: "RunResult", by_name: bool) -> None:
    """Put the solution where `model.solutions.load_from(results)` finds it."""
    solution = Solution()
    symbols = SymbolMap()
    report = run.report
    solution.status = SolutionStatus.optimal if report.status == "optimal" else SolutionStatus.feasible
    solution.gap = report.gap
    assert run.reading is not None

    def enter(entries: Any, component: Any, value: float | None, short_symbol: str) -> None:
        symbol = component.name if by_name else short_symbol
        symbols.addSymbol(component, symbol)
        entries[symbol] = {"Value": value}

    enter(solution.objective, run.reading.objective, report.objective, "o0")
    for number, (variable, value) in enumerate(run.values):
        enter(solution.variable, variable, value, f"x{number}")
    results.solution.insert(solution)
    results._smap = symbols
    results._smap_id = id(symbols)
