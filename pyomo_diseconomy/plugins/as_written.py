"""A digest of a model as its author wrote it.

Pickles hold it, so it must come out the same in every release. It therefore uses nothing of the reader,
does no arithmetic, and never changes; `tests/test_storage.py` pins its values.
"""

import hashlib
import math
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.common.numeric_types import native_types
from pyomo.core import Block, Constraint, Objective
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.relational_expr import EqualityExpression

from pyomo_diseconomy.modelling.curves import CURVE, BrokenLine
from pyomo_diseconomy.modelling.declaration import declaration_of
from pyomo_diseconomy.plugins.transformed import ATTRIBUTE


class Digest(NamedTuple):
    """It is not whole if the model calls Python functions, whose results no digest can follow."""

    text: str
    is_whole: bool


def digest_as_written(target: Any) -> Digest:
    """Covers the rows and objectives in force, the Params in them, and their variables' bounds and fixing."""
    transcript = _Transcript()
    with PauseGC():
        for block, declared in _blocks(target):
            if (declaration := declaration_of(block)) is not None:
                transcript.add(*declaration.variables(), *declaration.times())
                transcript.is_whole &= not declaration.calls_python
            for objective in _in_force(block, Objective):
                transcript.add(int(objective.sense), objective.expr)
            for row in _in_force(block, Constraint):
                # A declared block's equalities define it. Its other rows hold big Ms, which are ours to set.
                if not declared or isinstance(row.expr, EqualityExpression):
                    transcript.add(row.expr)
        return transcript.digest()


def _blocks(target: Any) -> Iterator[tuple[Any, bool]]:
    """The active blocks but our LPs, each with whether a declaration covers it."""
    stack, seen = [(target, False)], set()
    while stack:
        block, declared = stack.pop()
        if id(block) not in seen and ATTRIBUTE not in vars(block):
            seen.add(id(block))
            declared = declared or declaration_of(block) is not None
            yield block, declared
            stack += [(child, declared) for child in _in_force(block, Block)]


def _in_force(block: Any, ctype: Any) -> list[Any]:
    """The members that are active or that we put to rest, in an order that no hash seed affects."""
    components = block.component_objects(ctype, descend_into=False)
    members = (member for component in components for member in component._data.values())
    return [member for member in members if member._active is not False]


class _Transcript:
    """Expressions in prefix order, as a list of words with the numbers and variables that those call for."""

    def __init__(self) -> None:
        self.is_whole = True
        self._words: list[str] = []
        self._numbers: list[float] = []
        self._variables: list[Any] = []
        # An expression that comes again is cited by its place. Keeping it keeps its identity its own.
        self._places: dict[int, int] = {}
        self._kept: list[Any] = []

    def add(self, *expressions: Any) -> None:
        words, numbers, variables = self._words, self._numbers, self._variables
        stack = list(reversed(expressions))
        while stack:
            node = stack.pop()
            kind = node.__class__
            if kind is VarData:
                words.append("v")
                variables.append(node)
            elif kind is float or kind is int:
                words.append("n")
                numbers.append(node)
            elif kind is numeric_expr.MonomialTermExpression or kind is numeric_expr.ProductExpression:
                if id(node) in self._places:
                    self._cite(node)
                    continue
                left, right = node.args
                if right.__class__ is not VarData:
                    self._keep(node)
                words.append("*")
                stack += right, left
            elif kind in native_types or not hasattr(node, "is_expression_type"):
                self._add_constant(node)
            elif not node.is_expression_type():
                self._add_leaf(node)
            elif id(node) in self._places:
                self._cite(node)
            else:
                self._keep(node)
                stack += reversed(self._opened(node))

    def digest(self) -> Digest:
        identities = list(map(id, self._variables))
        distinct = dict(zip(identities, self._variables, strict=True))
        numbering = dict(zip(distinct, range(len(distinct)), strict=True))
        self._numbers += map(numbering.__getitem__, identities)
        self._add_freedom(list(distinct.values()))
        # Adding zero makes one number of 0.0 and -0.0.
        numbers = np.array(self._numbers, float) + 0.0
        digest = hashlib.sha256(" ".join(self._words).encode())
        digest.update(numbers.astype("<f8").tobytes())
        return Digest(digest.hexdigest(), self.is_whole)

    def _keep(self, node: Any) -> None:
        self._places[id(node)] = len(self._kept)
        self._kept.append(node)

    def _cite(self, node: Any) -> None:
        self._words.append("again")
        self._numbers.append(self._places[id(node)])

    def _opened(self, node: Any) -> Any:
        """Note the operation, and return the operands that are still to be noted."""
        if node.is_named_expression_type():
            return (node.expr,)
        if isinstance(node, numeric_expr.SumExpression):
            others = self._add_plain_terms(node.args)
            self._words.append(f"+{node.nargs()},{len(others)}")
            return others
        # Our own nodes may be renamed.
        name = type(node).__name__ if type(node).__module__.startswith("pyomo.") else "other"
        self._words.append(f"{name}{node.nargs()}")
        if isinstance(node, numeric_expr.UnaryFunctionExpression):
            self._words.append(node.getname())
            self.is_whole &= node.getname() != CURVE
            if isinstance(line := node._fcn, BrokenLine):
                return len(line.knots), *line.knots, *line.heights, *node.args
        self.is_whole &= not isinstance(node, numeric_expr.ExternalFunctionExpression)
        return node.args

    def _add_plain_terms(self, terms: Iterable[Any]) -> list[Any]:
        """Returns the other terms. Nearly all of a large model passes here."""
        numbers, variables, others = self._numbers, self._variables, []
        for term in terms:
            kind = term.__class__
            if kind is VarData:
                numbers.append(1)
                variables.append(term)
                continue
            if kind is numeric_expr.MonomialTermExpression:
                weight, variable = term.args
                if weight.__class__ is float or weight.__class__ is int:
                    numbers.append(weight)
                    variables.append(variable)
                    continue
            others.append(term)
        return others

    def _add_leaf(self, leaf: Any) -> None:
        if leaf.is_variable_type():
            self._words.append("v")
            self._variables.append(leaf)
        else:
            self._add_constant(leaf(exception=False))

    def _add_constant(self, value: Any) -> None:
        self._words.append("n")
        try:
            self._numbers.append(float(value))
        except (TypeError, ValueError):
            self._words.append(ascii(value) if value is None or isinstance(value, str) else "other")

    def _add_freedom(self, variables: list[Any]) -> None:
        """What values the variables may take. Their public properties take ten times as long as the slots."""
        domains = list(map(attrgetter("_domain"), variables))
        texts = {key: _domain_text(domain) for key, domain in {id(each): each for each in domains}.items()}
        self._words += map(texts.__getitem__, map(id, domains))
        for slot, missing in (("_lb", -math.inf), ("_ub", math.inf)):
            bounds = list(map(attrgetter(slot), variables))
            if set(map(type, bounds)) - {type(None)}:
                self._words.append(slot)
                self.add(*(missing if bound is None else bound for bound in bounds))
        self._words.append("fixed")
        for place, variable in enumerate(variables):
            if variable._fixed:
                self.add(place, variable.value)


def _domain_text(domain: Any) -> str:
    interval = domain.get_interval()
    numbers = sorted(domain) if interval[2] is None and domain.isfinite() else interval
    return ",".join("" if number is None else float(number).hex() for number in numbers)
