"""How a model prints. A broken one prints its fault, and a huge one is not traced."""

from __future__ import annotations

import dataclasses
import inspect
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from typing import Any

import numpy as np
import scipy.sparse

from ..declarations.model import is_network
from ..declarations.states import declared_states, start_of
from ..encoding import encodable
from ..errors import ModelError, some
from ..parts import hooks
from ..parts.batches import Batch
from ..parts.optional import acts
from ..parts.variants import parameter_names
from ..plan.planning import snapshot_of
from ..plan.validation import validate
from ..plan.wiring import Wiring
from ..tables import as_html as escaped
from .equations import equations

_MOST_LISTED = 12
_MOST_WRITTEN = 8  # states, and parts, for the equations to be shown
_MOST_READ = 5000  # states, for a hook to be called at all


def brief(model: Any) -> str:
    name, parameters = type(model).__name__, _listed(_parameters(model))
    # Neither a graph nor a LinearPHS's matrices are kept as parameters.
    if not parameters and (is_network(model) or hasattr(model, "_matrices")):
        return _printable(f"<{name}: states {_sizes(declared_states(model).items())}>")
    return _printable(f"{name}({parameters})")


def as_text(model: Any) -> str:
    rows = _rows(model)
    width = max(len(title) for title, _ in rows)
    lines = (f"  {title:{width}}  {text}" for title, text in rows)
    return "\n".join([_printable(type(model).__name__), *lines])


def as_html(model: Any) -> str:
    left = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {left}>{title}</th><td {left}><code>{escaped(text)}</code></td></tr>"
        for title, text in _rows(model)
    )
    return (
        f'<table><tr><th colspan="2" {left}>{escaped(type(model).__name__)}</th></tr>{body}</table>'
    )


def _rows(model: Any) -> list[tuple[str, str]]:
    rows: list[tuple[str, str]] = []
    try:
        for row in _describe(model):
            rows.append(row)
    except Exception as error:
        kind = "" if isinstance(error, ModelError) else f"{type(error).__name__}: "
        rows.append(("fault", f"{kind}{error}"))
    return [(title, _printable(text)) for title, text in rows]


def _describe(model: Any) -> Iterator[tuple[str, str]]:
    if parameters := _listed(_parameters(model)):
        yield "parameters", parameters
    states = declared_states(model)
    yield "states", _sizes(states.items())
    size, parts = sum(states.values()), 1
    if is_network(model):
        wiring = model._wiring
        parts = len(wiring.labels)
        yield from _parts(wiring)
        if wiring.has_one_way:
            count = sum(not all(all(r) for _, r in own) for own in model._edges.one_way.values())
            yield "one-way", f"{count:,} edge{'s' * (count > 1)}" if count else "edges within parts"
        yield "ports", _sizes(wiring.shape.ports)
        yield "node ports", _sizes((s.name, s.size) for s in wiring.node_ports)
        yield "noise", _channels(wiring.channels)
    elif size > _MOST_READ:
        yield "ports", "not read, in a model this large"
    else:
        defined, x = hooks.defined_hooks(model), start_of(model)
        with np.errstate(all="ignore"):
            found = [hooks.call(model, hook, x) for hook in ("G", "ports") if hook in defined]
        widths = [(*key, block.shape[1]) for blocks in found for key, block in blocks.items()]
        yield "ports", _sizes((name, width) for kind, name, width in widths if kind == "g")
        yield "noise", _channels(sum(width for kind, _, width in widths if kind in ("G", "noise")))
        if acts(model, "events", warn=False):
            names = [name for kind, name in hooks.call(model, "events", x) if kind == "event"]
            yield "events", some(names, _MOST_LISTED)
    if (
        size <= _MOST_WRITTEN
        and parts <= 2 * _MOST_WRITTEN
        and not (is_network(model) and wiring.nearby)
    ):
        snapshot = snapshot_of(model, warn=False)
        for k, line in enumerate(equations(snapshot)):
            yield "" if k else "equations", line
        validate(snapshot, start_of(model))


def _parts(wiring: Wiring) -> Iterator[tuple[str, str]]:
    """How many nodes and links there are of each kind, with the parameters that they share."""
    kinds = np.array(wiring.element_names, object)[wiring.element_kinds]
    for placement in wiring.placements:
        if not (placement.nested or placement.is_pairs):
            kinds[placement.owners] = _shared(placement.batch)
    links = len(wiring.labels.links)
    for title, own in (("nodes", kinds[links:]), ("links", kinds[:links])):
        lines = [f"{count:,} × {kind}" for kind, count in Counter(own).items()] or ["none"]
        if title == "links" and wiring.nearby:
            lines = [
                f"{_shared(p.batch)} on {wiring.nearby}" for p in wiring.placements if p.is_pairs
            ]
        for k, line in enumerate(lines[:_MOST_LISTED] + ["..."] * (len(lines) > _MOST_LISTED)):
            yield "" if k else title, line


def _shared(batch: Batch) -> str:
    first, varying = batch.models[0], set(batch.parameters)
    for name in parameter_names(first):
        value = vars(first).get(name)
        for model in batch.models[1:]:
            other = vars(model).get(name)
            plain = all(isinstance(v, float | int | str) for v in (value, other))
            if other is not value and not (plain and other == value):
                varying.add(name)
                break
    return f"{type(first).__name__}({_listed(_parameters(first, varying))})"


def _parameters(model: Any, varying: Container[str] = ()) -> Iterator[str]:
    """In the constructor's order. No property is read, and no user's `__repr__` is called."""
    names = parameter_names(model)
    declared = [name for name in inspect.signature(type(model)).parameters if name in names]
    for name in dict.fromkeys([*declared, *names]):
        value = inspect.getattr_static(model, name, _parameters)
        if name in varying:
            yield f"{name} varies"
        elif name in vars(model) or not hasattr(type(value), "__get__"):
            yield f"{name}={_value(value)}"


def _value(value: Any, depth: int = 0) -> str:
    kind = type(value).__name__
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    if value is None or isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, int | np.integer):
        return f"{value:d}" if abs(int(value)) < 10**18 else f"<{kind}>"
    if isinstance(value, str):
        return repr(value[:40] + "..." * (len(value) > 40))
    if isinstance(value, np.ndarray) and value.size <= 6 and depth < 2:
        return _value(value.tolist(), depth + 1)
    if isinstance(value, np.ndarray) or scipy.sparse.issparse(value):
        return f"<{' × '.join(map(str, value.shape))} array>"
    if isinstance(value, list | tuple) and len(value) <= 6 and depth < 3:
        return f"[{', '.join(_value(item, depth + 1) for item in value)}]"
    if isinstance(value, list | tuple | dict | set):
        return f"<{kind} of {len(value):,}>"
    if inspect.isroutine(value) or isinstance(value, type | np.ufunc):
        return value.__name__
    if dataclasses.is_dataclass(value) and depth < 2:
        own = getattr(value, "__dict__", {}).items()
        return f"{kind}({_listed(f'{k}={_value(v, depth + 1)}' for k, v in own if k[0] != '_')})"
    return f"<{kind}>"


def _sizes(sizes: Iterable[tuple[str, int]]) -> str:
    return _listed(name if size == 1 else f"{name} ({size:,})" for name, size in sizes) or "none"


def _channels(count: int) -> str:
    return f"{count:,} channel{'s' * (count > 1)}" if count else "none"


def _listed(items: Iterable[str]) -> str:
    first = [item for item, _ in zip(items, range(_MOST_LISTED + 1), strict=False)]
    return ", ".join(first[:_MOST_LISTED]) + ", ..." * (len(first) > _MOST_LISTED)


def _printable(text: str) -> str:
    """A name cannot move the cursor or start a line."""
    return encodable("".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:1000]))
