"""Time and memory on shapes that invite quadratic work: products, one huge term, and large shops."""

import math
import time

import numpy as np
import pyomo.environ as pyo
from comparison import COMPILING_SECONDS
from isolation import in_fresh_process
from printing import print_head, print_row
from scaling import peak_mebibytes

import pyomo_diseconomy as dis


def expanded_square(products: int) -> pyo.ConcreteModel:
    count = math.isqrt(products)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), domain=pyo.Binary)
    items = [(k % 97 + 1, m.x[k]) for k in range(count)]
    m.half = pyo.Constraint(expr=sum(m.x.values()) >= count // 2)
    m.cost = pyo.Objective(expr=pyo.quicksum(a * b * x * y for a, x in items for b, y in items))
    return m


def one_term(items: int) -> pyo.ConcreteModel:
    weights, profits = np.random.default_rng(0).uniform(1, 9, (2, items)).tolist()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(items), domain=pyo.Binary)
    load, profit = (pyo.sum_product(each, m.x, index=range(items)) for each in (weights, profits))
    m.cost = pyo.Objective(expr=load**2 / items - 4 * profit)
    return m


def shop(jobs: int) -> pyo.ConcreteModel:
    rng = np.random.default_rng(0)
    return dis.applications.completion_time_scheduling(
        rng.integers(1, 100, (jobs, 5)), rng.integers(1, 9, jobs)
    )


SHAPES = {
    "products of a multiplied-out square": (expanded_square, (90_000, 1_000_000)),
    "items in one term": (one_term, (10_000, 100_000)),
    "jobs in a schedule on 5 machines": (shop, (800, 5_000)),
}


def measure(shape: str, size: int, seconds: float) -> list[str]:
    build = SHAPES[shape][0]
    solver = pyo.SolverFactory("diseconomy", threads=1)
    solver.solve(build(150), time_limit=1)  # loads the kernels
    began = time.perf_counter()
    model = build(size)
    built = time.perf_counter()
    solver.solve(model, time_limit=seconds)
    solving = time.perf_counter() - built
    return [
        f"{built - began:.2f}",
        f"{solving:.2f}",
        f"{dis.report(model).gap:.2%}",
        f"{peak_mebibytes():,.0f}",
    ]


def print_shapes(seconds: float) -> None:
    print_head("model", "building s", "solving s", "gap", "peak MiB")
    for shape, (_, sizes) in SHAPES.items():
        for size in sizes:
            cells = in_fresh_process(2 * seconds + COMPILING_SECONDS, measure, shape, size, seconds)
            print_row(f"{size:,} {shape}", *cells)
