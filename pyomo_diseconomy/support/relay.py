"""Do work on other threads, and have the calls that it passes back made in this one."""

import contextvars
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue

# How often the serving thread wakes up. On Windows it would otherwise not hear Ctrl-C.
POLL_SECONDS = 0.1


class Relay:
    """Windows, database connections and HiGHS's pool belong to the thread that made them."""

    def __init__(self) -> None:
        self._calls: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self._changed = threading.Condition()
        self._asked = 0
        self._answered = 0
        self._is_open = True

    def call(self, function: Callable[[], object]) -> None:
        """From the work: wait until the serving thread has made the call, or has ceased to make any."""
        with self._changed:
            self._asked += 1
            ticket = self._asked
            self._calls.put(function)
            self._changed.wait_for(lambda: self._answered >= ticket or not self._is_open)

    def serve(self, work: Callable[[], object], stop: Callable[[], object]) -> None:
        """Until the work is done, and raise what it raised.

        Ctrl-C, or an error in this thread, calls `stop`. After Ctrl-C the work ends as usual.
        """
        failures: list[BaseException] = []
        done = threading.Event()

        def work_aside() -> None:
            try:
                work()
            except BaseException as error:
                failures.append(error)
            finally:
                done.set()
                self._calls.put(lambda: None)

        # A second Ctrl-C leaves it behind, and it must not keep the program from ending then.
        worker = threading.Thread(target=contextvars.copy_context().run, args=(work_aside,), daemon=True)
        with suppress(KeyboardInterrupt):
            try:
                worker.start()
                while not done.is_set():
                    self._answer()
            finally:
                if not done.is_set():
                    stop()
                self._close()
        if worker.ident is not None:
            worker.join()
        if failures:
            raise failures[0]

    def _answer(self) -> None:
        try:
            function = self._calls.get(timeout=POLL_SECONDS)
        except Empty:
            return
        function()
        with self._changed:
            self._answered += 1
            self._changed.notify_all()

    def _close(self) -> None:
        with self._changed:
            self._is_open = False
            self._changed.notify_all()
