"""Tables, JSON and the output folder."""

import json
import math
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import porthamiltonian as ph
from agents.statistics import rounded


def prepare_folder(folder: Path) -> None:
    """Make the folder, and find out before a long run whether it takes files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ph.ModelError(
            f"Cannot write into the folder {str(folder)!r}: {error.strerror}. "
            "Choose another with --out."
        ) from None


def show(text: str) -> None:
    """Print, also where the output's encoding lacks a character, as Windows code pages do."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.replace("−", "-").encode(encoding, "backslashreplace").decode(encoding))


def table(rows: Sequence[Sequence[str]]) -> str:
    """Align the rows, the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "   ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
        for name, *cells in rows
    )


def cell(value: float | None) -> str:
    """Format a number, or a dash for none."""
    return "-" if value is None or math.isnan(value) else f"{value:.5g}"


def measured_cells(value: float, error: float | None) -> tuple[str, str]:
    """Format a measurement and its standard error, to the digits that the error supports."""
    if error is None or math.isnan(error):
        return cell(value), "-"
    return rounded(value, error)


def as_json(report: dict[str, Any]) -> str:
    """Return strict JSON, with null for NaN and infinity."""
    return json.dumps(json.loads(json.dumps(report), parse_constant=lambda _: None), indent=2)
