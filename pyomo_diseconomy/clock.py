"""The time limit, and the wish to stop."""

import functools
import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

logger = logging.getLogger(__package__)

OVERTIME_SECONDS = 0.2


@functools.cache
def _announce_compiling() -> None:
    """Once per process."""
    logger.warning(
        "pyomo_diseconomy is compiling its kernels, which takes some seconds. They are cached for later runs."
    )


class Clock:
    """Seconds of work since it was made. It stands still while numba compiles."""

    def __init__(self, limit: float | None = None) -> None:
        self.limit = math.inf if limit is None else limit
        self.stopped = False
        self._origin = time.perf_counter()
        self._compiling = 0
        self._paused_at = 0.0
        self._lock = threading.Lock()

    @property
    def limited(self) -> bool:
        """Without a limit, no decision may depend on the time, so that one seed gives one answer."""
        return self.limit < math.inf

    def elapsed(self) -> float:
        with self._lock:
            return (self._paused_at if self._compiling else time.perf_counter()) - self._origin

    def remaining(self) -> float:
        return 0.0 if self.stopped else max(self.limit - self.elapsed(), 0.0)

    def expired(self) -> bool:
        return self.remaining() == 0

    def share(self, fraction: float) -> float:
        """The moment at which this fraction of the remaining time will have passed."""
        return self.elapsed() + fraction * self.remaining()

    def after(self, seconds: float) -> float:
        """The moment that many seconds from now; without a limit, never."""
        return self.elapsed() + seconds if self.limited else math.inf

    def passed(self, moment: float) -> bool:
        return self.expired() or self.elapsed() >= moment

    def overtime(self) -> "Clock":
        """This clock, or near its end a new one with a moment on it, for a last step that a result needs."""
        return self if self.remaining() > OVERTIME_SECONDS else Clock(OVERTIME_SECONDS)

    @contextmanager
    def excusing_compilation(self) -> Iterator[None]:
        from numba.core import event

        clock = self

        class Pause(event.Listener):
            def on_start(self, details: Any) -> None:
                clock._pause()

            def on_end(self, details: Any) -> None:
                clock._resume()

        with event.install_listener("numba:compile", Pause()):
            yield

    def _pause(self) -> None:
        with self._lock:
            if not self._compiling:
                self._paused_at = time.perf_counter()
            self._compiling += 1
        _announce_compiling()

    def _resume(self) -> None:
        with self._lock:
            self._compiling -= 1
            if not self._compiling:
                self._origin += time.perf_counter() - self._paused_at
