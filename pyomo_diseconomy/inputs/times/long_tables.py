"""Long tables of times, which have a row for each job on each machine."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.tables.cells import (
    SECONDS_IN,
    as_label,
    has_number,
    is_blank,
    is_missing,
    is_text,
    magnitude,
    rows_of,
)
from pyomo_diseconomy.inputs.tables.headers import (
    JOB_WORDS,
    MACHINE_WORDS,
    folded,
    is_named,
    is_numbered,
    vocabulary,
    words,
)
from pyomo_diseconomy.inputs.tables.sheets import (
    label_index,
    require_cells,
    require_one_unit,
    with_index_as_columns,
    without_blank_rows,
)
from pyomo_diseconomy.inputs.tables.summaries import is_sum, summary_words
from pyomo_diseconomy.inputs.times.job_ids import WORK_WORDS, is_row_number, may_name_jobs, names_jobs

# These head the machines of a long table, but each could also be one machine of a wide table.
RESOURCE_WORDS = vocabulary(
    "resource worker server processor station workstation workcenter workcentre employee operator agent "
    "person host node core cpu device equipment line variable"
)
TIME_WORDS = vocabulary(
    "time times duration durations runtime dauer zeit value seconds minutes hours mins hrs"
)
NAME_THE_COLUMNS = "If a row is a job on one machine, name the columns or index levels job, machine and time."


def names_time(name: Any) -> bool:
    """Whether the header is that of the times in a long table."""
    return bool(TIME_WORDS.intersection(words(name))) or words(name) == ["processingtime"]


def is_long(frame: pd.DataFrame) -> bool:
    """Whether headers and repeated jobs show a row for each job on each machine."""
    cells = with_index_as_columns(frame)
    if _is_unnamed_triples(frame):
        return True
    machines = _machine_columns(cells)
    if not machines or cells.shape[1] < 3:
        return False
    is_sure = is_named(cells.columns[machines[0]], MACHINE_WORDS)
    has_time = any(map(names_time, cells.columns))
    if is_sure and has_time:
        return True
    jobs = _job_columns(cells, machines)
    if not jobs or not _repeats(cells.iloc[:, jobs[0]]):
        return False
    if has_time or cells.columns[machines[0]] == "level_1":
        return True
    if is_sure:
        return names_jobs(cells.columns[jobs[0]]) or _holds_names(cells.iloc[:, machines[0]])
    return cells.shape[1] == 3 and _holds_names(cells.iloc[:, machines[0]])


def widened(frame: pd.DataFrame, by_pairs: bool) -> pd.DataFrame:
    """A row per job and a column per machine, each in the order in which they first appear."""
    cells = with_index_as_columns(without_blank_rows(frame))
    in_order = by_pairs or _is_unnamed_triples(frame)
    columns = _in_order(cells) if in_order else _by_name(cells)
    for position, name in enumerate(cells.columns):
        if words(name)[-1:] in (["unit"], ["units"]) and position not in columns:
            require_one_unit({unit: SECONDS_IN.get(folded(unit)) for unit in cells.iloc[:, position]})
    rows = _without_totals(rows_of(cells.iloc[:, columns]))
    jobs, job_of = _numbered([row[0] for row in rows], "job")
    machines, machine_of = _numbered([row[1] for row in rows], "machine")
    if not _says_which_is_which(cells.columns[columns[:2]]) and len(jobs) < len(machines):
        raise DataError(
            f"The times would have the jobs {jobs[:3]} on the more numerous machines {machines[:3]}, so the "
            "two may be the other way round. Say which is which, as with pd.Series(times).rename_axis("
            "['job', 'machine']), or name the columns job, machine and time."
        )
    times: dict[tuple[int, int], Any] = {}
    for job, machine, (_, _, time) in zip(job_of, machine_of, rows, strict=True):
        earlier = times.setdefault((job, machine), time)
        if earlier is not time and magnitude(earlier) != magnitude(time) and str(earlier) != str(time):
            raise DataError(
                f"The time of job {jobs[job]!r} on machine {machines[machine]!r} is given twice, as "
                f"{earlier} and as {time}. Keep one, or combine them, as with "
                "times.groupby(['job', 'machine']).mean()."
            )
    grid = np.full((len(jobs), len(machines)), None)
    for pair, time in times.items():
        grid[pair] = time
    name = cells.columns[columns[0]]
    index = label_index(jobs, None if is_row_number(name) or name == 0 else name)
    wide = pd.DataFrame(grid, index, label_index(machines), dtype=object)
    require_cells(wide, "times")
    return wide


def _is_unnamed_triples(frame: pd.DataFrame) -> bool:
    if frame.shape[1] != 3 or not is_numbered(frame.columns):
        return False
    return _holds_names(frame[1])


def _holds_names(column: pd.Series) -> bool:
    return all(is_text(cell) or is_missing(cell) for cell in column) and any(map(is_text, column))


def _repeats(column: pd.Series) -> bool:
    return bool(column.dropna().duplicated().any())


def _names_machines(name: Any) -> bool:
    return is_named(name, MACHINE_WORDS | RESOURCE_WORDS)


def _says_which_is_which(names: pd.Index) -> bool:
    return any(names_jobs(name) or is_named(name, WORK_WORDS) or _names_machines(name) for name in names)


def _machine_columns(cells: pd.DataFrame) -> list[int]:
    names = list(enumerate(cells.columns))
    return (
        [k for k, name in names if is_named(name, MACHINE_WORDS)]
        or [k for k, name in names if _names_machines(name)]
        # What stack() and reset_index() leave.
        or [k for k, name in names[1:2] if name == "level_1" and cells.columns[2:].tolist() == [0]]
        or [k for k, name in names[1:2] if name == "level_1" and _has_job_and_time(cells)]
    )


def _has_job_and_time(cells: pd.DataFrame) -> bool:
    return cells.shape[1] == 3 and names_jobs(cells.columns[0]) and names_time(cells.columns[2])


def _job_columns(cells: pd.DataFrame, taken: list[int]) -> list[int]:
    names = [(k, name) for k, name in enumerate(cells.columns) if k not in taken and not names_time(name)]
    # A column that numbers the rows is no label, if there is another.
    repeating = [(k, name) for k, name in names if _repeats(cells.iloc[:, k])]
    for columns in (repeating, names):
        named = [k for k, name in columns if is_named(name, JOB_WORDS | WORK_WORDS)]
        named = named or [k for k, name in columns if names_jobs(name) or may_name_jobs(name)]
        named = named or [k for k, name in columns if is_row_number(name)]
        if named:
            return named
        if len(columns) == 1 and any(map(names_time, cells.columns)):
            return [columns[0][0]]
    return []


def _in_order(cells: pd.DataFrame) -> list[int]:
    """The positions of job, machine and time among three columns, whose first two may be swapped."""
    first, second = cells.columns[:2]
    is_reversed = _names_machines(first) or names_jobs(second) or is_named(second, WORK_WORDS)
    return [1, 0, 2] if is_reversed and not _names_machines(second) else [0, 1, 2]


def _by_name(cells: pd.DataFrame) -> list[int]:
    """The positions of the columns of job, machine and time, by their headers."""
    machines = _machine_columns(cells)
    jobs = _job_columns(cells, machines)
    rest = [(k, name) for k, name in enumerate(cells.columns) if k not in machines + jobs]
    times = (
        [k for k, name in rest if words(name) == ["time"]]
        or [k for k, name in rest if names_time(name)]
        or [k for k, name in rest if not is_row_number(name) and any(map(has_number, cells.iloc[:, k]))]
    )
    for role, columns in (("job", jobs), ("machine", machines), ("time", times)):
        # An id and a name of the same thing tell the same rows apart.
        groupings = {pd.factorize(cells.iloc[:, k])[0].tobytes() for k in columns}
        if len(groupings) != 1 or (role == "time" and len(columns) > 1):
            found = f"several for the {role}, {cells.columns[columns].tolist()}" if columns else f"no {role}"
            raise DataError(
                f"The times seem to be a long table, but their columns {cells.columns.tolist()} have "
                f"{found}. Pass just three, named job, machine and time."
            )
    return [jobs[0], machines[0], times[0]]


def _without_totals(rows: list[list[Any]]) -> list[list[Any]]:
    """Less the totals that have no job or no machine. Those that have both are found in the wide table."""
    kept: list[list[Any]] = []
    for job, machine, time in rows:
        if not is_missing(job) and not is_missing(machine):
            kept.append([job, machine, time])
            continue
        is_unlabelled = is_blank(job) and is_blank(machine)
        if not (summary_words((job, machine)) or (is_unlabelled and _sums(time, kept))):
            lacking = "job" if is_missing(job) else "machine"
            raise DataError(
                f"The row {[job, machine, time]} of the times has no {lacking}. "
                "Drop it if it is a note or a total. If a blank repeats the label above, use ffill()."
            )
    return kept


def _sums(time: Any, rows: list[list[Any]]) -> bool:
    return is_sum(np.array([magnitude(time)]), np.array([[magnitude(row[2])] for row in rows]))


def _numbered(cells: list[Any], kind: str) -> tuple[list[Any], list[int]]:
    """The distinct labels, whatever their padding, and the position of each cell among them."""
    labels: list[Any] = []
    position_of: dict[str, int] = {}
    positions = []
    codes, spellings = pd.factorize(label_index(cells))
    for cell in spellings.tolist():
        label = unicodedata.normalize("NFC", cell.strip()) if isinstance(cell, str) else as_label(cell)
        position = position_of.setdefault(_likeness(label), len(labels))
        if position == len(labels):
            labels.append(label)
        elif str(labels[position]) != str(label):
            raise DataError(
                f"The {kind}s {labels[position]!r} and {label!r} are spelt almost alike. Use one spelling, "
                "or if they are two, give a wide table, as from times.pivot(index='job', columns='machine')."
            )
        positions.append(position)
    return labels, np.take(positions, codes).tolist() if cells else []


def _likeness(label: Any) -> str:
    return unicodedata.normalize("NFKC", str(label)).casefold().rstrip(".,;")
