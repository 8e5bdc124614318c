"""GML.

networkx's reader is not used: it reads the weight 1e-05 as 1, refuses the repeated edges that
published files have, and recurses without limit.
"""

import html
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from agents.graph_files import limits
from agents.graph_files.faults import fault, show
from agents.graph_files.records import (
    Edge,
    Node,
    Records,
    adopt_weights,
    common_direction,
    read_flag,
)
from porthamiltonian import ModelError

_TOKEN = re.compile(r'\n|#[^\n]*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_INTEGER = re.compile(r"[-+]?[0-9]{1,40}")
_REAL = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|inf|nan)", re.I)
_NAME_WITH_SPACES = re.compile(
    r'[ \t]*(id|source|target|label)[ \t]+([^\s"\[#][^\s"]*[ \t]+[^\s"][^\n"]*+)$', re.M
)
_USUAL_KEYS = ("id", "source", "target", "label", "weight", "value", "directed")
_GEPHI = re.compile(r'^[ \t]*Creator[ \t]+"?Gephi', re.M)
_REFERENCE = re.compile(r"&#?\w{1,32};")


class _Entry(NamedTuple):
    line: int
    key: str
    value: Any  # a number, a string or a list of entries


def parse_gml(text: str) -> Records:
    """Nodes are named by their labels if all have different ones, and otherwise by their ids."""
    graphs = [entry for entry in _entries(text) if entry.key == "graph"]
    if not graphs:
        raise ModelError("there is no 'graph [ ... ]' in this GML file")
    if len(graphs) > 1:
        raise fault(graphs[1].line, "a second graph starts here; keep one graph in a file")

    records = Records()
    others = []
    for entry in _children(graphs[0]):
        if entry.key == "node":
            attributes = _attributes(_children(entry))
            records.nodes.append(Node(entry.line, _pop_id(entry, attributes, "id"), attributes))
        elif entry.key == "edge":
            attributes = _attributes(_children(entry))
            source, target = (_pop_id(entry, attributes, key) for key in ("source", "target"))
            records.edges.append(Edge(entry.line, source, target, attributes))
        else:
            others.append(entry)
    records.attributes = _attributes(others)
    line = graphs[0].line
    directed = read_flag(line, "directed", records.attributes.pop("directed", 0))
    records.directed = common_direction(
        [(edge.line, edge.attributes.pop("directed", None)) for edge in records.edges], directed
    )
    if "multigraph" in records.attributes:
        records.parallel = read_flag(line, "multigraph", records.attributes.pop("multigraph"))
    elif records.directed or not _lists_both_directions(records.edges):
        records.parallel = True
    else:
        records.notes.append(
            "every edge is listed once in each direction, and counts as one; "
            "if they are parallel edges, add 'multigraph 1' to the graph"
        )
    _leave_out_groups(records)
    adopt_weights(records.edges)

    labels = [str(node.attributes.get("label", "")) for node in records.nodes]
    if all(labels) and len(set(labels)) == len(labels):
        records.labels = {node.name: str(node.attributes.pop("label")) for node in records.nodes}
    return records


def _lists_both_directions(edges: list[Edge]) -> bool:
    """Whether the edges are the entries of a symmetric matrix."""
    entries = {
        (edge.source, edge.target): {k: v for k, v in edge.attributes.items() if k != "id"}
        for edge in edges
    }
    return (
        len(entries) == len(edges)
        and any(a != b for a, b in entries)
        and all(entries.get((b, a)) == attributes for (a, b), attributes in entries.items())
    )


def _leave_out_groups(records: Records) -> None:
    """yEd writes the box round a group of nodes as one more node."""
    groups = {
        node.name: node.line
        for node in records.nodes
        if read_flag(node.line, "isGroup", node.attributes.get("isGroup", 0))
    }
    if not groups:
        return
    for edge in records.edges:
        for name in groups.keys() & {edge.source, edge.target}:
            cause = f"the edge ends at the group {show(name)}; end it at one of the group's nodes"
            raise fault(edge.line, cause)
    records.nodes = [node for node in records.nodes if node.name not in groups]
    records.notes.append(
        f"line {min(groups.values())}: a group (isGroup 1) is a box round nodes, and is left out; "
        f"its nodes are kept ({len(groups)} left out)"
    )


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line, position, is_gephi = 1, 0, bool(_GEPHI.search(text, 0, 10_000))
    while match := _TOKEN.search(text, position):
        token, position = match[0], match.end()
        if token == '"':
            raise fault(line, "a quotation mark is never closed")
        if token[0] not in "\n#":
            yield line, token
        line += token.count("\n")
        name = _NAME_WITH_SPACES.match(text, position) if token == "\n" else None
        if name and _is_one_name(name[2], is_gephi):
            yield from [(line, name[1]), (line, f'"{name[2].rstrip()}"')]
            position = name.end()


def _is_one_name(text: str, is_gephi: bool) -> bool:
    """Whether the rest of a line such as `id New York` is one value, or also holds further keys.

    Gephi writes one key on a line and may leave ids unquoted. In other files, the line keeps its
    meaning if it is valid GML.
    """
    words = text.split()
    if words[1] in _USUAL_KEYS or {"[", "]"} & set(words) or text.count("[") != text.count("]"):
        return False
    if is_gephi:
        return True
    pairs = text.partition("#")[0].split()[1:]
    keys, values = pairs[::2], pairs[1::2]
    is_valid = len(keys) == len(values) and all(map(_REAL.fullmatch, values))
    return not (is_valid and all(map(_KEY.fullmatch, keys)))


def _entries(text: str) -> list[_Entry]:
    stack = [_Entry(0, "", [])]
    tokens = _tokens(text)
    for line, key in tokens:
        if key == "]" and len(stack) > 1:
            stack.pop()
            continue
        if not _KEY.fullmatch(key):
            raise fault(line, f"expected a GML key, such as node or edge, but found {show(key)}")
        value_line, token = next(tokens, (line, "]"))
        # A bare word is a value only on its key's line; below it, it is the next key.
        if token == "]" or (value_line != line and _KEY.fullmatch(token)):
            raise fault(line, f"{show(key)} has no value")
        entry = _Entry(line, key, [] if token == "[" else _scalar(token))
        stack[-1].value.append(entry)
        if token == "[":
            if len(stack) > limits.MAX_DEPTH:
                raise fault(line, f"lists are nested deeper than the limit of {limits.MAX_DEPTH}")
            stack.append(entry)
    if len(stack) > 1:
        raise fault(stack[-1].line, f"{show(stack[-1].key)} has no closing ]; is the file cut off?")
    return stack[0].value


def _scalar(token: str) -> int | float | str:
    if _INTEGER.fullmatch(token):
        return int(token)
    if _REAL.fullmatch(token):
        return float(token)
    return _REFERENCE.sub(lambda match: html.unescape(match[0]), token.strip('"'))


def _children(entry: _Entry) -> list[_Entry]:
    if not isinstance(entry.value, list):
        raise fault(entry.line, f"expected [ after {entry.key}, but found {show(entry.value)}")
    return entry.value


def _attributes(entries: list[_Entry]) -> dict[str, Any]:
    """A dict for each GML list. A key that repeats gives a list of its values."""
    values: dict[str, list[Any]] = {}
    for line, key, value in entries:
        if isinstance(value, list):
            if key in ("graph", "node", "edge"):
                raise fault(line, f"this {key} is inside another list; is a ] missing above?")
            value = _attributes(value)
        values.setdefault(key, []).append(value)
    return {key: found[0] if len(found) == 1 else found for key, found in values.items()}


def _pop_id(entry: _Entry, attributes: dict[str, Any], key: str) -> str:
    value = attributes.pop(key, None)
    if not isinstance(value, int | float | str):
        raise fault(entry.line, f"the {entry.key} needs exactly one {key}")
    return str(value)
