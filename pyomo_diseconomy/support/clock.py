"""The time limit, and the wish to stop."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

# How far past the limit the last step of a result may run.
OVERTIME_SECONDS = 0.2


class WorkTime:
    """The process's time, less what went into compiling our kernels.

    numba compiles on one thread at a time, so only one writes here, and readers need no lock.
    """

    def __init__(self) -> None:
        # The seconds that were left out, and the time at which it stands still, if it does.
        self._state: tuple[float, float | None] = (0.0, None)

    def now(self) -> float:
        left_out, standing_at = self._state
        return time.perf_counter() - left_out if standing_at is None else standing_at

    @contextmanager
    def paused(self) -> Iterator[None]:
        left_out, standing_at = self._state
        try:
            self._state = (left_out, self.now())
            yield
        finally:
            # One kernel may compile within another.
            if standing_at is None:
                self._state = (time.perf_counter() - self.now(), None)


WORK_TIME = WorkTime()


class Clock:
    """Seconds of work since it was made, against a `limit`. Any thread may set `stopped` to end the work."""

    def __init__(self, limit: float | None = None) -> None:
        self.limit = math.inf if limit is None else limit
        self.stopped = False
        # Whether it follows `WORK_TIME`, and what its source read at the start. Threads read them as one.
        self._source = (False, time.perf_counter())

    @property
    def limited(self) -> bool:
        """Without a limit, no decision may depend on the time, so that one seed gives one answer."""
        return self.limit < math.inf

    def elapsed(self) -> float:
        excusing, origin = self._source
        return _now(excusing) - origin

    def remaining(self) -> float:
        """The seconds left: infinite without a limit, and 0 once stopped."""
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
        """Whether that moment has come, or the time is up."""
        return self.expired() or self.elapsed() >= moment

    def overtime(self) -> "Clock":
        """This clock, or near its end a new one with a moment on it, for a last step that a result needs."""
        return self if self.remaining() > OVERTIME_SECONDS else Clock(OVERTIME_SECONDS)

    @contextmanager
    def excusing_compilation(self) -> Iterator[None]:
        """In here it stands still while our kernels compile. Other people's compiling is charged."""
        before = self._source[0]
        self._follow(excusing=True)
        try:
            yield
        finally:
            self._follow(before)

    def _follow(self, excusing: bool) -> None:
        elapsed = self.elapsed()
        self._source = (excusing, _now(excusing) - elapsed)


def _now(excusing: bool) -> float:
    return WORK_TIME.now() if excusing else time.perf_counter()
