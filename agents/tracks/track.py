"""Positions along a track, in the order and the form that `agents.fit` takes."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import porthamiltonian as ph
from agents._checks import check_number
from agents.tracks import centre_line
from agents.tracks.sources import Rows, read_rows

_MOST_CELLS = 10**8
_FASTEST = 300.0  # m/s


@dataclass(frozen=True, eq=False)
class Track:
    """Agents in single file. `positions` is (times, agents), with NaN where one was not seen.

    The columns run from the rearmost agent to the foremost, whose `ids` are the source's. Positions
    grow in the direction of travel, lap after lap. `length` is None for an open track.
    """

    t: np.ndarray = field(repr=False)
    positions: np.ndarray = field(repr=False)
    ids: list[Any]
    length: float | None


def read_track(
    source: Any,
    *,
    closed: bool | None = None,
    length: float | None = None,
    unit: str | None = None,
    frame_rate: float | None = None,
    columns: Sequence[str] | None = None,
) -> Track:
    """Return the positions along a track of agents that move in single file.

    `source` is a file that PedPy reads (text, JuPedSim's SQLite or HDF5), PedPy's `TrajectoryData`,
    or a CSV file or pandas table with a row for each agent and time. A table's `columns` name the
    id, the time, and the position or x and y. With a `frame_rate`, its times count frames. A file
    that does not say its `unit` ("m", "cm", "mm" or "ft") or its frame rate needs them given.

    Points in a plane are projected on the line that they follow, which is `closed` if it goes all
    round. Its `length`, in metres, is measured unless it is given.
    """
    if length is not None:
        check_number("length", length, above=0)
        if closed is False:
            raise ph.ModelError("Only a closed track has a length. Leave one of the two out.")
        closed = True
    rows = read_rows(source, columns, unit, frame_rate)
    if not np.ptp(rows.points, axis=0).any():
        raise ph.ModelError("All positions are the same, so there is no track.")
    along, sway = rows.points[:, 0], 0.0
    if rows.points.shape[1] == 2:
        closed = centre_line.is_closed(rows.points) if closed is None else closed
        along, across, own = centre_line.project(rows.points, closed)
        sway = float(across.std())
        if not closed:
            _require_one_line(rows, along)
        if length is not None and not 0.8 < length / own < 1.25:
            raise ph.ModelError(
                f"The trajectories follow a line of length {own:.4g}, not {length:g}. Check the "
                "length and the unit."
            )
        length = length or (float(own) if closed else None)
        along = along * (length or own) / own
    elif closed and length is None:
        raise ph.ModelError("Positions along a closed track need its length. Give length.")

    t, row = np.unique(rows.t, return_inverse=True)
    ids, column = np.unique(rows.ids, return_inverse=True)
    if len(t) * len(ids) > _MOST_CELLS:
        raise ph.ModelError(f"{len(ids):,} agents at {len(t):,} times are too many. Give a part.")
    q = np.full((len(t), len(ids)), np.nan)
    q[row, column] = along
    if length is None and closed is None:
        _require_no_laps(q)
    q, order = _in_order(q, ids, length)
    _warn_unless_single_file(q, length, sway)
    _warn_of_speed(t, q)
    return Track(t, q, ids[order].tolist(), length)


def _require_one_line(rows: Rows, along: np.ndarray) -> None:
    """Some line passes near any points, but the agents must also move along it."""
    order = np.lexsort((rows.t, np.unique(rows.ids, return_inverse=True)[1]))
    first = np.flatnonzero(np.append(True, rows.ids[order][1:] != rows.ids[order][:-1]))
    a, b = order[first], order[np.append(first[1:], len(order)) - 1]
    chords = np.linalg.norm(rows.points[b] - rows.points[a], axis=1)
    if np.any(chords - np.abs(along[b] - along[a]) > 0.2 * chords.max()):
        raise ph.ModelError(
            "The agents do not move along one line, so they are not in single file. Give the rows "
            "of one lane, or positions along the track."
        )


def _require_no_laps(q: np.ndarray) -> None:
    steps = np.concatenate([np.abs(np.diff(own[np.isfinite(own)])) for own in q.T])
    if len(steps) > 9 and steps.max() > max(
        0.75 * (np.nanmax(q) - np.nanmin(q)), 5 * np.median(steps)
    ):
        raise ph.ModelError(
            "A position jumps from one end of the track to the other. If the track is closed, "
            "give length; if not, give closed=False."
        )


def _in_order(
    q: np.ndarray, ids: np.ndarray, length: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The unwrapped positions in the direction of travel, and the order of their columns."""
    steps = np.diff(q, axis=0)
    if length:
        steps -= length * np.round(steps / length)
    # What all move in common carries an agent over the times at which it is not seen.
    common = np.append(0, np.ma.masked_invalid(steps).mean(axis=1).filled(0).cumsum())[:, None]
    own = q - common
    seen = [np.flatnonzero(np.isfinite(column)) for column in q.T]
    for k, rows in enumerate(seen if length else ()):
        own[rows, k] = np.unwrap(own[rows, k], period=length or 0)
    travel = np.array(
        [np.diff((own[:, k] + common[:, 0])[rows[[0, -1]]])[0] for k, rows in enumerate(seen)]
    )
    sign = -1 if travel.sum() < 0 else 1
    spacing = (length or np.nanmax(q) - np.nanmin(q)) / len(ids)
    if (sign * travel).min() < -max(0.3 * (sign * travel).max(), 0.5 * spacing):
        raise ph.ModelError(
            f"The agents {ids[np.argmax(travel)]} and {ids[np.argmin(travel)]} move in opposite "
            "directions, so they are not in single file. Give the rows of one lane."
        )
    own, common = sign * own, sign * common
    if not length:
        order = np.argsort(np.nanmean(own, axis=0))
        return (own + common)[:, order], order
    first, last = max(rows[0] for rows in seen), min(rows[-1] for rows in seen)
    if first > last:
        raise ph.ModelError(
            "On a closed track every agent must be there throughout, but some appear only after "
            "others have gone. Join the pieces of each agent's trajectory under one id."
        )
    filled = np.transpose(
        [np.interp(np.arange(first, last + 1), r, own[r, k]) for k, r in enumerate(seen)]
    )
    places = filled.mean(axis=0)
    start = (filled[0] + common[first]) // length  # so that the rearmost starts in the first lap
    laps = (places - (places - length * start).min() + 1e-9 * length) // length
    order = np.argsort(places - length * laps)
    return (own + common - length * laps)[:, order], order


def _warn_of_speed(t: np.ndarray, q: np.ndarray) -> None:
    seen = [np.flatnonzero(np.isfinite(column))[[0, -1]] for column in q.T]
    speed = np.median([np.ptp(q[rows, k]) / np.ptp(t[rows]) for k, rows in enumerate(seen)])
    if speed > _FASTEST:
        message = f"The agents move at {speed:.3g} m/s. Check the units of length and of time."
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def _warn_unless_single_file(q: np.ndarray, length: float | None, sway: float) -> None:
    gaps = np.diff(q, axis=1, append=q[:, :1] + (length or np.nan))
    gaps = gaps[np.isfinite(gaps)]
    if len(gaps) and np.mean(gaps < 0) > 0.005:
        fault = f"{np.mean(gaps < 0):.0%} of the gaps are negative, so they pass one another"
    elif len(gaps) and sway > 0.5 * np.median(gaps):
        fault = f"they stray {sway:.2g} to the sides, and are {np.median(gaps):.2g} apart"
    else:
        return
    warnings.warn(f"The agents are not in single file: {fault}.", RuntimeWarning, stacklevel=3)
