"""Price resources by depth-first search.

An item's *marginal value* is what it adds to the cost of the set so far, less its price. That only rises as
the set grows. So an item whose marginal value is not negative can be dropped for good, and the sum of the
others' bounds what a branch can gain.
"""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from pyomo_diseconomy.core.tabulation.evaluation import Curves, cost, cost_and_noise, cost_error
from pyomo_diseconomy.pricing.instance import SAFETY, Instance
from pyomo_diseconomy.relaxation.master.mixtures import Offers
from pyomo_diseconomy.relaxation.periods.resources import Resource
from pyomo_diseconomy.support.arrays import Bools, Floats, Ints, Record, joined, starts_of
from pyomo_diseconomy.support.jit.decorators import inner, kernel, outlined

# A call of the kernel takes about this many steps at most, so that the clock is watched.
STEPS_PER_CALL = 2_000_000
# Stands in for an infinite gain, which could turn a sum into NaN.
VAST = 1e300
SEARCH = np.dtype(
    # The resource `number` has the items `first:first + count`, `width` terms, and conflicts at `square`.
    [(name, np.int64) for name in ("number", "first", "count", "width", "square")]
    # The search writes the rest. `size` and `cost` are those of its best set.
    + [("steps", np.int64), ("finished", np.int64), ("size", np.int64), ("cost", float), ("bound", float)]
)
# The load of a term can be `room` at most in magnitude, and is off by up to the part `rounding`.
LOAD = np.dtype([("term", np.int64), ("room", float), ("rounding", float)])
# A set on the search's path has `count` candidates, of which `next` are tried. `paid` is its terms' cost.
NODE = np.dtype([("count", np.int64), ("next", np.int64), ("value", float), ("paid", float)])
# `rest` is the least that this candidate and the later ones can add together.
CANDIDATE = np.dtype([("item", np.int64), ("marginal", float), ("rest", float)])


class Tables(NamedTuple):
    """`loads` are by resource and `weights` by item. Items with the same `clique` all conflict."""

    loads: Annotated[np.ndarray, LOAD, 2]
    weights: Annotated[Floats, 2]
    conflicts: Bools
    clique: Ints


class Path(NamedTuple):
    """Scratch: the first three by depth, and each clique's best marginal value. The root stays empty."""

    nodes: Annotated[np.ndarray, NODE]
    candidates: Annotated[np.ndarray, CANDIDATE, 2]
    loads: Annotated[Floats, 2]
    in_clique: Floats


class Request(NamedTuple):
    """What every search is given. Its best set goes to `members`, at the place of its own items."""

    prices: Floats
    steps: int
    proving: bool
    members: Ints


class ResourcePricer:
    """Finds each resource's set of least cost less prices. Items are numbered through all resources.

    Attributes
    ----------
    searches
        A `SEARCH` record for each resource, with the last answer.
    """

    def __init__(self, instance: Instance, resources: list[Resource]) -> None:
        self._curves = instance.curves
        counts = np.array([len(resource.weights) for resource in resources], np.int64)
        self.start = starts_of(counts)
        self.searches = np.zeros(len(resources), SEARCH)
        self.searches["number"] = np.arange(len(resources))
        self.searches["first"] = self.start[:-1]
        self.searches["count"] = counts
        self.searches["width"] = [len(resource.terms) for resource in resources]
        self.searches["square"] = starts_of(counts**2)[:-1]
        self._members = np.zeros(self.start[-1], np.int64)

        width = self.searches["width"].max(initial=0)
        loads = np.zeros((len(resources), width), LOAD)
        weights = np.zeros((self.start[-1], width))
        for resource, first, own in zip(resources, self.start, loads, strict=False):
            terms = instance.knapsacks.terms[resource.terms]
            own["term"][: len(terms)] = resource.terms
            own["room"][: len(terms)] = np.maximum(terms["high"], -terms["low"]) + terms["slack"]
            own["rounding"][: len(terms)] = terms["rounding"]
            weights[first : first + len(resource.weights), : len(terms)] = resource.weights
        conflicts = joined([resource.conflicts.ravel() for resource in resources], bool)
        cliques = joined([_cliques(resource.conflicts) for resource in resources])
        self._tables = Tables(loads, weights, conflicts, cliques)

        most = counts.max(initial=0)
        candidates = np.zeros((most + 1, most), CANDIDATE)
        self._path = Path(np.zeros(most + 1, NODE), candidates, np.zeros((most + 1, width)), np.zeros(most))

    def price(self, prices: Floats, steps: int, stop: Callable[[], bool], proving: bool = False) -> bool:
        """Search each for so many steps, or say False at the `stop`. Only `proving` allows for rounding."""
        batch = 1 + STEPS_PER_CALL // max(steps, 1)
        for first in range(0, len(self.searches), batch):
            if stop():
                return False
            part = slice(first, first + batch)
            request = Request(prices, steps, proving, self._members)
            search_all(self._curves, self._tables, self._path, request, self.searches[part])
        return True

    def finished(self) -> Bools:
        """Which of the last searches were not cut short."""
        return self.searches["finished"] > 0

    def offers(self) -> Offers:
        """The best sets of the last searches."""
        return Offers(self._members, self.start[:-1], self.searches["size"], self.searches["cost"])


def _cliques(conflicts: Bools) -> Ints:
    """Put each item into the first clique that it fits. A chain of precedences is one."""
    clique = np.zeros(len(conflicts), np.int64)
    admits = np.ones(conflicts.shape, bool)
    for item, row in enumerate(conflicts):
        clique[item] = admits[:, item].argmax()
        admits[clique[item]] &= row
    return clique


@inner
def _cost_of(curves: Curves, terms: np.ndarray, loads: Floats, added: Floats) -> float:
    """The cost of the loads with these weights added. It is infinite if they have no room."""
    total = 0.0
    for k in range(len(terms)):
        load = loads[k] + added[k]
        total += cost(curves, terms[k].term, load) if abs(load) <= terms[k].room else np.inf
    return total


@outlined
def _cost_limit(curves: Curves, terms: np.ndarray, loads: Floats, added: Floats, side: float) -> float:
    """`_cost_of`, moved to this side by all the rounding error that it can have."""
    total = 0.0
    for k in range(len(terms)):
        load = loads[k] + added[k]
        if abs(load) > terms[k].room:
            return np.inf
        paid, error = cost_and_noise(curves, terms[k].term, load)
        if terms[k].rounding:
            error = cost_error(curves, terms[k].term, load, terms[k].rounding * abs(load))
        total += paid + side * (error + SAFETY * abs(paid))
    return total


@inner
def _insert(candidates: np.ndarray, count: int, item: int, marginal: float) -> None:
    """Keep the candidates sorted, the best first."""
    while count > 0 and candidates[count - 1].marginal > marginal:
        candidates[count].item = candidates[count - 1].item
        candidates[count].marginal = candidates[count - 1].marginal
        count -= 1
    candidates[count].item = item
    candidates[count].marginal = marginal


@inner
def _sum_rests(candidates: np.ndarray, clique: Ints, in_clique: Floats) -> None:
    """Of each clique only the best counts. `in_clique` is kept at 0."""
    rest = 0.0
    for k in range(len(candidates) - 1, -1, -1):
        candidate = candidates[k]
        rest += candidate.marginal - in_clique[clique[candidate.item]]
        in_clique[clique[candidate.item]] = candidate.marginal
        candidate.rest = rest
    for k in range(len(candidates)):
        in_clique[clique[candidates[k].item]] = 0.0


@inner
def _expand(curves: Curves, tables: Tables, path: Path, request: Request, search: Record, depth: int) -> None:
    """List the candidates of the set at this depth: all items at the root, else its parent's untried ones."""
    terms = tables.loads[search.number, : search.width]
    node = path.nodes[depth]
    loads = path.loads[depth]
    parents = path.candidates[depth - 1]
    first = path.nodes[depth - 1].next if depth else 0
    end = path.nodes[depth - 1].count if depth else search.count
    row = search.square + (parents[first - 1].item - search.first) * search.count - search.first
    nothing = path.loads[0]
    node.paid = _cost_of(curves, terms, loads, nothing)
    paid = _cost_limit(curves, terms, loads, nothing, 1.0) if request.proving else node.paid
    count = 0
    for k in range(first, end):
        item = parents[k].item if depth else search.first + k
        if depth and tables.conflicts[row + item]:
            continue
        price = request.prices[item]
        if request.proving:
            then = _cost_limit(curves, terms, loads, tables.weights[item], -1.0) - SAFETY * abs(price)
        else:
            then = _cost_of(curves, terms, loads, tables.weights[item])
        marginal = then - paid - price
        if marginal < 0:
            _insert(path.candidates[depth], count, item, marginal if marginal > -VAST else -VAST)
            count += 1
    search.steps += end - first + 1
    node.count = count
    node.next = 0
    _sum_rests(path.candidates[depth, :count], tables.clique, path.in_clique)


@inner
def _search(curves: Curves, tables: Tables, path: Path, request: Request, search: Record) -> None:
    """Values count from the empty set's. Out of steps, it only collects the bounds of what it leaves out."""
    search.steps = 0
    best = np.inf
    left_out = 0.0
    depth = 0
    is_new = True
    while depth >= 0:
        node = path.nodes[depth]
        if is_new:
            _expand(curves, tables, path, request, search, depth)
            if node.value < best:
                best = node.value
                search.size = depth
                search.cost = node.paid
                for k in range(depth):
                    request.members[search.first + k] = path.candidates[k, path.nodes[k].next - 1].item
        least = node.value + path.candidates[depth, node.next].rest if node.next < node.count else np.inf
        is_new = least < best and search.steps < request.steps
        if not is_new:
            left_out = least if least < left_out else left_out
            depth -= 1
            continue
        chosen = path.candidates[depth, node.next]
        node.next += 1
        depth += 1
        path.nodes[depth].value = node.value + chosen.marginal
        for k in range(search.width):
            path.loads[depth, k] = path.loads[depth - 1, k] + tables.weights[chosen.item, k]
    terms = tables.loads[search.number, : search.width]
    empty = _cost_limit(curves, terms, path.loads[0], path.loads[0], -1.0)
    search.finished = left_out >= best
    search.bound = empty + (1 + SAFETY) * (best if search.finished else left_out)


@kernel
def search_all(
    curves: Curves, tables: Tables, path: Path, request: Request, searches: Annotated[np.ndarray, SEARCH]
) -> None:
    """Answer every search."""
    for search in searches:
        _search(curves, tables, path, request, search)
