"""The legacy `logfile`, which receives the table of progress."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, TextIO

from pyomo_diseconomy.errors import OptionError
from pyomo_diseconomy.plugins.option_domains import Domain

PATH = Domain("the path of a file", lambda path: os.fsdecode(path or ""))


class Logfile(NamedTuple):
    """An empty path stands for no file."""

    path: str = ""
    appending: bool = False

    @contextmanager
    def opened(self) -> Iterator[list[TextIO]]:
        """The streams to write to: one, or none."""
        if not self.path:
            yield []
            return
        with self._open() as stream:
            yield [stream]

    def _open(self) -> TextIO:
        try:
            return open(self.path, "a" if self.appending else "w", encoding="utf-8")
        except (OSError, ValueError) as error:
            raise OptionError(f"Bad value for the option 'logfile'. It cannot be written: {error}") from None
