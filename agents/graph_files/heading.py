"""Where an edge list's title and header end and its edges begin.

A line is passed over only on evidence that it is no edge. With none either way, it is refused.
"""

import re
from collections import Counter
from itertools import islice

from agents.graph_files import columns, limits
from agents.graph_files.faults import fault, show
from agents.graph_files.numbers import is_number
from agents.graph_files.rows import DELIMITERS, Row
from porthamiltonian import ModelError


def split_heading(
    rows: list[Row], delimiter: str, header: bool | None
) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows of edges."""
    if header is False:
        return None, rows
    top = rows[: limits.MAX_TITLE_LINES + 1]
    start = next((i for i, row in enumerate(top) if _is_known_header(row)), None)
    if start is not None:
        first, body = rows[start], [r for r in rows[start + 1 :] if r.cells != rows[start].cells]
        ends = columns.end_columns(first.cells) or (0, 1)
        nodes = {cell for row in body for i, cell in enumerate(row.cells) if i in ends}
        if nodes.isdisjoint(first.cells[i] for i in ends):
            _check_titles(rows[:start], nodes, above_header=True)
            return first, body
        if start == 0 and header is None and not _has_weight(first):
            raise _undecided(first, delimiter)

    width = Counter(len(row.cells) for row in reversed(rows[:1000])).most_common(1)[0][0]
    start = next((i for i, row in enumerate(top) if len(row.cells) == width), 0)
    if width < 2:
        return None, rows
    nodes = {cell for row in islice(rows, start + 1, None) for cell in row.cells[:2]}
    _check_titles(rows[:start], nodes | set(rows[start].cells[:2]), above_header=False)
    first, body = rows[start], rows[start + 1 :]
    if header or (body and _is_header(first, body, nodes, delimiter)):
        return first, body
    return None, rows[start:]


def _is_known_header(row: Row) -> bool:
    """Unlike the title "Roads from Ulm to Bonn", this has no words but the columns' names."""
    if not columns.names_both_ends(row.cells) or any(map(is_number, row.cells)):
        return False
    source, target = columns.end_columns(row.cells) or (0, 1)
    return abs(source - target) == 1 or len(row.cells) != len(row.text.split())


def _has_weight(row: Row) -> bool:
    return len(row.cells) == 3 and is_number(row.cells[2])


def _is_header(first: Row, body: list[Row], nodes: set[str], delimiter: str) -> bool:
    """Whether a first row that is as wide as the table, and has no well-known names, heads it."""
    ends = first.cells[:2]
    if not first.cells[0]:  # a data frame's index has no name; an edge may have lost a node
        return len(first.cells) > 2 and not any(map(is_number, first.cells[1:]))
    if all(map(is_number, ends)):
        if _counts_the_rest(first, body, nodes):
            raise _undecided(first, delimiter)
        return False
    if not nodes.isdisjoint(ends):
        # "Ring 5" above numbered nodes, or "A graph" above lettered ones and apart from them
        stranger = ends[0] not in nodes and not is_number(ends[0]) and all(map(is_number, nodes))
        if stranger or (body[0].line > first.line + 1 and _is_phrase(first, nodes, delimiter)):
            raise _undecided(first, delimiter)
        return False
    if not any(map(is_number, ends)) and all(map(is_number, nodes)):
        return True
    if not any(map(is_number, first.cells)) and (
        columns.may_name_both_ends(first.cells) or any(map(is_number, body[0].cells[2:]))
    ):
        if columns.may_name_both_ends(first.cells) and _is_numbered_like(ends[0], nodes):
            return len(first.cells) > 2
        return True
    if _has_weight(first):  # an edge apart from the rest, unless it reads like "Roads, Ulm, 2024"
        whole = r"\d+" if delimiter == " " else r"(19|20)\d\d"
        if not re.fullmatch(whole, first.cells[2]):
            return False
    raise _undecided(first, delimiter)


def _is_phrase(row: Row, nodes: set[str], delimiter: str) -> bool:
    new = [cell for cell in row.cells[:2] if cell not in nodes]
    return delimiter == " " and bool(new) and len(new[0]) > max(map(len, nodes))


def _is_numbered_like(name: str, nodes: set[str]) -> bool:
    """Whether `name` is to the nodes as "node1" is to "node3" and "node4"."""
    stem = name.rstrip("0123456789")
    return stem != name and all(node.rstrip("0123456789") == stem for node in nodes)


def _counts_the_rest(first: Row, body: list[Row], nodes: set[str]) -> bool:
    """Whether the row reads better as "<number of nodes> <number of edges>" than as an edge."""
    return first.cells == [str(len(nodes)), str(len(body))] and (
        first.cells[0] == first.cells[1] or not nodes.issuperset(first.cells)
    )


def _check_titles(titles: list[Row], nodes: set[str], above_header: bool) -> None:
    """Refuse a line above the table that may be an edge with a slip in it."""
    for row in titles:
        splits = [[cell.strip() for cell in row.text.split(d)] for d in DELIMITERS if d != " "]
        suspect = any(_is_like_an_edge(c, nodes) for c in (row.cells, row.text.split(), *splits))
        if not above_header:
            named = [cell for cell in row.cells if cell in nodes]
            suspect |= columns.names_both_ends(row.cells) and len(row.cells) <= 3
            suspect |= bool(named) and (len(row.cells) <= 4 or len(named) > 1)
        if suspect:
            raise fault(
                row.line,
                f"{show(row.text)} does not fit the table below it; "
                "if it is an edge, write it like the others, and otherwise start it with #",
            )


def _is_like_an_edge(cells: list[str], nodes: set[str]) -> bool:
    if len(cells) < 2:
        return not nodes.isdisjoint(cells)
    if len(cells) > 2 and not is_number(cells[2]):
        return False
    ends_at_a_name = cells[1] in nodes and not is_number(cells[1])  # unlike "Figure 1"
    return cells[0] in nodes or ends_at_a_name or all(map(is_number, cells))


def _undecided(row: Row, delimiter: str) -> ModelError:
    names = delimiter.join(["from", "to", "weight"][: len(row.cells)])
    return fault(
        row.line,
        f"{show(row.text)} may be a heading or an edge; start a heading with #, or put the line "
        f"{names!r} above an edge (or give read_graph header=True or header=False)",
    )
