"""A *resource* is a term together with the binaries that serve it alone, such as a link and its switch.

They become items of weight 0. That changes no cost, but the rows that tie them to the term then lie within
it.
"""

import dataclasses
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from pyomo_diseconomy.core.problem import Problem
from pyomo_diseconomy.errors import InfeasibleError
from pyomo_diseconomy.pricing.diagram.pricer import PARAMS as DIAGRAM_PARAMS
from pyomo_diseconomy.pricing.diagram.pricer import DiagramPricer
from pyomo_diseconomy.pricing.instance import Instance
from pyomo_diseconomy.pricing.terms.enforcement import Enforced, enforce_in_pricing
from pyomo_diseconomy.pricing.terms.inequalities import MOST_OWNERS, items_at, within_terms
from pyomo_diseconomy.pricing.terms.switches import NO_SWITCH, find_switches
from pyomo_diseconomy.structures.decomposition import Decomposition
from pyomo_diseconomy.structures.rows import binding_rows
from pyomo_diseconomy.support.arrays import Bools, Ints, joined, owners_of, sums_by


def resource_instance(problem: Problem, decomposition: Decomposition) -> Instance:
    """The instance whose terms have their switches as items, and their indicators where pricing can cope."""
    switched, terms, indicators = _switched_and_indicators(problem, decomposition)
    instance = Instance(_with_weightless_items(switched, terms, indicators), decomposition)
    if not len(terms):
        return instance
    # The depth-first search is slower and proves less than multipliers on those rows do.
    is_small = np.diff(instance.items.start) < DIAGRAM_PARAMS.fewest_items
    copes = (is_small | DiagramPricer.fits(instance))[terms]
    if copes.all():
        return instance
    return Instance(_with_weightless_items(switched, terms[copes], indicators[copes]), decomposition)


def resource_rows(problem: Problem, decomposition: Decomposition) -> Enforced:
    """What pricing enforces in that instance. It runs no kernel unless there are indicators."""
    switched, terms, _ = _switched_and_indicators(problem, decomposition)
    if len(terms):
        with suppress(InfeasibleError):
            return resource_instance(problem, decomposition).enforced
    return enforce_in_pricing(switched, decomposition, binding_rows(problem))


def _switched_and_indicators(problem: Problem, decomposition: Decomposition) -> tuple[Problem, Ints, Ints]:
    """The problem whose terms have their switches as items, and its `_indicators`."""
    is_open = problem.binary & ~decomposition.in_block & (problem.lower < problem.upper)
    side_rows = binding_rows(problem).subset(decomposition.side_rows)
    switches = find_switches(problem, side_rows)
    terms = np.flatnonzero(switches != NO_SWITCH)
    terms = terms[is_open[switches[terms]] & (items_at(problem, terms, switches[terms]) < 0)]
    switched = _with_weightless_items(problem, terms, switches[terms])
    return switched, *_indicators(switched, side_rows.matrix, is_open)


def _indicators(problem: Problem, rows: csr_array, is_open: Bools) -> tuple[Ints, Ints]:
    """Pairs of a term and a binary in no term that shares rows with its items, and with no others."""
    is_item = np.zeros(problem.size, bool)
    is_item[problem.items.variable] = True
    is_candidate = is_open & ~is_item
    row = owners_of(rows.indptr)

    def in_row(marked: Bools) -> Bools:
        return sums_by(row, marked[rows.indices], rows.shape[0]) > 0

    ties = in_row(is_item) & in_row(is_candidate)
    if not ties.any():
        return np.empty(0, np.int64), np.empty(0, np.int64)
    tying = rows[np.flatnonzero(ties)]
    shape = len(problem.terms), tying.shape[0]
    items = np.flatnonzero(is_item)
    term, tie = within_terms(problem.term_matrix(weighted=False)[:, items], tying[:, items])
    # A row with a continuous variable cannot be enforced, nor one that too many terms would have to.
    is_foreign = (abs(tying) @ ~(is_item | is_candidate) > 0) | (
        np.bincount(tie, minlength=shape[1]) > MOST_OWNERS
    )
    enforceable = csr_array(((~is_foreign[tie]).astype(float), (term, tie)), shape)

    holds = csr_array((is_candidate[tying.indices].astype(float), tying.indices, tying.indptr), tying.shape)
    counts = (enforceable @ holds).tocoo()
    is_owned = (counts.data > 0) & (
        counts.data == sums_by(holds.indices, holds.data, problem.size)[counts.col]
    )
    return counts.row[is_owned].astype(np.int64), counts.col[is_owned].astype(np.int64)


def _with_weightless_items(problem: Problem, terms: Ints, variables: Ints) -> Problem:
    """Each variable joins its term, after the items that it had."""
    if not len(terms):
        return problem
    order = np.lexsort((variables, terms))
    numbers, first = np.unique(terms[order], return_index=True)
    grown = list(problem.terms)
    for number, added in zip(numbers.tolist(), np.split(variables[order], first[1:]), strict=True):
        term = grown[number]
        weights = np.append(term.weights, np.zeros(len(added)))
        grown[number] = dataclasses.replace(term, variables=joined([term.variables, added]), weights=weights)
    return dataclasses.replace(problem, terms=tuple(grown))
