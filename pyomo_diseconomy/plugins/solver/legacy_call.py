"""What one call of the legacy `solve` asks for, in our own names."""

import difflib
import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

from pyomo_diseconomy.errors import OptionError
from pyomo_diseconomy.plugins.option_domains import COUNT, FLAG, Domain
from pyomo_diseconomy.plugins.options import ALIASES, Options, as_mapping
from pyomo_diseconomy.plugins.solver.foreign_names import OUR_NAMES, OUTPUT_LEVELS, WITHOUT_EFFECT, folded
from pyomo_diseconomy.plugins.solver.logfile import PATH, Logfile
from pyomo_diseconomy.plugins.solver.plugin import DiseconomySolver

logger = logging.getLogger(__name__)


class Given(NamedTuple):
    """An option's checked value, and the name that the caller used for it."""

    spelling: str
    value: Any


# The options that were given in one place, by our names.
Layer = dict[str, Given]


class Call(NamedTuple):
    """`select` is the rank of the solution to load."""

    options: Options
    logfile: Logfile
    select: int
    report_timing: bool


def _is_on(level: Any) -> bool:
    try:
        return FLAG(level)
    except OptionError:
        return COUNT(level) > 0


_LEVEL = Domain("True, False or a whole number, at least 0", _is_on)
# What only this interface takes, beside the options of `DiseconomySolver`.
_EXTRAS = {"logfile": PATH, "select": COUNT} | dict.fromkeys(OUTPUT_LEVELS, _LEVEL)


def call_of(config: Options, standing: Layer, keywords: dict[str, Any]) -> Call:
    """Lay the keywords of `solve` over the solver's `config`, what it keeps beside that, and its options."""
    keywords = dict(keywords)
    report_timing = keywords.pop("report_timing", False)
    passed_on: dict[str, Any] = {}
    for name in ("options", "options_string", "solver_options"):
        passed_on |= as_mapping(keywords.pop(name, None))
    inner = layer_of(passed_on)
    outer = layer_of_keywords(keywords)
    for name in inner.keys() & outer.keys():
        _check_agreement(name, inner[name], outer[name])
    given = standing | layer_of(as_mapping(config.solver_options)) | inner | outer
    options = DiseconomySolver.CONFIG().update_from(config.given(), own_values(given))
    _follow_output_levels(options, given)
    select = given["select"].value if "select" in given else 0
    if select >= options.solutions:
        raise OptionError(f"select={select} counts from 0, so it needs solutions={select + 1} or more.")
    return Call(options, _logfile_in(given), select, report_timing)


def layer_of_keywords(keywords: Mapping[str, Any]) -> Layer:
    """The options among the keywords of `SolverFactory` or `solve`."""
    effective = {name: value for name, value in keywords.items() if name not in WITHOUT_EFFECT}
    if effective.pop("warmstart_file", None) is not None:
        logger.warning("The warmstart_file is not read. warmstart=True starts from the variables' values.")
    writer = keywords.get("io_options")
    if isinstance(writer, Mapping) and "symbolic_solver_labels" in writer:
        effective.setdefault("symbolic_solver_labels", writer["symbolic_solver_labels"])
    return layer_of(effective)


def layer_of(options: Mapping[str, Any]) -> Layer:
    """Check each name and value. None stands for the default, but only under our own name."""
    _refuse_unknown(options)
    layer: Layer = {}
    trial = DiseconomySolver.CONFIG()
    for spelling, value in options.items():
        name = _our_name(spelling)
        if value is None:
            if spelling in trial:
                layer.setdefault(name, Given(spelling, None))
            continue
        given = Given(spelling, _checked(trial, name, spelling, value))
        if name in layer:
            _check_agreement(name, layer[name], given)
        layer[name] = given
    return layer


def own_values(layer: Layer) -> dict[str, Any]:
    """The part of a layer that `DiseconomySolver` takes."""
    return {name: given.value for name, given in layer.items() if name not in _EXTRAS}


def extras_of(layer: Layer) -> Layer:
    """The rest of it."""
    return {name: given for name, given in layer.items() if name in _EXTRAS}


def _our_name(spelling: str) -> str:
    if spelling in DiseconomySolver.CONFIG:
        return spelling.replace(" ", "_")
    return OUR_NAMES.get(folded(spelling), folded(spelling))


def _refuse_unknown(options: Mapping[str, Any]) -> None:
    """All at once, since a script may set many of another solver's."""
    known = {*OUR_NAMES, *_EXTRAS}
    unknown = [each for each in options if each not in DiseconomySolver.CONFIG and folded(each) not in known]
    if unknown:
        complaints = " ".join(f"Unknown option {each!r}.{_hint(each)}" for each in unknown)
        raise OptionError(
            f"{complaints} Other solvers' tuning options have no meaning here: remove those. "
            f"The options are: {', '.join(DiseconomySolver.CONFIG)}, logfile, select."
        )


def _hint(spelling: str) -> str:
    if spelling in WITHOUT_EFFECT:
        return " It is taken as a keyword of solve(), without effect."
    if "callback" in folded(spelling):
        return " To watch or stop a run, use 'on_solution'."
    # There are so many foreign names that a loose match would mostly be chance.
    foreign = [*OUR_NAMES, *_EXTRAS, *WITHOUT_EFFECT]
    near = difflib.get_close_matches(folded(spelling), foreign, 1, cutoff=0.8)
    near = near or difflib.get_close_matches(folded(spelling), list(DiseconomySolver.CONFIG), 1, cutoff=0.75)
    return f" Did you mean {OUR_NAMES.get(near[0], near[0])!r}?" if near else ""


def _checked(trial: Options, name: str, spelling: str, value: Any) -> Any:
    """The value as its option reads it, so that "10" and 10.0 agree."""
    try:
        if name in _EXTRAS:
            return _EXTRAS[name](value)
        trial[name] = value
        return trial[name]
    except OptionError as error:
        if name in _EXTRAS:
            raise OptionError(f"Bad value for the option {spelling!r}. {error}") from None
        if spelling != name:
            raise OptionError(f"{error} It was given as {spelling!r}.") from None
        raise


def _check_agreement(name: str, first: Given, second: Given) -> None:
    """Between our own names, the later wins."""
    is_foreign = bool({first.spelling, second.spelling} - {name, *ALIASES})
    if is_foreign and first.value is not None and second.value is not None and first.value != second.value:
        raise OptionError(
            f"{first.spelling}={first.value!r} and {second.spelling}={second.value!r} both set the option "
            f"{name!r}. Give only one of them."
        )


def _follow_output_levels(options: Options, given: Layer) -> None:
    """As with other solvers, a level of 0 silences even `tee=True`."""
    levels = [given[name].value for name in OUTPUT_LEVELS if name in given]
    if not all(levels):
        options.tee = False
    elif levels and "tee" not in given:
        options.tee = options.tee or True


def _logfile_in(given: Layer) -> Logfile:
    if "logfile" not in given:
        return Logfile()
    spelling, path = given["logfile"]
    # Pyomo's own keyword replaces the file, but Gurobi's option gathers run after run.
    return Logfile(path, appending=spelling != "logfile")
