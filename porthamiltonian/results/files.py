"""Saving and loading runs and statistics. docs/file-format.md has the format."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import outside, some
from ..labels import Labels, Layout, Section, size_of
from . import container
from .contents import Contents, Doubt, Ending, Later, Settings
from .events import NO_FIRINGS, Firings
from .quantity import Quantities, Quantity

_ARRAYS = ("t", "x", "integrals", "ledger", "gauges", "stop_time", "components")
_COLLECTIONS = {"tuple": tuple, "frozenset": frozenset, "set": set}
_NO_INPUTS = "the file is of version 1, which does not hold them. Run the simulation again."


def write(
    path: str | os.PathLike[str], kind: str, contents: Contents, more: dict[str, Any]
) -> None:
    """`more` has further entries of the header."""
    arrays = {name: np.asarray(getattr(contents, name)) for name in _ARRAYS}
    strangers: list[Any] = []

    def encoded(value: Any) -> Any:
        """JSON as it is; anything else as an object with one key, which names its type."""
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or type(value) in (str, int, float, bool):
            return value
        if isinstance(value, list):
            return [encoded(item) for item in value]
        if isinstance(value, np.ndarray) and value.dtype != object:
            arrays[name := f"array{len(arrays)}"] = value
            return {"array": name}
        if isinstance(value, Mapping):
            return {"dict": [[encoded(k), encoded(v)] for k, v in value.items()]}
        for name, kind in _COLLECTIONS.items():
            if isinstance(value, kind):
                return {name: [encoded(item) for item in value]}  # type: ignore[attr-defined]
        strangers.append(value)
        return repr(value)

    def layout(sections: Layout) -> Any:
        return encoded([[s.name, s.local_name, s.start, s.owners, s.sizes] for s in sections])

    labels = contents.labels
    header = {
        "model": contents.model,
        "settings": contents.settings._asdict(),
        "states": layout(contents.state_layout),
        "integrals": layout(contents.integral_layout),
        "nodes": encoded(list(labels.nodes)),
        "links": encoded([list(link) for link in labels.links]),
        "directed": labels.directed,
        "classes": contents.classes,
        "metadata": encoded(contents.metadata),
        "ports": encoded({side: _packed(own, contents) for side, own in contents.ports.items()}),
        "doubt": contents.doubt and encoded(list(contents.doubt)),
        "scatter": contents.is_scatter,
        "ending": encoded(list(contents.ending)),
        **{key: encoded(value) for key, value in more.items()},
    }
    if contents.unknown_layout:
        header["unknowns"], arrays["unknowns"] = layout(contents.unknown_layout), contents.unknowns
    if contents.firings.names:
        header["events"] = encoded(list(contents.firings))
    container.write(Path(path), kind, header, arrays)
    if strangers:
        warnings.warn(
            f"The file holds {some(dict.fromkeys(map(repr, strangers)), 3)} as text: as labels "
            "and metadata it stores only numbers, strings, arrays and plain collections of them.",
            stacklevel=outside(),
        )


def _packed(ports: Later, contents: Contents) -> list[Any] | str:
    """What the states already hold is not stored again, nor are columns of zeros."""
    found = ports.value_or_reason()
    if isinstance(found, str):
        return found
    rows, leading = [], contents.x.ndim - 1
    for own in found.values():
        section, flat = own.section, own.flat(leading)
        owners: Any = section and [section.owners, section.sizes]
        values: Any = None
        for state in (state for state in contents.state_layout if state.size == flat.shape[-1]):
            is_alike = section and np.array_equal(section.owners, state.owners)
            if is_alike and np.array_equal(section.sizes, state.sizes):
                owners = state.name
            if np.array_equal(flat, contents.x[..., state.start : state.start + state.size]):
                values = state.name
        used = flat.any(axis=tuple(range(leading)))
        if values is None:
            values = flat if used.all() else [np.flatnonzero(used), flat[..., used]]
        shape = list(own.values.shape[leading:])
        rows.append([own.name, section and section.local_name, owners, shape, values])
    return rows


def _unpacked(rows: list[Any] | str, contents: Contents) -> Later:
    if isinstance(rows, str):
        return Later.lacking(rows)
    found: Quantities = {}
    states, leading = {s.name: s for s in contents.state_layout}, contents.x.shape[:-1]
    for name, local_name, owners, shape, values in rows:
        if isinstance(owners, str):
            owners = states[owners].owners, states[owners].sizes
        if isinstance(values, str):
            state = states[values]
            values = contents.x[..., state.start : state.start + state.size].copy()
        elif isinstance(values, list):
            (used, kept), values = values, np.zeros((*leading, int(np.prod(shape))))
            values[..., used] = kept
        section = owners and Section(name, local_name, 0, *owners)
        found[name] = Quantity(name, values.reshape(*leading, *shape), section)
    return Later(found.copy)


def read(
    path: str | os.PathLike[str], makers: dict[str, Callable[[Contents, dict[str, Any]], Any]]
) -> Any:
    """The maker for the file's kind gets its contents, and the header."""
    stored, arrays = container.read(Path(path), *makers)

    def decoded(value: Any) -> Any:
        if isinstance(value, list):
            return [decoded(item) for item in value]
        if not isinstance(value, dict):
            return value
        ((kind, items),) = value.items()
        if kind == "array":
            return arrays[items]
        return dict(decoded(items)) if kind == "dict" else _COLLECTIONS[kind](decoded(items))

    try:
        header = {k: v if k == "settings" else decoded(v) for k, v in stored.items()}
        return makers[header["kind"]](_contents(header, arrays), header)
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise container.damaged(Path(path), error) from error


def _contents(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Contents:
    states, integrals, unknowns = (
        tuple(Section(*fields) for fields in {"unknowns": [], **header}[name])
        for name in ("states", "integrals", "unknowns")
    )
    if header["version"] == 1:
        step = round(arrays["t"].max(initial=0) / header["settings"]["dt"])
        header["ending"] = [step, 0.0, 0, {}]
        leading = arrays["x"].ndim - 1
        rows = [[name, None, None, y.shape[leading:], y] for name, y in header["outputs"].items()]
        header["ports"] = {"outputs": rows, "inputs": _NO_INPUTS}
    links = [tuple(link) for link in header["links"]]
    contents = Contents(
        model=header["model"],
        settings=Settings(**header["settings"]),
        state_layout=states,
        integral_layout=integrals,
        labels=Labels(header["nodes"], links, header["directed"]),
        classes=header["classes"],
        metadata=header["metadata"],
        doubt=Doubt(*header["doubt"]) if header.get("doubt") else None,
        is_scatter=header.get("scatter", False),
        ending=Ending(*header["ending"]),
        unknown_layout=unknowns,
        solved=Later(arrays["unknowns"].copy) if unknowns else None,
        firings=Firings(*header["events"]) if "events" in header else NO_FIRINGS,
        ports={},
        **{name: arrays[name][()] for name in _ARRAYS},
    )
    if contents.x.shape[-2:] != (len(contents.t), size_of(states)):
        raise ValueError(f"x has the shape {contents.x.shape}")
    contents.ports = {side: _unpacked(rows, contents) for side, rows in header["ports"].items()}
    return contents
