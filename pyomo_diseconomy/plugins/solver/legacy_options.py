"""`solver.options` on the legacy interface."""

from collections.abc import Mapping, MutableMapping
from typing import Any

from pyomo.common.config import ConfigDict

from pyomo_diseconomy.plugins.options import as_mapping


class LegacyOptions(ConfigDict, MutableMapping[str, Any]):
    """A `ConfigDict` with the methods of the dict that older solvers have here. `solve` checks the names."""

    __slots__ = ()

    def get(self, name: str, default: Any = None) -> Any:
        # A ConfigDict would give the ConfigValue that holds the value.
        return Mapping.get(self, name, default)

    def setdefault(self, name: str, default: Any = None) -> Any:
        return MutableMapping.setdefault(self, name, default)

    def update(self, options: Any = (), /, **named: Any) -> None:
        if isinstance(options, str):
            self.set_value(options)
        else:
            MutableMapping.update(self, options or ())
        MutableMapping.update(self, named)

    def copy(self) -> dict[str, Any]:
        return as_mapping(self)

    def set_value(self, value: Any) -> Any:
        # A ConfigDict refuses every mapping but a plain dict, even another solver's options.
        return super().set_value(as_mapping(value) if isinstance(value, Mapping) else value)
