"""`read_graph`: tell a file's format from its content, and hand it to that format's parser."""

import os
import re
import warnings
from pathlib import Path

import networkx as nx

from agents.graph_files.edge_list import parse_edge_list
from agents.graph_files.gml import parse_gml
from agents.graph_files.graphml import parse_graphml
from agents.graph_files.records import Records, build_graph
from agents.graph_files.text import read_text
from porthamiltonian import ModelError

_XML = re.compile(r"\s*<(\?xml|!|(\w+:)?graphml|gexf|html)", re.I)
_GML = re.compile(r'(^|")[ \t]*graph\s*\[', re.M)
# Text formats of which some lines would pass for edges.
_OTHER_FORMATS = {
    "Matrix Market": re.compile(r"\A%%MatrixMarket", re.I),
    "Pajek": re.compile(r"^\*vertices\s+\d", re.I | re.M),
    "Graphviz": re.compile(r"^(strict )?(di)?graph\b[^\n{]{0,80}\n?\{", re.M),
    "JSON": re.compile(r'\A\s*(\{\s*"|\[\s*[\[{])'),
}


def read_graph(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
) -> nx.Graph:
    """Read an edge list (text or CSV), a GraphML file or a GML file, gzipped or not.

    Nodes come in order of first appearance, as ints if all their labels are whole numbers and as
    strings otherwise. Weights are floats in the edge attribute ``"weight"``. An edge list gives an
    ``nx.Graph``; GraphML and GML keep their direction and their parallel edges.

    Parameters
    ----------
    path
        The file. Its content decides the format.
    encoding
        By default what the file marks, else UTF-8, else Windows-1252 with a warning.
    delimiter
        For edge lists: the character between columns; ``" "`` means any run of spaces and tabs.
        By default it is detected.
    header
        For edge lists: whether the table's first row names its columns. With ``False``, every
        line but blanks and comments is an edge. By default it is detected.

    Raises
    ------
    porthamiltonian.ModelError
        If the file is unreadable, malformed, ambiguous or too large. The message is one line.
    """
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"path must be a file's name, not {type(path).__name__}")
    if delimiter is not None and not (
        isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in "\"'\r\n"
    ):
        raise ModelError(f"delimiter must be one character, such as ',' or ' ', not {delimiter!r}")
    if header is not None and not isinstance(header, bool):
        raise ModelError(f"header must be True, False or None, not {header!r}")

    notes: list[str] = []
    try:
        text = read_text(Path(path), encoding, notes)
        graph = build_graph(_parse(text, Path(path).suffix.lower(), delimiter, header), notes)
    except ModelError as error:
        raise ModelError(f"{os.fspath(path)}: {error}") from None
    for note in notes:
        warnings.warn(f"{os.fspath(path)}: {note}", stacklevel=2)
    return graph


def _parse(text: str, suffix: str, delimiter: str | None, header: bool | None) -> Records:
    start = text[:10_000]
    if _XML.match(start) or suffix == ".graphml":
        parse = parse_graphml
    elif _GML.search(start) or suffix == ".gml":
        parse = parse_gml
    else:
        for name, signature in _OTHER_FORMATS.items():
            if signature.search(start):
                raise ModelError(f"this is a {name} file; save it as an edge list, GraphML or GML")
        return parse_edge_list(text, delimiter, header)
    if delimiter is not None or header is not None:
        raise ModelError("delimiter= and header= are for edge lists, and this is GraphML or GML")
    return parse(text)
