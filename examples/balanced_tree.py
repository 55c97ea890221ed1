"""Join points in the plane by a tree in which no point carries much cable."""

import argparse
import math
from itertools import combinations

import networkx as nx
import numpy as np
import pyomo.environ as pyo

import pyomo_diseconomy as dis

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--points", type=int, default=30)
parser.add_argument("--picture", metavar="FILE", help="draw the tree")
args = parser.parse_args()

places = np.random.default_rng(0).uniform(0, 100, (args.points, 2))
graph = nx.Graph()
graph.add_nodes_from((node, {"pos": place}) for node, place in enumerate(places))
graph.add_weighted_edges_from(
    (u, v, round(math.dist(places[u], places[v]))) for u, v in combinations(graph, 2)
)

m = dis.applications.balanced_spanning_tree(graph, q=3)
pyo.SolverFactory("diseconomy").solve(m, time_limit=10, rel_gap=1e-3)

print(dis.report(m))
shortest = nx.minimum_spanning_tree(graph)
print(f"The shortest tree would cost {sum(load**3 for _, load in shortest.degree(weight='weight')):,}.")
if args.picture:
    dis.plots.tree(dis.applications.solution(m)).figure.savefig(args.picture, dpi=80)
