"""What we store today leaves the code free to move, and to read models in other ways."""

import copy
import io
import pickle
import re
import shutil
from pathlib import Path

import pyomo.environ as pyo
import pytest
from edits import EDITS, limited
from other_reader import read_differently
from plugin_tools import enumerated, run_python, solve, transform, unpickled
from spellings import ACCEPTED
from stored_cases import CASES, STAGES, jobs, likeliest, targets
from stored_data import ARCHIVES

import pyomo_diseconomy as dis
from pyomo_diseconomy import storage
from pyomo_diseconomy.methods import pipeline
from pyomo_diseconomy.plugins.attached import cached_relaxation
from pyomo_diseconomy.plugins.attached.as_written import digest_as_written
from pyomo_diseconomy.storage import homes, version1

RELEASED = next(archive for archive in ARCHIVES if archive.name == "790c60b")
PICKLES = [name.removesuffix(".pickle") for name in RELEASED.files if name.endswith(".pickle")]
THE_ONE_NAME = ("pyomo_diseconomy.storage", "restore")
# Users' pickles hold these digests. If one changes, their untouched models are called stale.
DIGESTS = {
    "balancing": "15de547bb43c",
    "speeds": "e499eb11ab5c",
    "schedule": "bf20ec8a0e93",
    "routing": "be8a42b84634",
    "balanced_tree": "75408eaaa865",
    "tree_of_broken_lines": "bcf41999cb31",
    "listed_matroid": "7f6670fdcc3c",
    "asked_matroid": "4dc75f9197d3",
    "jobs": "cec173e55df5",
    "helpers": "ee84f0aade1b",
    "products": "49f26e892ff9",
}


def names_in(data):
    names = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            names.add((module, name))
            return super().find_class(module, name)

    Listing(io.BytesIO(data)).load()
    return names


def ours(names):
    return {(module, name) for module, name in names if module.startswith("pyomo_diseconomy")}


def as_another_release(monkeypatch):
    monkeypatch.setattr(cached_relaxation, "code_digest", lambda: "of other code")


@pytest.mark.parametrize("name", CASES)
def test_a_model_is_stored_behind_one_name(name, highs):
    m = CASES[name].build()
    token = transform(m, targets=targets(m), polish=False, **CASES[name].options)
    highs.solve(targets(m)[0])
    assert ours(names_in(pickle.dumps((m, token)))) == {THE_ONE_NAME}


def test_a_large_shop_is_stored_behind_one_name():
    m = dis.applications.completion_time_scheduling([[1, 2]] * 3, 1, pair_rows=False)
    assert ours(names_in(pickle.dumps(m))) == {THE_ONE_NAME}
    assert digest_as_written(unpickled(m)) == digest_as_written(m)


def test_reports_need_no_other_library(model):
    solve(model)
    for answer in (dis.report(model), dis.explain(model)):
        assert names_in(pickle.dumps(answer)) == {THE_ONE_NAME}


def test_every_kind_has_a_home_and_every_old_name_a_kind():
    for kind in homes.HOMES:
        assert homes.kind_of(homes.home_of(kind)) == kind
    listed = {(f"pyomo_diseconomy.{module}", name) for module, old in version1.NAMES.items() for name in old}
    assert ours(set().union(*(names_in(RELEASED.data(name)) for name in PICKLES))) <= listed
    assert {kind for old in version1.NAMES.values() for kind in old.values()} <= {"", *homes.HOMES}


def test_a_later_format_is_refused(model, monkeypatch):
    transform(model)
    for thing in (model, dis.report(model), dis.applications.load_balancing([[1]])):
        with monkeypatch.context() as later:
            later.setattr(storage, "VERSION", storage.VERSION + 1)
            data = pickle.dumps(thing)
        with pytest.raises(dis.DiseconomyError, match="later release .* format 3.* Upgrade"):
            pickle.loads(data)
    with pytest.raises(dis.DiseconomyError, match="later release .* 'novelty'"):
        storage.restore("novelty", storage.VERSION)


class OwnReport(dis.Report):
    pass


def test_somebody_elses_subclass_keeps_its_class(model):
    solve(model)
    again = unpickled(OwnReport(**vars(dis.report(model))))
    assert type(again) is OwnReport and again.terms.equals(dis.report(model).terms)


@pytest.mark.parametrize("entry", ["variable", "state", "declaration"])
@pytest.mark.parametrize("copier", [unpickled, copy.deepcopy])
def test_a_copy_may_start_anywhere_in_the_cycles(entry, copier, highs):
    transform(m := CASES["tree_of_broken_lines"].build(), polish=False)
    lp = m.configuration_lp
    parts = {
        "variable": lp.one[0],
        "state": lp.diseconomy_state,
        "declaration": m.tree.diseconomy_declaration,
    }
    _, twin = copier((parts[entry], m))
    highs.solve(twin)
    assert dis.report(twin).objective == pyo.value(twin.cost) and dis.report(m).status == "relaxed"


def test_only_the_same_code_reuses_the_relaxation(model, highs, monkeypatch):
    transform(model)
    data = pickle.dumps(model)
    calls = []
    relax = pipeline.relax
    monkeypatch.setattr(pipeline, "relax", lambda *given: (calls.append(1), relax(*given))[1])
    for m in (pickle.loads(data), model.clone()):
        highs.solve(m)
    assert not calls
    as_another_release(monkeypatch)
    highs.solve(other := pickle.loads(data))
    assert calls and dis.report(other).objective == dis.report(m).objective


def test_other_code_rounds_the_values_on_the_lp(highs, monkeypatch):
    def spy(point, rng):
        seen.update(zip((variable.name for variable in point.variables), point.values, strict=True))
        return likeliest(point, rng)

    transform(m := jobs())
    highs.solve(m)
    as_another_release(monkeypatch)
    m = unpickled(m)
    seen = {}
    dis.round_solution(m, rounding=spy)
    copies = m.configuration_lp.copy_of
    assert seen == pytest.approx({name: copies[name].value if name in copies else 0 for name in seen})
    m.configuration_lp.configuration[0, 0].value = 7
    with pytest.raises(dis.DiseconomyError, match="not a solution of that LP"):
        dis.round_solution(m)


def test_an_old_lp_solution_that_is_not_optimal_gets_no_ratio(model, highs, monkeypatch):
    transform(model, polish=False)
    as_another_release(monkeypatch)
    m = unpickled(model)
    worst = model.clone()
    del worst.configuration_lp.diseconomy_arrivals
    worst.configuration_lp.objective.sense = pyo.maximize
    highs.solve(m)
    assert dis.report(m).guarantee == 2
    highs.solve(worst)
    for variable in worst.configuration_lp.component_data_objects(pyo.Var):
        m.find_component(variable.name).value = variable.value
    assert "not optimal" in dis.report(m).guarantee_reason


@pytest.mark.parametrize("code", ["the same", "other"])
def test_another_reader_takes_an_untouched_model(code, highs, monkeypatch, caplog):
    optimum = enumerated(m := limited())
    transform(m)
    fingerprint = m.configuration_lp.diseconomy_state.seal.as_read
    read_differently(monkeypatch)
    if code == "other":
        as_another_release(monkeypatch)
    m = unpickled(m)
    assert dis.report(m).status == "relaxed"
    highs.solve(m)
    assert dis.report(m).bound <= dis.report(m).objective == pyo.value(m.cost) == optimum
    assert dis.round_solution(m, seed=1).objective == optimum and not caplog.text
    transform(m)
    assert m.configuration_lp.diseconomy_state.seal.as_read != fingerprint, "the reader is not another"


@pytest.mark.parametrize("edit", EDITS)
def test_another_reader_notices_an_edit_from_before_pickling(edit, highs, monkeypatch):
    transform(m := limited(), polish=False)
    EDITS[edit](m)
    read_differently(monkeypatch)
    as_another_release(monkeypatch)
    with pytest.raises(dis.StaleModelError):
        highs.solve(unpickled(m))


def test_a_longer_big_m_of_our_own_is_no_edit(highs, monkeypatch):
    m = dis.applications.completion_time_scheduling([[1], [2]], 1, q=1)
    m.completion[1].setlb(500)
    before = str(m.schedule.time_order[0, 1].expr)
    transform(m)
    highs.solve(m)
    assert str(m.schedule.time_order[0, 1].expr) != before
    read_differently(monkeypatch)
    as_another_release(monkeypatch)
    highs.solve(m := unpickled(m))
    assert dis.report(m).objective == 501


def test_a_python_function_that_changes_is_noticed(highs):
    m = jobs()
    exponent = [2]
    m.cost.set_value(sum(dis.curve(lambda load: load ** exponent[0], work) for work in m.work.values()))
    transform(m)
    exponent[0] = 3
    with pytest.raises(dis.StaleModelError):
        highs.solve(m)


def test_the_digest_as_written_never_changes():
    found = {
        name: digest_as_written(targets(RELEASED.load(f"{name}.built"))[0]).text[:12] for name in DIGESTS
    }
    assert found == DIGESTS


@pytest.mark.parametrize("name", CASES)
def test_the_digest_is_the_same_at_every_stage(name):
    models = [RELEASED.load(f"{name}.{stage}") for stage in STAGES]
    assert len({digest_as_written(targets(m)[0]) for m in (*models, unpickled(models[-1].clone()))}) == 1


def test_the_digest_tells_spellings_apart_but_not_clones():
    models = [example(0).model for example in ACCEPTED.values()]
    digests = [digest_as_written(m).text for m in models]
    assert digests == [digest_as_written(m.clone()).text for m in models]
    objectives = {str(next(m.component_data_objects(pyo.Objective, active=True)).expr) for m in models}
    assert len(set(digests)) >= len(objectives)


def test_the_digest_does_not_unfold_shared_expressions():
    m = jobs()
    for _ in range(200):
        m.cost.set_value(m.cost.expr * m.cost.expr)
    before = digest_as_written(m)
    m.price = 2
    assert digest_as_written(m) != before


OPEN_AFTER_THE_MOVE = """
import sys
sys.path[:0] = sys.argv[1:3]
# An editable install would offer the modules at their old places.
sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in finder.__module__]
import pickle
from stored_cases import CASES, facts
from stored_data import ARCHIVES
import pyomo_diseconomy as dis
assert dis.__file__.startswith(sys.argv[1])
for archive in ARCHIVES:
    for name in CASES:
        assert facts(name, "rounded", archive.load(f"{name}.rounded")) == archive.facts[f"{name}.rounded"]
    assert type(archive.load("error")) is dis.UnsupportedModelError
    archive.load("oldest_protocol"), archive.load("with_token"), archive.load("explanation")
m = pickle.load(open(sys.argv[3], "rb"))
print(dis.report(m).status, m.configuration_lp.diseconomy_state.workings.arrays)
"""
MOVES = {
    "methods": "steps",
    "relaxation": "bounding",
    "reporting": "telling",
    "modelling": "blocks",
    "plugins": "shells",
    "support": "services",
    "errors": "faults",
}
RENAMES = {"Certificate": "Proof", "Moment": "Instant", "Snapshot": "Inventory", "Times": "TimeTable"}


def test_pickles_open_after_the_code_has_moved(model, tmp_path):
    RELEASED.data("balancing.rounded")
    package = tmp_path / "pyomo_diseconomy"
    shutil.copytree(Path(dis.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    moved = re.compile(rf"""(pyomo_diseconomy\.|"(?=\w+(?:\.\w+)+(?::\w+)?"))({"|".join(MOVES)})\b""")
    renamed = re.compile(rf"\b({'|'.join(RENAMES)})\b")
    for path in set(package.rglob("*.py")) - {package / "storage" / "version1.py"}:
        text = moved.sub(lambda old: old[1] + MOVES[old[2]], path.read_text(encoding="utf-8"))
        path.write_text(renamed.sub(lambda old: RENAMES[old[1]], text), encoding="utf-8")
    for path in list(package.iterdir()):
        path.rename(path.with_stem(MOVES.get(path.stem, path.stem)))
    transform(model)
    (stored := tmp_path / "model").write_bytes(pickle.dumps(model))
    folders = str(tmp_path), str(Path(__file__).parents[1])
    assert run_python("-c", OPEN_AFTER_THE_MOVE, *folders, str(stored)).split() == ["relaxed", "None"]
