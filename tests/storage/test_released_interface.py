"""A program that was written against a release keeps working."""

import pytest
from public_interface import interface
from stored_data import ARCHIVES, every_archive

import pyomo_diseconomy as dis
from pyomo_diseconomy.plugins.solver.statuses import CONDITIONS

NOW = interface()
STATUSES = {
    "optimal": ("optimal", "convergenceCriteriaSatisfied"),
    "time_limit": ("maxTimeLimit", "maxTimeLimit"),
    "work_limit": ("feasible", "iterationLimit"),
    "interrupted": ("userInterrupt", "interrupted"),
    "infeasible": ("infeasible", "provenInfeasible"),
    "unbounded": ("unbounded", "unbounded"),
}
ROUNDINGS = {"auto", "independent", "paths", "dependent", "pipage", "swap", "derandomized", "mip"}
# A page's code is run once, however many releases have it.
PROGRAMS = {
    tuple(blocks): f"{archive.name}-{page}" for archive in ARCHIVES for page, blocks in archive.docs.items()
}


@every_archive
def test_names_members_and_base_classes_stay(archive):
    assert set(archive.interface["names"]) <= set(NOW["names"])
    for part in ("members", "bases"):
        for name, released in archive.interface[part].items():
            assert set(released) <= set(NOW[part][name]), name


@every_archive
def test_every_call_means_what_it_meant(archive):
    for function, released in archive.interface["parameters"].items():
        now = {name: (place, *rest) for place, (name, *rest) in enumerate(NOW["parameters"][function])}
        for place, (name, kind, default) in enumerate(released):
            place_now, kind_now, default_now = now.pop(name)
            assert kind_now == kind or (kind, kind_now) == ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD"), function
            assert place_now == place or "POSITIONAL" not in kind, (function, name)
            assert default in (None, default_now), (function, name)
        assert all(default or kind.startswith("VAR_") for _, kind, default in now.values()), function


@every_archive
def test_options_keep_their_names_and_defaults(archive):
    for plugin, released in archive.interface["options"].items():
        assert released.items() <= NOW["options"][plugin].items(), plugin


def test_statuses_and_built_in_choices_stay():
    now = {status: (condition.legacy.name, condition.new.name) for status, condition in CONDITIONS.items()}
    assert STATUSES.items() <= now.items()
    assert ROUNDINGS.issubset(dis.registry.ROUNDINGS.built_in)
    assert {"auto", "pareto"}.issubset(dis.registry.PRICINGS.built_in)


@pytest.mark.parametrize("blocks", PROGRAMS, ids=PROGRAMS.get)
def test_the_released_docs_run(blocks, tmp_path, monkeypatch, own_registries):
    pytest.importorskip("matplotlib").use("agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for block in blocks:
        exec(block, namespace)
