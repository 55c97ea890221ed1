"""The report of one run."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from pyomo_diseconomy.core.progress import Moment
from pyomo_diseconomy.reporting import display
from pyomo_diseconomy.reporting.labels import Labels
from pyomo_diseconomy.storage import Fields, Stored

if TYPE_CHECKING:
    import pandas as pd


class TermRow(NamedTuple):
    """One row of `Report.terms`."""

    load: float
    cost: float
    marginal_cost: float


@dataclass(frozen=True, eq=False, repr=False)
class Report(Stored):
    """How a run ended, in the units and sense of the user's objective.

    Attributes
    ----------
    status
        "optimal" if the gap is met, else "time_limit", "work_limit", "interrupted", "infeasible" or
        "unbounded"; and "relaxed" between the transformation and the solve. `message` says it in words.
    objective
        None without a solution.
    bound
        Proven: no solution is better. It is infinite if nothing is proven, or if no solution exists.
    gap
        `|objective - bound| / |objective|`, and infinite without either.
    lp_bound
        The proven bound on the configuration LP alone. `lp_converged` says whether it is within
        `lp_tolerance` of that LP's value.
    rounding
        The name of the rounding in use.
    guarantee
        The paper's ratio where its conditions hold for this model and rounding, else None.
        `guarantee_reason` says why.
    model_changed
        Whether the model had been edited since the run, when `report` returned this.
    """

    status: str
    message: str
    maximizing: bool
    objective: float | None
    bound: float
    gap: float
    lp_bound: float
    lp_converged: bool
    rounding: str
    guarantee: float | None
    guarantee_reason: str
    _labels: Labels = field(default_factory=Labels)
    _terms: tuple[TermRow, ...] = ()
    _history: tuple[Moment, ...] = ()
    _runners_up: tuple[float, ...] = ()
    model_changed: bool = False

    @property
    def solutions(self) -> tuple[float, ...]:
        """The objective of each solution that the run kept, best first. `load_solution` writes one."""
        return () if self.objective is None else (self.objective, *self._runners_up)

    @property
    def structure(self) -> str:
        """What was found in the rows."""
        return self._labels.structure

    @property
    def terms(self) -> "pd.DataFrame":
        """The `load`, `cost` and `marginal_cost` of each term, by name; empty without a solution.

        The marginal cost is the slope of the term's curve as the load rises. Under an outer power, as in a
        norm, both costs are those within the inner sum.
        """
        import pandas as pd

        index = pd.Index(self._labels.terms if self._terms else [], name="term")
        return pd.DataFrame(list(self._terms), index, list(TermRow._fields), float)

    @property
    def progress(self) -> "pd.DataFrame":
        """The `time`, `bound` and `incumbent` at each improvement; infinite while there is none."""
        import pandas as pd

        return pd.DataFrame(list(self._history), columns=Moment._fields, dtype=float)

    def _fields(self) -> Fields:
        return _plain(vars(self))

    def _take_fields(self, fields: Fields) -> None:
        labels = Labels(tuple(fields.pop("term_names")), fields.pop("structure"))
        terms = tuple(TermRow(*row) for row in fields.pop("terms"))
        history = tuple(Moment(*moment) for moment in fields.pop("progress"))
        runners_up = tuple(fields.pop("runners_up", ()))
        vars(self).update(fields, _labels=labels, _terms=terms, _history=history, _runners_up=runners_up)

    def _from_version_1(self, fields: Fields) -> Fields:
        return _plain(fields)

    def _facts(self) -> display.Facts:
        convergence = "" if self.lp_converged else " (not converged)"
        outdated = [("warning", "The model has changed since this run.")] if self.model_changed else []
        others = [("next best", ", ".join(map(display.number, self._runners_up)))] if self._runners_up else []
        return [
            *outdated,
            ("status", f"{self.status}. {self.message}"),
            ("objective", display.number(self.objective)),
            *others,
            ("bound", display.number(self.bound)),
            ("gap", f"{self.gap:.3%}" if self.gap < float("inf") else "none"),
            ("LP bound", display.number(self.lp_bound) + convergence),
            ("structure", self.structure),
            ("rounding", self.rounding),
            ("guarantee", display.guarantee_text(self.guarantee, self.guarantee_reason)),
        ]

    def __str__(self) -> str:
        return display.as_text(self._facts())

    def __repr__(self) -> str:
        return (
            f"Report(status={self.status!r}, objective={self.objective}, bound={self.bound}, gap={self.gap})"
        )

    def _repr_html_(self) -> str:
        return display.as_html(self._facts(), self.terms)


def _plain(attributes: Fields) -> Fields:
    """Nothing but Python's own numbers, strings and containers."""
    public = {name: _native(value) for name, value in attributes.items() if not name.startswith("_")}
    return public | {
        "structure": attributes["_labels"].structure,
        "term_names": attributes["_labels"].terms,
        "terms": [tuple(map(float, term)) for term in attributes["_terms"]],
        "progress": [tuple(map(float, moment)) for moment in attributes["_history"]],
        "runners_up": list(map(float, attributes.get("_runners_up", ()))),
    }


def _native(value: Any) -> Any:
    """numpy's scalars have an `item`."""
    return value.item() if hasattr(value, "item") else value
