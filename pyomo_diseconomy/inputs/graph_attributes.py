"""The attributes of a graph's nodes and edges, in any case or padding, and with its file's defaults."""

from collections.abc import Mapping
from typing import Any, Literal

import networkx as nx

from pyomo_diseconomy.errors import DataError
from pyomo_diseconomy.inputs.tables.cells import as_number, is_blank
from pyomo_diseconomy.inputs.tables.headers import folded

Kind = Literal["node", "edge"]


def attribute_values(graph: nx.Graph, kind: Kind, name: str) -> dict[Any, Any]:
    """The attribute of each node or edge that has it, or for which the graph has a default."""
    parts = graph.nodes if kind == "node" else graph.edges
    default = _spellings(_defaults(graph, kind), name)
    own = {label: _spellings(data, name) for label, data in parts.items()}
    clash = next((label for label, found in own.items() if _disagree(found)), None)
    values = {}
    for label, found in own.items():
        found = found or default
        if not found:
            continue
        is_exact = name in found and (not is_blank(found[name]) or all(map(is_blank, found.values())))
        # Spellings that differ in value anywhere are different attributes, so none stands in for another.
        if not is_exact and (clash is not None or _disagree(found)):
            where = label if clash is None else clash
            raise DataError(
                f"The {kind} {where!r} has the attributes {own[where] or default}, and either could be the "
                f"{name!r} of {kind} {label!r}. Remove one, or name one exactly that every {kind} has."
            )
        values[label] = found[name] if is_exact else next(iter(found.values()))
    return values


def attribute_names(graph: nx.Graph, kind: Kind) -> list[Any]:
    """Every attribute that some node or edge has, or that has a default."""
    parts = graph.nodes if kind == "node" else graph.edges
    return list(dict.fromkeys(name for data in (*parts.values(), _defaults(graph, kind)) for name in data))


def _defaults(graph: nx.Graph, kind: Kind) -> Mapping[Any, Any]:
    """networkx keeps the defaults of GraphML and GEXF files on the graph, and does not apply them."""
    defaults = graph.graph.get(f"{kind}_default")
    if not isinstance(defaults, Mapping):
        return {}
    is_gexf = graph.graph.get("mode") in ("static", "dynamic")
    if is_gexf and kind == "edge" and not _spellings(defaults, "weight"):
        return {**defaults, "weight": 1.0}  # the format's own default, which writers leave out
    return defaults


def _spellings(data: Mapping[Any, Any], name: str) -> dict[Any, Any]:
    wanted = folded(name)
    return {key: value for key, value in data.items() if folded(key) == wanted}


def _disagree(spellings: dict[Any, Any]) -> bool:
    return len(set(map(_comparable, spellings.values()))) > 1


def _comparable(value: Any) -> str:
    number = as_number(value)
    return str(value if number is None else number)
