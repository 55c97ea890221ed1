"""How our objects are pickled: as a kind, a version and plain fields, behind the one name `restore`.

Pickles spell that name out, so it can never move. Every class can; see `homes.py`.

Offers: the base classes `Stored`, `Shared` and `ByKind`, `pickle_by_kind`, `call` and `version1.install`.
Start at this file, and read docs/compatibility.md before changing a stored class.
"""

import copyreg
from typing import Any

from pyomo_diseconomy.errors import DiseconomyError
from pyomo_diseconomy.storage.homes import HOMES, home_of, kind_of

VERSION = 2
Fields = dict[str, Any]


def restore(kind: str, version: int, arguments: Fields | None = None) -> Any:
    """The kind's home called with the arguments, or else a blank instance whose state follows."""
    if version > VERSION or kind not in HOMES:
        raise DiseconomyError(
            f"This pickle is from a later release of pyomo_diseconomy: it holds a {kind!r} in format "
            f"{version}, and this release reads formats up to {VERSION}. Upgrade the package to open it."
        )
    home = home_of(kind)
    return home.__new__(home) if arguments is None else home(**arguments)


def call(kind: str, **arguments: Any) -> tuple[Any, ...]:
    """A result for `__reduce__`. Nothing in the arguments may lead back to the object."""
    return restore, (kind, VERSION, arguments)


def pickle_by_kind(named_tuple: Any, kind: str) -> None:
    """For a NamedTuple, which can have no base class. The fields that it gains later need defaults."""
    copyreg.pickle(named_tuple, lambda value: call(kind, **value._asdict()))


class ByKind:
    """Pickles under its kind in `HOMES`, with the state that `__getstate__` gives.

    The instance exists before its state does, so the state may lead back to it through the model.
    """

    __slots__ = ()

    def __reduce__(self: Any) -> tuple[Any, ...]:
        kind = kind_of(type(self))
        if kind is None:
            # Somebody else's subclass goes by its own name.
            return copyreg.__newobj__, (type(self),), self.__getstate__()  # type: ignore[attr-defined]
        return restore, (kind, VERSION), self.__getstate__()


class Stored(ByKind):
    """Its state is the version and a dict of fields, which are its attributes unless it says otherwise.

    Components among the fields may still be blank when they arrive. Keep them, but do not look inside.
    """

    def _fields(self) -> Fields:
        return dict(vars(self))

    def _take_fields(self, fields: Fields) -> None:
        vars(self).update(fields)

    def _from_version_1(self, fields: Fields) -> Fields:
        """Today's fields from the attributes that the class had in version 1."""
        return fields

    def __getstate__(self) -> Fields:
        return {"version": VERSION, **self._fields()}

    def __setstate__(self, state: Fields) -> None:
        fields = dict(state)
        version = fields.pop("version", 1)
        self._take_fields(self._from_version_1(fields) if version == 1 else fields)


class Shared(Stored):
    """Holds no component, and nothing that a clone would change, so clones share it."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self
