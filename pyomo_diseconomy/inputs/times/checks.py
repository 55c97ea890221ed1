"""Signs that a wide table of times holds something else too, which cannot be removed with certainty."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.tables.cells import (
    FEWEST_COUNTED,
    are_whole,
    counts_up,
    has_number,
    is_blank,
    is_text,
    magnitude,
    magnitudes,
)
from pyomo_diseconomy.inputs.tables.headers import (
    MACHINE_WORDS,
    has_labels,
    is_named,
    is_numbered,
    is_one_of_a_series,
    is_placeholder,
    time_unit,
)
from pyomo_diseconomy.inputs.tables.misreads import IF_NO_HEADER
from pyomo_diseconomy.inputs.tables.sheets import require_one_unit
from pyomo_diseconomy.inputs.tables.summaries import EXTREME_WORDS, is_total, sum_probabilities, summary_words
from pyomo_diseconomy.inputs.tables.suspect_data import IF_IT_IS_RIGHT, warn
from pyomo_diseconomy.inputs.times.job_data import holds_dates, is_job_data, may_be_job_data
from pyomo_diseconomy.inputs.times.job_ids import (
    WORK_WORDS,
    are_serial,
    is_row_number,
    may_name_jobs,
    names_jobs,
)
from pyomo_diseconomy.inputs.times.long_tables import NAME_THE_COLUMNS, RESOURCE_WORDS, names_time


class SuspicionParams(NamedTuple):
    """How unusual a pattern must be for a warning (odd), and for a refusal (implausible).

    Attributes
    ----------
    odd_probability, implausible_probability
        Of a row or column being the sum of the others by accident.
    odd_count, implausible_count
        The length of a column that counts up. People make up such times, so probability is no guide.
    odd_pairs, implausible_pairs
        The number of distinct pairs in two columns that may be the jobs and machines of a long table.
    least_share_of_pairs
        The share of all possible pairs that those columns must hold.
    """

    odd_probability: float = 2e-3
    implausible_probability: float = 1e-4
    odd_count: int = 4
    implausible_count: int = 10
    odd_pairs: int = 6
    implausible_pairs: int = 20
    least_share_of_pairs: float = 0.6


PARAMS = SuspicionParams()


def check_columns(frame: pd.DataFrame, ids: list[int]) -> None:
    """Refuse a table whose headers say that its columns are not all machines."""
    machines = frame.columns.delete(ids)
    row_headers = frame.index.names if has_labels(frame.index) else frame.columns[ids[:1] or [0]]
    for name in row_headers:
        is_sure = is_named(name, MACHINE_WORDS)
        if is_sure or (name not in machines and is_named(name, RESOURCE_WORDS - WORK_WORDS)):
            _warn_or_refuse(
                f"The times have a row per {name!r}, but need a row per job. If their columns are the jobs, "
                f"make the machines the index and pass times.T. {NAME_THE_COLUMNS}",
                refuse=is_sure or not has_labels(frame.index),
            )
    for name in machines:
        if is_job_data(name):
            _refuse(f"The column {name!r} of the times is no machine. Pass times.drop(columns={name!r}).")
    if machines.nlevels == 2 and is_named(machines.names[1], MACHINE_WORDS):
        measures = machines.get_level_values(0).unique().tolist()
        if len(measures) > 1 and any(map(names_time, measures)):
            _refuse(f"The times have each of {measures} for every machine. Pass one, as times[name].")
    require_one_unit({name: time_unit(name) for name in machines})


def check_wide_times(frame: pd.DataFrame, has_ids: bool) -> None:
    """Warn of, or refuse, a table whose numbers look like a header, totals, ids or other data."""
    numbers = magnitudes(frame)
    _check_header(frame, numbers)
    _check_lost_job(frame, numbers, has_ids)
    _check_job_data(frame.columns, numbers)
    _check_totals(numbers, frame.index.tolist(), "row", "index")
    _check_totals(numbers.T, frame.columns.tolist(), "column", "columns")
    _check_pairs(frame, numbers)
    if frame.shape[1] > 1 and not has_labels(frame.index):
        _check_ids(frame.columns.tolist(), numbers)
        _check_ids(frame.columns.tolist()[::-1], numbers[:, ::-1])


def check_long_totals(frame: pd.DataFrame) -> None:
    """Refuse a total that is left in a widened table, since it does not add up."""
    for kind, labels in (("job", frame.index), ("machine", frame.columns)):
        for label in filter(is_total, labels):
            raise DataError(
                f"The {kind} {label!r} of the times is named like a total, but its numbers do not all follow "
                f"from the others. Drop its rows, or rename it if it is a {kind}."
            )


def _refuse(message: str) -> None:
    raise DataError(f"{message} {IF_IT_IS_RIGHT}")


def _warn_or_refuse(message: str, refuse: bool = False) -> None:
    if refuse:
        _refuse(message)
    warn(f"{message} {IF_IT_IS_RIGHT}")


def _check_header(frame: pd.DataFrame, numbers: np.ndarray) -> None:
    """Look for a header that is blank, or that was taken for the first job."""
    below_title = (
        "If the machines are named in a row below a title, skip that, as with pd.read_csv(skiprows=1)."
    )
    for name in frame.columns:
        if isinstance(name, str) and is_placeholder(name):
            _refuse(
                f"The column {name!r} of the times has no header. Name it, or drop it. {below_title} "
                f"{IF_NO_HEADER}"
            )
    # Without a header, the corner above a column of ids is the first cell.
    has_corner = np.isnan(numbers[0, 0]) and len(frame) > FEWEST_COUNTED and counts_up(numbers[1:, 0])
    first_row = numbers[0, 1:] if has_corner else numbers[0]
    if (has_corner or names_jobs(frame.index[0])) and len(first_row) > 1 and (np.diff(first_row) > 0).all():
        message = (
            f"The first row of the times, {frame.index.tolist()[0]!r}, looks like a header. {below_title}"
        )
        _warn_or_refuse(message, refuse=counts_up(first_row))


def _check_lost_job(frame: pd.DataFrame, numbers: np.ndarray, has_ids: bool) -> None:
    """Look for a first job that was taken for the header."""
    corner = frame.index.names[0]
    is_heading = names_jobs(corner) or may_name_jobs(corner) or is_row_number(corner)
    may_be_job = corner is not None and not is_heading
    # Only a spreadsheet's header arrives as numbers.
    from_sheet = has_ids and may_be_job and corner != 0
    if not (from_sheet or all(isinstance(name, str) for name in frame.columns)):
        return
    cells = [_before_renaming(name, frame.columns) for name in frame.columns if not is_blank(name)]
    if not cells or not all(map(has_number, cells)):
        return
    header = np.array([magnitude(cell) for cell in cells])
    if are_whole(header) and (np.diff(header) > 0).all():  # like the numbers of machines
        is_labelled = has_ids or not is_numbered(frame.index)
        has_blank_corner = corner is None and is_labelled
        are_labels = has_labels(frame.index) or frame.index.is_monotonic_increasing
        is_apart = header[0] == 0 or header[0] > np.nanmax(numbers, initial=0)
        if is_heading or (has_blank_corner and are_labels):
            return
        if (counts_up(header) and is_apart) or are_serial(header, numbers):
            return
    _warn_or_refuse(
        f"The machines {frame.columns[:3].tolist()} look like the times of a job. {IF_NO_HEADER}",
        refuse=may_be_job and is_one_of_a_series(0, [corner, *frame.index]),
    )


def _before_renaming(name: object, names: pd.Index) -> object:
    """The header as the file has it. pandas turns a second "4.5" into "4.5.1"."""
    stem = str(name).rpartition(".")[0]
    return stem if stem in names.tolist() else name


def _check_job_data(machines: pd.Index, numbers: np.ndarray) -> None:
    for position, name in enumerate(machines):
        are_dates = holds_dates(numbers, position)
        if are_dates or may_be_job_data(name, machines):
            kind = "dates" if are_dates else "data on the jobs"
            _warn_or_refuse(
                f"The column {name!r} of the times looks like {kind}. "
                f"If it is no machine, pass times.drop(columns={name!r})."
            )


def _check_totals(numbers: np.ndarray, labels: list[object], line: str, axis: str) -> None:
    """Look for a total among the rows of `numbers`. `line` and `axis` are the message's words for those."""
    if len(labels) < 2:
        return
    last = len(labels) - 1
    for position, label in enumerate(labels):
        is_summary = position == last and summary_words(label) not in (None, EXTREME_WORDS)
        if not (is_total(label) or is_summary or position in (0, last)):
            continue
        own = numbers[position]
        others = np.delete(numbers, position, axis=0)
        drop = f"If it is one, pass times.drop({axis}={label!r})."
        if is_total(label) or is_summary:
            exceeds_the_rest = not (np.where(np.isfinite(others), others, 0) > own).any()
            _warn_or_refuse(
                f"The {line} {label!r} of the times is named like a summary, but its numbers do not all "
                f"follow from the others. {drop}",
                refuse=is_total(label) and exceeds_the_rest,
            )
            continue
        probabilities = sum_probabilities(own, others)
        if math.prod(probabilities) < PARAMS.odd_probability and not is_one_of_a_series(position, labels):
            _warn_or_refuse(
                f"The {line} {label!r} of the times is the sum of the others, like a total. {drop}",
                refuse=len(probabilities) > 1 and math.prod(probabilities) < PARAMS.implausible_probability,
            )


def _check_pairs(frame: pd.DataFrame, numbers: np.ndarray) -> None:
    """Look for a long table whose names do not give it away."""
    if frame.shape[1] == 1 and frame.index.nlevels > 1:
        name = frame.columns.tolist()[0]
        _warn_or_refuse(
            f"The times have the one machine {name!r} and jobs such as {frame.index.tolist()[0]!r}, "
            f"like a long table, or a file whose title was taken for its header. {NAME_THE_COLUMNS}",
            refuse=frame.index.names[-1] is None and (name == 0 or names_time(name)),
        )
    if frame.shape[1] != 3 or len(frame) < PARAMS.odd_pairs or not are_whole(numbers[:, :2]):
        return
    pairs = list(map(tuple, numbers[:, :2]))
    counts = [len(set(column)) for column in numbers[:, :2].T]
    are_distinct = len(set(pairs)) == len(pairs)
    is_dense = len(pairs) >= PARAMS.least_share_of_pairs * math.prod(counts)
    fills_a_grid = are_distinct and min(counts) > 1 and is_dense
    in_order = pairs in (sorted(pairs), sorted(pairs, key=lambda pair: pair[::-1]))
    numbered = all(counts_up(np.unique(column)) for column in numbers[:, :2].T)
    if fills_a_grid and (numbered or in_order or names_time(frame.columns[2])):
        is_unlikely = (in_order and numbered) or len(pairs) >= PARAMS.implausible_pairs
        is_series = is_one_of_a_series(0, frame.columns.tolist())
        _warn_or_refuse(
            f"The columns {frame.columns[:2].tolist()} of the times hold each pair of their values once, "
            f"like the jobs and machines of a long table. {NAME_THE_COLUMNS}",
            refuse=not is_series and (is_unlikely or names_time(frame.columns[2])),
        )


def _check_ids(names: list[object], numbers: np.ndarray) -> None:
    """Look for ids in the first of these columns, whose name does not give them away."""
    own = numbers[:, 0]
    if not (are_whole(own) and len(set(own)) == len(own) > 1) or is_one_of_a_series(0, names):
        return
    others = np.where(np.isfinite(numbers[:, 1:]), numbers[:, 1:], np.nan)
    # Where other columns rise or fall steadily too, the times were made up or sorted.
    steps = pd.DataFrame(others).ffill().diff()
    is_alone = ((steps > 0).any() & (steps < 0).any()).any()
    is_counting = is_alone and len(own) >= PARAMS.odd_count and counts_up(own)
    is_serial = are_serial(own, others)
    is_odd_one_out = (
        is_text(names[0])
        and len(names) > 2
        and all(has_number(names[k]) or is_one_of_a_series(k, names) for k in range(1, len(names)))
    )
    if may_name_jobs(names[0]) or is_counting or is_serial:
        _warn_or_refuse(
            f"The column {names[0]!r} of the times, with {own[0]:.0f}, {own[1]:.0f}, ..., looks like the "
            f"jobs' ids. If it is, pass pd.DataFrame(times).set_index({names[0]!r}).",
            refuse=is_counting and (is_odd_one_out or len(own) >= PARAMS.implausible_count),
        )
