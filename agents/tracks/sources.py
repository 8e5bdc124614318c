"""Trajectories from a file, from PedPy or from a table, as one row for each agent and time."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import porthamiltonian as ph
from agents._checks import check_number
from agents.tracks import files
from agents.tracks.files import ASK_RATE, ASK_UNIT, METRES, optional

_ASK_COLUMNS = "Give columns: the names of the id, the time, and the position or x and y."
_PEDPY_COLUMNS = ("id", "frame", "x", "y")


class Rows(NamedTuple):
    ids: np.ndarray
    t: np.ndarray
    points: np.ndarray  # (rows, 1 or 2)


def read_rows(
    source: Any, columns: Sequence[str] | None, unit: str | None, frame_rate: float | None
) -> Rows:
    if unit is not None and unit not in list(METRES):
        raise ph.ModelError(f"The unit {unit!r} is not known. {ASK_UNIT}")
    if frame_rate is not None:
        check_number("frame_rate", frame_rate, above=0)
    if columns is not None and (isinstance(columns, str) or len(columns) not in (3, 4)):
        raise ph.ModelError(f"{_ASK_COLUMNS} It is {columns!r:.60}.")
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        path.open("rb").close()
        if path.suffix.lower() in (".csv", ".tsv"):
            if unit is None:
                raise ph.ModelError(f"A CSV file does not say its unit of length. {ASK_UNIT}")
            source = files.read_csv(path, "id" if columns is None else str(columns[0]))
        elif columns is not None:
            raise ph.ModelError("Only a table or a file named .csv or .tsv has named columns.")
        elif path.suffix.lower() in files.LOADERS:
            source = files.read_binary(path)
        else:
            table, metres, rate = files.read_text(path, unit, frame_rate)
            return _from_table(table, _PEDPY_COLUMNS, metres, rate)
    if type(source).__name__ == "TrajectoryData":
        if columns or unit not in (None, "m") or frame_rate not in (None, source.frame_rate):
            raise ph.ModelError(
                f"These trajectories are in metres, at {source.frame_rate:g} frames a second, and "
                "have their own columns. Leave out whatever says otherwise."
            )
        source, columns, frame_rate = source.data, _PEDPY_COLUMNS, source.frame_rate
    return _from_table(source, columns, METRES[unit or "m"], frame_rate)


def _from_table(
    table: Any, columns: Sequence[str] | None, metres: float, frame_rate: float | None
) -> Rows:
    pandas = optional("pandas")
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
    for name in (name for name in columns if name not in table):
        raise ph.ModelError(
            f"There is no column {name!r} among {list(table.columns)!r:.400}. The table needs a "
            f"row for each agent and time. {_ASK_COLUMNS}"
        )
    table = table[list(columns)].dropna().reset_index(drop=True)
    if not len(table):
        raise ph.ModelError("No row has an id, a time and a position.")
    ids, time, *place = (table.iloc[:, k] for k in range(len(columns)))
    if ids.dtype.kind not in "iuf":
        ids = ids.astype(str).str.strip().str.normalize("NFC")
    points, t = np.column_stack(list(map(_numbers, place))) * metres, _times(time, frame_rate)
    if (twice := pandas.DataFrame({"id": ids, "t": t}).duplicated()).any():
        agent, when = ids[twice].iloc[0], time[twice].iloc[0]
        raise ph.ModelError(f"Agent {agent} has two rows at the time {when}. Keep one of them.")
    kept = ids.duplicated(keep=False).to_numpy()
    if not kept.any():
        raise ph.ModelError(f"No id in the column {columns[0]!r} has more than one row.")
    if not kept.all():
        single = ids[~kept].tolist()
        warnings.warn(
            f"Left out {len(single)} id(s) with a single row: {single!r:.80}.", stacklevel=4
        )
    return Rows(np.asarray(ids)[kept], t[kept], points[kept])


def _numbers(column: Any, wanted: str = "a finite number") -> np.ndarray:
    found = optional("pandas").to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    for value in column[~np.isfinite(found)][:1]:
        raise ph.ModelError(
            f"The column {column.name!r} holds {value!r:.40}, which is not {wanted}. Correct that "
            "row, or leave it out."
        )
    return np.asarray(found)


def _times(column: Any, frame_rate: float | None) -> np.ndarray:
    """In seconds."""
    pandas = optional("pandas")
    if (
        column.dtype.kind not in "iufmM"
        and column.astype(str).str.match(r"\d{4}[-/]\d\d[-/]").all()
    ):
        try:
            column = pandas.to_datetime(column, format="ISO8601", utc=True)
        except ValueError as error:
            raise ph.ModelError(
                f"In the column {column.name!r}: {str(error).split('. ')[0]}."
            ) from None
    if column.dtype.kind in "mM":
        return np.asarray((column - column.min()).dt.total_seconds())
    if frame_rate is None and re.fullmatch(r"frames?([ _]?(n.*|id))?", str(column.name).lower()):
        raise ph.ModelError(f"The column {column.name!r} counts frames. {ASK_RATE}")
    wanted = "a finite number, or a date like 2024-01-31 10:00:00.5 in every row"
    return _numbers(column, wanted) / (frame_rate or 1)
