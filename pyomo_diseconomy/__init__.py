"""Solve Pyomo models whose cost grows faster than the load, with a proven gap.

Importing the package registers `SolverFactory("diseconomy")` and
`TransformationFactory("diseconomy.configuration_lp")`. Every `pyomo` command imports it, so whatever needs
numpy, pandas, networkx or numba is loaded on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pyomo_diseconomy.callbacks import FractionalSolution, Incumbent, PricingProblem, PricingResult
from pyomo_diseconomy.errors import (
    CallbackError,
    DataError,
    DiseconomyError,
    InfeasibleError,
    NoSolutionError,
    OptionError,
    StaleModelError,
    UnboundedError,
    UnsupportedModelError,
)
from pyomo_diseconomy.guarantees.ratios import (
    concave_guarantee,
    convex_guarantee,
    fractional_bell,
    norm_guarantee,
)
from pyomo_diseconomy.modelling import matroid_base, spanning_tree
from pyomo_diseconomy.modelling.curves import curve, piecewise_linear
from pyomo_diseconomy.plugins import factories as _factories
from pyomo_diseconomy.registry import register_pricing, register_rounding
from pyomo_diseconomy.storage import version1 as _version1
from pyomo_diseconomy.version import __version__

_factories.register()
_version1.install()

_LAZY_MODULES = ("applications", "plots")
_LAZY_HOMES = {
    "Explanation": "reporting.explanation",
    "Report": "reporting.report",
    "conflict": "plugins.conflicts",
    "explain": "plugins.queries",
    "load_solution": "plugins.loading",
    "report": "plugins.queries",
    "round_solution": "plugins.transformation.hook",
}

if TYPE_CHECKING:
    from pyomo_diseconomy import applications, plots
    from pyomo_diseconomy.plugins.conflicts import conflict
    from pyomo_diseconomy.plugins.loading import load_solution
    from pyomo_diseconomy.plugins.queries import explain, report
    from pyomo_diseconomy.plugins.transformation.hook import round_solution
    from pyomo_diseconomy.reporting.explanation import Explanation
    from pyomo_diseconomy.reporting.report import Report
else:

    def __getattr__(name: str) -> Any:
        if name in _LAZY_MODULES:
            return import_module(f"{__name__}.{name}")
        if name in _LAZY_HOMES:
            return getattr(import_module(f"{__name__}.{_LAZY_HOMES[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


__all__ = [
    "CallbackError",
    "DataError",
    "DiseconomyError",
    "Explanation",
    "FractionalSolution",
    "Incumbent",
    "InfeasibleError",
    "NoSolutionError",
    "OptionError",
    "PricingProblem",
    "PricingResult",
    "Report",
    "StaleModelError",
    "UnboundedError",
    "UnsupportedModelError",
    "__version__",
    "applications",
    "concave_guarantee",
    "conflict",
    "convex_guarantee",
    "curve",
    "explain",
    "fractional_bell",
    "load_solution",
    "matroid_base",
    "norm_guarantee",
    "piecewise_linear",
    "plots",
    "register_pricing",
    "register_rounding",
    "report",
    "round_solution",
    "spanning_tree",
]
