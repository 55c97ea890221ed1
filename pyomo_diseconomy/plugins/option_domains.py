"""The values that options take. Each parser also reads a string, as the command line gives it."""

import logging
import math
from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

from pyomo.common.config import Bool
from pyomo.common.log import LogStream

from pyomo_diseconomy.errors import OptionError
from pyomo_diseconomy.registry import Registry


class Domain(NamedTuple):
    """`parse` raises a ValueError or a TypeError on anything but what is `wanted`."""

    wanted: str
    parse: Callable[[Any], Any]

    def __call__(self, value: Any) -> Any:
        try:
            return self.parse(value)
        except OptionError:
            raise
        except (ValueError, TypeError, OverflowError):
            raise OptionError(f"It must be {self.wanted}, not {value!r:.60}.") from None

    def domain_name(self) -> str:
        """What Pyomo prints in the documentation of a `CONFIG`."""
        return self.wanted


def _require(holds: bool) -> None:
    if not holds:
        raise ValueError


def _amount(value: Any) -> float:
    _require(not isinstance(value, bool) and float(value) >= 0)
    return float(value)


def _gap(value: Any) -> float:
    _require(_amount(value) < math.inf)
    return float(value)


def _tolerance(value: Any) -> float:
    _require(_amount(value) <= 1)
    return float(value)


def _count(value: Any) -> int:
    _require(_amount(value).is_integer())
    # A float would lose the last digits of a large seed.
    is_exact = isinstance(value, Integral) or (isinstance(value, str) and value.isdigit())
    return int(value if is_exact else float(value))


def _positive_count(value: Any) -> int:
    _require(_count(value) > 0)
    return _count(value)


def _flag(value: Any) -> bool:
    return Bool(value.item() if hasattr(value, "item") else value)


def _outlets(value: Any) -> Any:
    if isinstance(value, list | tuple):
        _require(not any(isinstance(outlet, list | tuple) for outlet in value))
        return [_outlets(outlet) for outlet in value]
    if isinstance(value, logging.Logger):
        return LogStream(logging.INFO, value)
    return value if hasattr(value, "write") and hasattr(value, "flush") else _flag(value)


def _executor(value: Any) -> Any:
    # Dask's client has `submit` too, but its futures are not the standard ones.
    executor = value.get_executor() if hasattr(value, "get_executor") else value
    _require(hasattr(executor, "submit") and not isinstance(executor, type))
    return executor


def _callback(value: Any) -> Any:
    _require(callable(value))
    return value


def choice_in(registry: Registry) -> Domain:
    def parse(choice: Any) -> Any:
        registry.resolve(choice)  # raises, listing the names
        return choice

    return Domain("a name or a callable", parse)


FLAG = Domain("True or False", _flag)
AMOUNT = Domain("a number, at least 0", _amount)
GAP = Domain("a finite number, at least 0", _gap)
TOLERANCE = Domain("a number from 0 to 1", _tolerance)
COUNT = Domain("a whole number, at least 0", _count)
POSITIVE_COUNT = Domain("a whole number, at least 1", _positive_count)
OUTLETS = Domain("True, False, a text stream, a logger, or a list of those", _outlets)
CALLBACK = Domain("a function of one argument", _callback)
EXECUTOR = Domain("a concurrent.futures.Executor", _executor)
