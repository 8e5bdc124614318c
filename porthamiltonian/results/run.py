"""The result of a simulation."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ModelError, Named
from ..tables import Table
from . import files
from .contents import Contents
from .energy import Energy
from .events import EventList
from .labelled import run_to_xarray
from .plots import plot_states

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Run:
    """States, energy terms and port outputs at the times `t`, with the settings that made them.

    `run["p"]` is a state or an integral by name: (times,) or (times, size), and on a network
    (times, nodes) or (times, nodes, size). An ensemble puts an axis of paths before the times.
    """

    def __init__(self, contents: Contents, outputs: Callable[[], dict[str, np.ndarray]]) -> None:
        self._contents, self._outputs = contents, outputs
        #: (times,)
        self.t = contents.t
        #: (times, states)
        self.x = contents.x
        #: When `stop_when` first held, for each path; NaN if it never did.
        self.stop_time = contents.stop_time
        #: What the model's `metadata()` gave.
        self.metadata = contents.metadata
        settings = contents.settings
        self.method, self.dt, self.seed = settings.method, settings.dt, settings.seed
        self.save_every = settings.save_every
        #: What the steps were chosen for, or None if `dt` alone set them.
        self.tolerance = settings.tolerance
        #: The number of paths, or None if the arrays have no axis for them.
        self.paths = contents.paths
        # The outputs are computed from x on first use.
        self.x.flags.writeable = self.t.flags.writeable = False

    def __getitem__(self, name: str) -> np.ndarray:
        return self._contents.named(name)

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
        return self._contents.labels.of_columns(self._contents.section(name)[0])

    def node(self, label: Hashable) -> dict[str, np.ndarray]:
        """One node's states and integrals, by name."""
        return self._element(self._contents.labels.node(label))

    def edge(self, a: Hashable, b: Hashable, key: Hashable = None) -> dict[str, np.ndarray]:
        """One link's states and integrals, by name. `key` chooses among parallel links."""
        return self._element(self._contents.labels.link((a, b) if key is None else (a, b, key)))

    def _element(self, index: int) -> dict[str, np.ndarray]:
        found = Named("state", owner=self._contents.labels.describe(index))
        for section, array in self._contents.sections().values():
            if (at := section.find(index)) is not None:
                found[section.local_name] = getattr(self._contents, array)[..., at]
        return found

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
        return Named("port", self._outputs())

    def _outputs_if_any(self) -> dict[str, np.ndarray]:
        with contextlib.suppress(Exception):  # an input in Python that is undefined at a sample
            return dict(self.outputs)
        return {}

    def plot(self, *names: str, ax: Axes | None = None) -> Axes:
        """Draw some states, or all, against time."""
        contents = self._contents
        return plot_states(contents, names or [s.name for s in contents.state_layout], ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `load`. An earlier file is replaced only once the new one is whole."""
        files.write_run(self._contents, self._outputs_if_any(), path)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset`, with time, path, node and link labels as coordinates."""
        return run_to_xarray(self._contents)

    def __reduce__(self) -> tuple[Any, ...]:
        return Run, (self._contents, self._outputs_if_any().copy)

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


def load(path: str | os.PathLike[str]) -> Run:
    """Open a file from `run.save`. The model's class is not needed, and no code is run."""
    contents, outputs = files.read_run(path)
    return Run(contents, outputs.copy)
