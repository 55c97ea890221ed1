"""Builds the manual: `sphinx-build -W docs build/manual`. It needs no network, and runs no page's code.

The pages hold no directives, which a git host would show as they stand. They are added here.
"""

import inspect
import pkgutil
import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

from pyomo_diseconomy import __version__

project = "pyomo_diseconomy"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
# Without `dollarmath`, a label such as $x$ stays text.
myst_enable_extensions: list[str] = []
myst_heading_anchors = 4
# Dashes only: quotes often hold values that readers will type.
smartquotes_action = "D"

# Docstrings put code between single backticks.
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
# The usual style garbles attributes that share a description.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False

README = Path(__file__).parent.parent / "README.md"
PLUGINS = {
    "DiseconomySolver": "pyomo_diseconomy.plugins.solver.plugin.DiseconomySolver",
    "ConfigurationLP": "pyomo_diseconomy.plugins.transformation.plugin.ConfigurationLP",
}
SECTION = re.compile(r"^## (.*)\n(?:(?!## ).*\n)*", re.MULTILINE)
PAGE_ROW = re.compile(r"^\| \[(.+?)\]\((\S+)\.md\)", re.MULTILINE)
NAME_ROW = re.compile(r"^\| `([\w.]+)`", re.MULTILINE)


def with_contents(section: re.Match[str]) -> str:
    """A section of the index, and its pages for the sidebar."""
    pages = "".join(f"{title} <{page}>\n" for title, page in PAGE_ROW.findall(section[0]))
    return f"{section[0]}\n```{{toctree}}\n:hidden:\n:caption: {section[1]}\n\n{pages}```\n\n"


def full_name(name: str) -> str:
    return PLUGINS.get(name) or name.replace("dis", project, 1)


def directive(name: str) -> str:
    path = full_name(name)
    thing = pkgutil.resolve_name(path)
    if name in PLUGINS:
        members = "   :members: solve\n" if hasattr(thing, "solve") else ""
        return f".. autoclass:: {path}\n{members}"
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return f".. autoexception:: {path}\n   :show-inheritance:\n"
    if inspect.isclass(thing):
        return f".. autoclass:: {path}()\n   :members:\n"
    if callable(thing):
        return f".. autofunction:: {path}\n"
    return f".. py:data:: {path}\n   :value: {thing!r}\n"


def with_docstrings(section: re.Match[str]) -> str:
    """A section of the API, with its table linked to the docstrings below it."""
    entries = "\n".join(map(directive, NAME_ROW.findall(section[0])))
    linked = NAME_ROW.sub(lambda row: f"| {{py:obj}}`{row[1]} <{full_name(row[1])}>`", section[0])
    return f"{linked}\n```{{eval-rst}}\n{entries}```\n\n"


def prepare(app: Sphinx, page: str, source: list[str]) -> None:
    text = source[0].replace("](../README.md", "](overview.md")
    if page == "overview":
        app.env.note_dependency(README)
        # The README's links start one folder up.
        text = re.sub(r"\]\((?!#|\w+:)", "](../", README.read_text(encoding="utf-8"))
        text = text.replace("](../docs/", "](").replace(f"# {project}", "# Overview", 1)
    elif page == "index":
        text = SECTION.sub(with_contents, text)
    elif page == "api":
        text = SECTION.sub(with_docstrings, text)
    source[0] = text


def trim_plugin(app: Sphinx, kind: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """Drop the options that Pyomo adds, which have a page of their own, and its link into its own manual."""
    if "**Class configuration**" in lines:
        del lines[lines.index("**Class configuration**") :]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", trim_plugin)
    app.connect("source-read", prepare)
