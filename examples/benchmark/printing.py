"""Markdown tables, printed a row at a time, and the machine that they were measured on."""

import os
import platform
import re
from importlib.metadata import distributions
from pathlib import Path

PACKAGES = ("pyomo_diseconomy", "pyomo", "numba", "highspy", "pyscipopt", "ortools")


def print_head(*titles: str) -> None:
    print_row(*titles)
    print("|---|" + "--:|" * (len(titles) - 1))


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def hardware() -> str:
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    installed = {package.name.lower(): package.version for package in distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in PACKAGES if name in installed)
    return (
        f"Hardware: {named[1] if named else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB. "
        f"{platform.system()}, Python {platform.python_version()}, {versions}."
    )
