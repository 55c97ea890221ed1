"""Random models of any scale through both plugins, against enumeration: `python tests/campaign.py FIRST END`.

Every tenth seed is also a mixed model, and with `mixed` after the seeds there are only those.

A good solution hides a false bound, and so does the withdrawal of bounds. So each model is also searched with
all solutions withheld, and every withdrawal counts as a fault.
"""

import contextlib
import logging
import math
import signal
import sys
import traceback
import warnings
from collections import Counter
from unittest import mock

import numpy as np
import pyomo.environ as pyo
from extreme_models import extreme_case
from mixed_campaign import check_mixed
from mixed_models import MixedCase

import pyomo_diseconomy as dis
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.methods.budget import LpBudget
from pyomo_diseconomy.reading import read
from pyomo_diseconomy.search.proving import tiny
from pyomo_diseconomy.search.proving.deepening import Deepening
from pyomo_diseconomy.search.proving.exhaustion import Exhaustion
from pyomo_diseconomy.support.clock import Clock

STALL_SECONDS = 30


class Case:
    def __init__(self, seed):
        self.seed, self.wild = seed, extreme_case(seed)
        self.best, self.noise = self.wild.optimum()

    def check_bound(self, bound, source):
        """In the sense and units of the model's objective."""
        assert not math.isnan(bound), source
        assert self.wild.sense * bound <= self.best + self.noise, f"{source}: {bound} passes {self.best}"

    def check_report(self, m, source):
        report, wild = dis.report(m), self.wild
        for bound in (report.bound, report.lp_bound, *report.progress.bound):
            self.check_bound(bound, source)
        if report.objective is None:
            return report
        x = np.array([variable.value or 0.0 for variable in m.x.values()])
        assert wild.keeps_rows(x[None], 1e-8)[0], f"{source}: the solution breaks a row"
        cost, noise = wild.cost(x)
        # Continuous variables are held to a tolerance.
        noise += 1e-9 * abs(cost - wild.constant) * bool(wild.toll or wild.overflow)
        assert abs(wild.sense * report.objective - cost) <= 10 * noise, f"{source}: misreports {cost}"
        return report

    def by_solver(self):
        m = self.wild.model()
        pyo.SolverFactory("diseconomy").solve(m, rel_gap=0, threads=1, seed=self.seed)
        report = self.check_report(m, "solver")
        if self.best < math.inf:
            assert report.status == "optimal", f"solver: {report.message}"
            size = abs(self.best) + abs(self.wild.constant)
            excess = self.wild.sense * report.objective - self.best
            assert excess <= 1e-8 * size + 1e3 * self.noise + 1e-9, f"solver: {excess} above {self.best}"
        else:
            assert report.status == "infeasible" or report.objective is not None, f"solver: {report.message}"

    def by_transformation(self):
        """Says whether it came to an answer, which it need not with no time at all."""
        m = self.wild.model()
        options = {"polish": self.seed % 4 == 0, "time_limit": 0 if self.seed % 5 == 0 else None}
        try:
            pyo.TransformationFactory("diseconomy.configuration_lp").apply_to(m, threads=1, **options)
            self.check_report(m, "transformation")
            results = pyo.SolverFactory("highs").solve(m)
        except InfeasibleError:
            assert self.best == math.inf, "transformation: a feasible model is called infeasible"
            return True
        except dis.NoSolutionError:
            assert options["time_limit"] == 0, "transformation: no solution, though it had all the time"
            return False
        assert pyo.check_optimal_termination(results), "transformation: the LP was not solved"
        assert self.check_report(m, "hook").objective is not None
        return True

    def without_incumbent(self):
        """Each tactic that proves takes a few turns by itself, from the LP's bound."""
        try:
            reading = read(self.wild.model())
            problem, settings = reading.problem, Settings(rel_gap=0, threads=1, seed=self.seed)
            progress = Progress(problem, settings, Clock())
            method = pipeline.method_for(problem, reading, settings, progress)
            with np.errstate(all="ignore"):
                method.relax(LpBudget(method.settings, method.clock, math.inf, search_follows=True))
                self.check_bound(problem.outer(progress.bound), "LP")
                if self.best < math.inf and problem.outer.power == 1:
                    self._prove_alone(method, progress)
        except InfeasibleError:
            assert self.best == math.inf, "LP: a feasible model is called infeasible"

    def _prove_alone(self, method, progress):
        outer, floor = progress.problem.outer, progress.bound
        best = (self.wild.sense * self.best - outer.offset) / outer.factor
        room = (abs(best) + abs(self.wild.constant)) * (1e-6, 1e-2, 1.0)[self.seed % 3] + 1e4 * self.noise
        # It is told of a cost above the optimum, and knows no solution but those that it finds.
        unknown = best + room, progress.problem.lower.clip(0), floor
        progress.cost, progress.x, progress.bound = unknown
        for tactic in method.tactics(bounded=True):
            progress.cost, progress.x, progress.bound = unknown
            progress.effort = math.inf if isinstance(tactic, Exhaustion) else 0.0
            for _ in range(3 if isinstance(tactic, Deepening) else 1):
                if tactic.raises_bound and not progress.finished and tactic.ready():
                    tactic.run()
                    self.check_bound(outer(progress.bound), type(tactic).__name__)


class Withdrawals(logging.Handler):
    def __init__(self):
        super().__init__()
        self.seen = []

    def emit(self, record):
        if "withdrawn" in record.getMessage():
            self.seen.append(record.getMessage())


@contextlib.contextmanager
def strictly():
    """Warnings and withdrawn bounds are faults."""
    logger, withdrawals = logging.getLogger("pyomo_diseconomy"), Withdrawals()
    level = logger.level
    logger.addHandler(withdrawals)
    logger.setLevel(logging.DEBUG)
    try:
        with warnings.catch_warnings(), mock.patch.object(logger, "propagate", False):
            warnings.simplefilter("error", RuntimeWarning)
            yield
    finally:
        logger.removeHandler(withdrawals)
        logger.setLevel(level)
    assert not withdrawals.seen, withdrawals.seen[0]


def check(seed):
    """Raises on a fault, and says what kind of model it was."""
    case = Case(seed)
    with strictly():
        try:
            case.without_incumbent()
        except dis.UnsupportedModelError:
            return "refused"
        answered = case.by_transformation()
        # Trying every solution would settle these small models before any other proof had its turn.
        with mock.patch.object(tiny, "FEW_POINTS", tiny.FEW_POINTS * (seed % 2)):
            case.by_solver()
    return ("feasible" if case.best < math.inf else "infeasible") + ", out of time" * (not answered)


def trials(first, end, only_mixed):
    """Each seed, with its check and what makes its case."""
    for seed in range(first, end):
        if not only_mixed:
            yield seed, check, extreme_case
        if only_mixed or seed % 10 == 0:
            yield seed, strictly()(check_mixed), MixedCase


def main(first, end, only_mixed=False):
    def stall(*_):
        raise TimeoutError("stalled")

    signal.signal(signal.SIGPROF, stall)
    counts = Counter()
    for seed, checked, case_of in trials(first, end, only_mixed):
        signal.setitimer(signal.ITIMER_PROF, STALL_SECONDS * (10 if seed < first + 20 else 1))
        try:
            counts[checked(seed)] += 1
        except Exception as error:
            counts["faulty"] += 1
            place = traceback.extract_tb(error.__traceback__)[-1]
            words = ", ".join(case_of(seed).words)
            print(f"{seed} ({words}): {error!r:.200} in {place.name}:{place.lineno}", flush=True)
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(dict(counts))
    return counts["faulty"]


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:3]), "mixed" in sys.argv[3:])))
