"""The tutorial's notebook is the tutorial, and works in a real kernel."""

import json
import re
import sys

import pandas as pd
import pytest
from manual import NOTEBOOK, TUTORIAL, is_as_quoted, notebook_of, python_blocks, quotation_after

import pyomo_diseconomy as dis

# A first run compiles.
PATIENCE = 300


def saved():
    return json.loads(NOTEBOOK.read_text(encoding="utf-8"))


def test_the_notebook_is_the_tutorial():
    assert saved() == notebook_of(TUTORIAL), "Run `python tests/manual.py`."


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """A client of this environment's Python, whatever kernels and profiles the user has."""
    pytest.importorskip("ipykernel")
    pytest.importorskip("matplotlib")
    from jupyter_client.manager import start_new_kernel

    spec = {"argv": [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]}
    (tmp_path / "kernels" / "ours").mkdir(parents=True)
    (tmp_path / "kernels" / "ours" / "kernel.json").write_text(json.dumps(spec))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    manager, client = start_new_kernel(kernel_name="ours", cwd=tmp_path)
    yield client
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def outputs_of(kernel, cell):
    messages = []
    reply = kernel.execute_interactive("".join(cell["source"]), output_hook=messages.append, timeout=PATIENCE)
    assert reply["content"]["status"] == "ok", reply["content"]
    return [message["content"] for message in messages]


def test_the_notebook_prints_the_tutorials_figures_and_shows_a_report_and_a_picture(kernel):
    cells = [cell for cell in saved()["cells"] if cell["cell_type"] == "code"]
    shown = {}
    for cell, block in zip(cells, python_blocks(TUTORIAL.read_text(encoding="utf-8")), strict=True):
        outputs = outputs_of(kernel, cell)
        printed = "".join(output["text"] for output in outputs if output.get("name") == "stdout")
        quoted = quotation_after(block)
        assert is_as_quoted(printed, quoted[1] if quoted else ""), printed
        for output in outputs:
            shown |= output.get("data", {})
    assert "work[A]" in shown["text/html"]
    assert "image/png" in shown


def test_a_notebook_is_told_that_labels_are_no_formulas():
    m = dis.applications.load_balancing(pd.DataFrame({"$x$": [1, 2], "<b>": [3, 1]}), q=2)
    html = dis.explain(m)._repr_html_()
    classes, inside = re.fullmatch(r'<div class="(.*?)">(.*)</div>', html, re.DOTALL).groups()
    assert {"tex2jax_ignore", "mathjax_ignore"} <= set(classes.split())
    assert "$x$" in inside and "&lt;b&gt;" in inside
