"""Trajectories from a file, from PedPy or from a table, as one row for each agent and time."""

import os
import re
from collections.abc import Sequence
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import porthamiltonian as ph
from agents._checks import check_number

_METRES = {"m": 1.0, "cm": 0.01}
_ASK_UNIT = 'Give unit="m" or unit="cm".'
_ASK_RATE = "Give frame_rate, in frames a second."


class Rows(NamedTuple):
    ids: np.ndarray
    t: np.ndarray
    points: np.ndarray  # (rows, 1 or 2)


def read_rows(
    source: Any, columns: Sequence[str] | None, unit: str | None, frame_rate: float | None
) -> Rows:
    if unit is not None and unit not in _METRES:
        raise ph.ModelError(f"The unit {unit!r} is not known. {_ASK_UNIT}")
    if frame_rate is not None:
        check_number("frame_rate", frame_rate, above=0)
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        path.open("rb").close()
        if path.suffix.lower() != ".csv":
            source = _by_pedpy(path, unit, frame_rate)
            unit = "m" if path.suffix.lower() not in _LOADERS else unit
        elif unit is None:
            raise ph.ModelError(f"A CSV file does not say its unit of length. {_ASK_UNIT}")
        else:
            try:
                source = _optional("pandas").read_csv(path)
            except ValueError as error:
                raise ph.ModelError(f"Cannot read {path.name} as CSV: {error}") from None
    if type(source).__name__ == "TrajectoryData":
        if columns or unit not in (None, "m") or frame_rate not in (None, source.frame_rate):
            raise ph.ModelError(
                f"These trajectories are in metres, at {source.frame_rate:g} frames a second, and "
                "have their own columns. Leave out whatever says otherwise."
            )
        source, columns, frame_rate = source.data, ("id", "frame", "x", "y"), source.frame_rate
    return _from_table(source, columns, _METRES[unit or "m"], frame_rate)


def _optional(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, from the extra 'tracks'. In a clone of porthamiltonian, run: "
            'pip install ".[tracks]"'
        ) from error


_LOADERS = {
    ".sqlite": "load_trajectory_from_jupedsim_sqlite",
    ".h5": "load_trajectory_from_ped_data_archive_hdf5",
    ".hdf5": "load_trajectory_from_ped_data_archive_hdf5",
}


def _by_pedpy(path: Path, unit: str | None, frame_rate: float | None) -> Any:
    pedpy = _optional("pedpy")
    units = {None: None, "m": pedpy.TrajectoryUnit.METER, "cm": pedpy.TrajectoryUnit.CENTIMETER}
    try:
        if loader := _LOADERS.get(path.suffix.lower()):
            return getattr(pedpy, loader)(trajectory_file=path)
        with path.open(encoding="utf-8-sig") as file:
            heading = "".join(takewhile(lambda line: line.startswith("#"), file)).lower()
        # PedPy takes any "x/m" or "in m" for metres, even in "x/mm" or "in main hall".
        claims = re.findall(r"(?:x/|in )(m\w*)", heading)
        is_metres = any(re.fullmatch("m|met(re|er)s?", claim) for claim in claims)
        if claims and not is_metres and unit != "m" and not re.search("(x/|in )cm", heading):
            raise ValueError(f"its heading says {claims[0]!r}, which would be taken for metres.")
        return pedpy.load_trajectory_from_txt(
            trajectory_file=path, default_unit=units[unit], default_frame_rate=frame_rate
        )
    except Exception as error:  # its readers raise those of pandas, SQLite and HDF5 too
        if "Unit is needed" in str(error):
            raise ph.ModelError(
                f"{path.name} does not say its unit of length. {_ASK_UNIT}"
            ) from None
        if "Frame rate is needed" in str(error):
            raise ph.ModelError(f"{path.name} does not say its frame rate. {_ASK_RATE}") from None
        raise ph.ModelError(f"PedPy cannot read {path.name}: {error}") from None


def _from_table(
    table: Any, columns: Sequence[str] | None, metres: float, frame_rate: float | None
) -> Rows:
    pandas = _optional("pandas")
    if not isinstance(table, pandas.DataFrame | dict):
        raise ph.ModelError(
            f"Give a file, PedPy's TrajectoryData or a pandas table, not {type(table).__name__}."
        )
    table = pandas.DataFrame(table)
    own = {str(name).lower(): name for name in table.columns}
    if columns is None:
        time = next((name for name in ("t", "time", "frame") if name in own), "t")
        place = ["position"] if "position" in own else ["x", "y"][: 1 + ("y" in own)]
        columns = [own.get(name, name) for name in ("id", time, *place)]
    if isinstance(columns, str) or len(columns) not in (3, 4) or not set(columns) <= set(table):
        raise ph.ModelError(
            "Give columns: the names of the id, the time, and the position or x and y. "
            f"{columns!r} are not those among {list(table.columns)!r:.400}."
        )
    table = table[list(columns)].dropna()
    if not len(table):
        raise ph.ModelError("No row has an id, a time and a position.")
    ids, time, *place = (table.iloc[:, k] for k in range(len(columns)))
    try:
        points = np.column_stack(place).astype(float) * metres
        if time.dtype.kind not in "iuf":
            time = time if time.dtype.kind == "m" else pandas.to_datetime(time, format="ISO8601")
            time, frame_rate = (time - time.min()).dt.total_seconds(), None
    except (TypeError, ValueError) as error:
        raise ph.ModelError(f"The times and positions must be numbers or dates: {error}") from None
    if frame_rate is None and re.fullmatch(r"frames?([ _]?(n.*|id))?", str(columns[1]).lower()):
        raise ph.ModelError(f"The column {columns[1]!r} counts frames. {_ASK_RATE}")
    if not (np.isfinite(points).all() and np.isfinite(time).all()):
        raise ph.ModelError("A time or a position is infinite. Leave that row out.")
    if (twice := table.duplicated(list(columns[:2]))).any():
        agent, when = table[twice].iloc[0, :2]
        raise ph.ModelError(f"Agent {agent} has two rows at the time {when}. Keep one of them.")
    return Rows(np.asarray(ids), time.to_numpy(float) / (frame_rate or 1), points)
