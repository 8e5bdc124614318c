"""From an edge list's text to rows of cells: comments, the delimiter and quotation marks."""

import csv
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from agents.graph_files import limits
from agents.graph_files.columns import names_both_ends
from agents.graph_files.faults import fault, show
from agents.graph_files.numbers import is_number
from porthamiltonian import ModelError

DELIMITERS = "\t;|, "  # a line that holds several is split at the first of these
_COMMENT_MARKS = ("#", "%", "//")
_BLANK = re.compile(r'[\s,;|"]*|```\w*')  # or the fence of a pasted code block
ERROR_CELL = re.compile(r"#(N/A|DIV/0!|REF!|VALUE!|NAME\?|NUM!|NULL!)")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t ]*', re.I)
_QUOTED = re.compile(r'"[^"]*"')
_HASH = re.compile(r"(?<=\s)#")
_SINGLE_QUOTED = re.compile(r"(?<![^\s,;|])'[^']+'(?![^\s,;|])")
_CURLY_QUOTED = re.compile(r"(?<![^\s,;|])[“„]([^“„”]+)[”“](?![^\s,;|])")
_DECIMAL_COMMA_LAST = re.compile(r"[^\s,]+ +[^\s,]+ +[-+]?\d+,\d+([eE][-+]?\d+)?")
_NETWORKX_DATA = re.compile(r"(?<=[\s,;|])\{('.*)?\}$")
_NETWORKX_WEIGHT = re.compile(r"[{ ]'weight': (?:np\.\w+\()?'?([^,')}]*)")


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped, without empty cells at the end
    text: str


def split_rows(text: str, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows that are neither blank nor comments, and the delimiter between their cells."""
    if text.count("\n") > limits.MAX_LINES:
        raise ModelError(f"the edge list has more than the limit of {limits.MAX_LINES:,} lines")
    lines: list[tuple[int, str]] = []
    comments: list[tuple[int, str]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > limits.MAX_LINE_LENGTH:
            raise fault(number, f"longer than the limit of {limits.MAX_LINE_LENGTH:,} characters")
        if not line.isascii():
            line = unicodedata.normalize("NFC", line).replace("\u200b", "").replace("\xa0", " ")
            line = _CURLY_QUOTED.sub(r'"\1"', line)
        if line.lstrip().startswith(_COMMENT_MARKS) and not ERROR_CELL.match(line.lstrip()):
            comments.append((number, line))
        elif not lines and (hint := _EXCEL_HINT.fullmatch(line)):
            delimiter = delimiter or hint[1]
        elif not _BLANK.fullmatch(line):
            lines.append((number, _with_plain_weight(line.rstrip())))
    if not lines:
        raise ModelError("the file holds no edges, only blank lines and comments")

    delimiter = delimiter or _detect_delimiter([line for _, line in lines[:1000]])
    rows = [Row(number, _cells(number, line, delimiter), line.strip()) for number, line in lines]
    _check_comments(comments, rows, delimiter)
    return _without_padding(rows, delimiter), delimiter


def _with_plain_weight(line: str) -> str:
    """Turn "0 1 {'weight': 4}", as networkx.write_edgelist writes it, into "0 1 4"."""
    if not line.endswith("}") or not (data := _NETWORKX_DATA.search(line)):
        return line
    weight = _NETWORKX_WEIGHT.search(data[0])
    return line[: data.start()] + (weight[1] if weight else "")


def _detect_delimiter(lines: list[str]) -> str:
    """The delimiter of a header with known names, or else that of most lines."""
    votes = [_vote(line) for line in lines]
    counts = Counter(votes)
    for line, vote in zip(lines[: limits.MAX_TITLE_LINES + 1], votes, strict=False):
        if vote and vote != " " and names_both_ends(line.split(vote)):
            counts[vote] += len(lines)
    delimiter = max(DELIMITERS, key=lambda candidate: counts[candidate])
    if delimiter == "\t" and "\t" in votes:
        first = votes.index("\t")
        if " " in votes[first:] and all(len(line.split()) <= 3 for line in lines[first:]):
            return " "  # typed with tabs here and spaces there
    return delimiter


def _vote(line: str) -> str | None:
    bare = _QUOTED.sub("x", line).partition(" # ")[0].strip().rstrip(",;|")
    bare = re.sub(r"([,;|])[ \t]+(?=\S)", r"\1", bare) if bare.count("\t") else bare
    if _DECIMAL_COMMA_LAST.fullmatch(bare):
        return " "
    vote = next((candidate for candidate in DELIMITERS if candidate in bare), None)
    return None if vote == " " and len(bare.split()) > 4 else vote  # that is prose


def _cells(number: int, line: str, delimiter: str) -> list[str]:
    if "#" in line:
        line = _without_comment(number, line, delimiter)
    quote = '"' if '"' in line else "'" if "'" in line and _SINGLE_QUOTED.search(line) else None
    if quote is None:
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        line = line.replace("\t", " ") if delimiter != "\t" else line
        reader = csv.reader(
            [line.strip(" ") + "\n"], delimiter=delimiter, quotechar=quote, skipinitialspace=True
        )
        cells = next(reader)
        if cells[-1].endswith("\n"):
            raise fault(number, f"a quotation mark is not closed on this line: {show(line)}")
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_comment(number: int, line: str, delimiter: str) -> str:
    """Cut a comment off the end of a line, and leave names such as "Room #5" whole."""
    masked = _QUOTED.sub(lambda match: "x" * len(match[0]), line)
    second_cell = 0 if delimiter == " " else masked.find(delimiter)
    for mark in _HASH.finditer(masked, second_cell) if second_cell >= 0 else ():
        before = masked[: mark.start()].split(None if delimiter == " " else delimiter)
        if len(before) < 2:
            continue
        if delimiter == " " or is_number(before[-1].strip()):
            return line[: mark.start()]
        if len(before) == 2 and masked[mark.end() : mark.end() + 1].isspace():
            raise fault(
                number,
                f"{show(line[mark.start() :])} may be a comment or part of a name; "
                "put a comment on a line of its own, and a name in quotation marks",
            )
        break
    return line


def _check_comments(comments: list[tuple[int, str]], rows: list[Row], delimiter: str) -> None:
    """Refuse to drop a line as a comment if names in the file start as it does: hashtags."""
    if not comments:
        return
    pairs = {
        number: [cell.strip() for cell in line.split(None if delimiter == " " else delimiter)]
        for number, line in comments
    }
    targets = [cells[1] for cells in [*pairs.values(), *(row.cells for row in rows)] if cells[1:]]
    marks = {target[0] for target in targets if re.match(r"[#%]\w", target)}
    for number, cells in pairs.items():
        if len(cells) > 1 and cells[0][:1] in marks and re.match(r".\w", cells[0]):
            raise fault(
                number,
                f"{show(cells[0])} may start a comment or name a node; "
                f"put a name in quotation marks, and a space after a comment's {cells[0][0]}",
            )


def _without_padding(rows: list[Row], delimiter: str) -> list[Row]:
    """Drop the empty columns to the left of a table, and the extra tabs that align one."""
    table = [row.cells for row in rows if len(row.cells) > 1]
    if not any("" in cells for cells in table):
        return rows
    if delimiter == "\t" and len({len(cells) - cells.count("") for cells in table} - {1}) == 1:
        return [row._replace(cells=[cell for cell in row.cells if cell]) for row in rows]
    margin = min(next(i for i, cell in enumerate(cells) if cell) for cells in table)
    return [row._replace(cells=row.cells[margin:] or row.cells) for row in rows]
