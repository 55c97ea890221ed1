"""What the package sees in a model before solving it."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pyomo_diseconomy.core.problem import Names, Problem
from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.errors import OptionError
from pyomo_diseconomy.methods.interface import Method
from pyomo_diseconomy.methods.pipeline import method_for
from pyomo_diseconomy.registry import ROUNDINGS
from pyomo_diseconomy.reporting import display
from pyomo_diseconomy.reporting.curves import formula
from pyomo_diseconomy.reporting.labels import Labels
from pyomo_diseconomy.reporting.side_rows import Places, counts_by_component, places_of
from pyomo_diseconomy.search.parts.splitting import count_parts
from pyomo_diseconomy.storage import Fields, Stored
from pyomo_diseconomy.support.clock import Clock

if TYPE_CHECKING:
    import pandas as pd

SHOWN_CURVES = 3
SHOWN_COMPONENTS = 6
# For each column of `Explanation.side_rows`, the label of its line and what becomes of its rows.
PLACE_TEXTS = {
    "load_limits": ("load limits", "enforced in pricing"),
    "own": ("own rows", "enforced in pricing"),
    "flow_limits": ("flow limits", "kept by every path"),
    "precedences": ("precedences", "bounded period by period"),
    "hard": ("hard rows", "left to multipliers and the search"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Stored):
    """A model as it was read. The counts are those after helper variables were substituted.

    Attributes
    ----------
    power
        The outer power of the objective, as in a norm, and otherwise 1.
    terms
        By name: the number of `items`, the `lowest` and `highest` load, and the `curve` of the load L.
    structure
        What was found in the rows.
    roundings
        The built-in ones that fit.
    rounding
        The one that would be used. `guarantee` is its ratio once the LP is solved, or None, and
        `guarantee_reason` says why.
    side_rows
        By constraint component, how many of its side rows pricing enforces as `load_limits` or as a term's
        `own` rows, how many are `flow_limits` of one demand or `precedences` between two tasks, and how many
        remain `hard`. None in an explanation from a release that did not count them.
    parts
        How many parts share no row or term, so that they can be searched apart. None in such an explanation.
    """

    maximizing: bool
    power: float
    binaries: int
    other_variables: int
    rows: int
    terms: "pd.DataFrame"
    structure: str
    roundings: tuple[str, ...]
    rounding: str
    guarantee: float | None
    guarantee_reason: str
    side_rows: "pd.DataFrame | None" = None
    parts: int | None = None

    def _fields(self) -> Fields:
        guarantee = None if self.guarantee is None else float(self.guarantee)
        side_rows = None if self.side_rows is None else _plain_table(self.side_rows)
        return vars(self) | {
            "terms": _plain_table(self.terms),
            "guarantee": guarantee,
            "side_rows": side_rows,
        }

    def _take_fields(self, fields: Fields) -> None:
        vars(self).update(fields, terms=_term_table(**fields["terms"]))
        if fields.get("side_rows") is not None:
            vars(self)["side_rows"] = _side_row_table(**fields["side_rows"])

    def _from_version_1(self, fields: Fields) -> Fields:
        return fields | {"terms": _plain_table(fields["terms"])}

    def _facts(self) -> display.Facts:
        counted = display.counted
        curves = Counter(self.terms["curve"])
        shown = [f"{curve} ({counted(count, 'term')})" for curve, count in curves.most_common(SHOWN_CURVES)]
        if len(curves) > SHOWN_CURVES:
            shown.append(f"and {len(curves) - SHOWN_CURVES:,} more")
        goal = f"{'maximise' if self.maximizing else 'minimise'} a sum of {counted(len(self.terms), 'term')}"
        if self.power != 1:
            goal += f", to the power {self.power:.4g}"
        sizes = counted(self.binaries, "binary", "binaries"), counted(self.other_variables, "other variable")
        return [
            ("objective", goal),
            ("size", ", ".join((*sizes, counted(self.rows, "row")))),
            ("curves", ", ".join(shown) or "none"),
            ("structure", self.structure),
            *self._side_row_facts(),
            *([("parts", f"{self.parts:,} that share no row or term")] if (self.parts or 1) > 1 else []),
            ("rounding", f"{self.rounding} (these fit: {', '.join(self.roundings)})"),
            ("guarantee", display.guarantee_text(self.guarantee, self.guarantee_reason)),
        ]

    def _side_row_facts(self) -> display.Facts:
        """A line for each place that has rows, with the components that have the most there."""
        if self.side_rows is None:
            return []
        facts = []
        for place, (label, fate) in PLACE_TEXTS.items():
            counts = +Counter(self.side_rows[place].to_dict())
            shown = [f"{name} ({count:,})" for name, count in counts.most_common(SHOWN_COMPONENTS)]
            if len(counts) > SHOWN_COMPONENTS:
                shown.append(f"and {len(counts) - SHOWN_COMPONENTS:,} more")
            if counts:
                facts.append((label, f"{counts.total():,} {fate}: {', '.join(shown)}"))
        return facts

    def __repr__(self) -> str:
        return display.as_text(self._facts())

    def _repr_html_(self) -> str:
        return display.as_html(self._facts(), self.terms)


def _term_table(names: Sequence[str], rows: Sequence[Any], columns: Sequence[str]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows, pd.Index(names, name="term"), columns)


def _side_row_table(names: Sequence[str], rows: Sequence[Any], columns: Sequence[str]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows, pd.Index(names, name="constraint"), columns, int)


def _plain_table(table: "pd.DataFrame") -> Fields:
    rows = list(table.itertuples(index=False, name=None))
    return {"names": table.index.tolist(), "rows": rows, "columns": table.columns.tolist()}


def planned(problem: Problem, names: Names, settings: Settings) -> Method:
    """The method that a run would use. It has chosen its rounding, and done no work."""
    return method_for(problem, names, settings, Progress(problem, settings, Clock()))


def cost_factor(problem: Problem) -> float:
    """What turns a term's cost into the user's sense and units. Under an outer power nothing can."""
    return problem.outer.factor if problem.outer.power == 1 else 1.0


def explanation_of(
    problem: Problem, names: Names, settings: Settings, components: Collection[str]
) -> Explanation:
    """`components` are the names of the model's constraint components."""
    method = planned(problem, names, settings)
    # The method's problem has its big Ms cut down, as pricing sees them.
    side_rows = counts_by_component(places_of(method.problem, names), names, components)
    labels = Labels.of(problem, names)
    fitting = []
    for name in ROUNDINGS.built_in:
        with suppress(OptionError):
            fitting.append(planned(problem, names, dataclasses.replace(settings, rounding=name)).rounding)
    terms = [
        (
            len(term.variables),
            float(term.lowest),
            float(term.highest),
            formula(term.curve, cost_factor(problem)),
        )
        for term in problem.terms
    ]
    return Explanation(
        maximizing=bool(problem.outer.factor < 0),
        power=float(problem.outer.power),
        binaries=int(problem.binary.sum()),
        other_variables=int((~problem.binary).sum()),
        rows=len(problem.row_lower),
        terms=_term_table(labels.terms, terms, ["items", "lowest", "highest", "curve"]),
        structure=labels.structure,
        roundings=tuple(dict.fromkeys(fitting)),
        rounding=method.rounding,
        guarantee=method.guarantee.ratio,
        guarantee_reason=method.guarantee.reason,
        side_rows=_side_row_table(list(side_rows), list(side_rows.values()), Places._fields),
        parts=1 if problem.schedule is not None or problem.is_mixed else count_parts(problem),
    )
