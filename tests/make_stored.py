"""Freeze what a checkout offers and stores, for the tests of compatibility.

    python tests/make_stored.py CHECKOUT tests/stored/NAME.tar.xz

The archive holds pickles, what a user saw in them, the public interface, and the code in the docs.
"""

import io
import json
import pickle
import re
import sys
import tarfile
from importlib.metadata import version
from pathlib import Path

if __name__ == "__main__":
    sys.path.insert(0, sys.argv[1])

import pyomo.environ as pyo
from public_interface import interface
from stored_cases import (
    CASES,
    EXPLANATION_FIELDS,
    REPORT_FIELDS,
    STAGES,
    facts,
    fields,
    jobs,
    market_share,
    targets,
)

import pyomo_diseconomy as dis

LIBRARIES = ("pyomo", "numpy", "pandas", "networkx")
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def transform(m, **options):
    return pyo.TransformationFactory("diseconomy.configuration_lp").apply_to(m, targets=targets(m), **options)


def solve(m, solver="diseconomy", **options):
    return [pyo.SolverFactory(solver).solve(block, **options) for block in targets(m)]


def at_stage(case, stage):
    m = case.build()
    if stage == "solved":
        solve(m, rel_gap=0, **case.options)
    elif stage != "built":
        transform(m, **case.options)
    if stage == "rounded":
        solve(m, "highs")
    return m


def models():
    for name, case in CASES.items():
        for stage in STAGES:
            m = at_stage(case, stage)
            yield f"{name}.{stage}", m, facts(name, stage, m)


def histories():
    """Models with more of a past than the stages give them."""
    m = jobs()
    yield "with_token", (m, transform(m)), None
    m = jobs()
    m.token = transform(m)
    yield "holding_its_token", m, None
    token = transform(m := jobs())
    solve(m, "highs")
    transform(m, reverse=token)
    yield "reversed", m, facts("jobs", "rounded", m)
    transform(m := market_share(), time_limit=2)
    yield "market_share", m, dis.report(m).bound
    transform(m := jobs(), tee=io.StringIO(), rounding=lambda point, rng: None)
    yield "with_lost_callbacks", m, None
    transform(m := jobs(), tee=True, rounding="swap", polish=False)
    yield "with_tee", m, None
    transform(m := jobs())
    m.price = 0.01
    yield "edited", m, None
    transform(m := jobs())
    m.configuration_lp.linking[0].deactivate()
    yield "with_edited_lp", m, None
    solve(m := jobs())
    m.price = -1
    try:
        solve(m)
    except dis.UnsupportedModelError as error:
        yield "failed", m, None
        yield "error", error, str(error)


def answers():
    (results,) = solve(m := jobs(), rel_gap=0)
    yield "results", results, results.problem.upper_bound
    yield "report", dis.report(m), fields(dis.report(m), REPORT_FIELDS)
    yield "explanation", dis.explain(m), fields(dis.explain(m), EXPLANATION_FIELDS)
    m.never = pyo.Constraint(expr=sum(m.x[:, :]) >= 16)
    solve(m)
    yield "infeasible_report", dis.report(m), fields(dis.report(m), REPORT_FIELDS)
    yield "pricing_result", dis.PricingResult([[0, 2]], -1.5), None
    yield "errors", [getattr(dis, name)("why") for name in dis.__all__ if name.endswith("Error")], None


def contents(checkout):
    files = {}
    seen = {}
    for source in (models, histories, answers):
        for name, thing, seen[name] in source():
            files[f"{name}.pickle"] = pickle.dumps(thing, protocol=4)
    oldest = at_stage(CASES["balancing"], "rounded")
    files["oldest_protocol.pickle"] = pickle.dumps(oldest, protocol=0)
    seen["oldest_protocol"] = facts("balancing", "rounded", oldest)
    pages = [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]
    code = {page.name: PYTHON_BLOCK.findall(page.read_text(encoding="utf-8")) for page in pages}
    notes = {
        "facts": seen,
        "interface": interface(),
        "docs": {page: blocks for page, blocks in code.items() if blocks},
        "libraries": {library: version(library) for library in LIBRARIES},
    }
    return files | {f"{name}.json": json.dumps(note, indent=1).encode() for name, note in notes.items()}


def main(checkout, archive):
    if checkout not in Path(dis.__file__).resolve().parents:
        sys.exit(f"{checkout} does not hold the package.")
    files = contents(checkout)
    for name, data in files.items():
        for folder in (checkout, Path(__file__).resolve().parent, sys.prefix):
            if str(folder).encode() in data:
                sys.exit(f"{name} holds the path {folder}.")
    with tarfile.open(archive, "w:xz") as tar:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2])
