"""The legacy `logfile`, which receives the table of progress."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, NamedTuple

from pyomo_diseconomy.plugins.option_domains import Domain

logger = logging.getLogger(__name__)

PATH = Domain("the path of a file", lambda path: os.fsdecode(path or ""))


class Logfile(NamedTuple):
    """An empty path stands for no file."""

    path: str = ""
    appending: bool = False

    @contextmanager
    def opened(self) -> Iterator[list[IO[str]]]:
        """The streams to write to: one, or none."""
        with ExitStack() as stack:
            streams: list[IO[str]] = []
            try:
                if self.path:
                    mode = "a" if self.appending else "w"
                    streams.append(stack.enter_context(open(self.path, mode, encoding="utf-8")))
            except (OSError, ValueError) as error:
                logger.warning("The logfile cannot be written, so the solve goes on without it: %s", error)
            yield streams
