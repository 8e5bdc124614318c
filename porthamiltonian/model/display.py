"""How a model prints. That runs the user's code, which may be broken, slow or huge."""

from __future__ import annotations

import dataclasses
import inspect
import sys
import threading
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import ModelError
from ..network.elements import is_network
from ..network.part import Shape
from ..network.planning import plan_of
from ..tables import as_html as escaped
from ..tracing import hooks
from ..tracing.parameters import parameter_names
from .equations import equations
from .states import declared_states, start_of

_SECONDS = 3.0
_MOST_LISTED = 12
_MOST_WRITTEN = 8  # states, and parts, for the equations to be shown
_MOST_READ = 5000  # states, for a hook to be called at all


def brief(model: Any) -> str:
    return f"{type(model).__name__}({_listed(_parameters(model))})"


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


class _TooSlow(BaseException):
    """It is no `Exception`, so that neither the model nor the tracer catches it."""


def _rows(model: Any) -> list[tuple[str, str]]:
    """What a thread finds out in time. It is then stopped, at its next line of the model's code."""
    rows: list[tuple[str, str]] = []
    late, modules = threading.Event(), {cls.__module__ for cls in type(model).__mro__}
    modules = {name for name in modules if not name.startswith("porthamiltonian.")}

    def watch(frame: Any, event: str, argument: Any) -> Any:
        if frame.f_globals.get("__name__") not in modules:
            return None
        if late.is_set():
            raise _TooSlow
        return watch

    def read() -> None:
        sys.settrace(watch)
        try:
            for row in _describe(model):
                rows.append(row)
        except _TooSlow:
            pass
        except BaseException as error:
            kind = "" if isinstance(error, ModelError) else f"{type(error).__name__}: "
            rows.append(("fault", f"{kind}{error}"[:400]))

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    reader.join(_SECONDS)
    unfinished = [("", f"(the rest takes over {_SECONDS:g} s to read)")] * reader.is_alive()
    found = rows + unfinished
    late.set()
    return [(title, _printable(text)) for title, text in found]


def _describe(model: Any) -> Iterator[tuple[str, str]]:
    if parameters := _listed(_parameters(model)):
        yield "parameters", parameters
    states = declared_states(model)
    yield "states", _sizes(states.items())
    size, parts = sum(states.values()), 1
    if is_network(model):
        wiring = model._wiring
        links, kinds, parts = len(wiring.labels.links), wiring.element_kinds, len(wiring.labels)
        for title, own in (("nodes", kinds[links:]), ("links", kinds[:links])):
            counts: dict[str, int] = {}
            for kind, count in zip(*np.unique(own, return_counts=True), strict=True):
                name = wiring.element_names[kind]
                counts[name] = counts.get(name, 0) + count
            yield title, _listed(f"{count:,} × {name}" for name, count in counts.items()) or "none"
        yield "ports", _sizes(wiring.shape.ports)
        yield "node ports", _sizes((s.name, s.size) for s in wiring.node_ports)
        yield "noise", _channels(wiring.channels)
    elif size > _MOST_READ:
        yield "ports", "not read, in a model this large"
    elif size > _MOST_WRITTEN:
        hooks.defined_hooks(model)
        blocks = hooks.call(model, "ports", start_of(model)).items()
        yield "ports", _sizes((name, b.shape[1]) for (kind, name), b in blocks if kind == "g")
    else:
        shape = Shape.of(plan_of(model, warn=False).parts[0].form)
        yield "ports", _sizes(shape.ports)
        yield "noise", _channels(shape.channels)
    if size <= _MOST_WRITTEN and parts <= 2 * _MOST_WRITTEN:
        for k, line in enumerate(equations(plan_of(model, warn=False))):
            yield "" if k else "equations", line
        model.validate()


def _parameters(model: Any) -> Iterator[str]:
    """No property is read, and no `__repr__` of the user's is called."""
    for name in parameter_names(model):
        value = inspect.getattr_static(model, name, _parameters)
        if name in vars(model) or not hasattr(type(value), "__get__"):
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
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:1000])
