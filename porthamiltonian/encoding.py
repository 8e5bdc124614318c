"""Text that `print` can write, also where the output is not Unicode, as in a Windows pipe."""

from __future__ import annotations

import sys
import unicodedata

_PLAIN = {
    "−": "-",
    "±": "+/-",
    "·": "*",
    "×": "x",
    "≥": ">=",
    "≤": "<=",
    "≠": "!=",
    "→": "->",
    "∘": "o",
    "∇": "grad ",
    "∂": "d",
    "√": "sqrt",
    "½": "1/2",
    "ᵀ": "^T",
    "²": "^2",
    "³": "^3",
    "…": "...",
}


def encodable(text: str) -> str:
    """Spell in ASCII the characters that the encoding of `sys.stdout` lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = (c for c in set(text) if not c.encode(encoding, "ignore"))
    return text.translate({ord(c): _spelled(c) for c in lacking})


def _spelled(character: str) -> str:
    if character in _PLAIN:
        return _PLAIN[character]
    match unicodedata.name(character, "").split():
        case ["GREEK", "SMALL" | "CAPITAL" as case, "LETTER", name]:
            name = name.replace("LAMDA", "LAMBDA")
            return name.lower() if case == "SMALL" else name.title()
    return character.encode("ascii", "backslashreplace").decode()
