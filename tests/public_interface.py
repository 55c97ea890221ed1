"""The package's public interface as plain data."""

import inspect

import pyomo.environ as pyo
from pyomo.common.config import ConfigDict
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

import pyomo_diseconomy as dis


def public_names():
    names = {name: getattr(dis, name) for name in dis.__all__}
    names |= {f"applications.{name}": getattr(dis.applications, name) for name in dis.applications.__all__}
    for name, function in inspect.getmembers(dis.plots, inspect.isfunction):
        if not name.startswith("_") and function.__module__.startswith(dis.plots.__name__):
            names[f"plots.{name}"] = function
    return names


def parameters(function):
    """Each as [name, kind, default], where the default is None if there is none."""
    return [
        [name, given.kind.name, None if given.default is given.empty else repr(given.default)]
        for name, given in inspect.signature(function).parameters.items()
        if not name.startswith("_")
    ]


def members(kind):
    return sorted(name for name in {*dir(kind), *kind.__annotations__} if not name.startswith("_"))


def defaults(config):
    return {name: repr(value) for name, value in config.items() if not isinstance(value, ConfigDict)}


def interface():
    names = public_names()
    classes = {name: kind for name, kind in names.items() if inspect.isclass(kind)}
    errors = {name: kind for name, kind in classes.items() if issubclass(kind, Exception)}
    return {
        "names": sorted(names),
        "parameters": {
            name: parameters(thing) for name, thing in names.items() if callable(thing) and name not in errors
        },
        "members": {name: members(kind) for name, kind in classes.items() if name not in errors},
        "bases": {name: [base.__name__ for base in kind.__mro__] for name, kind in errors.items()},
        "options": {
            "solver": defaults(pyo.SolverFactory("diseconomy").config),
            "new solver": defaults(NewFactory("diseconomy").config),
            "transformation": defaults(pyo.TransformationFactory("diseconomy.configuration_lp").config),
        },
    }
