"""Solve a sweep of scenarios on Dask: how much energy does each further machine save?

Each worker builds and solves whole models, so only a few numbers travel. To use a real cluster, give
`Client` its address, and install the package on its workers.
"""

import argparse

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from distributed import Client, LocalCluster

import pyomo_diseconomy as dis


def solve_scenario(machines: int, q: float) -> dict[str, float]:
    times = np.random.default_rng(0).integers(10, 50, (machines, 30)).T
    m = dis.applications.speed_scaling(times, q, deadline=100)
    # The cluster keeps the cores busy, so each solve takes one.
    pyo.SolverFactory("diseconomy").solve(m, time_limit=5, rel_gap=1e-3, threads=1)
    report = dis.report(m)
    return {"machines": machines, "q": q, "energy": report.objective, "gap": report.gap}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()

    cluster = LocalCluster(
        n_workers=args.workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even without a dashboard the scheduler serves HTTP, by default on every interface.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
    )
    with cluster, Client(cluster) as client:
        futures = [client.submit(solve_scenario, machines, q) for q in (2, 3) for machines in (3, 4, 5, 6)]
        print(pd.DataFrame(client.gather(futures)).round(4).to_string(index=False))


if __name__ == "__main__":
    main()
