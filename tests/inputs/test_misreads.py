"""Files that pandas misreads, and columns of numbers that are no times, do not pass without a word."""

import io
import math

import networkx as nx
import pandas as pd
import pytest

from pyomo_diseconomy import applications as apps
from pyomo_diseconomy.errors import DataError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = pd.DataFrame({"old": [9, 2, 6], "new": [6, 7, 4]}, ["cut", "drill", "sand"])


def csv(text, **options):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")), **options)


def with_commas(text, commas=","):
    header, *rows = text.split()
    return " ".join([header, *(row + commas for row in rows)])


def balancing(times):
    return apps.load_balancing(times)


def routing(demands):
    return apps.energy_routing(nx.complete_graph(5), demands)


def weighting(weights):
    return apps.completion_time_scheduling(TIMES, weights)


def printed(model):
    text = io.StringIO()
    model.pprint(text)
    return text.getvalue()


@pytest.mark.filterwarnings("ignore::pandas.errors.ParserWarning")
@pytest.mark.parametrize("commas", [",", ",,"])
@pytest.mark.parametrize(
    ("build", "text"),
    [
        (balancing, "job,a,b x,1,2 y,3,5"),
        (balancing, "job,a,b 1,7,2 2,3,5 3,4,4"),
        (balancing, "job,a,b 0,7,2 1,3,5 2,4,4"),
        (balancing, ",a,b x,1,2 y,3,5"),
        (balancing, ",job,a,b 0,x,1,2 1,y,3,5"),
        (balancing, "job,a,b, x,1,2, y,3,5,"),
        (balancing, "job,a,b,note x,1,2, y,3,5,"),
        (balancing, "Kennung,M1,M2 x,1,2 y,3,5"),
        (balancing, "M1,M2,M3 7,1,2 4,3,5"),
        (balancing, "job,machine,time x,a,2 x,b,3 y,a,5"),
        (balancing, "job,machine,time,cost 1,1,2,7 1,2,3,8 2,1,5,9"),
        (routing, "source,target,amount 0,1,5 1,2,5 2,3,4"),
        (routing, "source,target,amount,cost 1,2,3,9 3,1,4,8"),
        (routing, ",1,2,3 1,0,5,2 2,1,0,1 3,4,4,0"),
        (routing, "from,0,1,2 0,0,4,2 1,2,0,1 2,1,4,0"),
        (weighting, "job,weight cut,1 drill,2 sand,5"),
        (weighting, "job,weight,due cut,1,7 drill,2,9 sand,5,8"),
    ],
)
def test_trailing_commas_are_named_and_the_way_out_works(build, text, commas):
    spoilt = with_commas(text, commas)
    with pytest.raises((DataError, UserWarning), match="end in a comma.*index_col=False"):
        build(csv(spoilt))
    assert printed(build(csv(spoilt, index_col=False))) == printed(build(csv(text)))


def test_a_shift_is_refused_only_where_the_header_shows_it():
    shifted = csv(with_commas("job,a,b x,1,2 y,3,5"))
    with pytest.raises(DataError, match="index_col=False"):
        balancing(shifted)
    for table in (shifted.set_index("job"), TIMES.assign(broken=math.nan)):
        with pytest.warns(UserWarning, match="index_col=False") as caught:
            assert list(balancing(table).machines) == list(table.columns)
        assert caught[0].filename == __file__
        balancing(apps.as_is(table))


@pytest.mark.parametrize("options", [{}, {"index_col": 0}])
@pytest.mark.parametrize(
    "text",
    [
        "3,4,5 6,7,9 2,8,1",
        "1,2,3 6,7,9 2,8,1",
        "cut,4,5 drill,7,9 sand,8,1",
        "cut,4.5,4.5 drill,7,9 sand,8,1",
        "cut,-,5 drill,7,9 sand,8,1",
        "cut,,5 drill,7,9 sand,8,1",
        ",4,5 6,7,9 2,8,1",
        "cut,4min,5min drill,7min,9min sand,8min,1min",
        "J1,4,5 J2,7,9 J3,8,1",
        "cut,old,4 drill,old,7 drill,new,9",
    ],
)
def test_a_missing_header_is_named_and_the_way_out_keeps_the_first_job(text, options):
    with pytest.raises((DataError, UserWarning), match="header=None"):
        balancing(csv(text, **options))
    assert list(balancing(csv(text, header=None)).jobs)[0] in (0, text.split(",")[0])


def test_a_missing_header_is_an_error_where_it_is_plain():
    for build, text in ((balancing, "J1,4,5 J2,7,9"), (weighting, "cut,1 drill,2 sand,5")):
        with pytest.raises(DataError, match="header=None"):
            build(csv(text))
    with pytest.raises(DataError, match="header=None"):
        apps.energy_routing(nx.path_graph("abc"), csv("a,b,3 b,c,4"))


@pytest.mark.parametrize("name", ["date", "Order Date", "timestamp", "dueDate", "Weight (kg)"])
def test_a_column_named_for_other_data_is_refused(name):
    with pytest.raises(DataError, match="is no machine.*drop"):
        balancing(TIMES.assign(**{name: [5, 1, 3]}))


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        *((name, [5, 1, 3]) for name in ("cost", "Unit price", "job_weight", "due day", "year")),
        ("when", [20240105, 20240105, 20231230]),
        ("when", [202401051430, None, 202312300800]),
        ("ts", [1704412800, 1704499200.5, 1704412860]),
        ("ts", [1704412800000, 1704499200000, 1704412860000]),
    ],
)
def test_a_column_that_may_be_other_data_gets_a_warning(name, numbers):
    table = TIMES.assign(**{name: numbers})
    with pytest.warns(UserWarning, match=f"drop.columns='{name}'"):
        assert name in balancing(table).machines
    balancing(apps.as_is(table))


@pytest.mark.parametrize(
    "table",
    [
        csv("job,a,b x,1, y,3,"),
        csv("job,a,b x,1, y,3,", index_col=0),
        csv("job,a,b 1,7, 2,3, 3,4,"),
        csv(",M1,M2 x,1, y,3,", index_col=0),
        csv(",a,b, x,1,2, y,3,5,", index_col=0),
        csv("job,a,b,note 17,1,2, 5,3,5, 9,4,4,").sort_values("job"),
        csv("job,3,5 x,4,2 y,3,5"),
        csv(",3,5 x,4,2 y,3,5"),
        csv("0,1 4,2 3,5"),
        csv("101,102 40,20 30,50"),
        TIMES.add_prefix("cost_"),
        TIMES.assign(spare=1e9),
        TIMES * 20240105,
    ],
)
def test_genuine_times_pass_without_a_word(table):
    assert len(balancing(table).jobs) == len(table)


@pytest.mark.parametrize("options", [{}, {"index_col": 0}])
def test_a_matrix_may_send_nothing_to_its_last_node(options):
    assert list(routing(csv(",1,2,3 1,,5, 2,1,, 3,4,,", **options)).demands) == [(1, 2), (2, 1), (3, 1)]
