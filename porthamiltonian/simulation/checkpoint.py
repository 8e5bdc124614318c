"""The file from which an unfinished run goes on. docs/file-format.md has the format."""

from __future__ import annotations

import hashlib
import itertools
import os
import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ModelError, outside
from ..results import container
from ..stepping.job import Job, Paths
from ..stepping.samples import Samples
from .descriptions import describe
from .fingerprints import Fingerprint, calls_python
from .preparing import Simulation

_SHORTEST_INTERVAL = 1.0  # seconds
_SHARE = 0.05  # of the time, at most, goes to writing
_HASHED = ("x0", "dW", "PerPath", "save_at")
_CHOSEN = ("dt", "method", "steering", "legs")
_REMEDY = "Repeat the earlier call, or give another path."


class Checkpoint:
    """Only the kind "checkpoint", which holds the paths themselves, can go on to a later end."""

    def __init__(self, path: Any, kind: str = "checkpoint") -> None:
        if not isinstance(path, str | os.PathLike):
            raise ModelError(f"checkpoint must be the path of a file, not {path!r:.60}.")
        self._path, self._kind = Path(path), kind
        self._stored: dict[str, Any] = {}
        self.arrays: dict[str, np.ndarray] = {}
        if self._path.exists():
            self._stored, self.arrays = container.read(self._path, kind)
        #: Of the run that wrote the file, if there is one.
        self.settings: dict[str, Any] = self._stored.get("settings", {})
        self._due = 0.0

    def adopt(self, job: Simulation, paths: Paths, observables: Any = None) -> None:
        """From now on the file belongs to this job. Refuse it if it came from another."""
        settings, own = _settings(job, paths, job.timeline.end), job.fingerprint()
        if observables is not None:
            settings["observables"] = [str(name) for name in observables]
            own.observables = describe({f"observables[{k!r}]": v for k, v in observables.items()})
        marks, self._own_arrays = own.packed()
        self._header = {"settings": settings, **marks}
        if not self._stored:
            return
        stored, old, timeline = self._stored, self.settings, job.timeline
        is_later = self._kind == "checkpoint" and timeline.start < old["t_end"] < timeline.end
        if is_later:
            settings = _settings(job, paths, old["t_end"]) | {"save_every": old["save_every"]}
        timeline = timeline.until(old["t_end"]) if is_later else timeline
        is_rechosen = old.get("tolerance") and (
            any(old[name] != settings[name] for name in _CHOSEN) or (is_later and old["steering"])
        )
        if is_rechosen:  # the steps have been chosen otherwise this time, so the paths begin again
            settings |= {name: old[name] for name in (*_CHOSEN, "save_every")}
            timeline = timeline.in_steps(old["dt"])
        changed = [
            f"{name} differs" if name in _HASHED else f"{name} was {old.get(name)}, not {value}"
            for name, value in settings.items()
            if old.get(name, value if name in ("by_part", "legs") else None) != value
        ]
        differences = f" ({'; '.join(changed)})" if changed else ""
        earlier, in_python = Fingerprint.taken_from(stored, self.arrays), calls_python(job.driven)
        if timeline is not job.timeline:
            own.responses = job.responses(timeline)
        if not own.is_like(earlier, in_python):
            raise ModelError(
                f"The checkpoint {self._path} comes from another model, or from other inputs, "
                f"parameters, x0 or stop_when{differences}. {_REMEDY}"
            )
        if changed:
            raise ModelError(
                f"The checkpoint {self._path} has other settings{differences}. {_REMEDY}"
            )

        if change := own.change_in_python(earlier, in_python):
            self._set_aside(change)
        if is_rechosen:
            self.arrays = {}

    def _set_aside(self, change: str) -> None:
        """The change may be harmless, as in a flag, but only a new run is sure to be right."""
        names = (f"{self._path.name}.earlier{k or ''}" for k in itertools.count())
        aside = next(path for path in map(self._path.with_name, names) if not path.exists())
        warnings.warn(
            f"Code that runs in Python may have changed since the checkpoint {self._path} was "
            f"written: {change} differs. So the run starts again. That file is kept as {aside}.",
            RuntimeWarning,
            stacklevel=outside(),
        )
        self._path.rename(aside)
        self.arrays = {}

    def restore(self, job: Job, samples: Samples) -> None:
        """Fill in what the file holds. A path that it cannot take further begins again."""
        arrays, self.arrays = self.arrays, {}
        if not arrays or (self._stored["version"] == 1 and len(job.timeline.pieces.legs)):
            return
        if self._stored["version"] == 1:
            arrays = _upgraded(arrays, job, samples, self.settings)
        saved, new = arrays.pop("saved"), job.course.saved
        log = arrays.pop("events", np.zeros((0, 4)))
        old = Samples(**arrays, events=[])
        wanted = new[new <= saved[-1]]
        if not np.isin(wanted, saved).all() or old.ledger.shape[2] != job.widths[2]:
            raise ModelError(
                f"The checkpoint {self._path} lacks samples that this call asks for. Give it "
                f"save_every={self.settings['save_every']} as before, or another path."
            )
        is_over = (old.stop >= 0) | ((old.filled == len(saved)) & (saved[-1] == new[-1]))
        can_go_on = (old.kept_leg >= 0) & (old.kept.shape == samples.kept.shape)
        stopped, rows = np.flatnonzero(old.stop >= 0), is_over | can_go_on
        last, taken = np.searchsorted(new, old.stop[stopped]), np.searchsorted(saved, wanted)
        for name in ("states", "integrals", "ledger"):
            source, target = getattr(old, name), getattr(samples, name)
            target[:, : len(taken)] = source if len(taken) == len(saved) else source[:, taken]
            target[stopped, last] = source[stopped, old.filled[stopped] - 1]
        samples.filled[rows] = np.searchsorted(taken, old.filled[rows])
        samples.filled[stopped], samples.stop[:] = last + 1, old.stop
        samples.gauges[rows] = old.gauges[rows]
        samples.events.append(log[rows[log[:, 0].astype(int)]])
        if can_go_on.any():
            samples.kept[can_go_on] = old.kept[can_go_on]
            samples.kept_leg[can_go_on] = old.kept_leg[can_go_on]

    def keep(self, job: Job, samples: Samples) -> None:
        self.write(samples.arrays() | {"saved": job.course.saved, "events": samples.log()})

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def write(self, arrays: Mapping[str, np.ndarray]) -> None:
        began = time.monotonic()
        try:
            container.write(self._path, self._kind, self._header, {**arrays, **self._own_arrays})
        except PermissionError as error:  # as on Windows, while another program has it open
            if not self._due:  # it has never been written, so waiting is unlikely to help
                raise
            warnings.warn(f"{error.strerror} The run goes on.", RuntimeWarning, outside())
            began = time.monotonic()
        now = time.monotonic()
        self._due = now + max(_SHORTEST_INTERVAL, (now - began) / _SHARE)


def _settings(job: Job, paths: Paths, end: float) -> dict[str, Any]:
    """Those of the job, if it were to end at `end`."""
    course, timeline, stop = job.course, job.timeline.until(end), job.driven.stop
    past = [paths.past[name] for name in sorted(paths.past)]
    return {
        "t_end": end,
        "dt": timeline.dt,
        "tolerance": course.tolerance,
        "steering": course.steering and course.steering.tolerance,
        "legs": timeline.legs if course.tolerance else None,
        "method": job.scheme.name,
        "seed": course.seed,
        "paths": paths.count,
        "save_every": course.save_every,
        "save_at": None if course.save_every else _hashed(course.times[course.times <= end]),
        "by_part": course.by_part,
        "stop_when": "an event" if stop and stop.is_event else stop is not None,
        "start": timeline.start or None,
        "x0": _hashed(paths.x0, *past),
        "dW": None if paths.dW is None else _hashed(paths.dW[:, : timeline.steps]),
        "PerPath": _hashed(*paths.parameters) if paths.parameters else None,
    }


def _hashed(*arrays: np.ndarray) -> str:
    found = hashlib.sha256()
    for array in arrays:
        found.update(np.ascontiguousarray(array).data)
    return found.hexdigest()


def _upgraded(
    arrays: dict[str, np.ndarray], job: Job, empty: Samples, settings: dict[str, Any]
) -> dict[str, np.ndarray]:
    """Version 1 keeps the cells of only those paths that were under way, without their origin."""
    (rows, steps), cells = arrays.pop("running").T, arrays.pop("cells")
    for name, count in job.kernel.folded.items():  # it has these in 64 cells and a last block's
        own = job.kept_columns[name]
        before, tally, after = np.split(cells, [own.start, own.start + 65 + (count - 1) % 8], 1)
        sums = np.zeros((len(cells), own.stop - own.start))
        sums[:, 0] = tally.sum(axis=1)
        cells = np.hstack([before, sums, after])
    kept, legs = np.zeros_like(empty.kept), np.full_like(empty.kept_leg, -1)
    if cells.shape[1] == job.kept_columns["origin"].start:
        kept[rows], legs[rows] = np.hstack([cells, arrays["states"][rows, 0]]), steps
    timeline = job.timeline.until(settings["t_end"])
    times = timeline.every(settings["save_every"])
    saved = replace(job.course, timeline=timeline, times=times).saved
    return arrays | {"kept": kept, "kept_leg": legs, "saved": saved}
