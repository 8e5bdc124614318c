"""Some paths of a job, taken through the driver one after another, or eight at a time."""

from __future__ import annotations

import contextlib
import ctypes
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels import routines
from ..kernels.gathers import LANES
from ..kernels.increments import normals
from ..kernels.memory import aligned
from ..kernels.program import python_fault
from ..kernels.records import (
    DRIVER,
    FINISHED,
    NEEDS_INPUTS,
    NEEDS_NOISE,
    PAGE,
    PAUSED,
    PYTHON_FAULT,
    Record,
)
from ..solvers.sde import SDE
from .arguments import Paths
from .job import Job
from .noise_ahead import BLOCK, NoiseAhead
from .samples import Samples

_DRIVER = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
_SLICE = 0.05  # seconds between returns to Python
_PROBES = 13  # unsaved looks at a path, which find a failure early and gauge the energy's scale
_TABLE = 1 << 17  # numbers in a window of the inputs


class Runner:
    """It fills the rows `start` to `end` of `samples`, which belong to those of `paths`."""

    def __init__(self, job: Job, paths: Paths, samples: Samples, start: int, end: int) -> None:
        self.job, self.paths, self.samples, self.start, self.end = job, paths, samples, start, end
        kernel, grid, channels = job.kernel, job.grid, job.plan.wiring.channels
        lanes, size = kernel.lanes, job.plan.states.size
        rows = max(-(-channels // PAGE) + 1, 4 if lanes == 1 else 2) * PAGE
        self.memory = aligned(kernel.cells * lanes).reshape(-1, lanes)
        self._buffer = aligned((rows + LANES) * lanes)
        self.good_states = np.zeros((lanes, size))
        self.record = Record(
            DRIVER,
            **kernel.arguments,
            path=start,
            last_path=end,
            steps=grid.steps,
            save_every=job.recipe.save_every,
            probe_every=1 if job.solver else min(-(-grid.steps // _PROBES), 10**6),
            samples=job.samples,
            memory=self.memory,
            columns=job.columns.count,
            column_starts=job.columns.starts,
            column_cells=job.columns.cells * lanes,
            key=job.key,
            path_offset=paths.first,
            dW=0 if paths.dW is None or not channels else paths.dW,
            dW_stride=0 if paths.dW is None or len(paths.dW) == 1 else paths.dW[0].size,
            buffer_rows=rows,
            scratch=aligned(LANES * PAGE),
            window_end=0 if kernel.width else grid.steps,
            window_is_per_path=job.solver is not None,
            x0=paths.x0,
            x0_stride=size * (len(paths.x0) > 1),
            good_states=self.good_states,
            **{f"out_{name}": array for name, array in samples.arrays().items()},
        )
        self._drive = _DRIVER(routines.address("driver"))
        self._budget = 1 if job.runs_in_python else max(20_000 // (size * lanes + 1), 1)
        self._sde: SDE | None = None
        self.status = PAUSED
        self.fault: BaseException | None = None

    def run(self, pause: Callable[[], bool], spare_core: bool = False) -> None:
        """Go on until the end, a fault, or `pause()`."""
        job, channels, ahead = self.job, self.job.plan.wiring.channels, None
        draws = self.paths.dW is None and job.kernel.lanes == 1 and not job.runs_in_python
        if spare_core and draws and channels * job.grid.steps > 4 * BLOCK:
            ahead = NoiseAhead(job.key, channels, job.grid.steps, np.sqrt(job.grid.dt))
        self.record.set(noise_is_supplied=ahead is not None, buffer=self._buffer, noise_end=0)
        try:
            while self.status == PAUSED and not pause():
                self.status = self._slice(ahead)
        except Exception as fault:
            self.status, self.fault = PYTHON_FAULT, fault
        finally:
            if ahead:
                ahead.close()

    def _slice(self, ahead: NoiseAhead | None) -> int:
        record, began = self.record, time.perf_counter()
        # A solver in Python is paused between its chunks only, so that they never shift.
        record.set(budget=2**62 if self.job.solver else self._budget)
        status = self._drive(record.address)
        if status == PAUSED:
            growth = min(_SLICE / (time.perf_counter() - began + 1e-9), 16)
            self._budget = max(int(self._budget * growth), 1)
        elif status == NEEDS_NOISE and ahead:
            buffer, start, end = ahead.block(self.paths.first + record["path"], record["step"])
            record.set(buffer=buffer, noise_start=start, noise_end=end)
        elif status == NEEDS_INPUTS:
            self._fill_window()
            status = self._drive(record.address) if self.job.solver else status
        if status == PYTHON_FAULT:
            raise python_fault()
        return PAUSED if status in (NEEDS_INPUTS, NEEDS_NOISE) else int(status)

    def _fill_window(self) -> None:
        job, first, lanes = self.job, self.record["step"], self.job.kernel.lanes
        most = 64 if job.solver else 4096 if job.inputs.tabulates_in_python else _TABLE
        count = min(max(_TABLE // max(job.kernel.width, 1), 1), most, job.grid.steps - first)
        times = (np.arange(first, first + count) + job.scheme.hold) * job.grid.dt
        table = self._defined_inputs(times)
        if job.solver:
            states = self._solve(first, times[: len(table)])
            table = np.hstack([table[: len(states)], states])
        padded = np.concatenate([np.repeat(table.ravel(), lanes), np.zeros(LANES)])
        self.record.set(inputs=padded, window_start=first, window_end=first + len(table))

    def _defined_inputs(self, times: np.ndarray) -> np.ndarray:
        """The window ends short of an input that fails, so that the run gets as far as it can."""
        while len(times) > 1:
            with contextlib.suppress(Exception):
                return self.job.inputs.table(times)
            times = times[: len(times) // 2]
        return self.job.inputs.table(times)

    def _solve(self, first: int, times: np.ndarray) -> np.ndarray:
        job, row, channels = self.job, self.record["path"], self.job.plan.wiring.channels
        assert job.solver is not None
        self._sde = self._sde or SDE(
            job.snapshot, job.inputs, job.solver.calculus == "stratonovich"
        )
        path, dt = self.paths.first + row, job.grid.dt
        if self.paths.dW is None:
            dW = normals(job.key, path, first * channels, len(times) * channels, np.sqrt(dt))
        else:
            dW = self.paths.dW[row % len(self.paths.dW), first : first + len(times)]
        x, dW = self.memory[job.kernel.state_cells, 0], dW.reshape(len(times), channels)
        with np.errstate(all="ignore"):
            return job.solver._advance(self._sde, x, times, dt, dW, [job.recipe.seed, path, first])

    @property
    def steps_taken(self) -> int:
        """Over all its paths."""
        path, at = self.record["path"], self.record["step"] * self.record["begun"]
        return (path - self.start) * self.job.grid.steps + at * len(self.current)

    @property
    def current(self) -> range:
        """The rows that are in memory."""
        path = self.record["path"]
        return range(
            path, min(path + self.job.kernel.lanes, self.end) if self.record["begun"] else path
        )

    @property
    def has_failed(self) -> bool:
        return self.status not in (PAUSED, FINISHED)

    def flush(self) -> None:
        """Save the present state as the next sample."""
        self.record.set(flush=1)
        self._drive(self.record.address)

    def lasting(self) -> np.ndarray:
        """All that the current paths need to go on, a row each."""
        return self.memory[self.job.kernel.lasting_cells].T[: len(self.current)]

    def restore(self, step: int, lasting: Any) -> None:
        """Take up the first paths from what `lasting` gave at some step."""
        kernel, filled = self.job.kernel, self.samples.filled[self.start : self.end].copy()
        self.flush()  # begins the paths
        self.samples.filled[self.start : self.end] = filled
        lanes = np.minimum(np.arange(kernel.lanes), len(lasting) - 1)
        self.memory[kernel.lasting_cells] = lasting[lanes].T
        self.good_states[:] = self.memory[kernel.state_cells].T
        start = kernel.program.function("start")
        if start(kernel.binding.address, self.memory.ctypes.data, 0, 0, 1):
            raise python_fault()
        self.record.set(flush=0, step=step, good_step=step)
