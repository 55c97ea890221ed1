"""The manual's code runs, and its links lead somewhere."""

import re

import pytest
from manual import DOCS, FENCED, PAGES, RECIPES, ROOT, is_as_quoted, run_steps
from public_interface import public_names

import pyomo_diseconomy as dis

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """The relative links, as (file, anchor)."""
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    parts = [target.partition("#") for target in targets if ":" not in target]
    return [((page.parent / file).resolve() if file else page, anchor) for file, _, anchor in parts]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


# The recipes have tests of their own.
@pytest.mark.parametrize("page", [page for page in PAGES if page != RECIPES], ids=lambda page: page.name)
def test_the_code_runs_and_prints_what_the_page_quotes(page, tmp_path, monkeypatch, own_registries):
    pytest.importorskip("matplotlib").use("agg")
    monkeypatch.chdir(tmp_path)
    for step in run_steps(page):
        assert step.quoted is None or is_as_quoted(step.printed, step.quoted), step.printed


def test_a_quotation_must_match_but_for_its_dots():
    assert is_as_quoted("gap 0.5\nbound 7\n", "gap 0.5\n...\n")
    assert not is_as_quoted("gap 0,5\nbound 7\n", "gap 0.5\n...\n")
    assert not is_as_quoted("gap 0.5\nbound 7\n", "gap 0.5\n")


@every_page
def test_the_files_that_it_names_exist(page):
    named = re.findall(r"(?<![\w/.])(?:\w+/)+\w+\.py\b", page.read_text(encoding="utf-8"))
    homes = ROOT, ROOT / "pyomo_diseconomy"
    assert [name for name in named if not any((home / name).exists() for home in homes)] == []


@every_page
def test_links_resolve(page):
    broken = [
        (file, anchor)
        for file, anchor in links(page)
        if not file.is_file() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_the_index_lists_every_page():
    # The overview stands in for the README.
    pages = {page.resolve() for page in PAGES if page.name not in ("index.md", "overview.md")}
    assert pages <= {file for file, _ in links(DOCS / "index.md")}


def test_the_api_lists_every_public_name():
    """docs/conf.py turns these rows into the reference."""
    listed = re.findall(r"^\| `([\w.]+)`", prose(DOCS / "api.md"), re.MULTILINE)
    names = [f"dis.{name}" for name in public_names() if name not in ("applications", "plots")]
    assert sorted(listed) == sorted([*names, "DiseconomySolver", "ConfigurationLP"])


def test_every_public_name_has_a_docstring():
    things = {name: thing for name, thing in public_names().items() if thing is not dis.__version__}
    assert [name for name, thing in things.items() if not thing.__doc__] == []
