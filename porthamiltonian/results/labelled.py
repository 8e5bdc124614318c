"""Runs and sweeps as pandas's tables and xarray's labelled arrays."""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import Any

import numpy as np

from ..errors import optional
from ..labels import Labels, Section
from .contents import Contents
from .energy import Energy
from .quantity import Quantity

_TERMS = ["H", "supplied", "dissipated", "injected", "martingale", "residual"]
_RESERVED = ("path", "time", "node", "link", "term", "energy", "stop_time")


def run_to_pandas(contents: Contents, quantities: Sequence[Quantity]) -> Any:
    pandas, leading = optional("pandas", "interop"), contents.x.ndim - 1
    rows = pandas.Index(contents.t, name="time")
    if contents.paths:
        rows = pandas.MultiIndex.from_product([range(contents.paths), rows], names=["path", "time"])
    entries = [(q.name + index, owner) for q in quantities for index, owner in q.entries(leading)]
    columns = pandas.Index([name for name, _ in entries])
    if contents.labels:
        # pandas leaves out a level that is "", so a quantity of the whole system is one column.
        parts = ("" if owner is None else contents.labels[owner] for _, owner in entries)
        levels = (each.factorize() for each in (columns, pandas.Index(np.fromiter(parts, object))))
        codes, uniques = zip(*levels, strict=True)
        columns = pandas.MultiIndex(uniques, codes, names=["quantity", "part"])
    values = np.concatenate([quantity.flat(leading) for quantity in quantities], axis=-1)
    return pandas.DataFrame(values.reshape(len(rows), len(columns)), rows, columns)


def run_to_xarray(contents: Contents) -> Any:
    """A variable for each state and integral, and `energy`, with an axis of terms.

    An entry that a node or link does not have is NaN.
    """
    xarray, balance = optional("xarray", "interop"), Energy(contents)
    labels, sections = contents.labels, contents.sections()
    paths = ["path"] * bool(contents.paths)
    energy = np.stack([getattr(balance, term) for term in _TERMS], axis=-1)
    variables = {"energy": ([*paths, "time", "term"], energy)}
    if np.isfinite(contents.stop_time).any():
        variables["stop_time"] = paths, np.array(contents.stop_time)
    for name, (section, array) in sections.items():
        axes, values = _spread(section, getattr(contents, array), labels)
        if section.sizes.max() > 1:
            axes.append(_unused(f"{name}_index", sections))
        else:
            values = values[..., 0] if section.size else values.sum(axis=-1) * np.nan
        free = _unused(name, [*_RESERVED, *sections]) if name in _RESERVED else name
        variables[free] = [*paths, "time", *axes], values
    coordinates = {
        "path": np.arange(contents.paths or 0),
        "time": contents.t,
        "node": _coordinate(labels.nodes),
        "link": _coordinate(labels.links),
        "term": _TERMS,
    }
    used = {axis for axes, _ in variables.values() for axis in axes}
    # A seed may not fit the 64 bits that a netCDF file has for it.
    attributes = {
        "model": contents.model,
        "method": contents.settings.method,
        "dt": contents.settings.dt,
        "seed": str(contents.settings.seed),
    }
    return xarray.Dataset(
        variables, {k: v for k, v in coordinates.items() if k in used}, attributes
    )


def sweep_to_xarray(values: np.ndarray, axes: dict[str, list[Any]], seed: int) -> Any:
    """The measures, with a dimension for each parameter, then any of their own."""
    xarray = optional("xarray", "interop")
    own = [_unused(f"measure_{k}", axes) for k in range(values.ndim - len(axes))]
    coordinates = {name: _coordinate(labels) for name, labels in axes.items()}
    return xarray.DataArray(values, coordinates, [*axes, *own], attrs={"seed": str(seed)})


def _spread(section: Section, array: np.ndarray, labels: Labels) -> tuple[list[str], np.ndarray]:
    """A section as (..., nodes or links, entries), or (..., entries) for a lone system."""
    values = array[..., section.start : section.start + section.size]
    if not labels:
        return [], values.copy()
    on_links = section.owners[0] < len(labels.links)
    first, count = (0, len(labels.links)) if on_links else (len(labels.links), len(labels.nodes))
    spread = np.full((*values.shape[:-1], count, section.sizes.max()), np.nan)
    entries = section.start + np.arange(section.size) - np.repeat(section.starts, section.sizes)
    spread[..., np.repeat(section.owners - first, section.sizes), entries] = values
    return ["link" if on_links else "node"], spread


def _coordinate(labels: Sequence[Any]) -> np.ndarray:
    """Labels as they are: NumPy would make text of mixed ones, and a matrix of tuples."""
    all_text = all(isinstance(label, str) for label in labels)
    if all_text or all(isinstance(label, int | float | np.number) for label in labels):
        return np.array(labels)
    return np.fromiter(labels, dtype=object, count=len(labels))


def _unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name
