"""How long a whole script with a tiny model takes, against the imports that it could not do without."""

import os
import subprocess
import sys
import tempfile
import time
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
REPEATS = 5


def seconds_of(script: str, cache: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
    return time.perf_counter() - start


def print_startup() -> None:
    with tempfile.TemporaryDirectory() as cache:
        imports = median(seconds_of(IMPORTS, cache) for _ in range(REPEATS))
        first = seconds_of(TINY_SOLVE, cache)
        later = median(seconds_of(TINY_SOLVE, cache) for _ in range(REPEATS))
    print_head("script", "seconds", "times the imports")
    for name, seconds in (f"`{IMPORTS}`", imports), ("first run, compiling", first), ("later runs", later):
        print_row(name, f"{seconds:.2f}", f"{seconds / imports:.1f}")
