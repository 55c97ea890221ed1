"""Schedule jobs on unrelated machines at a cost of weight * completion**2, and draw a Gantt chart."""

import argparse

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_diseconomy as dis

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--jobs", type=int, default=20)
parser.add_argument("--picture", metavar="FILE", help="draw the Gantt chart")
args = parser.parse_args()

rng = np.random.default_rng(0)
times = pd.DataFrame(rng.integers(4, 25, (args.jobs, 4)), columns=["lathe", "mill", "press", "saw"])
weights = rng.integers(1, 6, args.jobs)

m = dis.applications.completion_time_scheduling(times, weights, q=2)
pyo.SolverFactory("diseconomy").solve(m, time_limit=10, rel_gap=1e-3)

schedule = dis.applications.solution(m)
print(dis.report(m))
print(schedule.sort_values(["machine", "start"]))
if args.picture:
    dis.plots.gantt(schedule).figure.savefig(args.picture, dpi=80)
