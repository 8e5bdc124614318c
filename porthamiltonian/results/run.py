"""The result of a simulation."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import ModelError, unknown
from ..tables import Table
from . import files
from .contents import Contents
from .energy import Energy
from .events import EventList
from .labelled import run_to_pandas, run_to_xarray
from .moments import ENERGY_TERMS
from .plots import Curves, central_band
from .ports import Element, Ports, ports_of
from .quantity import Quantity

_FEWEST_FOR_A_BAND = 10


class Run:
    """States, energy terms and port outputs at the times `t`, with the settings that made them.

    `run["p"]` is a state or an integral by name: (times,) or (times, size), and on a network
    (times, nodes) or (times, nodes, size). An ensemble puts an axis of paths before the times.

    The names "outputs.force", "inputs.force" and "energy.H" give a port's values or an energy
    term in the same way, here and in `plot`, `labels` and `to_pandas`. They reach the ports of
    links too, as "outputs.link.force" if a node has a port of that name.
    """

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        #: The times of the samples.
        self.t = contents.t
        #: All states, as (times, states). It is read-only.
        self.x = contents.x
        #: When `stop_when` first held, for each path; NaN if it never did.
        self.stop_time = contents.stop_time
        #: What the model's `metadata()` gave.
        self.metadata = contents.metadata
        settings = contents.settings
        #: The name of the method that ran.
        self.method = settings.method
        #: The step, or the longest one if they varied.
        self.dt = settings.dt
        #: The one that was given, or drawn.
        self.seed = settings.seed
        #: The number of steps between samples, or None if `save_at` gave the times.
        self.save_every = settings.save_every
        #: What the steps were chosen for, or None if `dt` alone set them.
        self.tolerance = settings.tolerance
        #: The number of paths, or None if the arrays have no axis for them.
        self.paths = contents.paths
        # The outputs are computed from x on first use.
        self.x.flags.writeable = self.t.flags.writeable = False

    def __getitem__(self, name: str) -> np.ndarray:
        return self._quantity(name).values

    def _quantity(self, name: str) -> Quantity:
        contents = self._contents
        kind, dot, rest = str(name).partition(".")
        if name in list(self) or not dot or kind not in ("energy", "outputs", "inputs"):
            section, array = contents.section(name)
            return Quantity.of(section, getattr(contents, array), contents.labels)
        if kind == "energy":
            if rest not in ENERGY_TERMS:
                raise unknown("energy term", rest, ENERGY_TERMS)
            return Quantity(name, getattr(self.energy, rest))
        ports = ports_of(contents, kind)
        if rest not in ports:
            raise unknown("port", rest, ports)
        return ports[rest]._replace(name=name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._contents.sections())

    @property
    def nodes(self) -> list[Hashable]:
        """The labels of all nodes, in graph order."""
        return list(self._contents.labels.nodes)

    @property
    def links(self) -> list[tuple[Any, ...]]:
        """All links, as (a, b) or (a, b, key), in graph order."""
        return list(self._contents.labels.links)

    def labels(self, name: str) -> list[Any]:
        """The node or link of each column of `run[name]`. Those without that state have none."""
        section = self._quantity(name).section
        if section is None:
            whose = "" if self._contents.labels else ", which is no network"
            raise ModelError(
                f"{name!r} belongs to no node or link, but to the whole system{whose}."
            )
        return self._contents.labels.of_columns(section)

    def node(self, label: Hashable) -> Element:
        """One node's states and integrals by name, with its ports' y as `.outputs`."""
        return Element(self._contents, self._contents.labels.node(label))

    def edge(self, a: Hashable, b: Hashable, key: Hashable = None) -> Element:
        """The same for one link. `key` chooses among parallel links."""
        label = (a, b) if key is None else (a, b, key)
        return Element(self._contents, self._contents.labels.link(label))

    @cached_property
    def energy(self) -> Energy:
        """The energy balance."""
        return Energy(self._contents)

    @cached_property
    def events(self) -> EventList:
        """Those that fired, in order of time. Each has `.t`, `.name`, `.label` and `.path`."""
        contents = self._contents
        if most := contents.firings.most:
            warnings.warn(
                f"run.events lists only the first {most:,} events of each path, though all have "
                "acted. To count them all, let the reset add 1 to a state.",
                RuntimeWarning,
                stacklevel=3,
            )
        return EventList(contents.firings, contents.labels, self.paths is not None)

    @cached_property
    def outputs(self) -> dict[str, np.ndarray]:
        """Each port's y, by name, shaped like a state. A port's own white noise is left out."""
        return Ports(self._contents, "outputs")

    @cached_property
    def inputs(self) -> dict[str, np.ndarray]:
        """The u that was applied to each port, feedback included, shaped as `outputs`.

        On a network it is what came from outside, without what the wiring passed to the node.
        """
        return Ports(self._contents, "inputs")

    def plot(
        self, *names: str, ax: Any = None, panels: bool = False, band: bool | None = None
    ) -> Any:
        """Draw some quantities against time, by default all states, and return the axes.

        With `panels`, each has axes of its own, and `ax` and the result are arrays of them. An
        ensemble of ten paths or more is drawn as its mean and a `band` that holds 90% of the
        paths; `band=False` draws the first paths instead.
        """
        contents, paths = self._contents, self.paths or 0
        if band and not paths:
            raise ModelError("A band needs an ensemble. Pass paths= to simulate.")
        has_band = paths >= _FEWEST_FOR_A_BAND if band is None else band
        shading = central_band(paths) if has_band else None
        quantities = [self._quantity(n) for n in names or [s.name for s in contents.state_layout]]
        curves = Curves(self.t, contents.labels, self.x.ndim - 1, shading)
        return curves.plot(quantities, ax, panels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `load`. An earlier file is replaced only once the new one is whole."""
        files.write(path, "run", self._contents, {})

    def to_pandas(self, *names: str) -> Any:
        """A `pandas.DataFrame` with a row for each time, or for each path and time.

        It has some quantities, by default all that the run has by name and the energy terms. On
        a network the columns have a second level, the node or link, so that `table["p"]` has a
        column for each node.
        """
        names = names or (*self, *(f"energy.{t}" for t in ENERGY_TERMS if t != "change"))
        return run_to_pandas(self._contents, [self._quantity(name) for name in names])

    def to_xarray(self) -> Any:
        """An `xarray.Dataset`, with time, path, node and link labels as coordinates."""
        return run_to_xarray(self._contents)

    def __reduce__(self) -> tuple[Any, ...]:
        return Run, (self._contents,)

    def __array__(self, *args: Any, **options: Any) -> np.ndarray:
        raise ModelError('A run is not an array. Use run.x, or a state by name, as in run["p"].')

    def _summary(self) -> Table:
        shapes = ", ".join(f"{name} {self[name].shape}" for name in list(self)[:12])
        span = f"t = {self.t[0]:g} to {self.t[-1]:g}" if len(self.t) else "none"
        rows = [
            ["method", f"{self.method}, dt = {self.dt:g}, seed = {self.seed}"],
            ["samples", f"{len(self.t):,}, {span}"],
            *([["paths", f"{self.paths:,}"]] if self.paths else []),
            ["arrays", shapes],
        ]
        if (firings := self._contents.firings).names:
            rows.append(["events", f"{len(firings.t):,}{' listed' * bool(firings.most)}"])
        if stopped := int(np.sum(np.isfinite(self.stop_time))):
            rows.append(["stopped", f"{stopped:,} of {self.paths or 1:,}"])
        if len(self.t):
            rows.append(["energy", self.energy.check()._verdict()])
        return Table.of(["Run of", self._contents.model], rows)

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()
