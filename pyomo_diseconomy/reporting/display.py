"""Summaries as plain text and as HTML."""

import math
from html import escape
from typing import Any

# The lines of a summary, each a label and its text.
Facts = list[tuple[str, str]]
# Of the table of terms in HTML.
MOST_ROWS = 12
# Notebooks typeset whatever stands between dollar signs, unless it has these classes of MathJax 2 and 3.
NO_MATH = "tex2jax_ignore mathjax_ignore"


def number(value: float | None) -> str:
    return "none" if value is None or not math.isfinite(value) else f"{value:.9g}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def guarantee_text(ratio: float | None, reason: str) -> str:
    shown = "none" if ratio is None else f"{ratio:.4g}"
    return f"{shown}. {reason}"


def as_text(facts: Facts) -> str:
    width = max(len(label) for label, _ in facts)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in facts)


def as_html(facts: Facts, terms: Any) -> str:
    """Every label may be a user's, so all are escaped."""
    cell = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {cell}>{escape(label)}</th><td {cell}>{escape(text)}</td></tr>" for label, text in facts
    )
    table = terms.to_html(escape=True, max_rows=MOST_ROWS, border=0) if len(terms) else ""
    return f'<div class="{NO_MATH}"><table>{rows}</table>{table}</div>'
