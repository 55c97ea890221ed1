"""What HiGHS is given, and what is made of its answers."""

import threading
import time

import highspy
import numpy as np
import pytest
from scipy.sparse import csr_array, eye_array, random_array
from small_problems import subsets

from pyomo_diseconomy.relaxation.start.rays import has_no_point
from pyomo_diseconomy.support.clock import Clock
from pyomo_diseconomy.support.highs import Solver, Verdict
from pyomo_diseconomy.support.program import Program


def program_of(cost, matrix, lower, upper, most=1.0, integer=False):
    program = Program()
    variables = program.add_columns(np.array(cost, float), 0, most, integer)
    program.add_matrix(csr_array(matrix), variables, np.array(lower, float), np.array(upper, float))
    return program


def test_the_bound_of_a_milp_of_any_scale_never_passes_its_optimum():
    points, exact = subsets(8), 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        matrix = 10 ** rng.uniform(-50, 25, (3, 8)) * rng.choice([-1, 1, 1], (3, 8))
        cost = 10 ** rng.uniform(0, 25 if seed % 2 else 2, 8) * rng.choice([-1, 1], 8)
        activity = points @ matrix.T
        upper = activity[rng.integers(len(points))]
        lower = np.where(rng.random(3) < 0.5, upper, -np.inf)
        best = (points @ cost)[((activity >= lower) & (activity <= upper)).all(axis=1)].min()
        answer = Solver(program_of(cost, matrix, lower, upper, integer=True), 1e-3, mip_rel_gap=0).solve(
            Clock()
        )
        assert answer.verdict is Verdict.OPTIMAL, seed
        assert answer.bound <= best + 1e-6 + 1e-14 * abs(cost).sum(), seed
        exact += answer.bound == pytest.approx(best)
    assert exact > 20


@pytest.mark.parametrize("fault", ["option", "number", "run", "exception"])
def test_what_highs_refuses_is_a_failure_and_proves_nothing(monkeypatch, fault):
    def run(_):
        if fault == "exception":
            raise MemoryError
        return highspy.HighsStatus.kError

    if fault in ("run", "exception"):
        monkeypatch.setattr(highspy.Highs, "run", run)
    program = program_of([1, 1], [[1.0, 1.0]], [np.nan if fault == "number" else 1], [2])
    answer = Solver(program, 1.0, **({"mip_max_nodes": -5} if fault == "option" else {})).solve(Clock())
    assert (answer.verdict, answer.x, answer.bound) == (Verdict.FAILED, None, -np.inf)


def test_highs_gets_one_thread_whatever_the_program_gave_its_own():
    theirs = highspy.Highs()
    theirs.setOptionValue("output_flag", False)
    theirs.addVariable(0, 1, 1)
    theirs.run()
    solver = Solver(program_of([1, 2], [[1.0, 1.0]], [1], [2]), 1.0)
    assert solver.solve(Clock()).bound == 1
    assert solver._highs.getOptions().threads == 1


def test_an_interrupted_lp_stops(monkeypatch):
    size = 5_000
    matrix = random_array((size, size), density=12 / size, random_state=0) + eye_array(size)
    cost = np.random.default_rng(0).uniform(1, 2, size)
    solver = Solver(program_of(cost, matrix, np.full(size, 5), np.full(size, np.inf), np.inf), 1.0)
    clock, running = Clock(), []

    def press_ctrl_c():
        running.extend(thread for thread in threading.enumerate() if thread.name == "highs")
        if running:
            running[-1].join(0.2)
            raise KeyboardInterrupt
        return 0.0

    monkeypatch.setattr(clock, "elapsed", press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        solver.solve(clock)
    running[-1].join()
    assert solver._highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit


@pytest.mark.parametrize(("excess", "is_empty"), [(0, False), (1e-12, False), (1e-3, True)])
def test_rows_are_called_infeasible_only_with_a_proof(excess, is_empty):
    weights = np.array([1e-21, 1e-6, 6e-6, 2e-6])
    matrix = [weights, [0, 0, 1.0, 1.0]]
    program = program_of(np.zeros(4), matrix, [7e-6 * (1 + excess), -np.inf], [np.inf, 1])
    assert has_no_point(program, Clock()) is is_empty


def test_without_a_time_limit_a_milp_waits_until_each_solution_is_taken():
    """Else the moment at which its bound is enough would depend on the threads' speeds."""
    rng = np.random.default_rng(0)
    weights = rng.integers(10, 99, (4, 30))
    program = program_of(-weights.sum(axis=0) - rng.random(30), weights, [0] * 4, [700] * 4, integer=True)
    taking = threading.Event()
    asked_meanwhile = []

    def take(_):
        taking.set()
        time.sleep(0.02)
        taking.clear()

    Solver(program, 1.0, mip_max_nodes=50).solve(
        Clock(), on_solution=take, enough=lambda _: asked_meanwhile.append(taking.is_set())
    )
    assert asked_meanwhile and not any(asked_meanwhile)
