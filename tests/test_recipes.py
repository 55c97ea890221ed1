"""Each recipe prints what the page quotes, and that is the optimum of the situation that it describes."""

import math
from itertools import combinations, product

import pyomo.environ as pyo
import pytest
from manual import RECIPES, is_as_quoted, run_steps


def assignments(things, places):
    """Every way to place the things, as the things by place."""
    for choice in product(places, repeat=len(things)):
        yield {p: [thing for thing, at in zip(things, choice, strict=True) if at == p] for p in places}


def fair_workloads(hours, contract, **_):
    for plan in assignments(hours, contract):
        if not any("audit" in tasks and "billing" in tasks for tasks in plan.values()):
            yield sum(sum(map(hours.get, tasks)) ** 2 / contract[p] for p, tasks in plan.items())


def peak_shaving(base, runs, **_):
    for starts in product(*(range(len(base) - length + 1) for _, length in runs.values())):
        power = list(base)
        for start, (kw, length) in zip(starts, runs.values(), strict=True):
            for hour in range(start, start + length):
                power[hour] += kw
        yield sum(max(kw - 50, 0) ** 2 for kw in power)


def start_up_costs(demand, least, most, fuel, idling, fee, units, **_):
    def running_cost(on, needed):
        if not sum(map(least.get, on)) <= needed <= sum(map(most.get, on)):
            return math.inf
        # All that are between their limits run at one marginal cost, which bisection finds.
        low, high = 0, 100
        for _ in range(60):
            price = (low + high) / 2
            output = {g: min(max((price - fuel[g][0]) / (2 * fuel[g][1]), least[g]), most[g]) for g in on}
            low, high = (price, high) if sum(output.values()) < needed else (low, price)
        return sum(fuel[g][0] * mw + fuel[g][1] * mw**2 + idling[g] for g, mw in output.items())

    fleets = [frozenset(plan[True]) for plan in assignments(units, (False, True))]
    running = {(on, needed): running_cost(on, needed) for on in fleets for needed in demand}
    for plan in product(fleets, repeat=len(demand)):
        started = [g for before, on in zip((frozenset(), *plan), plan, strict=False) for g in on - before]
        yield sum(map(fee.get, started)) + sum(running[pair] for pair in zip(plan, demand, strict=True))


def set_ups(minutes, die, mounting, orders, presses, **_):
    def busy(run):
        return sum(minutes[o] for o in run) + sum(map(mounting.get, {die[o] for o in run}))

    for plan in assignments(orders, presses):
        yield sum(busy(run) ** 2 for run in plan.values())


def queues(rate, capacity, **_):
    for plan in assignments(rate, capacity):
        shares = [sum(map(rate.get, streams)) / capacity[s] for s, streams in plan.items()]
        if max(shares) <= 0.95:
            yield sum(share / (1 - share) for share in shares)


def a_budget(price, people, views, money, **_):
    for count in range(len(price) + 1):
        for bought in combinations(price, count):
            if sum(map(price.get, bought)) <= money:
                seen = {r: sum(views[r].get(c, 0) for c in bought) for r in people}
                yield sum(people[r] * (1 - math.exp(-seen[r])) for r in people)


# For each recipe, the objective of every plan, worked out from its data without its model.
ENUMERATIONS = {
    "Fair workloads": fair_workloads,
    "Peak shaving": peak_shaving,
    "Start-up costs": start_up_costs,
    "Set-ups": set_ups,
    "Queues": queues,
    "A budget": a_budget,
}


def test_the_recipes_print_what_is_quoted_and_find_the_optimum():
    _, *recipes = run_steps(RECIPES)
    assert [recipe.heading for recipe in recipes] == list(ENUMERATIONS)
    for recipe in recipes:
        assert is_as_quoted(recipe.printed, recipe.quoted), recipe.printed
        (objective,) = recipe.names["m"].component_data_objects(pyo.Objective)
        best = min if objective.is_minimizing() else max
        optimum = best(ENUMERATIONS[recipe.heading](**recipe.names))
        assert pyo.value(objective) == pytest.approx(optimum, rel=1e-7), recipe.heading
