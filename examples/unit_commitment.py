"""Switch generators on and off, and set their outputs, to meet each hour's demand at the least cost."""

import argparse
import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_diseconomy as dis

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--generators", type=int, default=6)
parser.add_argument("--hours", type=int, default=12)
args = parser.parse_args()

rng = np.random.default_rng(0)
generators, hours = range(args.generators), range(args.hours)
most = rng.integers(100, 400, args.generators)
least = most // 4
idling, starting = rng.uniform(300, 900, args.generators), rng.uniform(500, 2000, args.generators)
price, curvature = rng.uniform(15, 25, args.generators), rng.uniform(0.005, 0.03, args.generators)
demand = [round(most.sum() * (0.6 - 0.3 * math.cos(2 * math.pi * t / args.hours))) for t in hours]

m = pyo.ConcreteModel()
m.on = pyo.Var(generators, hours, domain=pyo.Binary)
m.start = pyo.Var(generators, hours, domain=pyo.Binary)
m.output = pyo.Var(generators, hours, domain=pyo.NonNegativeReals)
m.supply = pyo.Constraint(hours, rule=lambda m, t: sum(m.output[:, t]) == demand[t])
m.at_least = pyo.Constraint(generators, hours, rule=lambda m, g, t: m.output[g, t] >= least[g] * m.on[g, t])
m.at_most = pyo.Constraint(generators, hours, rule=lambda m, g, t: m.output[g, t] <= most[g] * m.on[g, t])
m.started = pyo.Constraint(
    generators, hours, rule=lambda m, g, t: m.start[g, t] >= m.on[g, t] - (m.on[g, t - 1] if t else 0)
)
fuel = sum(
    m.on[g, t] * (idling[g] + price[g] * output + curvature[g] * output**2)
    for (g, t), output in m.output.items()
)
m.cost = pyo.Objective(expr=fuel + sum(starting[g] * m.start[g, t] for g, t in m.start))
pyo.SolverFactory("diseconomy").solve(m, time_limit=10, rel_gap=1e-3)

print(dis.report(m))
outputs = pd.Series(m.output.extract_values()).rename_axis(["generator", "hour"])
print(outputs.unstack().round().astype(int))
