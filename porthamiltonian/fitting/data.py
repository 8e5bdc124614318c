"""Reading the times and the measurements, and finding what they measure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..declarations.states import real_array
from ..errors import ModelError, some, unknown
from ..labels import describe_entry, is_pandas
from ..plan.wiring import Wiring


class Measured(NamedTuple):
    """One measured number."""

    name: str
    position: int  # among the states, the integrals and the ports' outputs, in that order
    title: str


@dataclass(frozen=True, eq=False)
class Recording:
    t: np.ndarray
    measured: np.ndarray  # (times, series), NaN where missing
    inputs: Any


class Measurables:
    """All that a run has by name, as positions shaped like one sample of it."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._labels = wiring, wiring.labels
        self.positions: dict[str, np.ndarray] = {}
        self._layouts: dict[str, Any] = {}
        integrals = sum(section.size for section in wiring.integrals)
        ports = wiring.size + integrals
        for layout, places in [
            (wiring.states, np.arange(wiring.size)),
            (wiring.integrals, wiring.size + np.arange(integrals)),
            (wiring.node_ports, ports + wiring.node_port_positions),
        ]:
            for section in (s for s in layout if s.name not in self.positions):
                self.positions[section.name] = section.of_all(places, bool(wiring.labels))
                self._layouts[section.name] = section, layout, places
        own = {section.name for section in (*wiring.states, *wiring.integrals)}
        for name, at in wiring.exposed.items():
            if name not in own:
                self.positions[name] = np.asarray(ports + (at if len(at) != 1 else at[0]))
                self._layouts.pop(name, None)

    def of(self, name: Any) -> np.ndarray:
        if not isinstance(name, str) or name not in self.positions:
            raise unknown("state, integral or port", name, self.positions, "model")
        return self.positions[name]

    def labelled(self, name: str, label: Any, what: str) -> np.ndarray:
        if not self._labels or name not in self._layouts:
            raise ModelError(f"{name!r} belongs to no node or link, so give {what} as an array.")
        section, _, places = self._layouts[name]
        return np.asarray(places[self._labels.entries(section, label)])

    def is_by_label(self, name: str, values: Any) -> bool:
        is_table = is_pandas(values) and values.ndim == 2
        return isinstance(values, Mapping) or (
            is_table and bool(self._labels and name in self._layouts)
        )

    def series(self, name: str, position: int) -> Measured:
        at = self.positions[name]
        k = int(np.flatnonzero(at.ravel() == position)[0])
        if name not in self._layouts:
            return Measured(name, position, f"{name}[{k}]" if at.ndim else name)
        section, layout, _ = self._layouts[name]
        return Measured(name, position, describe_entry(layout, self._labels, section.start + k))


def read_recordings(
    names: Measurables, t: Any, data: Any, inputs: Any
) -> tuple[list[Measured], list[Recording]]:
    """The series that have any value, and the recordings."""
    if not isinstance(data, list | tuple):
        data, t, inputs, wheres = [data], [t], [inputs], [""]
    else:
        wheres = [f"In recording {k}: " for k in range(len(data))]
        has_own = isinstance(t, list | tuple | np.ndarray) and len(t) > 0 and np.ndim(t[0]) > 0
        t = t if has_own else [t] * len(data)
        inputs = inputs if isinstance(inputs, list | tuple) else [inputs] * len(data)
        for what, given in ("t", t), ("inputs", inputs):
            if len(given) != len(data):
                raise ModelError(
                    f"data has {len(data)} recordings, but {what} has {len(given)}. Give one for "
                    "each, or one for all."
                )
    if not data:
        raise ModelError("data is an empty list. Give at least one recording.")
    found = []
    for where, times, table in zip(wheres, t, data, strict=True):
        try:
            found.append(_read(names, times, table))
        except ModelError as error:
            raise type(error)(f"{where}{error}") from None
    keys = sorted({key for _, columns in found for key in columns}, key=lambda key: key[1])
    recordings = []
    for (times, columns), own in zip(found, inputs, strict=True):
        measured = np.column_stack([columns.get(key, np.nan * times) for key in keys])
        recordings.append(Recording(times, measured, own))
    return [names.series(*key) for key in keys], recordings


def _read(names: Measurables, t: Any, data: Any) -> tuple[np.ndarray, dict[Any, np.ndarray]]:
    if is_pandas(data) and data.ndim == 2:
        if data.columns.has_duplicates:
            raise ModelError("data has two columns of one name. Give each recording its own table.")
        t = data.index if t is None else t
        own = t if isinstance(t, str) else getattr(t, "name", None)
        data = {k: data[k] for k in data if isinstance(t, str) or k != own or k in names.positions}
    if not isinstance(data, Mapping) or not data:
        raise ModelError(
            'data must map names to measurements, as in {"q": values}, or be a pandas table, or a '
            f"list of those, but it is {data!r:.60}."
        )
    if isinstance(t, str):
        if t not in data:
            raise unknown("column", t, data, "data")
        t, data = data[t], {name: values for name, values in data.items() if name != t}
    times, columns, indexes = _times(t), {}, {"t": t.index} if is_pandas(t) else {}
    for name, values in data.items():
        at, what = names.of(name), f"data[{name!r}]"
        parts = [(what, at, values)]
        if names.is_by_label(name, values):
            parts = [
                (f"{what}[{k!r}]", names.labelled(name, k, what), v) for k, v in values.items()
            ]
        for where, positions, part in parts:
            table = _table(where, part, len(times), positions.shape)
            indexes |= {where: part.index} if is_pandas(part) else {}
            for position, column in zip(positions.ravel().tolist(), table.T, strict=True):
                if (name, position) in columns:
                    raise ModelError(f"{where} is given twice. Use a list for several recordings.")
                if not np.isnan(column).all():
                    columns[name, position] = column
    _require_aligned(times, indexes)
    if not columns:
        raise ModelError(
            f"Every value of {some(data)} is missing (NaN), so there is nothing to fit."
        )
    return times, columns


def _require_aligned(times: np.ndarray, indexes: dict[str, Any]) -> None:
    """Rows are read in order, so pandas's labels of rows must not say otherwise."""
    named = [(where, own) for where, own in indexes.items() if list(own) != list(range(len(own)))]
    for where, own in named:
        if not own.equals(named[0][1]):
            fault = f"has another index than {named[0][0]}"
        elif "t" not in indexes and list(own) != list(times) and set(own) == set(times):
            fault = "has the times as its index, but in another order than t"
        else:
            continue
        raise ModelError(
            f"{where} {fault}. Put the series in one table, sorted by time, or pass .to_numpy() "
            "to pair the rows in their present order."
        )


def _times(t: Any) -> np.ndarray:
    if getattr(getattr(t, "dtype", None), "kind", "f") in "mM":
        raise ModelError(
            "t holds dates or durations. Give numbers in the model's unit of time, such as "
            "(t - t[0]).total_seconds()."
        )
    times = real_array(t, "t")
    if times.ndim != 1 or not len(times):
        raise ModelError(
            f"t has shape {times.shape}. Give a list of times; for several recordings, give data "
            "as a list too."
        )
    if np.any(np.diff(times) <= 0):
        k = int(np.argmax(np.diff(times) <= 0))
        raise ModelError(
            f"The times must increase, but t[{k}] = {times[k]:g} is followed by {times[k + 1]:g}. "
            "Sort the samples, or give separate recordings as a list."
        )
    return times


def _table(what: str, values: Any, count: int, shape: tuple[int, ...]) -> np.ndarray:
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    elif is_pandas(values):
        values = values.astype(object).where(values.notna(), np.nan)
    table, size = real_array(values, what, finite=False), int(np.prod(shape))
    if table.shape != (count, *shape) and not (size == 1 and table.shape in [(count,), (count, 1)]):
        raise ModelError(
            f"{what} has shape {table.shape}, but t has {count:,} times, so it should be "
            f"{(count, *shape)}. Write NaN for what was not measured."
        )
    if np.isinf(table).any():
        k = int(np.argwhere(np.isinf(table))[0, 0])
        raise ModelError(f"{what} is infinite in row {k}. Write NaN for a missing value.")
    return table.reshape(count, size)
