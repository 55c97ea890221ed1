"""A shop's objective, split into a floor and parts that are never negative."""

import math

import numpy as np

from pyomo_diseconomy.core.curve import Curve
from pyomo_diseconomy.core.problem import Problem, Schedule
from pyomo_diseconomy.scheduling.shop.hinges import Hinges
from pyomo_diseconomy.scheduling.shop.job_rows import table_of
from pyomo_diseconomy.scheduling.shop.precision import COST_ROUNDINGS, EPSILON, EXACT_LIMIT, are_whole
from pyomo_diseconomy.support.arrays import Bools, Floats


class Costs:
    """A solution costs at least the `floor`, plus `rising` at its ends, its `fees`, and what the extras cost.

    Parameters
    ----------
    allowed, released
        By pair: whether it may be used, and whether it then cannot start at 0.
    soonest
        By job, its earliest end.

    Attributes
    ----------
    fees
        By pair, the linear cost of its binary over the job's least. So they are never negative.
    linear, constant
        The problem's, with each job's least fee moved from its binaries to the constant.
    hinges
        The costs of the jobs' ends.
    rising
        A part of those that never falls. It leaves out what a job must pay anyway for its release date,
        and is never negative.
    ideal_ends
        Where each job alone would cost least.
    gains_by_delay
        The jobs for which that is after their soonest end.
    floor
        It may be -inf.
    """

    def __init__(
        self, problem: Problem, schedule: Schedule, allowed: Bools, released: Bools, soonest: Floats
    ) -> None:
        completions = self._completions = schedule.completions
        job_count = len(completions)

        fees = table_of(schedule, problem.linear)
        least_fees = np.where(allowed.any(axis=1), fees.min(axis=1, where=allowed, initial=np.inf), 0)
        self.fees = np.where(allowed, fees - least_fees[:, None], 0)
        exists = schedule.variables >= 0
        self.linear = problem.linear.copy()
        self.linear[schedule.variables[exists]] = self.fees[exists]

        curves = [term.curve for term in problem.terms] or [Curve()] * job_count
        constants = [problem.constant, *least_fees, *(curve.constant for curve in curves)]
        self.constant = math.fsum(constants)
        self._constant_size = math.fsum(map(abs, constants))
        self.hinges = Hinges.of(curves)
        self._are_whole = are_whole(constants, problem.linear, *self.hinges)

        self.ideal_ends = self.hinges.cheapest_ends(soonest)
        self.gains_by_delay = self.ideal_ends > soonest
        counts_from_soonest = (released | ~allowed).all(axis=1) | self.hinges.falls
        origin = np.zeros(problem.size)
        origin[completions] = np.where(counts_from_soonest, soonest, 0)
        self.rising = self.hinges.rising(self.gains_by_delay).counted_from(origin[completions])

        slopes_down = self.gains_by_delay & (self.hinges.slope < 0)
        with np.errstate(over="ignore"):
            deepest_fall = float(self.hinges.slope[slopes_down] @ problem.upper[completions[slopes_down]])
        self.floor = math.fsum([self.constant, *self.rising.offsets]) - self.summing_noise(origin)
        self.floor += deepest_fall * (1 + EPSILON * job_count)

    def total(self, x: Floats) -> float:
        amounts = self.linear * x
        return math.fsum([self.constant, *amounts[amounts != 0], *self.hinges.at(x[self._completions])])

    def total_below(self, x: Floats) -> float:
        """The cost of a point less its rounding error."""
        return self.total(x) - self.summing_noise(x)

    def summing_noise(self, x: Floats) -> float:
        """The rounding error in the `total` of a point."""
        ends = x[self._completions]
        hinge_sums = self.hinges.counted_from(ends).base
        magnitude = self._constant_size + np.abs(self.linear) @ np.abs(x)
        magnitude += (np.abs(self.hinges.slope * ends) + hinge_sums).sum()
        if magnitude < EXACT_LIMIT and self._are_whole and are_whole(x):
            return 0.0
        return float(COST_ROUNDINGS * EPSILON * magnitude)
