"""The result of `ph.statistics`."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..errors import ModelError
from ..tables import Table
from . import files
from .contents import Contents
from .moments import ENERGY_TERMS, Moments, packed, unpacked
from .plots import Band, Curves
from .quantity import Quantity


class Statistics:
    """What a `Run` has for each path, as `Moments` over all of them.

    These are `stats.x`, `stats["p"]` for a state, an integral or an observable, `stats.energy.H`
    and the other terms, and `stats.stop_time`, which is NaN unless every path stopped. The times
    are `stats.t`, and `stats.paths` and `stats.seed` are those of the call.
    """

    def __init__(
        self, t: np.ndarray, like: Contents, moments: dict[str, Moments], observables: list[str]
    ) -> None:
        self._like, self._moments = replace(like, ports={}), moments
        self._observed = {name: moments[f"observable.{k}"] for k, name in enumerate(observables)}
        self.t, self.x, self.stop_time = t, moments["x"], moments["stop_time"]
        self.energy = SimpleNamespace(**{term: moments[f"energy.{term}"] for term in ENERGY_TERMS})
        self.paths, self.seed = self.x.paths, like.settings.seed

    def __getitem__(self, name: str) -> Moments:
        if name in self._observed:
            return self._observed[name]
        if name in self._moments and name.startswith("energy."):
            return self._moments[name]
        section, array = self._like.section(name, self._observed)
        whole, network = self._moments[array], bool(self._like.labels)
        sums = whole.mean, whole._squares, whole._cubes
        return Moments(self.paths, *(section.of_all(a, network) for a in sums))

    def labels(self, name: str) -> list[Any]:
        """The node or link of each column of a state or an integral, as for a `Run`."""
        return self._like.labels.of_columns(self._like.section(name)[0])

    def plot(self, *names: str, ax: Any = None, panels: bool = False) -> Any:
        """Draw means against time, with a band of one standard deviation, as `Run.plot` does."""
        like, quantities = self._like, []
        for name in names or [section.name for section in like.state_layout]:
            own = self[name]
            if np.shape(own.mean)[:1] != self.t.shape:
                raise ModelError(f"The observable {name!r} has no value for each time to draw.")
            section = like.section(name)[0] if like.labels and name in like.sections() else None
            quantities.append(Quantity(name, np.stack([own.mean, own.variance**0.5]), section))
        caption = f"mean ± standard deviation of {self.paths:,} paths"
        band = Band(caption, lambda both: (both[0], both[0] - both[1], both[0] + both[1]))
        return Curves(self.t, like.labels, 2, band).plot(quantities, ax, panels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `load`. An earlier file is replaced only once the new one is whole."""
        more = {"t": self.t, "moments": packed(self._moments), "observables": list(self._observed)}
        files.write(path, "statistics", self._like, more)

    @classmethod
    def _stored(cls, like: Contents, more: dict[str, Any]) -> Statistics:
        stats = cls(more["t"], like, unpacked(more["moments"]), more["observables"])
        widths = {"x": like.x.shape[-1:], "integrals": like.integrals.shape[-1:]}
        widths |= {"unknowns": like.unknowns.shape[-1:]} if like.unknown_layout else {}
        for name, width in (widths | {f"energy.{term}": () for term in ENERGY_TERMS}).items():
            if (shape := stats._moments[name].mean.shape) != (*stats.t.shape, *width):
                raise ValueError(f"{name} has the shape {shape}")
        if stats.paths < 2:
            raise ValueError(f"it counts {stats.paths} paths")
        return stats

    def __iter__(self) -> Iterator[str]:
        return iter([*self._like.sections(), *self._observed])

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name} {np.shape(self[name].mean)}" for name in list(self)[:12])
        rows = [
            ["paths", f"{self.paths:,}, seed = {self.seed}"],
            ["samples", f"{len(self.t):,}, t = {self.t[0]:g} to {self.t[-1]:g}"],
            ["arrays", shapes],
        ]
        return repr(Table.of(["Statistics of", self._like.model], rows))
