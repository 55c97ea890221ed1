"""Place a few sensors to watch the most people: a sum of concave curves, maximised."""

import numpy as np
import pyomo.environ as pyo

import pyomo_diseconomy as dis

SENSORS, REACH = 6, 0.25
# The first sensor that sees a village counts in full, the second a third, and further ones nothing.
WORTH = [(0, 0), (1, 1), (2, 4 / 3), (3, 4 / 3)]

rng = np.random.default_rng(0)
villages, sites = rng.random((60, 2)), rng.random((30, 2))
people = rng.integers(50, 500, len(villages)).tolist()
in_reach = [np.flatnonzero(np.linalg.norm(sites - village, axis=1) < REACH) for village in villages]

m = pyo.ConcreteModel()
m.place = pyo.Var(range(len(sites)), domain=pyo.Binary)
m.budget = pyo.Constraint(expr=sum(m.place.values()) <= SENSORS)
m.watched = pyo.Objective(
    expr=sum(
        count * dis.piecewise_linear(sum(m.place[site] for site in near), WORTH)
        for count, near in zip(people, in_reach, strict=True)
    ),
    sense=pyo.maximize,
)
pyo.SolverFactory("diseconomy").solve(m, time_limit=10, rel_gap=1e-3)

print(dis.report(m))
print("sites:", [site for site in m.place if m.place[site].value == 1])
