"""The smoothed states of one recording."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ..errors import Named
from ..plan.snapshot import Snapshot
from .likelihood import Likelihood
from .passes import Pass
from .smoother import smooth


class States(Mapping[str, np.ndarray]):
    """The most likely states at the times `t`, given all the samples, by name as in a run.

    `x` has them all, as (times, states), and `H` is the energy there. What the data do not
    determine is NaN. The `standard_errors` take the parameters as known.
    """

    def __init__(
        self, likelihood: Likelihood, each: Pass, values: np.ndarray, snapshot: Snapshot
    ) -> None:
        coordinates, (theta, noise) = likelihood.coordinates, likelihood.split(values)
        z, errors = smooth(each, theta, noise, coordinates.spread)
        errors[:, coordinates.absent] = np.inf
        whole = np.where(np.isfinite(errors), coordinates.whole(z), np.nan)
        signals = each.grid.signals[each.grid.samples]
        fitted = np.array(
            [each.kernel("look", *at)[:, -1].real for at in zip(z, signals, strict=True)]
        )
        before = ((each.first, 0), (0, 0))
        whole, self._fitted = (np.pad(a, before, constant_values=np.nan) for a in (whole, fitted))
        errors = np.pad(errors, before, constant_values=np.inf)
        named = {
            k: at
            for k, at in coordinates.named.items()
            if not np.isin(at, coordinates.absent).all()
        }
        self.t, self.x = each.recording.t, whole[:, : coordinates.states]
        self.H = snapshot.hamiltonian(self.x)
        self.standard_errors = Named("state", {name: errors[:, at] for name, at in named.items()})
        self._named = Named("state", {name: whole[:, at] for name, at in named.items()})

    def __getitem__(self, name: str) -> np.ndarray:
        return self._named[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._named)

    def __len__(self) -> int:
        return len(self._named)

    def __repr__(self) -> str:
        return f"<Smoothed states: {', '.join(f'{k} {v.shape}' for k, v in self.items())}>"
