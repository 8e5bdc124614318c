"""What a header's names say about an edge list's columns."""

import re
from collections.abc import Sequence

_ENDS = [
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("from", "to"),
    ("origin", "destination"),
    ("start", "end"),
    ("tail", "head"),
    ("parent", "child"),
    ("sender", "receiver"),
    ("von", "nach"),
    ("quelle", "ziel"),
    ("source", "cible"),
    ("origen", "destino"),
]
# These are also likely names for nodes, so they make a header only if no edge uses them.
_SHORT_ENDS = [("1", "2"), ("a", "b"), ("u", "v"), ("i", "j")]
_FILLER = re.compile(r"node|vertex|agent|name|id$|^id|[\W_]")
_WEIGHTS = ("weight", "weights", "edgeweight", "gewicht", "poids", "peso", "w", "value")
_INDEXES = ("", "id", "index", "no", "nr", "row", "edge", "edgeid", "unnamed0")
_NOT_WEIGHTS = (*_INDEXES, "key", "type", "label", "year", "date", "time", "timestamp")


def _plain(name: str) -> str:
    """The name without case, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]", "", re.split(r"[(\[]", name.lower(), maxsplit=1)[0])


def _find(names: Sequence[str], pairs: list[tuple[str, str]]) -> tuple[int, int] | None:
    # Exact names first: a table may have both "Source" and "Source name".
    for cores in ([_plain(n) for n in names], [_FILLER.sub("", _plain(n)) for n in names]):
        for source, target in pairs:
            if source in cores and target in cores:
                return cores.index(source), cores.index(target)
    return None


def names_both_ends(names: Sequence[str]) -> bool:
    """Whether these are such as "source" and "target", or "FromNodeId" and "ToNodeId"."""
    return _find(names, _ENDS) is not None


def may_name_both_ends(names: Sequence[str]) -> bool:
    """Whether these are such as "node1" and "node2", or "u" and "v"."""
    plain = [_plain(name) for name in names]
    if plain[:2] == ["a", "b"] or any(name.isdigit() for name in plain):
        return False
    return _find(names, _SHORT_ENDS) is not None


def named_weight(names: Sequence[str]) -> int | None:
    plain = [_plain(name) for name in names]
    return next((plain.index(name) for name in _WEIGHTS if name in plain), None)


def may_be_weight(name: str) -> bool:
    return _plain(name) not in _NOT_WEIGHTS


def end_columns(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns of an edge's two ends: by name, or else the first two of a narrow table."""
    if ends := _find(names, _ENDS) or _find(names, _SHORT_ENDS):
        return ends
    others = [i for i in range(len(names)) if len(names) == 2 or i != named_weight(names)]
    if len(others) > 2 and _plain(names[others[0]]) in _INDEXES:
        del others[0]
    return (others[0], others[1]) if len(others) in (2, 3) else None
