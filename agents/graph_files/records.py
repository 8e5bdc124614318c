"""What every parser gives, and the one set of rules that makes a graph of it."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from unicodedata import normalize

import networkx as nx

from agents.graph_files.faults import fault, show
from agents.graph_files.numbers import read_numbers, whole_number
from porthamiltonian import ModelError


class Node(NamedTuple):
    line: int
    name: str
    attributes: dict[str, Any]


class Edge(NamedTuple):
    line: int
    source: str
    target: str
    attributes: dict[str, Any]


@dataclass
class Records:
    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    attributes: dict[str, Any] = field(default_factory=dict)
    directed: bool = False
    parallel: bool = False  # whether an edge that is listed twice is two edges
    labels: dict[str, str] = field(default_factory=dict)  # by name, where the two differ
    notes: list[str] = field(default_factory=list)  # what deserves a warning


def read_flag(line: int, key: str, value: Any) -> bool:
    text = str(value).lower()
    if text not in ("0", "0.0", "false", "1", "1.0", "true"):
        raise fault(line, f"{key} is {show(value)}; write 1 or 0")
    return text in ("1", "1.0", "true")


def common_direction(marks: list[tuple[int, Any]], default: bool) -> bool:
    """Whether the edges are directed, from each one's line and its own mark, which may be None."""
    directed = [
        default if mark is None else read_flag(line, "directed", mark) for line, mark in marks
    ]
    if len(set(directed)) > 1:
        line = marks[directed.index(not directed[0])][0]
        raise fault(line, "directed and undirected edges are mixed; make them all one kind")
    return directed[0] if marks else default


def adopt_weights(edges: list[Edge]) -> None:
    """Make "weight" a float, taken from the attribute that GraphML and GML files keep it in."""
    names = {name.lower(): name for edge in edges for name in edge.attributes}
    if any("weight" in edge.attributes for edge in edges):
        name = "weight"
    elif "weight" in names:
        name = names["weight"]
    elif all(isinstance(edge.attributes.get("value", 1), int | float) for edge in edges):
        name = "value"
    else:
        return
    for edge in (edge for edge in edges if name in edge.attributes):
        value = edge.attributes[name]
        if not (isinstance(value, float) and math.isfinite(value)):
            value = read_numbers([(edge.line, str(value).strip())], ".")[0]
        edge.attributes["weight"] = value


def build_graph(records: Records, notes: list[str]) -> nx.Graph:
    """The graph. What deserves a warning goes into `notes`."""
    labels = _labels(records)
    notes += records.notes + _lookalikes(records.nodes, labels)
    edges = records.edges
    for edge in edges:
        for name in (edge.source, edge.target):
            if name not in labels:
                raise fault(edge.line, f"the edge ends at {show(name)}, which is not a node's id")
    if not records.parallel:
        edges = _without_repeats(records, labels, notes)

    graph = nx.MultiDiGraph() if records.directed else nx.MultiGraph()
    pairs = ((labels[edge.source], labels[edge.target]) for edge in edges)
    if not records.parallel or len({_key(*pair, records.directed) for pair in pairs}) == len(edges):
        graph = nx.DiGraph() if records.directed else nx.Graph()
    graph.graph.update(records.attributes)
    graph.add_nodes_from((labels[node.name], node.attributes) for node in records.nodes)
    graph.add_edges_from((labels[e.source], labels[e.target], e.attributes) for e in edges)
    return graph


def _labels(records: Records) -> dict[str, Any]:
    """The graph's label for each name in the file."""
    if not records.nodes:
        raise ModelError("the file holds no nodes")
    labels: dict[str, str] = {}
    for line, name, _ in records.nodes:
        if name in labels:
            raise fault(line, f"a second node has the id {show(name)}")
        labels[name] = records.labels.get(name, name)
    numbers = {name: whole_number(label) for name, label in labels.items()}
    distinct = set(numbers.values())
    return numbers if None not in distinct and len(distinct) == len(labels) else labels


def _lookalikes(nodes: list[Node], labels: dict[str, Any]) -> list[str]:
    """A note if some labels are probably two spellings of one."""
    seen: dict[str, Node] = {}
    pairs = []
    for node in nodes:
        if isinstance(label := labels[node.name], str):
            plain = " ".join(normalize("NFKC", label).casefold().split()).removesuffix(".")
            if (first := seen.setdefault(plain, node)) is not node:
                pairs.append((node, first))
    return [
        f"line {node.line}: {show(labels[node.name])} and {show(labels[first.name])} on line "
        f"{first.line} differ only in letter case or form, spaces or a final full stop, and are "
        f"read as two nodes; if they are one, spell them alike ({len(pairs)} found)"
        for node, first in pairs[:1]
    ]


def _key(source: Any, target: Any, directed: bool) -> tuple[Any, Any]:
    return (source, target) if directed or source <= target else (target, source)


def _without_repeats(records: Records, labels: dict[str, Any], notes: list[str]) -> list[Edge]:
    """One edge for each pair of nodes. Listing it once in each direction is usual, so not noted."""
    kept: dict[tuple[Any, Any], Edge] = {}
    repeats = []
    for edge in records.edges:
        first = kept.setdefault(
            _key(labels[edge.source], labels[edge.target], records.directed), edge
        )
        if first is edge:
            continue
        weight, first_weight = edge.attributes.get("weight"), first.attributes.get("weight")
        if weight != first_weight:
            raise fault(
                edge.line,
                f"the edge from {show(edge.source)} to {show(edge.target)} has weight {weight} "
                f"here and {first_weight} on line {first.line}; list it once",
            )
        if edge.source == first.source:
            repeats.append((edge.line, first.line))
    if repeats:
        notes.append(
            f"line {repeats[0][0]}: repeats the edge on line {repeats[0][1]}; "
            f"each edge counts once ({len(repeats)} dropped)"
        )
    return list(kept.values())
