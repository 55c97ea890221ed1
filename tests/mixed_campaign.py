"""The campaign's checks of one mixed model: by both plugins, and by each proof with no solution at hand."""

import math
from unittest import mock

import numpy as np
import pyomo.environ as pyo
from mixed_models import MixedCase

import pyomo_diseconomy as dis
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.methods.budget import LpBudget
from pyomo_diseconomy.mixed.relaxation import binary_part, outer_lp
from pyomo_diseconomy.reading import read
from pyomo_diseconomy.support.clock import Clock

# SLSQP's points may break rows by 1e-9, which multipliers magnify.
TRUTH_NOISE = 2e-7
GAP = 1e-6


class MixedCheck:
    def __init__(self, case, seed):
        self.case, self.seed = case, seed
        self.best = case.optimum()
        self.size = 10 + abs(self.best) if self.best < math.inf else 10

    def check_bound(self, bound, source):
        found = self.case.cost_of(bound)
        assert found <= self.best + TRUTH_NOISE * self.size, f"{source}: {found} passes {self.best}"

    def check_report(self, m, source):
        report = dis.report(m)
        for bound in (report.bound, report.lp_bound, *report.progress.bound):
            self.check_bound(bound, source)
        if report.objective is not None:
            x = self.case.point_of(m)
            assert self.case.breach(x) <= 1e-6, f"{source}: a row is broken by {self.case.breach(x)}"
            cost = self.case.cost(x)
            assert abs(self.case.cost_of(report.objective) - cost) <= 1e-9 * self.size, (
                f"{source}: misreports {cost}"
            )
        return report

    def by_solver(self):
        m = self.case.model()
        pyo.SolverFactory("diseconomy").solve(m, rel_gap=GAP * (self.seed % 2), threads=1, seed=self.seed)
        report = self.check_report(m, "solver")
        assert report.status == ("infeasible" if report.objective is None else "optimal"), (
            f"solver: {report!r}"
        )
        if report.objective is not None:
            excess = self.case.cost_of(report.objective) - self.best
            assert excess <= 2 * GAP * self.size, f"solver: {excess} above {self.best}"

    def by_transformation(self):
        m = self.case.model()
        try:
            pyo.TransformationFactory("diseconomy.configuration_lp").apply_to(
                m, threads=1, polish=self.seed % 4 == 0
            )
            self.check_report(m, "transformation")
            results = pyo.SolverFactory("highs").solve(m)
        except dis.InfeasibleError:
            assert self.best == math.inf, "transformation: a feasible model is called infeasible"
            return
        assert pyo.check_optimal_termination(results), "transformation: the LP was not solved"
        assert self.check_report(m, "hook").objective is not None

    def without_incumbent(self):
        """Each proof is told of a cost above the optimum, and of no solution. All pricing is used."""
        reading = read(self.case.model())
        problem, settings = reading.problem, Settings(rel_gap=0, threads=1, seed=self.seed)
        if not problem.is_mixed or self.best == math.inf:
            return
        progress = Progress(problem, settings, Clock())
        method = pipeline.method_for(problem, reading, settings, progress)
        withheld = mock.patch.object(progress, "offer")
        priced = mock.patch.object(outer_lp, "PARAMS", outer_lp.PARAMS._replace(least_priced=1))
        few = binary_part.PARAMS._replace(fewest_items=2, fewest_in_all=2)
        with np.errstate(all="ignore"), withheld, priced, mock.patch.object(binary_part, "PARAMS", few):
            method.relax(LpBudget(settings, method.clock, math.inf, search_follows=True))
            floor = progress.bound
            self.check_bound(problem.outer(floor), "LP")
            above = (self.best + (1e-4, 1e-2, 1.0)[self.seed % 3] * self.size) * self.case.cost_unit
            for tactic in method.tactics(bounded=True):
                progress.cost, progress.bound = above, floor
                if tactic.raises_bound and tactic.ready() and problem.outer.power == 1:
                    tactic.run()
                    self.check_bound(problem.outer(progress.bound), type(tactic).__name__)


def check_mixed(seed, features=None):
    """Raises on a fault, and says what kind of model it was."""
    check = MixedCheck(MixedCase(seed, features), seed)
    if 1e12 < check.best < math.inf:
        return "mixed, at a pole"
    try:
        check.without_incumbent()
    except dis.InfeasibleError:
        assert check.best == math.inf, "LP: a feasible model is called infeasible"
    check.by_transformation()
    check.by_solver()
    return "mixed, feasible" if check.best < math.inf else "mixed, infeasible"
