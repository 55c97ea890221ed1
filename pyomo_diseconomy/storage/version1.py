"""The names in pickles of version 1, which spell out where each class was at 790c60b.

pickle imports the module and asks it for the name. A module that is gone is made up here, and one that no
longer has the name is given a `__getattr__` that finds it. A name that is still in its place is used as it
is, so a class that cannot take its old state must get a new name.
"""

import sys
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from pyomo_diseconomy.storage.homes import PACKAGE, home_of

# A name that the package itself offers.
PUBLIC = ""

# Each old name with its kind. It describes pickles that exist, so it never changes.
NAMES = {
    "applications.assignment": {"Assignment": "assignment"},
    "applications.labels": {"Labels": "attributes"},
    "applications.routing": {"Routing": "routing"},
    "applications.scheduling": {"Schedule": "schedule"},
    "applications.tables": {"Demand": "demand", "Times": "attributes"},
    "applications.trees": {"BalancedTree": "balanced_tree"},
    "callbacks": dict.fromkeys(("FractionalSolution", "PricingProblem", "PricingResult"), PUBLIC),
    "errors": {
        "CallbackError": PUBLIC,
        "DataError": PUBLIC,
        "DiseconomyError": PUBLIC,
        "InfeasibleError": PUBLIC,
        "NoSolutionError": PUBLIC,
        "OptionError": PUBLIC,
        "StaleModelError": PUBLIC,
        "UnboundedError": PUBLIC,
        "UnsupportedModelError": PUBLIC,
    },
    "highs": {"Program": "attributes"},
    "methods.base": {"Relaxed": "attributes"},
    "modelling.bases": {"Snapshot": "snapshot"},
    "modelling.curves": {"BrokenLine": "broken_line"},
    "modelling.matroids": {
        "MatroidOracleNeedsTheDiseconomySolver": "matroid_node",
        "OracleDeclaration": "matroid_base",
    },
    "modelling.oracles": {"Oracle": "matroid_oracle"},
    "modelling.schedules": {"NoOverlap": "no_overlap"},
    "modelling.trees": {"TreeDeclaration": "spanning_tree"},
    "plugins.arrivals": {
        "Arrivals": "arrivals",
        "WatchedVar": "lp_variables",
        "WatchedVarData": "lp_variable",
    },
    "plugins.borrowed": {"_recall": "borrowed"},
    "plugins.hook": {"run_hook": "hook"},
    "plugins.records": {"Record": "record"},
    "plugins.targets": {"Token": "token"},
    "plugins.transformation": {"ConfigurationLP": "transformation"},
    "plugins.transformed": {"Transformed": "transformed"},
    "progress": {"Moment": "values"},
    "relaxation.bound": {"Certificate": "values"},
    "relaxation.oracles": {"Vertices": "values"},
    "relaxation.pricing": {"Priced": "values"},
    "relaxation.restricted": {"Layout": "attributes"},
    "reporting.explanation": {"Explanation": "explanation"},
    "reporting.labels": {"Labels": "report_labels"},
    "reporting.report": {"Report": "report"},
    "scheduling.restricted": {"Reader": "values"},
}
_MODULES = {f"{PACKAGE}.{module}": names for module, names in NAMES.items()}
_PACKAGES = {module.rpartition(".")[0] for module in _MODULES} - {PACKAGE}


class Attributes:
    """What is left of an object whose class is gone."""


class Values(tuple[Any, ...]):
    """What is left of a NamedTuple whose class is gone."""

    def __new__(cls, *values: Any) -> "Values":
        return super().__new__(cls, values)


def install() -> None:
    """Make the old names importable. Called once, when the package is imported."""
    sys.meta_path.insert(0, _Finder())
    for name in _MODULES.keys() & sys.modules.keys():
        _answer_for_old_names(sys.modules[name])


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in _MODULES and name not in _PACKAGES:
            return None
        # Only those behind us, since one in front may have asked us in the same way.
        others = sys.meta_path[sys.meta_path.index(self) + 1 :]
        specs = (finder.find_spec(name, path, target) for finder in others if hasattr(finder, "find_spec"))
        spec = next(filter(None, specs), None) or ModuleSpec(name, None, is_package=True)
        if name in _MODULES:
            spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    """Stands before a module's own loader, which is None if the module is gone."""

    def __init__(self, own: Any) -> None:
        self._own = own

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self._own and self._own.create_module(spec)

    def exec_module(self, module: Any) -> None:
        if self._own is not None:
            module.__loader__ = module.__spec__.loader = self._own
            self._own.exec_module(module)
        _answer_for_old_names(module)


def _answer_for_old_names(module: ModuleType) -> None:
    vars(module).setdefault("__getattr__", partial(_old_name, module.__name__))


def _old_name(module: str, name: str) -> Any:
    if name not in _MODULES[module]:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    kind = _MODULES[module][name]
    return getattr(sys.modules[PACKAGE], name) if kind == PUBLIC else home_of(kind)
