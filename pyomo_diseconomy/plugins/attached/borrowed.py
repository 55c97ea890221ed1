"""A user's callback, stream or executor, kept on a model without hindering `clone` and pickle."""

import pickle
import uuid
from contextlib import suppress
from inspect import isfunction
from typing import Any
from weakref import WeakValueDictionary

from pyomo_diseconomy.storage import call

_IN_THIS_PROCESS: "WeakValueDictionary[str, Borrowed]" = WeakValueDictionary()


class Borrowed:
    """Clones share the value. A pickle holds only the ways to find it again.

    Those are the living original, in the same process, and the import path of a plain function.
    """

    def __init__(self, value: Any, name: str = "", key: str = "", path: bytes = b"") -> None:
        self.name = name
        self._value = value
        self._key = key or uuid.uuid4().hex
        self._path = path
        if isfunction(value):
            with suppress(pickle.PicklingError, AttributeError):
                self._path = pickle.dumps(value)
        _IN_THIS_PROCESS[self._key] = self

    @property
    def value(self) -> Any:
        """None where it cannot be found."""
        if self._value is None and self._path:
            with suppress(ImportError, AttributeError):
                self._value = pickle.loads(self._path)
        return self._value

    def __deepcopy__(self, memo: dict[int, Any]) -> "Borrowed":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return call("borrowed", name=self.name, key=self._key, path=self._path)


def _recall(name: str, key: str, path: bytes) -> Borrowed:
    return _IN_THIS_PROCESS.get(key) or Borrowed(None, name, key, path)
