"""GraphML.

networkx's reader is not used: it expands entities, and silently drops nested graphs, further
graphs and default weights, and makes up the nodes that a mistyped edge names.
"""

from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from agents.graph_files import limits
from agents.graph_files.faults import fault, show
from agents.graph_files.records import Edge, Node, Records, adopt_weights, common_direction
from porthamiltonian import ModelError

_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
_KINDS = {"directed": True, "undirected": False}
_TYPES: dict[str, Any] = {
    "boolean": lambda text: _BOOLEANS[text.lower()],
    **dict.fromkeys(["int", "integer", "long"], int),
    **dict.fromkeys(["float", "double"], float),
}


@dataclass(slots=True)
class _Element:
    line: int
    tag: str
    attributes: dict[str, str]
    children: list["_Element"] = field(default_factory=list)
    text: list[str] = field(default_factory=list)

    def all(self, tag: str) -> list["_Element"]:
        return [child for child in self.children if child.tag == tag]

    def required(self, name: str) -> str:
        if name not in self.attributes:
            raise fault(self.line, f"the {self.tag} has no {name}")
        return self.attributes[name]


def parse_graphml(text: str) -> Records:
    """Nodes are named by their ids."""
    root = _parse_xml(text)
    if not root.all("graph"):
        raise ModelError("there is no <graph> in this GraphML file")
    graph = root.all("graph")[0]
    declared = root.all("key") + graph.all("key")  # Gephi puts them inside the graph
    keys = {tag: _keys(declared, tag) for tag in ("graph", "node", "edge")}
    defaults = {tag: _defaults(keys[tag], tag) for tag in keys}

    def data(element: _Element) -> dict[str, Any]:
        return defaults[element.tag] | _data(keys[element.tag], element)

    records = Records(attributes=data(graph), parallel=True)
    records.nodes = [Node(e.line, e.required("id"), data(e)) for e in graph.all("node")]
    records.edges = [
        Edge(e.line, e.required("source"), e.required("target"), data(e)) for e in graph.all("edge")
    ]
    records.directed = _is_directed(graph)
    adopt_weights(records.edges)
    return records


def _is_directed(graph: _Element) -> bool:
    default = graph.attributes.get("edgedefault", "undirected")
    if default.lower() not in _KINDS:
        raise fault(graph.line, f"edgedefault is {show(default)}; write directed or undirected")
    marks = [
        (e.line, e.attributes.get("directed", _KINDS.get(e.attributes.get("type", "").lower())))
        for e in graph.all("edge")
    ]
    return common_direction(marks, _KINDS[default.lower()])


def _keys(declared: list[_Element], tag: str) -> dict[str, _Element]:
    """By id. Where a node's key and an edge's share one, each element takes its own."""
    own = [key for key in declared if key.attributes.get("for") == tag]
    return {key.required("id"): key for key in declared + own}


def _defaults(keys: dict[str, _Element], tag: str) -> dict[str, Any]:
    return dict(
        _attribute(key, default)
        for key in keys.values()
        for default in key.all("default")
        if key.attributes.get("for", "all") in (tag, "all")
    )


def _data(keys: dict[str, _Element], element: _Element) -> dict[str, Any]:
    found = {}
    for data in element.all("data"):
        key = data.required("key")
        if key not in keys:
            raise fault(data.line, f"no <key> has the id {show(key)}")
        if not data.children and "".join(data.text).strip():  # children are an editor's drawing
            name, value = _attribute(keys[key], data)
            found[name] = value
    return found


def _attribute(key: _Element, data: _Element) -> tuple[str, Any]:
    name = key.attributes.get("attr.name", key.attributes["id"])
    kind = key.attributes.get("attr.type", "string")
    text = "".join(data.text).strip()
    if name.lower() == "weight" and key.attributes.get("for") == "edge":
        return name, text  # read with the other formats' weights, whatever type is declared
    try:
        return name, _TYPES.get(kind, str)(text)
    except (KeyError, ValueError):
        raise fault(data.line, f"{show(name)} is {show(text)}, which is not a {kind}") from None


def _parse_xml(text: str) -> _Element:
    """The root element. Whatever would lose nodes or edges is refused as soon as it is met."""
    document = text.lstrip()
    offset = text.count("\n", 0, len(text) - len(document))
    parser = expat.ParserCreate()
    stack = [_Element(0, "", {})]

    def start(name: str, attributes: dict[str, str]) -> None:
        element = _Element(parser.CurrentLineNumber + offset, name.rpartition(":")[2], attributes)
        if len(stack) > limits.MAX_DEPTH:
            raise fault(
                element.line, f"elements are nested deeper than the limit of {limits.MAX_DEPTH}"
            )
        _check_place(element, stack)
        stack[-1].children.append(element)
        stack.append(element)

    def characters(text: str) -> None:
        if stack[-1].tag in ("data", "default"):
            stack[-1].text.append(text)

    def doctype(name: str, system: str | None, public: str | None, has_subset: bool) -> None:
        if has_subset:
            line = parser.CurrentLineNumber + offset
            raise fault(line, "XML entities and other declarations are not read; remove <!DOCTYPE>")

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda name: stack.pop()
    parser.CharacterDataHandler = characters
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(document, True)
    except expat.ExpatError as error:
        cause = f"malformed XML, {expat.ErrorString(error.code)}"
        raise fault(error.lineno + offset, cause) from None
    return stack[0].children[0]


def _check_place(element: _Element, stack: list[_Element]) -> None:
    tag, parent = element.tag, stack[-1]
    if len(stack) == 1 and tag != "graphml":
        raise fault(element.line, f"this XML starts with {show(tag)}; save the graph as GraphML")
    if tag not in ("graph", "node", "edge", "hyperedge") or any(e.tag == "data" for e in stack):
        return
    if tag == "hyperedge":
        raise fault(element.line, "hyperedges are not read; an edge joins two nodes")
    if tag == "graph" and len(stack) > 2:
        raise fault(element.line, "nested graphs are not read; ungroup the nodes")
    if tag == "graph" and parent.all("graph"):
        raise fault(element.line, "a second graph starts here; keep one graph in a file")
    if tag != "graph" and parent.tag != "graph":
        raise fault(element.line, f"this {tag} is not directly inside <graph>")
