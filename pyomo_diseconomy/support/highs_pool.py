"""HiGHS's pool of threads, for the runs that we make in the caller's own thread.

A thread's first run fixes the size of its pool, and HiGHS then refuses runs that ask for another size. So the
caller's runs would break ours, and ours theirs. A pool that was dropped is made anew by the next run.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_here = threading.local()


def claim_pool() -> None:
    """Call it before HiGHS runs in this thread."""
    if not getattr(_here, "is_ours", False):
        _drop_pool()
        _here.is_ours = True


@contextmanager
def pool_given_back() -> Iterator[None]:
    try:
        yield
    finally:
        if getattr(_here, "is_ours", False):
            _drop_pool()
            _here.is_ours = False


def _drop_pool() -> None:
    import highspy

    highspy.Highs.resetGlobalScheduler(True)
