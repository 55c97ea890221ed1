"""Finish all tasks by a deadline with the least energy, on cores whose power grows with their speed."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_diseconomy as dis

DEADLINE = 60

# A core that runs at the speed s draws the power `watts * s**exponent`.
cores = pd.DataFrame(
    {"watts": [4.0, 4.0, 1.0, 1.0], "exponent": [2.2, 2.2, 3.0, 3.0], "slowness": [1, 1, 2, 2]},
    index=["big 0", "big 1", "little 0", "little 1"],
)
work = np.random.default_rng(0).integers(2, 30, 16)
times = pd.DataFrame(np.outer(work, cores["slowness"]), columns=cores.index)

m = dis.applications.speed_scaling(times, cores["exponent"], DEADLINE, coefficient=cores["watts"])
pyo.SolverFactory("diseconomy").solve(m, time_limit=10, rel_gap=1e-3)

print(dis.report(m))
print((dis.applications.solution(m).groupby("machine")["time"].sum() / DEADLINE).rename("speed").round(2))
