"""The manual's pages, and the code in them."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_code(page):
    """The names that the page's Python blocks define."""
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "manual"}
    for block in FENCED.finditer(text):
        if block[1] == "python":
            # Blank lines in front make a traceback point at the page's own line.
            padding = "\n" * text.count("\n", 0, block.start(2))
            exec(compile(padding + block[2], str(page), "exec"), namespace)
    return namespace
