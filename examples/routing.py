"""Route the demands of a real SNDlib network, each on one path, at a cost of load**q on every link."""

import argparse

import networkx as nx
import pyomo.environ as pyo
import topohub

import pyomo_diseconomy as dis


def read_network(name: str) -> tuple[nx.Graph, dict[tuple[int, int], float]]:
    """The graph, and the amount to send by (source, target)."""
    data = topohub.get(f"sndlib/{name}")
    graph = nx.Graph((edge["source"], edge["target"]) for edge in data["edges"])
    graph.add_nodes_from((node["id"], node) for node in data["nodes"])
    table = data["graph"]["demands"]
    return graph, {(s, t): amount for s in table for t, amount in table[s].items() if amount > 0}


def routing_model(graph: nx.Graph, amounts: dict[tuple[int, int], float], q: float) -> pyo.ConcreteModel:
    """Plain Pyomo: nothing in here knows of the package."""
    m = pyo.ConcreteModel()
    m.demands = pyo.Set(initialize=list(amounts))
    m.links = pyo.Set(initialize=list(graph.edges))
    m.arcs = pyo.Set(initialize=list(graph.to_directed().edges))
    m.uses = pyo.Var(m.demands, m.arcs, domain=pyo.Binary)

    @m.Constraint(m.demands, list(graph))
    def net_flow(m, s, t, node):
        leaving = sum(m.uses[s, t, node, other] - m.uses[s, t, other, node] for other in graph[node])
        return leaving == {s: 1, t: -1}.get(node, 0)

    @m.Expression(m.links)
    def traffic(m, u, v):
        return sum(amounts[s, t] * (m.uses[s, t, u, v] + m.uses[s, t, v, u]) for s, t in m.demands)

    m.cost = pyo.Objective(expr=sum(m.traffic[link] ** q for link in m.links))
    return m


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", default="nobel-germany", help="such as polska, nobel-eu or germany50")
    parser.add_argument("--q", type=float, default=2, help="the exponent")
    parser.add_argument("--seconds", type=float, default=10, help="the time limit")
    parser.add_argument("--picture", metavar="FILE", help="draw the network by load")
    args = parser.parse_args()

    graph, amounts = read_network(args.network)
    m = routing_model(graph, amounts, args.q)
    print(f"{args.network}: {len(m.links)} links, {len(m.demands)} demands, {len(m.uses):,} binaries")

    pyo.TransformationFactory("diseconomy.configuration_lp").apply_to(m, time_limit=args.seconds)
    pyo.SolverFactory("highs").solve(m)  # m.uses now holds 0 or 1

    report = dis.report(m)
    print(f"cost  {pyo.value(m.cost):,.1f}\nbound {report.bound:,.1f}\ngap   {report.gap:.3%}")

    if args.picture:
        nx.set_edge_attributes(graph, {link: pyo.value(m.traffic[link]) for link in m.links}, "load")
        ax = dis.plots.network(graph)
        ax.set_title(f"{args.network}: {len(m.demands)} demands, proven within {report.gap:.2%} of the best")
        ax.figure.savefig(args.picture, dpi=90)


if __name__ == "__main__":
    main()
