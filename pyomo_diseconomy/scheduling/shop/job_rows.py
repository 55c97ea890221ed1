"""A shop's rows, sorted into those on one job alone and those across jobs."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import ROW_TOLERANCE, Problem, Schedule
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, owners_of, sums_by


class SortedRows(NamedTuple):
    """The rows that hold one job alone, with that job; and the others without and with a completion."""

    job_rows: Ints
    jobs: Ints
    side_rows: Ints
    timing_rows: Ints


class Limits(NamedTuple):
    """What its bounds and rows leave each job, as tables of jobs by machines.

    Attributes
    ----------
    allowed
        Whether it may run there.
    earliest, latest
        When it can end there.
    unplaced
        By job: whether it has machines, but nothing that puts it on exactly one.
    """

    allowed: Bools
    earliest: Floats
    latest: Floats
    unplaced: Bools


def table_of(schedule: Schedule, by_variable: Floats) -> Floats:
    """The binaries' values as jobs by machines, with 0 where there is no binary."""
    return np.where(schedule.variables >= 0, by_variable[schedule.variables], 0.0)


def sort_rows(problem: Problem, schedule: Schedule, job_of: Ints) -> SortedRows:
    rows = problem.rows
    count = rows.shape[0]
    row_of_entry = owners_of(rows.indptr)
    job_of_entry = job_of[rows.indices]
    first_job = np.append(job_of_entry, -1)[rows.indptr[:-1]]
    is_mixed = sums_by(row_of_entry, job_of_entry != first_job[row_of_entry], count) > 0
    on_one_job = ~is_mixed & (first_job >= 0) & (np.diff(rows.indptr) > 0)
    has_completion = sums_by(row_of_entry, np.isin(rows.indices, schedule.completions), count) > 0
    return SortedRows(
        job_rows=np.flatnonzero(on_one_job),
        jobs=first_job[on_one_job],
        side_rows=np.flatnonzero(~on_one_job & ~has_completion),
        timing_rows=np.flatnonzero(~on_one_job & has_completion),
    )


def limits_of(problem: Problem, schedule: Schedule, sorted_rows: SortedRows) -> Limits:
    """Fixings, release dates and deadlines, however they are written."""
    available = table_of(schedule, problem.upper) > 0
    forced = table_of(schedule, problem.lower) > 0
    is_fixed = (available.sum(axis=1) == 1) & forced.any(axis=1)
    limits = Limits(
        allowed=available & (forced.sum(axis=1, keepdims=True) == forced),
        earliest=np.maximum(schedule.times, problem.lower[schedule.completions, None]),
        latest=np.broadcast_to(problem.upper[schedule.completions, None], schedule.times.shape).copy(),
        unplaced=available.any(axis=1) & ~is_fixed,
    )
    rows = problem.rows
    dense_row = np.zeros(problem.size)
    for row, job in zip(sorted_rows.job_rows.tolist(), sorted_rows.jobs.tolist(), strict=True):
        span = slice(*rows.indptr[row : row + 2])
        dense_row[rows.indices[span]] = rows.data[span]
        values = dense_row[schedule.variables[job]]
        rate = dense_row[schedule.completions[job]]
        dense_row[rows.indices[span]] = 0
        lower = problem.row_lower[row]
        upper = problem.row_upper[row]
        if not rate and lower == upper != 0 and (values[available[job]] == lower).all():
            limits.unplaced[job] = False
        _narrow(limits, job, values, rate, lower, upper)
    return limits


@np.errstate(over="ignore")
def _narrow(limits: Limits, job: int, values: Floats, rate: float, lower: float, upper: float) -> None:
    """Apply the row `lower <= values[machine] + rate * completion <= upper`."""
    if rate:
        low, high = np.sort([(lower - values) / rate, (upper - values) / rate], axis=0)
        limits.earliest[job] = np.maximum(limits.earliest[job], low)
        limits.latest[job] = np.minimum(limits.latest[job], high)
    else:
        noise = ROW_TOLERANCE * np.abs(values)
        limits.allowed[job] &= (values >= lower - noise) & (values <= upper + noise)
