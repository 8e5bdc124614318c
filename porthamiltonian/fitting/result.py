"""The result of a fit."""

from __future__ import annotations

import math
import textwrap
from functools import cached_property
from typing import Any

import numpy as np

from ..encoding import encodable
from ..errors import Named
from ..tables import Table, as_html
from . import whiteness
from .doubts import aliasing
from .plots import plot_fit
from .search import Search
from .states import States
from .uncertainty import Uncertainty


class Fit:
    """The values of greatest likelihood, with their errors. Print it, and read its `notes`.

    With several recordings, `states`, `innovations` and `inputs` are lists.
    """

    def __init__(self, search: Search, is_list: bool) -> None:
        objective, uncertainty = search.objective, Uncertainty(search)
        likelihood, unknowns = objective.likelihood, objective.likelihood.unknowns
        self._likelihood, self._is_list, count = likelihood, is_list, len(unknowns.start)
        self._at = objective.values(search.u)
        values = objective.values(search.u, exactly=True) + 0.0
        values = values if unknowns.is_valid(values[:count]) else self._at
        self._numbers, errors = (values, uncertainty.errors), uncertainty.errors

        #: By the entries of `free`.
        self.values = Named("free parameter", {f.key: f.of(values) for f in unknowns.free})
        #: Of those values, from the curvature of the likelihood.
        self.standard_errors = Named("free parameter", {f.key: f.of(errors) for f in unknowns.free})
        #: Standard deviations by measured name, given or fitted.
        self.measurement_noise = Named("measured series", likelihood.given_noise)
        self.measurement_noise.update(zip(likelihood.loose, values[count:].tolist(), strict=True))
        #: The standard errors of those that were fitted.
        self.measurement_noise_errors = Named(
            "fitted measurement noise", zip(likelihood.loose, errors[count:].tolist(), strict=True)
        )
        #: Of every number that was fitted, in the order of the rows of `correlations`.
        self.names = objective.titles
        #: A matrix, of the errors of those numbers.
        self.correlations = uncertainty.correlations
        #: Whether the search reached a maximum.
        self.converged = uncertainty.converged
        #: Whether the filter is exact, as for a linear model, or extended.
        self.is_exact = likelihood.is_exact
        #: What stands against the result, in words.
        self.notes = list(uncertainty.notes(values))
        doubts = likelihood.weak_starts(self._at)

        likelihood.forget()
        #: At the fitted values.
        self.log_likelihood = likelihood(self._at)
        #: Akaike's criterion; of two fits to the same data, the lower is the better.
        self.aic = 2 * uncertainty.count - 2 * self.log_likelihood
        doubts += likelihood.curved_measurements()
        self._warnings = doubts if self.converged else [self.notes[0], *doubts]
        self.notes += doubts
        self._series, self._innovations, visited = likelihood.series, [], []
        self._recordings = [each.recording for each in likelihood.passes]
        for each, counted in zip(likelihood.passes, likelihood.counted(), strict=True):
            z = each.innovations.real / np.sqrt(np.where(counted, each.variances.real, np.nan))
            before = (each.first, 0), (0, 0)
            self._innovations.append(np.pad(z[each.grid.samples], before, constant_values=np.nan))
            visited.append(likelihood.visited(each))
        self.notes += aliasing(likelihood.passes, self._at[:count]) if count else []
        self.notes += whiteness.notes(self._innovations, [series.title for series in self._series])
        #: With the fitted values, ready to simulate.
        self.model = unknowns.model_at(values[:count], np.vstack(visited))
        #: The inputs, with the fitted values of any feedback.
        self.inputs = self._listed([unknowns.inputs_at(r.inputs, values) for r in self._recordings])
        #: Each measurement less its prediction, over the standard deviation of that; by name.
        self.innovations = self._listed([self._by_name(z) for z in self._innovations])

    def _listed(self, each: list[Any]) -> Any:
        return each if self._is_list else each[0]

    def _by_name(self, table: np.ndarray) -> dict[str, np.ndarray]:
        found = Named("measured series")
        for series, column in zip(self._series, table.T, strict=True):
            at = self._likelihood.names.of(series.name)
            if series.name not in found:
                found[series.name] = np.full((len(table), *at.shape), np.nan)
            found[series.name][:, at == series.position] = column[:, None]
        return found

    @cached_property
    def _states(self) -> list[States]:
        likelihood = self._likelihood
        snapshot = likelihood.unknowns.snapshot_at(self._at)
        return [States(likelihood, each, self._at, snapshot) for each in likelihood.passes]

    @property
    def states(self) -> Any:
        """The smoothed states by name, hidden ones included, with `t`, `x`, `H` and errors."""
        return self._listed(self._states)

    def plot(self, *names: str, recording: int = 0, axes: Any = None) -> Any:
        """Draw data and fit, the innovations, and their autocorrelation. Returns the axes."""
        data, states = self._recordings[recording], self._states[recording]
        z = self._innovations[recording]
        return plot_fit(self._series, data, states._fitted, z, names, axes)

    def __getstate__(self) -> dict[str, Any]:
        """Compiled code cannot be pickled, so what needs it is computed first."""
        return vars(self) | {"_states": self._states, "_likelihood": None}

    def _parts(self) -> tuple[str, Table, list[str]]:
        count = sum(int(np.isfinite(z).sum()) for z in self._innovations)
        kind = "an exact" if self.is_exact else "an extended"
        title = f"Fit of {type(self.model).__name__} to {count:,} values, by {kind} Kalman filter"
        rows = [
            [name, *_cells(*pair)] for name, *pair in zip(self.names, *self._numbers, strict=True)
        ]
        last = f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.3f}"
        return title, Table.of(["", "estimate", "standard error"], rows), [last, *self.notes]

    def __repr__(self) -> str:
        title, table, lines = self._parts()
        wrapped = (textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)
        return encodable("\n".join([title, repr(table), *wrapped]))

    def _repr_html_(self) -> str:
        title, table, lines = self._parts()
        rest = "".join(f"<p>{as_html(line)}</p>" for line in lines)
        return f"<p>{as_html(title)}</p>{table._repr_html_()}{rest}"


def _cells(value: float, error: float) -> tuple[str, str]:
    """A value to the digits that its error supports."""
    if not 0 < error < math.inf:
        return f"{value:.6g}", "on a bound" if math.isnan(error) else "not determined"
    digits = 2 + math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error))
    return f"{value:#.{min(max(digits, 2), 15)}g}".rstrip("."), f"{error:#.2g}".rstrip(".")
