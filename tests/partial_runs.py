"""Runs that stop short, so that one later step can be tested alone."""

import numpy as np

from pyomo_diseconomy.core.progress import Progress
from pyomo_diseconomy.core.settings import Settings
from pyomo_diseconomy.pricing.resources import resource_instance
from pyomo_diseconomy.pricing.subproblems import Subproblems
from pyomo_diseconomy.relaxation.column_generation import Relaxation
from pyomo_diseconomy.search.guide import guide_from
from pyomo_diseconomy.search.state import SearchState
from pyomo_diseconomy.structures.detection import detect
from pyomo_diseconomy.support.clock import Clock


def relaxed(problem, rounds, tolerance=1e-4):
    instance = resource_instance(problem, detect(problem))
    relaxation = Relaxation(instance, Subproblems(instance), Clock(), lambda bound: None)
    relaxation.advance(tolerance, rounds, lambda: False)
    return relaxation


def field_of(problem, start, seed):
    """A field that seeks a gap of 0, with no solution yet, and an LP solved as far as the seed says."""
    relaxation = relaxed(problem, (1, 10, 100)[seed % 3])
    progress = Progress(problem, Settings(rel_gap=0), Clock())
    progress.small_cost = 1e-2 * relaxation.small_cost
    progress.prove(relaxation.best.bound)
    instance, x = relaxation.instance, relaxation.rough_point().x
    guide = guide_from(instance, relaxation.best, x, relaxation.scale, np.inf, Clock())
    return SearchState(instance, guide, progress, start, seed)
