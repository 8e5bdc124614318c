"""The results of a sweep, by label."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import ModelError, some, unknown
from ..tables import Table
from .labelled import sweep_to_xarray
from .run import Run


class Sweep(Mapping[Any, Any]):
    """A run or a measure for each point: `result[0.1, "ring"]`, or `result.at(beta=0.1, ...)`.

    With one parameter the keys are its labels. `axes` has each parameter's labels, in order.
    """

    def __init__(
        self, axes: dict[str, list[Hashable]], found: dict[tuple[Hashable, ...], Any], seed: int
    ) -> None:
        self.axes, self.seed = axes, seed
        self._found: dict[Any, Any] = {
            at if len(axes) > 1 else at[0]: value for at, value in found.items()
        }

    def __getitem__(self, labels: Any) -> Any:
        if labels not in self._found:
            raise unknown("point", labels, self._found)
        return self._found[labels]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def at(self, **labels: Hashable) -> Any:
        """One point, by the parameters' names."""
        if labels.keys() != self.axes.keys():
            raise ModelError(f"Give a label for each of {some(self.axes)}, not for {some(labels)}.")
        key = tuple(labels[name] for name in self.axes)
        return self[key if len(key) > 1 else key[0]]

    def to_numpy(self) -> np.ndarray:
        """The measures, with an axis for each parameter."""
        shape, values = tuple(map(len, self.axes.values())), list(self.values())
        if len(values) != np.prod(shape):
            raise ModelError("This sweep did not finish. Read its points one by one.")
        if any(isinstance(v, Run) for v in values) or len(set(map(np.shape, values))) > 1:
            raise ModelError(
                "Pass sweep a measure= that gives numbers, of one shape at every point."
            )
        return np.array(values).reshape(shape + np.shape(values[0]))

    def to_xarray(self) -> Any:
        """The measures as an `xarray.DataArray`, with the labels as coordinates."""
        return sweep_to_xarray(self.to_numpy(), self.axes, self.seed)

    def _table(self) -> Table:
        items = list(self._found.items())

        def row(k: int) -> list[str]:
            labels, value = items[k]
            text = f"{value:.6g}" if isinstance(value, float) else f"{value}"
            shown = "a run" if isinstance(value, Run) else " ".join(text.split())[:60]
            return [*map(str, labels if len(self.axes) > 1 else [labels]), shown]

        return Table([*self.axes, "result"], row, len(items))

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()
