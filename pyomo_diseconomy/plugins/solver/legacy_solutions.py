"""Unloaded solutions, put where `model.solutions.load_from(results)` finds them."""

from typing import TYPE_CHECKING, Any

from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus
from pyomo.opt.results.solution import SolutionSet

if TYPE_CHECKING:
    from pyomo_diseconomy.plugins.solver.run import RunResult
    from pyomo_diseconomy.reporting.report import Report


class RankedSolutions(SolutionSet):
    """Pyomo's own set counts from 1 when called, but `load_from` from 0, so it would load the worst."""

    def __call__(self, i: int = 0) -> Any:
        return self[i]


def attach_solutions(results: Any, run: "RunResult", by_name: bool) -> None:
    """All that the run kept, best first."""
    assert run.reading is not None
    count = len(run.report.solutions)
    if count > 1:
        results.solution = RankedSolutions()
        # The first `load_from` discards the symbols, and only names can serve the next.
        by_name = True
    symbols = SymbolMap()
    objective_symbol = run.reading.objective.name if by_name else "o0"
    symbols.addSymbol(run.reading.objective, objective_symbol)
    variable_symbols = []
    for number, (variable, _) in enumerate(run.ranked_values(0)):
        variable_symbols.append(variable.name if by_name else f"x{number}")
        symbols.addSymbol(variable, variable_symbols[-1])
    for rank in range(count):
        solution = _described(run.report, rank)
        solution.objective[objective_symbol] = {"Value": float(run.report.solutions[rank])}
        pairs = zip(variable_symbols, run.ranked_values(rank), strict=True)
        solution.variable = {symbol: {"Value": value} for symbol, (_, value) in pairs}
        results.solution.insert(solution)
    results._smap = symbols
    # Pyomo looks names up among the active objectives, and that of a transformed model is not.
    results._smap_id = None if by_name and run.reading.objective.active else id(symbols)


def _described(report: "Report", rank: int) -> Any:
    """A solution without its values."""
    # It needs numpy, which must not load with the package.
    from pyomo_diseconomy.core.progress import relative_gap

    solution = Solution()
    solution._cuid = False
    solution.status = SolutionStatus.feasible
    if rank > 0:
        solution.gap = relative_gap(report.solutions[rank], report.bound)
        return solution
    if report.status == "optimal":
        solution.status = SolutionStatus.optimal
    solution.gap = report.gap
    solution.message = report.message
    return solution
