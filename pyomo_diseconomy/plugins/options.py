"""The options of both plugins, declared once."""

import dataclasses
import difflib
import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue

from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.errors import OptionError
from pyomo_diseconomy.plugins.option_domains import (
    AMOUNT,
    CALLBACK,
    COUNT,
    EXECUTOR,
    FLAG,
    GAP,
    OUTLETS,
    POSITIVE_COUNT,
    TOLERANCE,
    Domain,
    choice_in,
)
from pyomo_diseconomy.registry import PRICINGS, ROUNDINGS

# Each option's default, domain and description.
Declarations = dict[str, tuple[Any, Domain | None, str]]

SHARED: Declarations = {
    "pricing": (Settings.pricing, choice_in(PRICINGS), "How new columns of the LP are found."),
    "rounding": (Settings.rounding, choice_in(ROUNDINGS), "How the LP's solution becomes 0 or 1."),
    "samples": (Settings.samples, POSITIVE_COUNT, "Roundings drawn; the best is kept."),
    "polish": (Settings.polish, FLAG, "Search afterwards. If False, the answer is the rounding's."),
    "seed": (Settings.seed, COUNT, "Without a time limit, one seed gives one answer."),
    "lp_tolerance": (Settings.lp_tolerance, TOLERANCE, "The gap at which the LP counts as solved."),
    "time_limit": (None, AMOUNT, "Seconds from the call to its return, compiling aside."),
    "threads": (None, COUNT, "Threads that search under a time limit; by default up to 8."),
    "tee": (False, OUTLETS, "Where to print the table of time, bound, incumbent and gap."),
    "rel_gap": (None, GAP, "Stop at this gap between objective and bound, relative to the former."),
    "abs_gap": (None, GAP, "Stop at this difference between objective and bound."),
    "warmstart": (False, FLAG, "Start from the variables' values, mended if need be, and the last prices."),
    "executor": (None, EXECUTOR, "Spread the search over its workers."),
    "on_solution": (None, CALLBACK, "Called with each better solution. A true result stops the run."),
    "solutions": (Settings.solutions, POSITIVE_COUNT, "How many of the best distinct solutions are kept."),
}
TRANSFORMATION: Declarations = {
    "targets": (None, None, "The blocks to transform, each with its own objective; by default the model."),
    "reverse": (None, None, "The token that `apply_to` returned, to undo that call."),
}
SOLVER: Declarations = {
    "load_solutions": (True, FLAG, "Write the solution into the model's variables."),
    "raise_exception_on_nonoptimal_result": (False, FLAG, "Raise unless the gap is met."),
    "symbolic_solver_labels": (False, FLAG, "Key unloaded legacy results by the variables' names."),
    "timer": (None, None, "A HierarchicalTimer in which the call is recorded."),
    "working_dir": (None, None, "Taken as by every Pyomo solver. No file is written."),
}
ALIASES = {"timelimit": "time_limit"}


class Options(ConfigDict):
    """A `ConfigDict` whose complaints are `OptionError`s that say what would be right."""

    __slots__ = ()

    @classmethod
    def declaring(cls, declarations: Declarations) -> "Options":
        """The options with their defaults."""
        options = cls()
        for name, (default, domain, description) in declarations.items():
            options.declare(name, ConfigValue(default, domain, description))
        return options

    def __setitem__(self, name: str, value: Any) -> None:
        with self._checking(name):
            super().__setitem__(name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_"):
            super().__setattr__(name, value)
        else:
            self[name] = value

    def set_value(self, value: Any) -> "Options":
        if isinstance(value, Mapping) and value:
            # Try a copy first, for our own errors in place of Pyomo's.
            self().update_from(value)
        return super().set_value(value)

    def update_from(self, *layers: Mapping[str, Any]) -> "Options":
        """Take each layer's values in turn. None stands for an option's default."""
        for layer in layers:
            for name, value in layer.items():
                if name not in ALIASES:
                    self[name] = value
                elif value is not None:
                    self[ALIASES[name]] = value
                if value is None and name in _DEFAULTS:
                    self[name] = _DEFAULTS[name]
        return self

    def given(self) -> dict[str, Any]:
        """The values themselves, so that no stream, executor or callback is copied."""
        return {name: value for name, value in self.items() if not isinstance(value, ConfigDict)}

    @contextmanager
    def _checking(self, name: str) -> Iterator[None]:
        if name not in self:
            near = difflib.get_close_matches(str(name), list(self), 1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            raise OptionError(f"Unknown option {name!r}.{hint} The options are: {', '.join(self)}.")
        try:
            yield
        except ValueError as error:
            # Pyomo wraps what a domain raises.
            raise OptionError(f"Bad value for the option {name!r}. {error.__context__ or error}") from None


_DEFAULTS = {name: declaration[0] for name, declaration in (SHARED | SOLVER).items()}


def as_mapping(options: Any) -> dict[str, Any]:
    """Options from a mapping, or from a string such as "time_limit=10 seed=3"."""
    if options is None:
        return {}
    if hasattr(options, "items"):
        return dict(options.items())
    try:
        words = shlex.split(options) if isinstance(options, str) else [""]
        # A shell may leave quotes around the whole string.
        if len(words) == 1 and words[0].count("=") > 1:
            words = words[0].split()
        return dict(word.split("=", 1) for word in words)
    except ValueError:
        raise OptionError(
            f'Give options as a dict, or as a string such as "time_limit=10 seed=3", not {options!r:.60}.'
        ) from None


def settings_of(options: Options) -> Settings:
    """What the pipeline needs. `tee=True` means the standard output of this moment."""
    given = options.given()
    outlets = given["tee"] if isinstance(given["tee"], list) else [given["tee"]]
    given["tee"] = [sys.stdout if outlet is True else outlet for outlet in outlets if outlet is not False]
    return Settings(**{f.name: given[f.name] for f in dataclasses.fields(Settings) if f.name in given})
