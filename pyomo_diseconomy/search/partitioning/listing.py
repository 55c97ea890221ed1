"""All the configurations of an assignment whose reduced cost lies under a limit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.relaxation.bound import SAFETY, Certificate
from pyomo_diseconomy.search.partitioning.partition_problem import Jobs, Part, PartitionProblem
from pyomo_diseconomy.support.arrays import Floats, Ints, joined

# The limit is raised by this part of the terms' costs: well over what the bound gave up against rounding.
LIMIT_MARGIN = 10 * SAFETY


class ListingParams(NamedTuple):
    """When a listing is given up, and what it counts for.

    Attributes
    ----------
    overdraft
        The terms listed so far may take this many times their part of the entries. Later ones need some too.
    most_padding
        The sets are stored padded to the longest. One very long set must not multiply their memory by more.
    pricing_tolerance
        A part's terms are priced again to this part of the limit.
    set_up_effort, entry_effort, step_effort
        The effort of any listing, of each of its entries, and of each step of the search for them.
    """

    overdraft: int = 5
    most_padding: int = 8
    pricing_tolerance: float = 1e-3
    set_up_effort: float = 1e-3
    entry_effort: float = 1.5e-7
    step_effort: float = 1.5e-8


PARAMS = ListingParams()


class ConfigurationLister:
    """Lists configurations by their reduced cost under a certificate.

    Those of a solution add up to no more than its cost less the certificate's bound.

    Attributes
    ----------
    effort
        What the last listing took.
    """

    def __init__(self, instance: Instance, late: Callable[[], bool]) -> None:
        self._instance = instance
        self._late = late
        self._subproblems = Subproblems(instance, late)
        self.jobs = Jobs.of(instance)
        self.effort = 0.0

    def __call__(
        self, certificate: Certificate, limit: float, most: int, part: Part | None = None
    ) -> PartitionProblem | None:
        """All configurations of reduced cost under the limit; None if they have more than `most` entries.

        In a `part`, reduced costs count from the best configuration that the part allows.
        """
        instance = self._instance
        prices = certificate.prices
        answers = certificate.priced.answers
        steps_before = self._subproblems.list_configurations.steps
        lower, upper = self._bounds(part) if part else (instance.problem.lower, instance.problem.upper)
        self._subproblems.restrict(lower, upper)
        least = answers["bound"]
        if part:
            within_part = self._subproblems.solve(prices, PARAMS.pricing_tolerance * limit)
            least = np.maximum(least, within_part.answers["bound"])
        else:
            part = Part(np.arange(len(least)), np.ones(self.jobs.number, bool), lower)

        cutoffs = least + limit + LIMIT_MARGIN * np.abs(answers["cost"]).sum()
        lists = self._list_terms(part.terms, prices, cutoffs, most)
        entries = sum(map(len, lists))
        steps = self._subproblems.list_configurations.steps - steps_before
        self.effort = PARAMS.set_up_effort + PARAMS.entry_effort * entries + PARAMS.step_effort * steps
        if len(lists) < len(part.terms) or _padded_entries(lists) > PARAMS.most_padding * most:
            return None
        open_prices = np.where(upper[instance.items.variable] > 0, prices, np.inf)
        return PartitionProblem(instance, self.jobs, part._replace(x=lower), open_prices, lists, limit)

    def _list_terms(self, terms: Ints, prices: Floats, cutoffs: Floats, most: int) -> list[Ints]:
        """A list for each term, up to the first that takes too many entries or too much time."""
        lists = []
        entries = 0
        for done, term in enumerate(terms.tolist(), 1):
            if self._late():
                break
            allowed = min(most, PARAMS.overdraft * most * done // len(terms)) - entries
            found = self._subproblems.list_configurations(prices, term, cutoffs[term], max(allowed, 0))
            if found is None:
                break
            lists.append(found.copy())
            entries += len(found)
        return lists

    def _bounds(self, part: Part) -> tuple[Floats, Floats]:
        """The variables' lower and upper bounds within the part."""
        items = self._instance.items
        groups = self._instance.groups
        movable = np.isin(items.term, part.terms) & np.append(part.jobs, True)[self.jobs.of_item]
        free = items.variable[movable]
        of_freed_jobs = groups.variables[np.repeat(part.jobs, np.diff(groups.start))]
        lower = part.x.copy()
        lower[free] = lower[of_freed_jobs] = 0
        upper = lower.copy()
        upper[free] = self._instance.problem.upper[free]
        return lower, upper


def _padded_entries(lists: list[Ints]) -> int:
    sizes = np.diff(np.flatnonzero(joined([[-1], *lists]) < 0))
    return len(sizes) * sizes.max(initial=0)
