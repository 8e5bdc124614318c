"""Numbers as people write them: decimal points or commas, and grouped thousands."""

import math
import re
from collections.abc import Sequence

from agents.graph_files.faults import fault, show


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{grouping}'’ \xa0\u202f]\d{{3}})+|\d+"
    return re.compile(rf"[-+−]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−", "-", ",'’ \xa0\u202f"),
    ",": str.maketrans("−,", "-.", ".'’ \xa0\u202f"),
}
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,39})(\.0|\.00|\.0{4,})?")  # 1.000 may be a thousand
_SPACED = re.compile(r"[1-9][0-9]{0,2}([ \u202f'’][0-9]{3}){1,5}")
_SCIENTIFIC = re.compile(r"-?[0-9](\.[0-9]+)?[eE]\+(0[0-9]|1[0-4])")  # as numpy.savetxt writes


def is_number(text: str) -> bool:
    return text.isdecimal() or bool(
        _PATTERNS["."].fullmatch(text) or _PATTERNS[","].fullmatch(text)
    )


def whole_number(label: str) -> int | None:
    """The integer that a label spells, if any. "007" is a name: it may stand beside "7"."""
    if match := _WHOLE.fullmatch(label):
        return int(match[1])
    if _SPACED.fullmatch(label):
        return int(label.translate(_TO_PYTHON["."]))
    if _SCIENTIFIC.fullmatch(label) and float(label).is_integer():
        return int(float(label))
    return None


def read_numbers(cells: Sequence[tuple[int, str]], usual_mark: str) -> list[float]:
    """The values of a column of (line, text).

    "1,250" and "1.250" can each be read in two ways. The column's other numbers decide which mark
    is the decimal one; if they do not, only `usual_mark` is taken for it.
    """
    readings = {text: readings_of(text) for text in {text for _, text in cells}}
    shown = {mark for values in readings.values() if len(values) == 1 for mark in values}
    numbers = []
    for line, text in cells:
        values = readings[text]
        if len(set(values.values())) > 1:
            if len(shown) == 1:
                values = {mark: values[mark] for mark in shown}
            elif not shown and usual_mark in text:
                values = {usual_mark: values[usual_mark]}
            else:
                small, large = sorted(values.values(), key=abs)
                raise fault(
                    line,
                    f"{show(text)} may be {small:g} or {large:g}; write {small:.4f} or {large:g}",
                )
        if not values:
            raise fault(line, f"the weight {show(text)} is not a finite number")
        numbers.append(next(iter(values.values())))
    return numbers


def readings_of(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that makes it a finite number."""
    values = {
        mark: float(text.translate(_TO_PYTHON[mark]))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}
