"""Edge lists: one edge a row, as two nodes and perhaps a weight and further columns."""

import re
from typing import Any

from agents.graph_files import columns
from agents.graph_files.faults import fault, show
from agents.graph_files.heading import split_heading
from agents.graph_files.numbers import is_number, read_numbers, readings_of, whole_number
from agents.graph_files.records import Edge, Node, Records
from agents.graph_files.rows import ERROR_CELL, Row, split_rows
from porthamiltonian import ModelError

# What is left in a cell when a line is split in the wrong place: "->", "b;", "(1", "2)", "1 2".
_DEBRIS = re.compile(r"[-–—<>=→]+|.*[,;:]|[(\[][^)\]]*|[^(\[]*[)\]]|\d+[ ;|\t]+\d{1,2}")
_NO_VALUE = ("na", "n/a", "nan", "null", "none", "?")
_TOTALS = ("total", "totals", "sum", "summe", "gesamt", "count")


def parse_edge_list(text: str, delimiter: str | None, header: bool | None) -> Records:
    detected = delimiter is None
    rows, delimiter = split_rows(text, delimiter)
    _refuse_matrix(rows, header)
    heading, rows = split_heading(rows, delimiter, header)
    if not rows:
        raise ModelError("the file holds a header but no edges")
    names = heading.cells if heading else ["source", "target", "weight"][: len(rows[0].cells)]
    _check_widths(rows, names, heading)
    ends = columns.end_columns(names)
    if ends is None:
        line = (heading or rows[0]).line
        raise fault(line, "cannot tell which columns hold the nodes; name them source and target")

    source, target = ends
    attributes = _attributes(rows, names, ends, "," if delimiter == ";" else ".")
    edges = [
        Edge(row.line, _node(row, source), _node(row, target), found)
        for row, found in zip(rows, attributes, strict=True)
    ]
    edges = _with_one_spelling(edges)
    lines: dict[str, int] = {}
    for edge in edges:
        lines.setdefault(edge.source, edge.line)
        lines.setdefault(edge.target, edge.line)
    if detected:
        _check_split(lines, rows, two_unnamed_columns=heading is None and len(names) == 2)
    _check_strays(lines, edges)
    return Records([Node(line, name, {}) for name, line in lines.items()], edges)


def _refuse_matrix(rows: list[Row], header: bool | None) -> None:
    """A small adjacency matrix has the shape of an edge list, so look at its entries."""
    table = [row.cells for row in rows[:1000]]
    if header is False or len(table) < 3 or len(table[0]) < 3:
        return
    labelled = table[0][1:] == [cells[0] for cells in table[1:] if cells]
    entries = (cell for cells in table[1:] for cell in cells[1:] if cell)
    labelled = labelled and not is_number(table[0][0]) and all(map(is_number, entries))
    symmetric = table == [list(column) for column in zip(*table, strict=False)]
    if labelled or (symmetric and all(whole_number(c[i]) == 0 for i, c in enumerate(table))):
        raise fault(rows[0].line, "this looks like an adjacency matrix; list one edge on each line")


def _check_widths(rows: list[Row], names: list[str], heading: Row | None) -> None:
    for row in rows:
        count = len(row.cells)
        if count < 2:
            raise fault(
                row.line,
                f"expected two nodes but found {show(row.text)}; separate the columns alike on "
                "every line, by commas, semicolons, tabs or spaces, and start a comment with #",
            )
        if count > len(names):
            expected = f"line {(heading or rows[0]).line} has {len(names)}"
            remedy = "put quotation marks round a name or number that holds the separator"
            if heading is None and count > 3:
                expected = "without a header there may only be source, target and weight"
                remedy = f"name the columns in a header, or {remedy}"
            raise fault(row.line, f"{show(row.text)} has {count} columns, but {expected}; {remedy}")


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _node(row: Row, column: int) -> str:
    if name := _cell(row, column):
        return name
    raise fault(row.line, f"a node is missing from {show(row.text)}")


def _attributes(
    rows: list[Row], names: list[str], ends: tuple[int, int], decimal_mark: str
) -> list[dict[str, Any]]:
    """Each row's weight, and its further columns under the header's names."""
    others = [i for i in range(len(names)) if i not in ends and names[i]]
    weight = columns.named_weight(names)
    if weight not in others:
        weight = None
        after = [i for i in others if i > max(ends) and columns.may_be_weight(names[i])]
        if len(after) == 1 and any(is_number(_cell(row, after[0])) for row in rows):
            weight = after[0]

    attributes: list[dict[str, Any]] = [{} for _ in rows]
    for column in others:
        cells = [(row.line, _cell(row, column)) for row in rows]
        filled = [cell for cell in cells if cell[1]]
        if column == weight and 0 < len(filled) < len(cells):
            line = next(line for line, text in cells if not text)
            raise fault(line, f"this edge has no weight, but the one on line {filled[0][0]} has")
        values: list[Any] = [text for _, text in filled]
        try:
            values = read_numbers(filled, decimal_mark)
        except ModelError:
            if column == weight:
                raise
        name = "weight" if column == weight else names[column]
        holders = (found for found, (_, text) in zip(attributes, cells, strict=True) if text)
        for found, value in zip(holders, values, strict=True):
            found[name] = value
    return attributes


def _with_one_spelling(edges: list[Edge]) -> list[Edge]:
    """Among numbered nodes, "2.0" is "2": a data frame may hold one column as floats."""
    numbers = {name: whole_number(name) for name in {end for e in edges for end in e[1:3]}}
    if None in numbers.values() or len(set(numbers.values())) == len(numbers):
        return edges
    return [e._replace(source=str(numbers[e.source]), target=str(numbers[e.target])) for e in edges]


def _check_split(lines: dict[str, int], rows: list[Row], two_unnamed_columns: bool) -> None:
    """Refuse names which show that the detected delimiter is not the only one in use."""
    remedy = "use one separator throughout, quote such a name, or give read_graph a delimiter="
    odd = [(line, name) for name, line in lines.items() if _DEBRIS.fullmatch(name)]
    texts = {row.line: row.text for row in rows} if odd else {}
    for line, name in odd:
        if f'"{name}"' not in texts[line]:
            raise fault(line, f"{show(name)} does not look like a node; {remedy}")
    if two_unnamed_columns and all(
        len(re.split(r"[ ,;]+", cells[0])) == 2 and is_number(cells[1]) and text[0] != '"'
        for _, cells, text in rows
    ):
        raise fault(rows[0].line, f"{show(rows[0].cells[0])} may be one node or two; {remedy}")


def _check_strays(lines: dict[str, int], edges: list[Edge]) -> None:
    """Refuse totals, a spreadsheet's errors, and a lone row of words among numbered nodes."""
    last = edges[-1]
    if last.source.lower() in _TOTALS and lines[last.source] == last.line:
        raise fault(last.line, f"{show(last.source)} looks like a summary; start the line with #")
    words = [name for name in lines if not is_number(name)]
    for word in words:
        if ERROR_CELL.fullmatch(word) or (len(words) == 1 and word.lower() in _NO_VALUE):
            raise fault(lines[word], f"a node is missing: {show(word)} stands in its place")
    if 0 < len(words) <= 2 < len(edges):
        ends = next(edge[1:3] for edge in edges if words[0] in edge[1:3])
        touching = [edge for edge in edges if edge.source in ends or edge.target in ends]
        if len(touching) == 1 and set(words) <= set(ends):
            cause = f"{show(words[0])} stands apart from the numbered nodes; start a remark with #"
            raise fault(touching[0].line, cause)
    if not words:
        _check_spellings(lines)


def _check_spellings(lines: dict[str, int]) -> None:
    """Refuse "1,000" beside "1000". "1.1" and "1.10", or "7" and "007", are different names."""
    for name, line in lines.items():
        if whole_number(name) is None and not (name.isascii() and name.isdigit()):
            for value in readings_of(name).values():
                if value.is_integer() and (other := f"{value:.0f}") in lines:
                    raise fault(
                        line,
                        f"{show(name)} may be the node {show(other)} of line {lines[other]}; "
                        "write all the nodes' numbers in plain digits",
                    )
