"""Names for users' callbacks. `import pyomo_diseconomy` loads this file, so it imports nothing heavy."""

from collections.abc import Callable
from typing import Any, TypeVar

from pyomo_diseconomy.errors import OptionError

Callback = Callable[..., Any]
Function = TypeVar("Function", bound=Callback)


class Registry:
    """The names that one option accepts: the built-in ones, and those that users register."""

    def __init__(self, kind: str, built_in: tuple[str, ...]) -> None:
        self.kind = kind
        self.built_in = built_in
        self._callbacks: dict[str, Callback] = {}

    @property
    def names(self) -> list[str]:
        """The built-in names, then the registered ones."""
        return [*self.built_in, *self._callbacks]

    def register(self, name: str) -> Callable[[Function], Function]:
        """A decorator that files a function under `name`, in place of any earlier one."""
        if not isinstance(name, str) or not name.strip():
            raise OptionError(
                f'register_{self.kind} needs a name, as in @register_{self.kind}("mine"); got {name!r}.'
            )
        if name in self.built_in:
            raise OptionError(f"{name!r} is a built-in {self.kind}; register yours under another name.")

        def keep(function: Function) -> Function:
            if not callable(function):
                raise OptionError(f"The {self.kind} {name!r} must be callable; got {function!r}.")
            self._callbacks[name] = function
            return function

        return keep

    def resolve(self, choice: str | Callback) -> tuple[str, Callback | None]:
        """The name to report for a choice, and its callback, which is None for a built-in name."""
        if callable(choice):
            # A copy, as another thread may be registering.
            registered = (name for name, callback in self._callbacks.copy().items() if callback is choice)
            return next(registered, getattr(choice, "__name__", type(choice).__name__)), choice
        if not isinstance(choice, str) or choice not in self.names:
            raise OptionError(
                f"Unknown {self.kind} {choice!r}. Give a callable, or one of: {', '.join(self.names)}."
            )
        return choice, self._callbacks.get(choice)


ROUNDINGS = Registry(
    "rounding", ("auto", "independent", "paths", "dependent", "pipage", "swap", "derandomized", "mip")
)
PRICINGS = Registry("pricing", ("auto", "pareto"))


def register_rounding(name: str) -> Callable[[Function], Function]:
    """Make a function available as `rounding=name`.

    Parameters
    ----------
    name
        Any name but a built-in one. Registering a name again replaces its function.

    Returns
    -------
    Callable
        A decorator for `round_(point, rng)`, which returns 0 or 1 for each of `point.variables`.
    """
    return ROUNDINGS.register(name)


def register_pricing(name: str) -> Callable[[Function], Function]:
    """Make a function available as `pricing=name`, with names as in `register_rounding`.

    The function takes one term's `PricingProblem` and returns a `PricingResult`.
    """
    return PRICINGS.register(name)
