"""Saving and loading runs. docs/ensembles.md has the format."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import outside, some
from ..labels import Labels, Layout, Section, size_of
from . import container
from .contents import Contents, Doubt, Ending, Later, Settings
from .events import NO_FIRINGS, Firings

_ARRAYS = ("t", "x", "integrals", "ledger", "gauges", "stop_time", "components")
_COLLECTIONS = {"tuple": tuple, "frozenset": frozenset, "set": set}


def write_run(
    contents: Contents, outputs: dict[str, np.ndarray], path: str | os.PathLike[str]
) -> None:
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
        "outputs": encoded(outputs),
        "doubt": contents.doubt and encoded(list(contents.doubt)),
        "scatter": contents.is_scatter,
        "ending": encoded(list(contents.ending)),
    }
    if contents.unknown_layout:
        header["unknowns"], arrays["unknowns"] = layout(contents.unknown_layout), contents.unknowns
    if contents.firings.names:
        header["events"] = encoded(list(contents.firings))
    container.write(Path(path), "run", header, arrays)
    if strangers:
        warnings.warn(
            f"The file holds {some(dict.fromkeys(map(repr, strangers)), 3)} as text: as labels "
            "and metadata it stores only numbers, strings, arrays and plain collections of them.",
            stacklevel=outside(),
        )


def read_run(path: str | os.PathLike[str]) -> tuple[Contents, dict[str, np.ndarray]]:
    """A run's contents and its outputs."""
    header, arrays = container.read(Path(path), "run")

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
        states, integrals, unknowns = (
            tuple(Section(*fields) for fields in decoded({"unknowns": [], **header}[name]))
            for name in ("states", "integrals", "unknowns")
        )
        if header["version"] == 1:
            step = round(arrays["t"].max(initial=0) / header["settings"]["dt"])
            header["ending"] = [step, 0.0, 0, {"dict": []}]
        links = [tuple(link) for link in decoded(header["links"])]
        contents = Contents(
            model=header["model"],
            settings=Settings(**header["settings"]),
            state_layout=states,
            integral_layout=integrals,
            labels=Labels(decoded(header["nodes"]), links, header["directed"]),
            classes=header["classes"],
            metadata=decoded(header["metadata"]),
            doubt=Doubt(*header["doubt"]) if header.get("doubt") else None,
            is_scatter=header.get("scatter", False),
            ending=Ending(*decoded(header["ending"])),
            unknown_layout=unknowns,
            solved=Later(arrays["unknowns"].copy) if unknowns else None,
            firings=Firings(*decoded(header["events"])) if "events" in header else NO_FIRINGS,
            **{name: arrays[name][()] for name in _ARRAYS},
        )
        if contents.x.shape[-2:] != (len(contents.t), size_of(states)):
            raise ValueError(f"x has the shape {contents.x.shape}")
        return contents, dict(decoded(header["outputs"]))
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise container.damaged(Path(path), error) from error
