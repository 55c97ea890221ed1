"""The base of expression nodes that stand for a test in Python."""

from collections.abc import Sequence
from typing import Any

from pyomo.core.expr.numeric_expr import NumericExpression

from pyomo_diseconomy.storage import ByKind


class OpaqueNode(ByKind, NumericExpression):
    """Pyomo can print and evaluate it, but no solver interface can translate it.

    Their errors quote the name of the class, so a subclass has a name that reads as a message. Each subclass
    declares the slot `_args_` itself, because pickles list the slots class by class.
    """

    __slots__ = ()
    PRECEDENCE = None

    @property
    def args(self) -> tuple[Any, ...]:
        return self._args_

    def nargs(self) -> int:
        return len(self._args_)

    def getname(self, *args: Any, **kwds: Any) -> str:
        return type(self).__name__

    def _to_string(self, values: Sequence[str], verbose: bool, smap: Any) -> str:
        return f"{self.getname()}({', '.join(values)})"
