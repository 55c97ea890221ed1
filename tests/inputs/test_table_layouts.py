"""Tables as people save them give the clean table's model, or say what is wrong with them."""

import datetime
import io
import itertools
import math
import pickle
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.repn import generate_standard_repn

from pyomo_diseconomy import applications as apps
from pyomo_diseconomy.errors import DataError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

JOBS = ["cut", "drill", "sand", "paint"]
CLEAN = pd.DataFrame({"old": [9, 2, 6, None], "new": [6, 7, 4, 5]}, JOBS)
BODY = "cut,9,6\ndrill,2,7\nsand,6,4\npaint,,5\n"
NUMBERED_BODY = "1,9,6\n2,2,7\n3,6,4\n4,,5\n"
STACKED = CLEAN.stack().dropna()
LONG = STACKED.rename_axis(["job", "machine"]).rename("time").reset_index()


def csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def weights_in(expression):
    """The coefficient of each binary, by its index."""
    terms = generate_standard_repn(expression)
    return {variable.index(): c for variable, c in zip(terms.linear_vars, terms.linear_coefs, strict=True)}


def times_in(model):
    """The times that the model's own loads hold."""
    times = np.full((len(model.jobs), len(model.machines)), math.nan)
    for column, machine in enumerate(model.machines):
        weights = weights_in(model.loads[machine])
        for row, job in enumerate(model.jobs):
            times[row, column] = weights.get(model.assign[job, machine].index(), math.nan)
    return times


def assert_read_as(table, expected, jobs=None, machines=None):
    model = apps.load_balancing(table)
    np.testing.assert_allclose(times_in(model), np.array(expected, float))
    assert jobs is None or [str(job) for job in model.jobs] == list(jobs)
    assert machines is None or [str(machine) for machine in model.machines] == list(machines)


SHEETS = {
    "plain": "{0},{1},{2}\n{body}",
    "title": "Times,,\n{0},{1},{2}\n{body}",
    "short title": "Times\n{0},{1},{2}\n{body}",
    "title block": "Times,,\nWeek,12,\nAuthor,Ann,\n,,\n{0},{1},{2}\n{body}",
    "blank first row": ",,\n{0},{1},{2}\n{body}",
    "two headers": ",Machines,\n{0},{1},{2}\n{body}",
    "units": "{0},{1},{2}\n,min,min\n{body}",
    "dashes": "{0},{1},{2}\n{body},-,-\n",
    "total": "{0},{1},{2}\n{body}Total,17,22\n",
    "total on top": "{0},{1},{2}\n GRAND TOTAL: ,17,22\n{body}",
    "total without a label": "{0},{1},{2}\n{body},17,22\n",
    "total in German": "{0},{1},{2}\n{body},,\nSumme,17,22\nMittelwert,5.67,5.5\n",
    "statistics": "{0},{1},{2}\n{body}min,2,4\nmax,9,7\n",
    "blank rows": "{0},{1},{2}\n,,\n{body},,\n,,\n",
    "footer": "{0},{1},{2}\n{body},,\nSource: planning,,\nExported on,2024-05-01,\n",
    "all at once": "Times,,\n{0},{1},{2}\n{body}Total,17,22\nchecked by Ann,,\n",
}


@pytest.mark.parametrize("sheet", SHEETS)
def test_a_sheet_gives_the_clean_table_however_it_is_read(sheet):
    headers = [("job", "old", "new"), ("Task ID", "101", "102"), ("", "old", "new")]
    readers = [{}, {"index_col": 0}, {"dtype": str}, {"header": None}]
    for header, body, reader in itertools.product(headers, (BODY, NUMBERED_BODY), readers):
        if sheet == "short title" and reader in readers[1::2]:  # pandas refuses these, or shifts the columns
            continue
        table = csv(SHEETS[sheet].format(*header, body=body), **reader)
        assert_read_as(table, CLEAN, JOBS if body is BODY else "1234", header[1:])


def with_totals(table, label):
    table = table.assign(**{label: table.sum(axis=1)})
    table.loc[label] = table.sum()
    return table


@pytest.mark.parametrize(
    "table",
    [
        csv(CLEAN.to_csv()),
        csv(csv(CLEAN.to_csv()).to_csv()),
        csv(CLEAN.rename_axis("Auftragsname").reset_index().to_csv()),
        CLEAN.reset_index(),
        csv("job,old,new\n" + BODY + "cutdrillsandpaint,17,22\n"),
        CLEAN.assign(id=[11, 12, 13, 14], note=["", "urgent", None, "ask Bo"]),
        CLEAN.rename_axis(index="job", columns="machine").T,
        csv(",,,,\n,job,old,new,\n" + "".join(f",{line},\n" for line in BODY.split())),
        csv("job,old,new\ncut,9,6\ndrill,2,7\njob,old,new\nsand,6,4\npaint,-,5\n"),
        csv("job,old,new\ncut,9,6\ndrill,2,7\nA total,11,13\nsand,6,4\npaint,,5\nB total,6,9\nTotal,17,22"),
        csv("job,old,new,\ncut,9,6,15\ndrill,2,7,9\nsand,6,4,10\npaint,,5,5\n"),
        *(with_totals(CLEAN, label) for label in ("Total", "sum", "Σ", "Total (h)", "合計", "All")),
        LONG.pivot_table("time", "job", "machine", margins=True, sort=False),
        [["job", "old", "new"], *(line.split(",") for line in BODY.split())],
        STACKED,
        STACKED.to_dict(),
        STACKED.to_frame(),
        STACKED.reset_index(),
        STACKED.reset_index().to_numpy().tolist(),
        with_totals(CLEAN, "Total").stack(),
        CLEAN.rename_axis(columns="machine").unstack(),
        CLEAN.reset_index().melt("index"),
        LONG,
        LONG.set_index(["job", "machine"]),
        LONG.set_index(["machine", "job"])["time"],
        LONG.set_index("job"),
        pd.concat([LONG, LONG.head(2)]),
        LONG.assign(id=range(7), cost=3).iloc[:, ::-1],
        LONG.set_axis([" Task", "WorkerID", "Duration (min)"], axis=1),
        LONG.set_axis(["Charge", "Machine", "time"], axis=1),
        csv(LONG.to_csv()),
        csv("Times,,\n" + LONG.to_csv(index=False) + ",,\nTotal,,39\n"),
        csv(LONG.to_csv(index=False).replace("sand,old", "sand , old")),
    ],
)
def test_other_layouts_give_the_clean_table(table):
    assert_read_as(table, CLEAN, JOBS, CLEAN.columns)


def test_a_long_table_of_numbers_goes_by_its_names():
    table = pd.DataFrame(CLEAN.to_numpy()).stack().rename_axis(["job", "machine"]).reset_index(name="time")
    assert_read_as(table, CLEAN, "0123", "01")


def test_labels_stay_text():
    assert_read_as(
        csv("job,a,b\n01,1,2\n1,5,3\n1.0,4,4\n", dtype=str), [[1, 2], [5, 3], [4, 4]], ["01", "1", "1.0"]
    )
    assert_read_as({("01", "a"): 1, ("1", "a"): 2}, [[1], [2]], ["01", "1"])


MANY = np.random.default_rng(0).integers(1, 50, (12, 2))
COUNTED = np.column_stack([range(1, 13), MANY])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (with_totals(CLEAN, "Workload"), "row 'Workload'.*sum of the others"),
        (CLEAN.assign(Workload=CLEAN.sum(axis=1)), "column 'Workload'.*sum of the others"),
        (np.column_stack([MANY, MANY.sum(1)]), r"column 2 .*drop\(columns=2\)"),
        (csv("job,old,new\n" + BODY + "Total,17,29\n", index_col=0), "'Total'.*do not all follow"),
        (COUNTED, r"column 0 .*set_index\(0\)"),
        (csv("Kennung,M1,M2\n" + NUMBERED_BODY), r"set_index\('Kennung'\)"),
        (CLEAN.assign(Weight=[1, 2, 1, 3]), "'Weight' of the times is no machine"),
        (CLEAN.T.rename_axis("Machine"), r"times\.T"),
        (CLEAN.set_axis(["old (min)", "new (h)"], axis=1), "different units"),
        (STACKED.to_frame("time"), "like a long table"),
        ([(job, machine, 7 - job) for job in (1, 2, 3) for machine in (1, 2)], "long table"),
        (csv("Times,,\nCharge,101,102\n" + BODY, index_col=0), "skiprows"),
        (csv("Times, week 12\njob,101,102\n" + BODY, header=0).iloc[:, :2], "skiprows"),
    ],
)
def test_an_ambiguous_table_is_refused_and_can_be_taken_as_it_is(table, message):
    with pytest.raises(DataError, match=f"{message}.*as_is"):
        apps.load_balancing(table)
    assert_read_as(apps.as_is(table), table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (csv("job;old;new\n" + BODY.replace(",", ";")), "sep=';'"),
        (csv("job\told\tnew\n" + BODY.replace(",", "\t"), index_col=0), r"sep='\\t'"),
        (csv("job;old;new\ncut;1,5;2,5\n", sep=";"), "'1,5'.*decimal=','"),
        (csv("job,old,new\n" + BODY + "weld,,\n"), "No machine can run job 'weld'"),
        (csv("job,old,new\n" + BODY + ",3,3\n"), "position 4 has no usable label"),
        (csv("job,old,new\n" + BODY + "cut,3,3\n"), "'cut' in the column 'job' is a duplicate"),
        (CLEAN.T.rename_axis("worker").reset_index(), r"times\.T"),
        (csv("old,job,new\n9,cut,6\n2,drill,7\n", index_col=0), "reset_index"),
        (CLEAN.assign(spare="about 5"), "'spare' must be a number"),
        (csv(",101,102\n" + NUMBERED_BODY, header=None), "looks like a header"),
        (LONG.assign(cost=1).pivot(index="job", columns="machine"), "Pass one"),
        (csv(LONG.to_csv(index=False) + "Total,old,19\n"), "job 'Total'.*do not all follow"),
        (csv(csv("Kennung,M1,M2\n" + NUMBERED_BODY).to_csv()), "'Kennung'.*ids"),
        (CLEAN.unstack(), "other way round"),
        (LONG.set_axis(["a", "b", "c"], axis=1), "name the columns job, machine and time"),
        (pd.concat([LONG, LONG.head(1).assign(time=8)]), "'cut' on machine 'old' is given twice"),
        (LONG.assign(machine=["Old", *LONG["machine"][1:]]), "spelt almost alike"),
        (LONG.assign(job=LONG["job"].mask(LONG["job"].duplicated())), "ffill"),
        (LONG.assign(unit=["h"] + 6 * ["min"]), "different units"),
        (LONG.rename(columns={"time": "run time"}).assign(setup_time=1), "several for the time"),
        ([["1:30", "2:00"]], "'1:30:00' or '0:1:30'"),
        ([["1:30:00", 2]], "duration '1:30:00'.*without a unit"),
        ([[pd.Timedelta(-1, "s")]], "must not be negative"),
    ],
)
def test_an_unusable_table_is_explained(table, message):
    with pytest.raises(DataError, match=message):
        apps.load_balancing(table)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"m1": range(1, 13), "m2": MANY[:, 0]}),
        pd.DataFrame({"fast": range(1, 13), "slow": range(2, 26, 2)}),
        pd.DataFrame({"A": MANY[:, 0], "B": MANY[:, 1], "C": MANY.sum(1)}),
        pd.DataFrame(COUNTED, [f"j{k}" for k in range(12)], ["old", "new", "spare"]),
        pd.DataFrame({"fast": [1, 2], "average": [2, 4], "slow": [3, 6]}),
        pd.DataFrame({"Ann": [1, 2, 5], "Bo": [2, 1, 3], "Max": [2, 1, 4]}),
        pd.DataFrame({"NO": [3, 1, 2], "SE": [4, 4, 1]}),
        pd.DataFrame({"machine": [3, 1], "hand": [5, 9]}, ["cut", "drill"]),
        pd.DataFrame({"laptop": [3, 3, 1], "server": [1, 1, 2], "gpu": [1, 2, 2]}),
        pd.DataFrame({"old": [9, 2, 30], "new": [6, 7, 31]}, ["hip", "hand", "Total knee"]),
        pd.DataFrame([[5, 3], [2, 4]], ["job", "NA"], ["old", "new"]),
        CLEAN.set_axis(pd.MultiIndex.from_product([["a", "b"], [1, 2]])),
        CLEAN.assign(broken=None),
        CLEAN.set_axis(["server", "laptop"], axis=1).set_axis(
            pd.MultiIndex.from_product([["a", "b"], ["x", "y"]])
        ),
        pd.DataFrame({"batch": [2, 2, 3], "node": [1, 5, 4], "gpu": [3, 3, 1]}),
        pd.DataFrame({"batch": [70, 80], "stream": [1, 2]}, ["a", "b"]),
        np.outer([1, 2, 3], [1, 2, 3]),
        [[1, 2], [2, 3], [3, 5]],
        [[1, 1], [1, 1], [2, 2], [4, 4]],
    ],
)
def test_genuine_numbers_are_left_alone(table):
    assert_read_as(table, table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({"old": [1, 2, 3, 4], "new": [6, 7, 4, 5]}), "looks like the jobs' ids"),
        (pd.DataFrame({"batch": [4, 9, 2], "stream": [6, 7, 4]}), "looks like the jobs' ids"),
        (pd.DataFrame({"a": [9, 2, 3], "b": [6, 7, 1]}, ["x", "y", "total"]), "named like a summary"),
        (pd.DataFrame({"Kennung": [4711, 4790], "new": [6, 7]}), "looks like the jobs' ids"),
        (pd.DataFrame({"Ann": [1, 2, 5], "Bo": [2, 1, 3], "Max": [2, 2, 5]}), "extremes"),
        (np.outer([3, 8, 5, 7, 23], [1, 1]), "sum of the others"),
        (csv("9,6\n2,7\n6,4\n"), "header=None"),
    ],
)
def test_a_table_that_may_be_genuine_is_read_as_it_stands_with_a_warning(table, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert_read_as(table, table)
    assert caught[0].filename == __file__
    assert_read_as(apps.as_is(table), table)


def test_random_tables_are_never_changed_or_refused():
    rng = np.random.default_rng(1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(200):
            table = rng.integers(1, rng.choice([4, 10, 100]), (rng.integers(1, 8), rng.integers(1, 5)))
            assert_read_as(table, table)
    assert len(caught) <= 2


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        (pd.Timedelta(minutes=90), 5400),
        (datetime.timedelta(days=1, milliseconds=500), 86400.5),
        (np.timedelta64(90, "m"), 5400),
        (datetime.time(1, 30), 5400),
        ("1:30:00", 5400),
        (" 26:00:01.5", 93601.5),
        ("0 days 01:30:00", 5400),
        ("1 day, 2:00:00", 93600),
        ("90 min", 5400),
        ("1h30m", 5400),
        ("1.5 Hours", 5400),
        ("P1DT30M", 88200),
    ],
)
def test_durations_count_in_seconds(cell, seconds):
    assert_read_as([[cell, None], [pd.NaT, cell]], [[seconds, None], [None, seconds]])


def test_durations_in_any_layout():
    durations = CLEAN.apply(pd.to_timedelta, unit="min")
    for table in (durations, durations.stack(), csv(with_totals(durations, "Total").to_csv())):
        assert_read_as(table, 60 * CLEAN, JOBS, CLEAN.columns)


def test_a_deadline_is_in_the_unit_of_the_times():
    for deadline, energy in (({"deadline": "2 min"}, 60**2 / 120), ({}, 60**2)):
        model = apps.speed_scaling([["0:01:00"]], 2, **deadline)
        model.assign[0, 0] = 1
        assert pyo.value(model.cost) == pytest.approx(energy)
    with pytest.raises(DataError, match="deadline 1 has no unit"):
        apps.speed_scaling([["0:01:00"]], 2, 1)
    with pytest.raises(DataError, match="times have no unit"):
        apps.speed_scaling([[60]], 2, pd.Timedelta(minutes=2))


@pytest.mark.parametrize(
    "coefficient",
    [
        csv("machine,coefficient\nnew,3\nold,2\n"),
        csv("Prices,,\nName,year, Coefficient\nnew,2020,3\nold,1999,2\n,,\nTotal,,5\n"),
        csv(",watts\nnew,3\nold,2\n"),
        csv("new,old\n3,2\n"),
        csv("machine,c\nnew,3\nold,2\n,\nTotal,5\n", index_col=0)["c"],
        pd.Series([3, 2, "3.0"], ["new", " old", "new"]),
    ],
)
def test_a_table_of_values_goes_by_its_labels(coefficient):
    model = apps.speed_scaling(pd.DataFrame({"old": [1], "new": [10]}), 2, coefficient=coefficient)
    model.assign.set_values(dict.fromkeys(model.assign, 1))
    assert pyo.value(model.cost) == 302


def test_values_that_may_not_line_up_with_the_jobs():
    table = csv("job,old,w\n1,5,3\n0,4,2\n")
    with pytest.warns(UserWarning, match="go by the jobs' labels"):
        apps.completion_time_scheduling(table[["job", "old"]], table["w"])
    with pytest.raises(DataError, match="pass a list to go by position"):
        apps.completion_time_scheduling(table[["job", "old"]].assign(job=[1, 2]), table["w"])
    with pytest.raises(DataError, match="set_index"):
        apps.completion_time_scheduling(table[["job", "old"]], table)


RING = nx.cycle_graph([1, 2, 3, 4], nx.DiGraph)
DEMANDS = [(1, 2, 5), (1, 4, 2), (3, 1, 7), (4, 2, 1)]
RECORDS = pd.DataFrame(DEMANDS, columns=["source", "target", "amount"])
BY_PAIR = RECORDS.set_index(["source", "target"])["amount"]
MATRIX = BY_PAIR.unstack().reindex(index=list(RING), columns=list(RING)).rename_axis(index=None, columns=None)
MATRIX_ROWS = "1,-,5,0,2\n2,,9,,\n3,7,0,-,0\n4,0,1,0,-\n"


def demands_in(model):
    """The ends that the model's rows hold, and the amounts that its loads hold."""
    link = next(iter(model.links))
    found = []
    for demand in model.demands:
        supply = {model.net_flow[demand, node].ub: node for node in {arc[0] for arc in model.arcs}}
        found.append(
            (supply[1], supply[-1], weights_in(model.loads[link])[model.route[demand, link].index()])
        )
    return sorted(found)


@pytest.mark.parametrize(
    "demands",
    [
        RECORDS.set_axis(["From", "To", "Volume (t)"], axis=1),
        RECORDS.set_axis(["origin_node", "DestinationID", "Mbit/s"], axis=1),
        RECORDS.set_index(["target", "source"]),
        RECORDS.to_dict(),
        pd.DataFrame([(1, 4, 2), (1, 2, 5), *DEMANDS[2:]], list("abcd")),
        csv(RECORDS.to_csv()),
        csv("Demands,,\n" + RECORDS.to_csv(index=False) + ",,\nTotal,,15\nSource: survey,,\n"),
        csv("Demands\n" + RECORDS.to_csv(index=False) + ",,15\n"),
        csv(RECORDS.to_csv(index=False), header=None),
        pd.concat([RECORDS, RECORDS.sum().to_frame("Total").T]),
        BY_PAIR,
        BY_PAIR.swaplevel(),
        BY_PAIR.to_dict(),
        BY_PAIR.unstack(),
        BY_PAIR.unstack().T,
        {"1": {"2": 5, "4": 2}, "3": {"1": 7}, "4": {"2": 1}},
        MATRIX,
        MATRIX.stack(),
        MATRIX.stack().dropna().reset_index(),
        csv(MATRIX.to_csv()),
        csv(MATRIX.to_csv(), index_col=0),
        csv(MATRIX.to_csv(), header=None),
        csv(MATRIX.to_csv(index=False)),
        csv(with_totals(MATRIX, "Total").to_csv()),
        csv(with_totals(MATRIX, "Trips").to_csv(), index_col=0),
        csv("from\\to,1,2,3,4\n" + MATRIX_ROWS + ",,,,\nSource: survey,,,,\n"),
        csv("Trips,,,,\n,1,2,3,4\n" + MATRIX_ROWS),
        csv("Trips,,,,\nzone,1,2,3,4\n" + MATRIX_ROWS, index_col=0),
    ],
)
@pytest.mark.parametrize("label", [int, str])
def test_demands_in_any_layout(demands, label):
    model = apps.energy_routing(nx.relabel_nodes(RING, label), demands)
    assert demands_in(model) == [(label(source), label(target), amount) for source, target, amount in DEMANDS]


def test_a_matrix_labels_its_demands_by_their_ends():
    model = apps.energy_routing(nx.path_graph("ab"), pd.DataFrame([[9, 2], [0, 9]], list("ab"), list("ab")))
    model.route["a", "b", "a", "b"] = 1
    model.route["a", "b", "b", "a"] = 0
    for copy in (model, pickle.loads(pickle.dumps(model))):
        assert apps.paths(copy).loc[("a", "b"), ["amount", "path"]].tolist() == [2, ["a", "b"]]


def test_a_total_whose_ends_are_nodes_by_accident():
    table = csv("source,target,amount\n1,2,5\n2,1,7\n")
    table.loc["Total"] = table.sum()
    assert demands_in(apps.energy_routing(nx.cycle_graph(4), table)) == [(1, 2, 5), (2, 1, 7)]


def test_demands_that_only_look_like_a_matrix():
    with pytest.raises(DataError, match="header=None"):
        apps.energy_routing(nx.cycle_graph(4), csv("1,2,3\n0,2,7\n1,3,4\n"))
    with pytest.warns(UserWarning, match="outer keys"):
        apps.energy_routing(RING, MATRIX.to_dict())


def test_an_array_is_a_matrix_only_if_it_cannot_be_rows():
    triangle = nx.cycle_graph(3)
    assert demands_in(apps.energy_routing(triangle, [[0, 5, 0], [0, 0, 0], [7, 0, 0]])) == [
        (0, 1, 5),
        (2, 0, 7),
    ]
    assert demands_in(apps.energy_routing(nx.cycle_graph(4), np.eye(4, k=3))) == [(0, 3, 1)]
    either = [[0, 1, 2], [1, 0, 1], [2, 1, 0]]
    with pytest.warns(UserWarning, match="could be a matrix"):
        assert len(apps.energy_routing(triangle, either).demands) == 3
    assert len(apps.energy_routing(triangle, apps.as_is(either)).demands) == 3


@pytest.mark.parametrize(
    ("demands", "message"),
    [
        (MATRIX.to_numpy(), "which node each row and column is"),
        (MATRIX.rename(index={3: 33}), "row 33 is not a node"),
        (MATRIX.rename(columns={4: "four"}), "column 'four' is not a node"),
        (MATRIX.rename(index={3: 1}), "row 1 twice"),
        (MATRIX.rename_axis("to"), r"demands\.T"),
        (MATRIX.replace({5: -5}), r"demand \(1, 2\) must not be negative"),
        (MATRIX * 0, "empty"),
        (csv(RECORDS.to_csv(index=False) + ",,4\n"), "not a node"),
        (csv(RECORDS.to_csv(index=False, header=False)), "source, target and amount"),
    ],
)
def test_unusable_demands_are_explained(demands, message):
    with pytest.raises(DataError, match=message):
        apps.energy_routing(RING, demands)
