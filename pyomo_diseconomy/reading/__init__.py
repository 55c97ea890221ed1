"""From a Pyomo model to a `Problem`, and back to the model's own variables.

Each subfolder imports only those listed before it:

- `symbolic`: symbols, linear forms and rows, in which all the others speak.
- `curves`: functions of one load, with their algebra and proofs of convexity.
- `source`: the model as written, copied out of Pyomo.
- `rewriting`: presolve, and the substitution of helpers, small integers and singletons.
- `terms`: what is left of the objective and of nonlinear rows, as convex curves of single loads.

The reader has these words of its own:

- A *symbol* is anything with a value, by number: a model variable, a nonlinear operation, or an unknown that
  we add. Those that end up used, and are neither fixed nor replaced, become the problem's *variables*.
- A *form* is a linear expression in symbols.
- A *helper* is a model variable whose value follows from the others at some optimum, such as t under
  `t == load` or `t >= load**2`. It gets a *definition*, and is no variable of the problem.
- A helper that inequalities define is *pushed*: moved down, or up, until one of them is tight.
- A small integer in a load that is no helper is a *decision*. It is written in *digits*: binaries of our own.
- A *mixed* reading leaves wider integers and continuous variables in their loads, and keeps convex rows.
- A *singleton* is a continuous variable in just one row, an equality, from which it is solved last of all.
- The *holder* of an operation is the named Expression or helper around it, which names it in messages.

Offers: `read`, `Reading` and `ReadingTimeError`.
Start at entry.py, then stages.py.
"""

from pyomo_diseconomy.reading.entry import Reading, read
from pyomo_diseconomy.reading.symbolic.deadline import ReadingTimeError

__all__ = ["Reading", "ReadingTimeError", "read"]
