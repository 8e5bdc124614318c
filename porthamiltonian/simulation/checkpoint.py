"""The file from which an unfinished run goes on. docs/ensembles.md has the format."""

from __future__ import annotations

import hashlib
import os
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ModelError
from ..results import container
from .arguments import Paths
from .fingerprints import tracer
from .job import Job
from .runner import Runner
from .samples import Samples

_SHORTEST_INTERVAL = 1.0  # seconds
_SHARE = 0.05  # of the time, at most, goes to writing


class Checkpoint:
    def __init__(self, path: Any, kind: str = "checkpoint") -> None:
        if not isinstance(path, str | os.PathLike):
            raise ModelError(f"checkpoint must be the path of a file, not {path!r:.60}.")
        self._path, self._kind = Path(path), kind
        self._stored: dict[str, Any] = {}
        self.arrays: dict[str, np.ndarray] = {}
        if self._path.exists():
            self._stored, self.arrays = container.read(self._path, kind)
        self._due = 0.0

    def seed(self, given: Any) -> Any:
        """A run without a seed goes on with the one that it drew."""
        return self._stored.get("settings", {}).get("seed") if given is None else given

    def adopt(self, job: Job, paths: Paths, **more: Any) -> None:
        """From now on the file belongs to this job. Refuse it if it came from another."""
        settings = {
            "t_end": job.grid.t_end,
            "dt": job.grid.dt,
            "method": job.scheme.name,
            "seed": job.recipe.seed,
            "paths": paths.count,
            "save_every": job.recipe.save_every,
            "stop_when": job.stop is not None,
            "x0": hashlib.sha256(paths.x0.data).hexdigest(),
            "dW": None if paths.dW is None else hashlib.sha256(paths.dW.data).hexdigest(),
            **more,
        }
        marks = {"digest": job.digest, "tracer": tracer(), "responses": job.responses}
        self._header = {"settings": settings, **marks}
        if not self._stored:
            return
        stored, remedy = self._stored, "Repeat the earlier call, or give another path."
        digest = stored["digest"] if stored["tracer"] == tracer() else None
        if not job.is_like(digest, stored["responses"]):
            raise ModelError(
                f"The checkpoint {self._path} comes from another model, or from other inputs, x0 "
                f"or stop_when{self._differences(settings)}. {remedy}"
            )
        if settings != stored["settings"]:
            raise ModelError(
                f"The checkpoint {self._path} has other settings{self._differences(settings)}. "
                f"{remedy}"
            )

    def _differences(self, settings: dict[str, Any]) -> str:
        old = self._stored["settings"]
        changed = [
            f"{name} differs"
            if name in ("x0", "dW")
            else f"{name} was {old.get(name)}, not {value}"
            for name, value in settings.items()
            if old.get(name) != value
        ]
        return f" ({'; '.join(changed)})" if changed else ""

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def write(self, arrays: Mapping[str, np.ndarray]) -> None:
        began = time.monotonic()
        container.write(self._path, self._kind, self._header, arrays)
        now = time.monotonic()
        self._due = now + max(_SHORTEST_INTERVAL, (now - began) / _SHARE)


def snapshot(samples: Samples, runners: Iterable[Runner] = ()) -> dict[str, np.ndarray]:
    busy = [runner for runner in runners if runner.current]
    running = [(k, runner.record["step"]) for runner in busy for k in runner.current]
    return samples.arrays() | {
        "running": np.array(running, np.int64).reshape(-1, 2),
        "cells": np.vstack([runner.lasting() for runner in busy] or [np.zeros((0, 0))]),
    }


def resume(
    arrays: Mapping[str, np.ndarray], job: Job, paths: Paths, samples: Samples
) -> list[Runner]:
    """Fill in the samples, and return runners for the paths that were under way."""
    samples.insert(0, Samples(**{name: arrays[name] for name in samples.arrays()}))
    rows, steps = arrays["running"].T
    runners, k = [], 0
    while k < len(rows):
        count = 1
        while count < min(job.kernel.lanes, len(rows) - k):
            if (rows[k + count], steps[k + count]) != (rows[k] + count, steps[k]):
                break
            count += 1
        runners.append(Runner(job, paths, samples, int(rows[k]), int(rows[k]) + count))
        runners[-1].restore(int(steps[k]), arrays["cells"][k : k + count])
        k += count
    return runners
