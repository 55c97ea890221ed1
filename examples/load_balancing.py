"""Put jobs on unrelated machines so that the 3-norm of the loads is least, with a row of our own."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_diseconomy as dis

rng = np.random.default_rng(0)
times = pd.DataFrame(
    rng.integers(5, 60, (24, 4)).astype(float),
    index=[f"job {number}" for number in range(24)],
    columns=["lathe", "mill", "press", "saw"],
)
times.loc["job 0", ["lathe", "mill"]] = np.nan  # these two cannot run it

m = dis.applications.load_balancing(times, q=3)
m.apart = pyo.Constraint(m.machines, rule=lambda m, i: m.assign["job 1", i] + m.assign["job 2", i] <= 1)
pyo.SolverFactory("diseconomy").solve(m, time_limit=10, rel_gap=1e-3)

print(dis.report(m))
print(dis.applications.solution(m).groupby("machine")["time"].agg(jobs="count", load="sum"))
