"""Scheduling on unrelated machines, at a cost that is a power of each completion time."""

from typing import Any

import pandas as pd
from pyomo.core.base import ConcreteModel, NonNegativeReals, Objective, Var

from pyomo_diseconomy.applications.assignment import Assignment, assignment_model
from pyomo_diseconomy.applications.components import power_sum
from pyomo_diseconomy.applications.solutions import solved_value
from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.times.reader import read_times_and_limit
from pyomo_diseconomy.inputs.values.quantities import EXPONENT, Quantity
from pyomo_diseconomy.modelling.schedules import no_overlap

WEIGHT = Quantity("weight")
HORIZON = Quantity("horizon", strict=True)


def completion_time_scheduling(
    times: Any, weights: Any, q: Any = 2, *, horizon: Any = None, pair_rows: bool | None = None
) -> ConcreteModel:
    """Run each job on one machine without a break, minimising the sum of `weight * completion**q`.

    Parameters
    ----------
    times : DataFrame, array or nested lists
        The time of each job (row) on each machine (column), as for `load_balancing`.
    weights : Series, mapping, list or float
        Each job's weight, at least 0. A Series or mapping goes by label, and a list by position.
    q : float
        The exponent, at least 1.
    horizon : float or duration, optional
        The time by which every job must end. Other solvers need one if your rows delay jobs beyond the time
        that all take one after another, each on its slowest machine.
    pair_rows : bool, optional
        Whether to write the rows for each pair of jobs, which only other solvers need. Without them the
        model grows linearly with the jobs, and other solvers refuse it. By default, up to 100 jobs have them.

    Returns
    -------
    ConcreteModel
        With the components of `load_balancing`, the variables `completion[job]`, and the block `schedule`,
        which keeps jobs from overlapping on a machine.

    Raises
    ------
    DataError
        Naming the datum that is unusable, or the job that the weights do not match.
    """
    table, horizon = read_times_and_limit(times, horizon, HORIZON)
    job_weights = table.jobs.numbers(weights, WEIGHT)
    exponents = [EXPONENT.read(q)] * len(job_weights)
    if pair_rows not in (None, True, False):
        raise DataError(f"pair_rows must be True, False or None, not {pair_rows!r}.")
    model = assignment_model("completion_time_scheduling", table)
    model.completion = Var(model.jobs, domain=NonNegativeReals, bounds=(0, horizon))
    options = [
        {i: (time, model.assign[job, table.machines.labels[i]]) for i, time in allowed.items()}
        for job, allowed in zip(table.jobs.labels, table.allowed, strict=True)
    ]
    model.schedule = no_overlap(options, list(model.completion.values()), horizon, pair_rows)
    model.cost = Objective(expr=power_sum(model.completion.values(), job_weights, exponents))
    Schedule(table).leave_on(model)
    return model


class Schedule(Assignment):
    """The data of `completion_time_scheduling`, whose solution also says when each job runs."""

    def solution(self, model: Any) -> pd.DataFrame:
        frame = super().solution(model)
        completion = [solved_value(model.completion[job]) for job in self.times.jobs.labels]
        start = (completion - frame.pop("time").to_numpy()).clip(min=0)
        return frame.assign(start=start, completion=completion)
