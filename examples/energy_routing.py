"""Route demands over a grid with the builder, from a networkx graph and a DataFrame."""

import networkx as nx
import pandas as pd
import pyomo.environ as pyo

import pyomo_diseconomy as dis

graph = nx.relabel_nodes(nx.grid_2d_graph("ABC", "1234"), "".join)
graph.edges["B2", "B3"]["coefficient"] = 5  # an old link that draws more power
demands = pd.DataFrame(
    [("A1", "C4", 8), ("A4", "C1", 6), ("B1", "B4", 5), ("A2", "C3", 4), ("C1", "A3", 3), ("C2", "B4", 7)],
    columns=["source", "target", "amount"],
)

m = dis.applications.energy_routing(graph, demands, q=2.5)
pyo.SolverFactory("diseconomy").solve(m, time_limit=10, rel_gap=1e-3)

print(dis.report(m))
print(dis.applications.paths(m)[["amount", "path"]])
