"""`python -m pyomo_diseconomy compile`: fill the kernels' cache, so that no later run compiles anything."""

import argparse
import pkgutil
import sys
import time
from importlib import import_module
from typing import Any

import pyomo_diseconomy
from pyomo_diseconomy.support.jit.ahead import largest_first
from pyomo_diseconomy.support.jit.crew import Crew, compile_here
from pyomo_diseconomy.support.jit.decorators import KERNELS
from pyomo_diseconomy.support.threads import thread_count


def all_kernels() -> list[Any]:
    """Importing a module enters its kernels."""
    package = pyomo_diseconomy.__name__
    for module in pkgutil.walk_packages(pyomo_diseconomy.__path__, f"{package}."):
        if not module.name.endswith("__main__"):
            import_module(module.name)
    return [kernel for kernel in KERNELS if kernel.__module__.startswith(f"{package}.")]


def compile_all(jobs: int) -> str:
    """Returns what to tell the user. Raises SystemExit if the cache does not hold them afterwards."""
    began = time.perf_counter()
    kernels = all_kernels()
    missing = largest_first(kernels)
    advice = "Set NUMBA_CACHE_DIR to a writable folder with room, here and wherever the package runs."
    if not all(kernel._cache.is_writable() for kernel in missing):
        raise SystemExit(f"There is no place in which to cache the kernels. {advice}")
    crew = Crew(missing, min(jobs, len(missing)) - 1)
    try:
        for kernel in filter(crew.claim, missing):
            compile_here(kernel)
        for kernel in missing:
            crew.wait_for(kernel)
    finally:
        crew.dismiss()
    for kernel in largest_first(missing):
        compile_here(kernel)
    if lost := largest_first(missing):
        raise SystemExit(f"{len(lost)} of the {len(kernels)} kernels could not be cached. {advice}")
    seconds = time.perf_counter() - began
    return (
        f"All {len(kernels)} kernels are in the cache. Compiling {len(missing)} of them took {seconds:.0f} s."
    )


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m pyomo_diseconomy")
    commands = parser.add_subparsers(dest="command", required=True)
    about = "Compile every kernel into the cache, so that no later run has to."
    command = commands.add_parser("compile", help=about, description=about)
    command.add_argument("--jobs", type=int, default=0, help="processes; by default one a core, up to 8")
    jobs = parser.parse_args(arguments).jobs
    if jobs < 0:
        command.error("--jobs must not be negative")
    print(compile_all(thread_count(jobs)))


if __name__ == "__main__":
    main(sys.argv[1:])
