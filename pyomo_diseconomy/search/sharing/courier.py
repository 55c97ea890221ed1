"""Every call to a user's executor, made on a thread of its own, since any of them can fail or hang."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import suppress
from queue import SimpleQueue
from typing import Any


class RefusedError(Exception):
    """The executor did not take a task."""


class Courier:
    """Its methods return at once, with futures of our own. The thread does not keep the program alive."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._calls: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="diseconomy courier", daemon=True)

    def start(self) -> None:
        self._thread.start()

    @property
    def disconnected(self) -> bool:
        """Dask's client takes tasks while it looks for a lost scheduler, and fails them only much later."""
        return getattr(_dask_client(self._executor), "status", None) in ("connecting", "closing", "closed")

    def count_workers(self) -> Future[int]:
        count: Future[int] = Future()
        self._calls.put(lambda: count.set_result(_workers(self._executor)))
        return count

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Cancelling the future withdraws the task, unless a worker has begun it."""
        ours: Future[Any] = Future()
        self._calls.put(lambda: self._hand_over(ours, function, arguments))
        return ours

    def catch_up(self, seconds: float) -> None:
        """Wait at most this long for the calls so far to be made."""
        reached = threading.Event()
        self._calls.put(reached.set)
        reached.wait(seconds)

    def dismiss(self, seconds: float) -> None:
        """Let the thread end after the calls so far, and wait at most this long for that."""
        self._calls.put(None)
        if self._thread.is_alive():
            self._thread.join(seconds)

    def _serve(self) -> None:
        while (call := self._calls.get()) is not None:
            # What remains to fail is a withdrawal, or an answer to a future that was cancelled meanwhile.
            with suppress(Exception):
                call()

    def _hand_over(self, ours: Future[Any], function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        if ours.cancelled():
            return
        try:
            theirs = self._executor.submit(function, *arguments)
            theirs.add_done_callback(lambda _: _pass_on(theirs, ours))
        except Exception as error:
            ours.set_exception(RefusedError(f"{error!r:.200}"))
            return
        ours.add_done_callback(lambda _: self._calls.put(theirs.cancel) if ours.cancelled() else None)
        if ours.cancelled():
            # We may have been dismissed while the executor kept us.
            theirs.cancel()


def _pass_on(theirs: Future[Any], ours: Future[Any]) -> None:
    try:
        answer = theirs.result()
    except BaseException as error:
        with suppress(InvalidStateError):
            ours.set_exception(error)
    else:
        with suppress(InvalidStateError):
            ours.set_result(answer)


def _dask_client(executor: Executor) -> Any:
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "nthreads") else None


def _workers(executor: Executor) -> int:
    """`Executor` has no public size, so ask the standard pools and Dask's client in their own ways."""
    count = 0
    # If it is out of order, its first task will say so.
    with suppress(Exception):
        client = _dask_client(executor)
        count = int(vars(executor)["_max_workers"] if client is None else sum(client.nthreads().values()))
    return count or os.cpu_count() or 1
