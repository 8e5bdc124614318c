"""Trajectory files, which PedPy and pandas read."""

import codecs
import re
from importlib import import_module
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import porthamiltonian as ph

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
ASK_UNIT = 'Give unit: "m", "cm", "mm" or "ft".'
ASK_RATE = "Give frame_rate, in frames a second."
#: PedPy's readers of formats that are always in metres.
LOADERS = {
    ".sqlite": "load_trajectory_from_jupedsim_sqlite",
    ".h5": "load_trajectory_from_ped_data_archive_hdf5",
    ".hdf5": "load_trajectory_from_ped_data_archive_hdf5",
}
_SEPARATORS = ",;\t|"


def optional(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, from the extra 'tracks'. In a clone of porthamiltonian, run: "
            'pip install ".[tracks]"'
        ) from error


def read_csv(path: Path, id_column: str) -> Any:
    """The table, from the first line that names its column of ids."""
    with path.open("rb") as raw:
        is_wide = raw.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    encoding = "utf-16" if is_wide else "utf-8-sig"
    with path.open(encoding=encoding, errors="backslashreplace") as file:
        lines = list(islice(file, 50)) or [""]
    headers = (
        (k, separator)
        for k, line in enumerate(lines)
        for separator in _SEPARATORS
        if len(cells := [cell.strip().strip('"').lower() for cell in line.split(separator)]) > 2
        and id_column.lower() in cells
    )
    first, separator = next(headers, (0, max(_SEPARATORS, key=lines[0].count)))
    has_commas = separator != "," and re.search(r"\d,\d", "".join(lines[first + 1 :]))
    try:
        table = optional("pandas").read_csv(
            path,
            sep=separator,
            decimal="," if has_commas else ".",
            skiprows=first,
            skipinitialspace=True,
            index_col=False,
            low_memory=False,
            encoding=encoding,
            encoding_errors="backslashreplace",
        )
    except ValueError as error:
        raise ph.ModelError(f"Cannot read {path.name} as CSV: {error}") from None
    return table.rename(columns=str.strip)


def read_binary(path: Path) -> Any:
    """PedPy's `TrajectoryData`."""
    load = getattr(optional("pedpy"), LOADERS[path.suffix.lower()])
    try:
        return load(trajectory_file=path)
    except Exception as error:  # its readers raise those of pandas, SQLite and HDF5 too
        raise ph.ModelError(f"PedPy cannot read {path.name}: {error}") from None


def read_text(path: Path, unit: str | None, frame_rate: float | None) -> tuple[Any, float, float]:
    """The table, the metres in its unit, and the frame rate.

    PedPy takes "x/mm" and "in main hall" for metres, and any number in a line with "framerate" for
    that rate. So the heading is searched here, and PedPy's own conversion is undone.
    """
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        heading = "".join(takewhile(lambda line: line.startswith("#"), file)).lower()
    heading = re.sub(r"\bmet(re|er)s?\b", "m", heading)
    units = re.findall(r"\bx/(\w+)", heading) or re.findall(
        r"(?:coordinates|positions|units?|\b[xy])\W+(?:are )?in (m|cm|mm|ft)\b(?!/)", heading
    )
    rates = re.findall(r"frame ?rate\W+(\d+(?:[.,]\d+)?)(?![\d/])", heading)
    unit = _agreed(path, "unit of length", units, unit, ASK_UNIT)
    rates = [float(rate.replace(",", ".")) for rate in rates]
    rate = _agreed(path, "frame rate", rates, frame_rate, ASK_RATE)
    if unit not in METRES or not rate > 0:
        raise ph.ModelError(
            f"{path.name} is in {unit!r}, at {rate:g} frames a second. Convert it to metres, at a "
            "rate above zero."
        )
    pedpy, faults = optional("pedpy"), []
    for own in pedpy.TrajectoryUnit:  # it refuses a default that differs from what it finds
        for default in None, rate:
            try:
                found = pedpy.load_trajectory_from_txt(
                    trajectory_file=path, default_unit=own, default_frame_rate=default
                )
            except Exception as error:
                faults.append(str(error))
            else:
                return found.data, METRES[unit] * own.value, rate
    fault = next(
        (text for text in faults if not re.match("Frame rate|The given default", text)), faults[0]
    )
    raise ph.ModelError(f"PedPy cannot read {path.name}: {fault}")


def _agreed(path: Path, what: str, stated: list[Any], given: Any, ask: str) -> Any:
    if given is None and len(set(stated)) != 1:
        fault = "gives more than one" if stated else "does not say its"
        raise ph.ModelError(f"{path.name} {fault} {what}. {ask}")
    if given is not None and stated and given not in stated:
        raise ph.ModelError(f"{path.name} says that its {what} is {stated[0]}, not {given}.")
    return stated[0] if given is None else given
