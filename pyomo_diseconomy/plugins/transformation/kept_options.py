"""The transformation's options, kept on the model until the hook needs them."""

import logging
from typing import Any

from pyomo_diseconomy.errors import OptionError
from pyomo_diseconomy.plugins.attached.borrowed import Borrowed
from pyomo_diseconomy.plugins.options import SHARED, Options
from pyomo_diseconomy.registry import PRICINGS, ROUNDINGS

logger = logging.getLogger(__name__)

# Options whose values a pickle may lose, and what a warning calls them.
_DISPENSABLE = {"executor": "an executor", "on_solution": "a callback"}


def hook_searches(options: Options) -> bool:
    """Whether the hook searches as the solver does, in place of its bounded work."""
    has_gap = options.rel_gap is not None or options.abs_gap is not None
    return options.polish and (has_gap or options.warmstart or options.executor is not None)


def options_to_keep(options: Options, time_limit: float | None) -> dict[str, Any]:
    """The options in a form that clones and pickles, with the hook's own time limit."""
    kept = {name: options[name] for name in SHARED} | {"time_limit": time_limit}
    for name, registry in (("pricing", PRICINGS), ("rounding", ROUNDINGS)):
        if callable(options[name]):
            kept[name] = Borrowed(options[name], registry.resolve(options[name])[0])
    if not isinstance(options.tee, bool):
        kept["tee"] = Borrowed(options.tee)
    for name in _DISPENSABLE:
        if options[name] is not None:
            kept[name] = Borrowed(options[name])
    return kept


def recalled_options(stored: dict[str, Any], overrides: dict[str, Any]) -> Options:
    """The way back from `options_to_keep`. Earlier releases kept fewer; the others get their defaults.

    Only a rounding must be found again. The hook does without any other object that is lost.
    """
    kept = {name: value for name, value in stored.items() if name not in overrides}
    pricing = kept.pop("pricing", "auto")
    if isinstance(tee := kept.get("tee"), Borrowed):
        outlets = tee.value if isinstance(tee.value, list) else [tee.value or False]
        kept["tee"] = [outlet for outlet in outlets if not getattr(outlet, "closed", False)]
    if "rounding" in kept:
        kept["rounding"] = _recalled_rounding(kept["rounding"])
    for name, what in _DISPENSABLE.items():
        if isinstance(borrowed := kept.get(name), Borrowed):
            kept[name] = borrowed.value
            if borrowed.value is None:
                logger.warning(
                    "The model was transformed with %s, which a pickle does not hold, so the hook goes "
                    "on without it. To use one, call round_solution(model, %s=...).",
                    what,
                    name,
                )
    options = Options.declaring(SHARED).update_from(kept, overrides)
    if hook_searches(options) and "pricing" not in overrides:
        options.pricing = _recalled_pricing(pricing)
    return options


def _recalled_pricing(pricing: Borrowed | str) -> Any:
    """The callback itself, or else a name under which this process has it, or else our own."""
    if isinstance(pricing, str):
        return pricing if pricing in PRICINGS.names else "auto"
    return _recalled_pricing(pricing.name) if pricing.value is None else pricing.value


def _recalled_rounding(rounding: Borrowed | str) -> Any:
    """The callback itself, or else a name under which this process has it."""
    if isinstance(rounding, str):
        name = rounding
        known = rounding in ROUNDINGS.names
    elif rounding.value is not None:
        return rounding.value
    else:
        name = rounding.name
        known = name in ROUNDINGS.names and name not in ROUNDINGS.built_in
    if not known:
        raise OptionError(
            f"The model was transformed with the rounding {name!r}, which this process does not have. "
            "Register it under that name, or call round_solution(model, rounding=...) with it or another."
        )
    return name
