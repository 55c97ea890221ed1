"""Independent choices among sets of variables: the form that jobs, demands and loose binaries share."""

from typing import NamedTuple

import numpy as np

from pyomo_diseconomy.support.arrays import Floats, Ints, joined, spans, starts_of


class Lottery(NamedTuple):
    """Block b picks one of the options `start[b]:start[b + 1]`, whose probabilities sum to 1.

    Option k sets `sizes[k]` variables to 1, perhaps none. `variables` lists them option after option.
    """

    start: Ints
    probabilities: Floats
    sizes: Ints
    variables: Ints

    def beside(self, other: "Lottery") -> "Lottery":
        """The blocks of both."""
        return Lottery(
            joined([self.start, other.start[1:] + self.start[-1]]),
            joined([self.probabilities, other.probabilities], float),
            joined([self.sizes, other.sizes]),
            joined([self.variables, other.variables]),
        )

    def variables_of(self, options: Ints) -> Ints:
        """The variables that these options set to 1."""
        return self.variables[spans(starts_of(self.sizes)[options], self.sizes[options])]

    def draw(self, rng: np.random.Generator) -> Ints:
        """The variables of one random option from every block."""
        blocks = len(self.start) - 1
        # Every block's probabilities sum to 1, so block b owns the stretch [b, b + 1) of their running sum.
        options = np.searchsorted(
            np.cumsum(self.probabilities), np.arange(blocks) + rng.random(blocks), side="right"
        )
        return self.variables_of(np.clip(options, self.start[:-1], self.start[1:] - 1))
