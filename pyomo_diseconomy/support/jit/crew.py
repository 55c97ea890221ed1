"""Compile kernels on several cores. numba compiles on one thread at a time, so that takes processes.

Each process claims a kernel by making a file, compiles it into the cache, and marks it as done. Nothing rests
on the others: whatever they fail to deliver is compiled here when it is called.
"""

import atexit
import json
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numba

from pyomo_diseconomy.support.jit.signatures import signatures_of

logger = logging.getLogger(__name__)

POLL_SECONDS = 0.02
# No kernel takes this long, so a process that does is given up.
PATIENCE_SECONDS = 180

# The package's own `__init__` would load Pyomo, which no kernel needs.
_PROGRAM = """
import json, sys, types
sys.path[:], places, folder, names = json.loads(sys.argv[1])
sys.modules["pyomo_diseconomy"] = types.ModuleType("pyomo_diseconomy")
sys.modules["pyomo_diseconomy"].__path__ = places
from pyomo_diseconomy.support.jit.crew import assist
assist(folder, names)
"""


class Crew:
    """Up to `size` other processes, which go through the kernels in their order and then end."""

    def __init__(self, kernels: Sequence[Any], size: int) -> None:
        self._owner = os.getpid()
        self._processes: list[subprocess.Popen[bytes]] = []
        self._folder = ""
        self._ours: set[str] = set()
        atexit.register(self.dismiss)
        # A program that embeds Python would start itself anew.
        if size > 0 and Path(sys.executable or "").name.lower().startswith("python"):
            try:
                self._start(list(map(_name_of, kernels)), size)
            except (OSError, RuntimeError) as error:
                logger.debug("No process could be started for compiling: %r", error)

    def _start(self, names: list[str], size: int) -> None:
        self._folder = tempfile.mkdtemp(prefix="pyomo_diseconomy-")
        places = list(sys.modules["pyomo_diseconomy"].__path__)
        task = json.dumps([list(map(str, sys.path)), places, self._folder, names])
        environment = os.environ | {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR}
        silent = subprocess.DEVNULL
        for _ in range(size):
            command = [sys.executable, "-c", _PROGRAM, task]
            self._processes.append(
                subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent, env=environment)
            )

    @property
    def is_working(self) -> bool:
        """Never in a fork of the process that it works for."""
        return os.getpid() == self._owner and any(process.poll() is None for process in self._processes)

    def claim(self, kernel: Any) -> bool:
        """Whether it falls to this process."""
        name = _name_of(kernel)
        if not self.is_working or name in self._ours or _claim(self._folder, name):
            self._ours.add(name)
        return name in self._ours

    def has_in_hand(self, kernel: Any) -> bool:
        return not self.claim(kernel) and not Path(self._folder, f"{_name_of(kernel)}.done").exists()

    def wait_for(self, kernel: Any) -> None:
        give_up = time.monotonic() + PATIENCE_SECONDS
        while self.has_in_hand(kernel) and time.monotonic() < give_up:
            time.sleep(POLL_SECONDS)

    def dismiss(self) -> None:
        """A file in the cache is written whole or not at all, so they can be killed at any moment."""
        atexit.unregister(self.dismiss)
        if os.getpid() == self._owner:
            for process in self._processes:
                process.kill()
                process.wait()
            shutil.rmtree(self._folder, ignore_errors=True)


def compile_here(kernel: Any) -> None:
    """In each of its signatures, unless the cache has it."""
    for signature in signatures_of(kernel):
        kernel.compile(signature)


def assist(folder: str, names: list[str]) -> None:
    """The work of one of the other processes."""
    for name in names:
        if _claim(folder, name):
            try:
                module, _, function = name.rpartition(".")
                compile_here(getattr(import_module(module), function))
            finally:
                Path(folder, f"{name}.done").touch()


def _name_of(kernel: Any) -> str:
    return f"{kernel.__module__}.{kernel.__name__}"


def _claim(folder: str, name: str) -> bool:
    try:
        Path(folder, name).touch(exist_ok=False)
    except OSError:
        return False
    return True
