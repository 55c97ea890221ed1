"""Rows that sum up the others, such as totals and means. For columns, pass the transposed numbers."""

import math
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from pyomo_diseconomy.inputs.tables.headers import is_placeholder, vocabulary, words
from pyomo_diseconomy.inputs.tables.suspect_data import warn

TOTAL_WORDS = vocabulary(
    "total totals subtotal subtotals grandtotal tot sum sums σ ∑ gesamt gesamtsumme gesamtergebnis summe "
    "zwischensumme insgesamt totaal totale totales totalt totaux somme somma suma soma summa razem celkem "
    "yhteensä toplam итого всего сумма 合計 合计 总计 總計 小計 小计 합계"
)
# The words that may stand beside one of the others, as in "Grand total" and "Mean time".
QUALIFIERS = vocabulary(
    "grand sub row column col of all per job jobs machine machines time times hours général"
)
MEAN_WORDS = vocabulary("mean average avg mittel mittelwert durchschnitt moyenne media promedio")
MARGIN_WORDS = vocabulary("all overall")
# Max and Min are also people, and the slowest or fastest worker's times are the extremes of each job.
EXTREME_WORDS = vocabulary("min max minimum maximum best worst fastest slowest")
# What a row under each kind of name may hold, as methods of a DataFrame.
STATISTICS = {
    TOTAL_WORDS: ("sum", "mean"),
    MEAN_WORDS: ("mean",),
    MARGIN_WORDS: ("sum", "mean", "min", "max"),
    EXTREME_WORDS: ("min", "max"),
    vocabulary("median"): ("median",),
    vocabulary("count"): ("count",),
    vocabulary("std stdev"): ("std",),
}
# A total of rounded numbers may be off by this share.
ROUNDING = 0.005
# The significant digits in which a common step of the numbers is looked for.
DIGITS = 12
# Columns are in proportion if each row's share of them differs by no more.
SAME_SHARE = 0.02
# More addends make an accidental sum rarer, but only so far, since real times have long tails.
MOST_ADDENDS_COUNTED = 5


def summary_words(label: Any) -> frozenset[str] | None:
    """The key in `STATISTICS` of the summary that the label, or a part of a tuple, names outright."""
    if isinstance(label, tuple):
        return next(filter(None, map(summary_words, label)), None)
    said = set(words(label)) if isinstance(label, str) else set()
    return next((kind for kind in STATISTICS if said & kind and said <= kind | QUALIFIERS), None)


def is_total(label: Any) -> bool:
    """Whether the label names a total outright, as "Grand total" does."""
    return summary_words(label) is TOTAL_WORDS


def may_be_summary(label: Any) -> bool:
    """Also true of "Hall A total" and of a blank, which are totals only if the numbers say so."""
    return is_placeholder(label) or bool(summary_words(label) or TOTAL_WORDS.intersection(words(label)))


def named_summaries(numbers: np.ndarray, labels: Sequence[Any]) -> list[int]:
    """The rows whose label names a summary and whose numbers are that summary."""
    named = {k for k, label in enumerate(labels) if may_be_summary(label)}
    body = [k for k in range(len(labels)) if k not in named]
    numbers = np.where(np.isfinite(numbers), numbers, np.nan)
    found = []
    for row in sorted(named):
        kind = summary_words(labels[row])
        above = range(row - 1, -1, -1)
        groups = [body, [k for k in above if k not in found]]
        if kind in (TOTAL_WORDS, None):  # a subtotal, below or above its group
            groups.append(list(takewhile(lambda k: k not in named, above)))
            groups.append(list(takewhile(lambda k: k not in named, range(row + 1, len(labels)))))
        elif row < max(body, default=row):  # as in fast, average, slow
            continue
        statistics = STATISTICS[kind] if kind else ("sum",)
        is_empty_total = kind is TOTAL_WORDS and np.isnan(numbers[row]).all()  # formulas never worked out
        if is_empty_total or any(_agrees(numbers[row], numbers[group], statistics) for group in groups):
            found.append(row)
    if len(found) == 1 and summary_words(labels[found[0]]) is EXTREME_WORDS:
        warn(
            f"{labels[found[0]]!r} is read as data, but may only repeat the others' extremes. If so, drop it."
        )
        return []
    return found


def is_sum(row: np.ndarray, others: np.ndarray) -> bool:
    """Whether the row is the sum of the others, as far as its rounding shows."""
    return _agrees(row, others, ("sum",))


@np.errstate(all="ignore")
def sum_probabilities(row: np.ndarray, others: np.ndarray) -> list[float]:
    """For each column in which the row sums the others, the probability that it does so by accident.

    Of k + 1 numbers drawn from 1 to n, the last is the sum of the rest about once in k! n. If all columns are
    in proportion they count once, since machines that differ only in speed repeat any coincidence.
    """
    others = np.where(np.isfinite(others), others, 0)
    columns = np.isfinite(row) & (row > 0)
    if not columns.any() or (others < 0).any() or others[:, ~columns].any():
        return []
    step = _step(np.append(others, row[columns]))
    # Numbers that are shown to a few decimals need not add up in the last one.
    is_rounded = step < 1 and math.isclose(step, 10.0 ** round(math.log10(step)))
    slack = math.ceil(math.sqrt(len(others)) / 2) if is_rounded else 0
    if (np.abs(others.sum(0) - row)[columns] > (slack + 0.5) * step).any():
        return []
    probabilities = {}
    for total, addends in zip(row[columns], others.T[columns], strict=True):
        if np.count_nonzero(addends) > 1:
            distinct = min(len(set(addends[addends > 0])), MOST_ADDENDS_COUNTED)
            probability = (1 + 2 * slack) * step / total / math.factorial(distinct)
            probabilities[tuple(addends)] = min(probability, 1)
    shares = [np.divide(addends, sum(addends)) for addends in probabilities]
    in_proportion = all(np.allclose(share, shares[0], atol=SAME_SHARE) for share in shares)
    return sorted(probabilities.values())[:1] if in_proportion else list(probabilities.values())


@np.errstate(all="ignore")
def _agrees(row: np.ndarray, others: np.ndarray, statistics: Sequence[str]) -> bool:
    shown = np.isfinite(row)
    if not shown.any() or not len(others):
        return False
    last_digit = min(10.0 ** -len(f"{number:f}".rstrip("0").partition(".")[2]) for number in row[shown])
    size = np.abs(row[shown])
    tolerance = np.maximum(ROUNDING * size, np.minimum(last_digit, size) / 2)
    block = pd.DataFrame(others[:, shown])
    expected = [getattr(block, statistic)().to_numpy() for statistic in statistics]
    return any((np.abs(values - row[shown]) <= tolerance).all() for values in expected)


def _step(numbers: np.ndarray) -> float:
    """The largest number of which all are multiples."""
    unit = max(10.0 ** (math.ceil(math.log10(numbers.max())) - DIGITS), np.finfo(float).tiny)
    return unit * max(1, int(np.gcd.reduce(np.round(numbers / unit).astype(np.int64))))
