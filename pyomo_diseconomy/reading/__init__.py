"""From a Pyomo model to a `Problem`, and back to the model's own variables.

`source` copies the model into arrays in which each nonlinear operation is one more symbol. `helpers` and
`presolve` remove the symbols that need no column. `separation` turns what is left of the objective into
functions of single loads, and `assembly` proves them convex and builds the problem.
"""

from pyomo_diseconomy.reading.entry import Reading, read
from pyomo_diseconomy.reading.symbolic.deadline import ReadingTimeError

__all__ = ["Reading", "ReadingTimeError", "read"]
