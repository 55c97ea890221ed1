"""`SolverFactory("diseconomy")` on the interface of `pyomo.environ` and of the `pyomo` command."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.opt import ResultsFormat

from pyomo_diseconomy.errors import NoSolutionError, OptionError
from pyomo_diseconomy.plugins.options import Options, as_mapping
from pyomo_diseconomy.plugins.solver.legacy_call import (
    Call,
    Layer,
    call_of,
    extras_of,
    layer_of_keywords,
    own_values,
)
from pyomo_diseconomy.plugins.solver.legacy_options import LegacyOptions
from pyomo_diseconomy.plugins.solver.legacy_results import Stopwatch, results_of
from pyomo_diseconomy.plugins.solver.legacy_solutions import attach_solutions
from pyomo_diseconomy.plugins.solver.plugin import DiseconomySolver, Loader

if TYPE_CHECKING:
    from pyomo_diseconomy.plugins.solver.run import RunResult

# As with other solvers, the quadratic ones are claimed for the convex case.
_CAPABILITIES = ("linear", "integer", "quadratic_objective", "quadratic_constraint")


class NoCallbacksError(OptionError, ApplicationError):
    """Scripts catch the `ApplicationError` of Pyomo's solvers that have no callbacks."""


class LegacyDiseconomySolver(LegacySolverWrapper, DiseconomySolver):
    """Takes the options of `DiseconomySolver`, also by other solvers' names, and returns `SolverResults`."""

    type = "diseconomy"
    _capabilities = Bunch(**dict.fromkeys(_CAPABILITIES, True))
    _option_error = ""
    # The constructor's keywords that `config` has no place for.
    _standing: Layer = {}
    # The last run, while its solution may still be asked for. It keeps the model alive.
    _unloaded: "RunResult | None" = None
    _is_loaded = False

    def __init__(self, **keywords: Any) -> None:
        super().__init__(name=keywords.pop("name", "diseconomy"))
        self.options.__class__ = LegacyOptions
        try:
            for name in ("options", "solver_options"):
                self.set_options(keywords.pop(name, None))
            layer = layer_of_keywords(keywords)
            self.config.update_from(own_values(layer))
            self._standing = extras_of(layer)
        except OptionError as error:
            # This factory would swallow the error and report the solver as unavailable.
            self._option_error = str(error)

    def solve(self, model: Any, **keywords: Any) -> Any:
        """As `DiseconomySolver.solve`, with the bounds in `results.problem`."""
        if self._option_error:
            raise OptionError(self._option_error)
        stopwatch = Stopwatch()
        self.reset()
        call = call_of(self.config, self._standing, keywords)
        options, run = _run_logged(model, call)
        results = results_of(run, self.name)
        if run.report.objective is not None:
            if options.load_solutions:
                _select(run, call.select)
                self._is_loaded = True
            else:
                attach_solutions(results, run, options.symbolic_solver_labels)
                self._unloaded = run
        stopwatch.enter_in(results)
        if call.report_timing:
            print(options.timer)
        return results

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        """Write the solution of a solve with `load_solutions=False` into these variables, or into all."""
        if self._unloaded is None:
            if not self._is_loaded:
                raise NoSolutionError("There is no solution to load: the last solve, if any, found none.")
        elif vars_to_load is None:
            self._unloaded.load()
        else:
            Loader(self._unloaded).load_vars(vars_to_load)

    def reset(self) -> None:
        """Forget the last solve. The options stay."""
        self._unloaded = None
        self._is_loaded = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Scripts send solvers to other processes. A `ConfigDict` does not pickle; the model stays behind."""
        state = vars(self) | {"config": self.config.given(), "options": self.options.copy()}
        return type(self), (), state | {"_unloaded": None, "_is_loaded": False}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.config.update_from(state.pop("config"))
        self.set_options(state.pop("options"))
        self.__dict__.update(state)

    def set_options(self, options: Any) -> None:
        """Add to `self.options` from a mapping or a string. They are checked by `solve`."""
        self.options.update(as_mapping(options))

    @property
    def _named_options(self) -> Any:
        return self.options

    @_named_options.setter
    def _named_options(self, options: Any) -> None:
        self.set_options(options)

    # APPSI's names for `options`. As plain attributes they would take a dict and be ignored.
    cbc_options = cplex_options = gurobi_options = highs_options = ipopt_options = _named_options

    def has_capability(self, cap: str) -> bool:
        """Whether we take that kind of model, by Pyomo's name for it, such as "integer" or "sos1"."""
        if not isinstance(cap, str):
            raise TypeError(f"A capability is named by a string, not by {cap!r:.60}.")
        return cap in _CAPABILITIES

    def warm_start_capable(self) -> bool:
        return True

    def set_callback(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise NoCallbacksError(
            "This solver has no callbacks for cuts or nodes. To watch or stop a run, pass on_solution=f to "
            "solve(): f gets each better solution, and a true result stops the run."
        )

    def executable(self) -> str:
        """Python itself. Pyomo takes a solver whose executable is None for missing."""
        return sys.executable

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        """Without effect, since the solver runs in this process."""

    def problem_format(self) -> None:
        """None, as with all solvers that read the model in memory."""

    def set_problem_format(self, format: Any) -> None:
        """Without effect, since no model file is written."""

    def results_format(self) -> Any:
        """Pyomo's name for results that the solver's interface builds itself."""
        return ResultsFormat.soln

    def set_results_format(self, format: Any) -> None:
        """Without effect, since no results file is read."""


def _run_logged(model: Any, call: Call) -> tuple[Options, "RunResult"]:
    keywords = call.options.given()
    outlets = keywords["tee"] if isinstance(keywords["tee"], list) else [keywords["tee"]]
    with call.logfile.opened() as streams:
        # A plain solver, since the legacy one's `options` may hold foreign names.
        options, run = DiseconomySolver()._run(model, keywords | {"tee": outlets + streams})
        for stream in streams:
            # A run that ends in reading has no table.
            print(run.report.message, file=stream)
    return options, run


def _select(run: "RunResult", rank: int) -> None:
    """Replace the best solution, which is in the model, by the one of this rank."""
    count = len(run.report.solutions)
    if rank >= count:
        raise NoSolutionError(
            f"select={rank}, but the last solution found is {count - 1}. The best is loaded."
        )
    if rank > 0:
        from pyomo_diseconomy.plugins.loading import load_solution

        load_solution(run.block, rank)
