"""The manual's pages, and the code in them.

`python tests/manual.py` writes the tutorial's notebook and picture anew.
"""

import contextlib
import io
import json
import os
import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
TUTORIAL = DOCS / "tutorial.md"
RECIPES = DOCS / "recipes.md"
NOTEBOOK = DOCS / "tutorial.ipynb"
FENCED = re.compile(r"^```(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# A block of text right after a block of Python is what that prints.
QUOTED = re.compile(r"\n\n```text\n(.*?)^```", re.MULTILINE | re.DOTALL)
PICTURE = re.compile(r"^!\[.*\n\n", re.MULTILINE)


class Step(NamedTuple):
    """One block of Python that has run, and the names that were defined by then."""

    heading: str
    printed: str
    quoted: str | None
    names: dict


def python_blocks(text):
    return [block for block in FENCED.finditer(text) if block[1] == "python"]


def quotation_after(block):
    return QUOTED.match(block.string, block.end())


def run_steps(page):
    text = page.read_text(encoding="utf-8")
    namespace = {"__name__": "manual"}
    steps = []
    for block in python_blocks(text):
        # Blank lines in front make a traceback point at the page's own line.
        padding = "\n" * text.count("\n", 0, block.start(2))
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(padding + block[2], str(page), "exec"), namespace)
        headings = re.findall(r"^#+ (.*)", FENCED.sub("", text[: block.start()]), re.MULTILINE)
        quoted = quotation_after(block)
        steps.append(Step(headings[-1], printed.getvalue(), quoted and quoted[1], dict(namespace)))
    return steps


def run_code(page):
    """The names that the page's Python blocks define."""
    return run_steps(page)[-1].names


def is_as_quoted(printed, quoted):
    """In a quotation, three dots stand for anything."""
    pattern = ".*".join(map(re.escape, quoted.strip().split("...")))
    return re.fullmatch(pattern, printed.strip(), re.DOTALL) is not None


def notebook_of(page):
    """The page as a notebook, without the output and the pictures that running it makes."""
    text = page.read_text(encoding="utf-8")
    parts = []
    position = 0
    for block in python_blocks(text):
        parts.append(("markdown", text[position : block.start()]))
        parts.append(("code", block[2]))
        position = (quotation_after(block) or block).end()
    parts.append(("markdown", text[position:]))
    cells = []
    for kind, source in parts:
        lines = PICTURE.sub("", source).strip().splitlines(keepends=True)
        cell = {"cell_type": kind, "id": f"cell-{len(cells)}", "metadata": {}, "source": lines}
        if kind == "code":
            cell |= {"execution_count": None, "outputs": []}
        if lines:
            cells.append(cell)
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    return {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}


if __name__ == "__main__":
    NOTEBOOK.write_text(json.dumps(notebook_of(TUTORIAL), indent=1) + "\n", encoding="utf-8")
    os.chdir(DOCS / "images")
    run_code(TUTORIAL)
