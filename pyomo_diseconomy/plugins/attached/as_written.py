"""A digest of a model as its author wrote it.

Pickles hold it, so it must come out the same in every release. It therefore uses nothing of the reader,
does no arithmetic, and never changes; `tests/storage/test_format.py` pins its values.
"""

import hashlib
import math
from collections.abc import Iterable, Iterator
from itertools import compress
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, Constraint, Objective
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.relational_expr import EqualityExpression

from pyomo_diseconomy.modelling.curves import CURVE, BrokenLine
from pyomo_diseconomy.modelling.declaration import declaration_of
from pyomo_diseconomy.plugins.attached.blocks import ATTRIBUTE
from pyomo_diseconomy.support.arrays import Ints
from pyomo_diseconomy.support.garbage import collection_paused

_NUMBERS = (float, int, np.number)


class Digest(NamedTuple):
    """It is not whole if the model calls Python functions, whose results no digest can follow."""

    text: str
    is_whole: bool


def digest_as_written(target: Any) -> Digest:
    """Covers the rows and objectives in force, the Params in them, and their variables' bounds and fixing."""
    transcript = _Transcript()
    with collection_paused():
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
    stack = [(target, False)]
    seen = set()
    while stack:
        block, declared = stack.pop()
        if id(block) not in seen and ATTRIBUTE not in vars(block):
            seen.add(id(block))
            declared = declared or declaration_of(block) is not None
            yield block, declared
            stack += [(child, declared) for child in _in_force(block, Block)]


def _in_force(block: Any, ctype: Any) -> list[Any]:
    """The members that are active or that we switched off, in an order that no hash seed affects."""
    components = block.component_objects(ctype, descend_into=False)
    members = (member for component in components for member in component._data.values())
    return [member for member in members if member._active is not False]


class _Transcript:
    """Expressions in prefix order, as a list of words with the numbers and variables that those call for."""

    def __init__(self) -> None:
        self.is_whole = True
        self._words: list[str] = []
        self._numbers: list[Any] = []
        self._variables: list[Any] = []
        # An expression that comes again is cited by its place. Keeping it keeps its identity its own.
        self._places: dict[int, int] = {}
        self._kept: list[Any] = []

    def add(self, *expressions: Any) -> None:
        words = self._words
        numbers = self._numbers
        variables = self._variables
        stack = list(reversed(expressions))
        while stack:
            node = stack.pop()
            kind = node.__class__
            if kind is VarData:
                words.append("v")
                variables.append(node)
            elif isinstance(node, _NUMBERS):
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
            elif not (hasattr(node, "is_expression_type") and node.is_expression_type()):
                self._add_leaf(node)
            elif id(node) in self._places:
                self._cite(node)
            else:
                self._keep(node)
                stack += reversed(self._opened(node))

    def digest(self) -> Digest:
        variables, places = _numbered(self._variables)
        domains, domain_places = _numbered(list(map(attrgetter("_domain"), variables)))
        self._words += map(_domain_text, domains)
        self._add_bounds(variables)
        digest = hashlib.sha256(" ".join(self._words).encode())
        # Adding zero makes one number of 0.0 and -0.0.
        digest.update((np.array(self._numbers, float) + 0.0).astype("<f8").tobytes())
        digest.update(np.concatenate([places, domain_places]).astype("<i4").tobytes())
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
        self._words.append(f"{name}{node.nargs()}{getattr(node, 'strict', '')}")
        if isinstance(node, numeric_expr.UnaryFunctionExpression):
            self._words.append(node.getname())
            self.is_whole &= node.getname() != CURVE
            if isinstance(line := node._fcn, BrokenLine):
                return len(line.knots), *line.knots, *line.heights, *node.args
        self.is_whole &= not isinstance(node, numeric_expr.ExternalFunctionExpression)
        return node.args

    def _add_plain_terms(self, terms: Iterable[Any]) -> list[Any]:
        """Returns the other terms. Nearly all of a large model passes here."""
        numbers = self._numbers
        variables = self._variables
        others = []
        for term in terms:
            kind = term.__class__
            if kind is VarData:
                numbers.append(1)
                variables.append(term)
                continue
            if kind is numeric_expr.MonomialTermExpression:
                weight, variable = term.args
                if isinstance(weight, _NUMBERS):
                    numbers.append(weight)
                    variables.append(variable)
                    continue
            others.append(term)
        return others

    def _add_leaf(self, leaf: Any) -> None:
        if isinstance(leaf, VarData):
            self._words.append("v")
            self._variables.append(leaf)
            return
        try:
            self._numbers.append(float(leaf(exception=False) if callable(leaf) else leaf))
            self._words.append("n")
        except (ArithmeticError, TypeError, ValueError):
            self._words.append("?")
            self.is_whole &= leaf is None

    def _add_bounds(self, variables: list[Any]) -> None:
        # The public properties of a variable take ten times as long as its slots.
        for slot, missing in (("_lb", -math.inf), ("_ub", math.inf)):
            bounds = list(map(attrgetter(slot), variables))
            kinds = set(map(type, bounds)) - {type(None)}
            self._words.append(slot if kinds else "")
            if kinds:
                self._add_all([missing if bound is None else bound for bound in bounds], kinds)
        fixed = list(compress(range(len(variables)), map(attrgetter("_fixed"), variables)))
        values = [variables[place].value for place in fixed]
        self._words.append(f"fixed{len(fixed)}")
        self._numbers += fixed
        self._add_all(values, set(map(type, values)))

    def _add_all(self, expressions: list[Any], kinds: set[type]) -> None:
        """`add`, but at once if all are plain numbers."""
        if kinds <= {int, float}:
            self._words += ["n"] * len(expressions)
            self._numbers += expressions
        else:
            self.add(*expressions)


def _numbered(things: list[Any]) -> tuple[list[Any], Ints]:
    """The distinct things in the order in which they first come, and the place of each thing among those."""
    identities = np.fromiter(map(id, things), np.uint64, len(things))
    _, first, which = np.unique(identities, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return list(map(things.__getitem__, first[order].tolist())), np.argsort(order)[which]


def _domain_text(domain: Any) -> str:
    try:
        interval = domain.get_interval()
        numbers = sorted(domain) if interval[2] is None and domain.isfinite() else interval
        return ",".join("" if number is None else float(number).hex() for number in numbers)
    except (AttributeError, TypeError, ValueError):
        return "?"
