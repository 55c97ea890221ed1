"""How long whole scripts take: with no kernel compiled yet, and afterwards."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from printing import print_head, print_row

IMPORTS = "import pyomo.environ, pandas, networkx, highspy"
TINY_SOLVE = """
import pyomo.environ as pyo
import pyomo_diseconomy as dis
m = dis.applications.load_balancing([[9, 6, 9], [2, 7, 2], [6, 4, 5], [6, 6, 5], [3, 3, 2]], q=2)
pyo.SolverFactory("diseconomy").solve(m)
assert dis.report(m).objective
"""
CAPACITATED_SOLVE = """
import numpy as np
import pyomo.environ as pyo
import pyomo_diseconomy as dis
rng = np.random.default_rng(0)
m = dis.applications.load_balancing(rng.integers(5, 50, (40, 8)), q=2)
m.fits = pyo.ConstraintList()
for i, uses in enumerate(rng.integers(5, 25, (8, 40)).tolist()):
    m.fits.add(sum(use * m.assign[j, i] for j, use in enumerate(uses)) <= sum(uses) // 10)
pyo.SolverFactory("diseconomy").solve(m)
assert dis.report(m).objective
"""
SCRIPTS = {
    f"`{IMPORTS}`": ["-c", IMPORTS],
    "A tiny model": ["-c", TINY_SOLVE],
    "40 jobs on 8 machines with capacities": ["-c", CAPACITATED_SOLVE],
    "`examples/routing.py`": [str(Path(__file__).parents[1] / "routing.py")],
    "`python -m pyomo_diseconomy compile`": ["-m", "pyomo_diseconomy", "compile"],
}
REPEATS = 3


def first_and_later(arguments: list[str]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as cache:
        return seconds_of(arguments, cache), seconds_of(arguments, cache)


def seconds_of(arguments: list[str], cache: str) -> float:
    start = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def print_startup() -> None:
    print_head("script", "first run s", "later runs s")
    for name, arguments in SCRIPTS.items():
        runs = [first_and_later(arguments) for _ in range(REPEATS)]
        print_row(name, *(f"{median(seconds):.1f}" for seconds in zip(*runs, strict=True)))
