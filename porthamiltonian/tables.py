"""Small tables that print in a terminal and in a notebook."""

from __future__ import annotations

import html
from collections.abc import Callable, Iterator, Sequence

from .encoding import encodable

_SHOWN = 60


class Table(Sequence[list[str]]):
    """Rows of text, made on demand. A long table prints its first rows; index it for the rest."""

    def __init__(self, header: list[str], row: Callable[[int], list[str]], length: int) -> None:
        self._header, self._row, self._length = header, row, length

    @classmethod
    def of(cls, header: list[str], rows: list[list[str]]) -> Table:
        return cls(header, rows.__getitem__, len(rows))

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index):  # type: ignore[no-untyped-def]
        chosen = range(self._length)[index]
        return self._row(chosen) if isinstance(chosen, int) else [self._row(k) for k in chosen]

    def _rest(self) -> Iterator[str]:
        if self._length > _SHOWN:
            yield f"... and {self._length - _SHOWN:,} more rows"

    def __repr__(self) -> str:
        rows = [list(map(encodable, row)) for row in [self._header, *self[:_SHOWN]]]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([*lines, *self._rest()])

    def _repr_html_(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{as_html(c)}</{tag}>" for c in cells) + "</tr>"

        body = line("th", self._header) + "".join(line("td", row) for row in self[:_SHOWN])
        return f"<table>{body}</table>" + "".join(f"<p>{text}</p>" for text in self._rest())


def as_html(text: str) -> str:
    """Text that neither a browser nor MathJax will interpret."""
    escaped = html.escape(text)
    for mark in "$\\":  # MathJax looks for delimiters within one text node only
        escaped = escaped.replace(mark, f"<span>{mark}</span>")
    return escaped
