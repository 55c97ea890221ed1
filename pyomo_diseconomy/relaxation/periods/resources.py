"""Gather the terms of one period into a resource, and the options that load it alike into one item."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.core.problem import Problem, Term
from pyomo_diseconomy.relaxation.periods.precedences import Precedences
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, joined


class ResourceParams(NamedTuple):
    """How large a resource may be.

    Attributes
    ----------
    most_terms
        Further terms go to another resource.
    most_items
        The terms of a resource with more are left to their tangents.
    most_closure
        There are no resources if the closure of the precedences would hold more numbers than this.
    """

    most_terms: int = 16
    most_items: int = 200
    most_closure: int = 30_000_000


PARAMS = ResourceParams()


class Resource(NamedTuple):
    """Terms that are priced together. An item is chosen if one of its variables is 1, and at most one can be.

    Attributes
    ----------
    weights
        By item and term. Those of one term all have one sign.
    variables, items
        The variables in the terms, and the item of each.
    conflicts
        Which two items no solution has together. An item conflicts with itself.
    """

    terms: Ints
    weights: Floats
    variables: Ints
    items: Ints
    conflicts: Bools


class _Places(NamedTuple):
    """Each variable's group and its place there. One in no group has a number of its own, past the groups."""

    group: Ints
    place: Ints
    is_open: Bools


def find_resources(problem: Problem, precedences: Precedences, stop: Callable[[], bool]) -> list[Resource]:
    """No term is in two, and some are in none, such as those that it has not come to by the `stop`."""
    count = len(precedences.options)
    if count * sum(map(len, precedences.options)) > PARAMS.most_closure:
        return []
    closure = precedences.closure(stop)
    places = _Places(count + np.arange(problem.size), np.zeros(problem.size, np.int64), problem.upper > 0)
    places.is_open[precedences.ruled_out] = False
    for group, options in enumerate(precedences.options):
        places.group[options] = group
        places.place[options] = np.arange(len(options))
    found = (
        _resource(problem, terms, places, closure) for terms in _periods(problem, places, stop) if not stop()
    )
    return [resource for resource in found if resource is not None]


def _marginal_costs_rise(term: Term) -> bool:
    """Whether an item adds the more to the cost, the more are chosen already."""
    has_one_sign = term.weights.min() >= 0 or term.weights.max() <= 0
    return bool(has_one_sign and term.lowest <= 0 <= term.highest)


def _periods(problem: Problem, places: _Places, stop: Callable[[], bool]) -> list[list[int]]:
    """A term joins others if it holds the same options as they do in most of the groups that they share."""
    # A sum of random marks stands for a set of options. A collision can only weaken the bound.
    marks = np.random.default_rng(0).integers(1 << 40, size=problem.size)
    periods: list[list[int]] = []
    held: list[dict[int, float]] = []
    holders: dict[tuple[int, float], list[int]] = defaultdict(list)
    for number in np.argsort(-np.diff(problem.items.start), kind="stable").tolist():
        if stop():
            break
        term = problem.terms[number]
        variables = term.variables[places.is_open[term.variables]]
        if not (len(variables) and _marginal_costs_rise(term)):
            continue
        groups, which = np.unique(places.group[variables], return_inverse=True)
        sets = dict(zip(groups.tolist(), np.bincount(which, marks[variables]).tolist(), strict=True))
        votes = Counter(
            k for key in sets.items() for k in holders[key] if len(periods[k]) < PARAMS.most_terms
        )
        best, alike = max(votes.items(), key=lambda vote: vote[1], default=(0, 0))
        if not alike or 2 * alike <= len(sets.keys() & held[best].keys()):
            best = len(periods)
            periods.append([])
            held.append({})
        periods[best].append(number)
        for group in sets.keys() - held[best].keys():
            held[best][group] = sets[group]
            holders[group, sets[group]].append(best)
    return periods


def _resource(problem: Problem, numbers: list[int], places: _Places, closure: list[Ints]) -> Resource | None:
    terms = [problem.terms[number] for number in numbers]
    variables = np.unique(joined([term.variables for term in terms]))
    table = np.zeros((len(variables), 1 + len(terms)))
    table[:, 0] = places.group[variables]
    for column, term in enumerate(terms, 1):
        table[np.searchsorted(variables, term.variables), column] = term.weights
    is_open = places.is_open[variables]
    variables = variables[is_open]
    distinct, items = np.unique(table[is_open], axis=0, return_inverse=True)
    if len(distinct) > PARAMS.most_items:
        return None
    items = items.ravel()
    conflicts = _conflicts(distinct[:, 0].astype(np.int64), items, places.place[variables], closure)
    return Resource(np.array(numbers), distinct[:, 1:], variables, items, conflicts)


def _conflicts(groups: Ints, items: Ints, places: Ints, closure: list[Ints]) -> Bools:
    """Two items conflict within a group, or if the first option of one pushes the other past its last."""
    first = np.full(len(groups), places.max())
    last = np.zeros(len(groups), np.int64)
    np.minimum.at(first, items, places)
    np.maximum.at(last, items, places)
    conflicts = groups[:, None] == groups
    grouped = np.flatnonzero(groups < len(closure))
    for item in grouped.tolist():
        conflicts[item, grouped] |= closure[groups[item]][first[item], groups[grouped]] > last[grouped]
    return conflicts | conflicts.T
