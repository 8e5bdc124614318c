"""Some paths of a job, taken through the time loop one after another, or eight at a time."""

from __future__ import annotations

import contextlib
import ctypes
import time
from collections.abc import Callable

import numpy as np

from ..kernels.program import python_fault
from ..kernels.records import PYTHON_FAULT
from . import routines, setting_up
from .event_log import Log
from .helpers import Helpers
from .job import Job, Paths
from .records import FINISHED, KEEP, NEEDS_INPUTS, NO_CONVERGENCE, PAUSED, SAMPLE
from .samples import Samples
from .sde import PythonSteps

_DRIVER = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)
_SLICE = 0.05  # seconds between returns to Python
_CHUNK = 64  # legs that a solver in Python takes at a time
_TABLE = 1 << 17  # numbers in a window of the timetable


class Runner:
    """It fills the rows `start` to `end` of `samples`, which belong to those of `paths`.

    A path goes on from what it has kept there. Those that share the lanes must be at one leg.
    """

    def __init__(self, job: Job, paths: Paths, samples: Samples, start: int, end: int) -> None:
        self.paths, self.samples, self.start, self.end = paths, samples, start, end
        self._set_up(job, start)

    def _set_up(self, job: Job, start: int) -> None:
        self.job, paths, samples, end = job, self.paths, self.samples, self.end
        lanes, channels = job.kernel.lanes, job.plan.wiring.channels
        levels = setting_up.levels_for(job)
        self.clock = setting_up.clock_for(job.timeline, start, end)
        self.source = setting_up.source_for(job.timeline, job.key, channels, paths, lanes, levels)
        events = setting_up.events_for(job)
        self._log = Log(events, job.timeline, samples) if events else None
        self.stepper = setting_up.stepper_for(job, paths, events)
        self.recorder = setting_up.recorder_for(job, samples)
        self.memory = self.stepper.memory.reshape(-1, lanes)
        records = self.clock, self.source, self.stepper, self.recorder
        self._arguments = [record.address for record in records]
        self._driver = _DRIVER(routines.address("driver"))
        self._budget = (
            1 if job.runs_in_python else max(20_000 // (job.plan.states.size * lanes + 1), 1)
        )
        self._python = PythonSteps(job, paths, self.source) if job.solver else None
        self.status = PAUSED
        self.fault: BaseException | None = None

    def run(self, pause: Callable[[], bool], threads: int = 1) -> None:
        """Go on until the end, a fault, or `pause()`. Each path may use so many threads."""
        helpers = Helpers(self.job, self.source, self.stepper, threads)
        try:
            while self.status == PAUSED and not pause():
                helpers.suit_load()
                self.status = self._slice()
        except Exception as fault:
            self.status, self.fault = PYTHON_FAULT, fault
        finally:
            helpers.dismiss()
            if self._log:
                self._log.drain()

    def spend(self, steps: int) -> None:
        """Go on for about so many steps. Unlike a pause, that ends at the same place every time."""
        self.clock.budget = steps
        try:
            while (status := self._drive()) == NEEDS_INPUTS:
                self._fill_window()
            self.status = status
        except Exception as fault:
            self.status, self.fault = PYTHON_FAULT, fault
        if self._log:
            self._log.drain()

    def _drive(self) -> int:
        """Only a lone path can take a failed solve again in parts. It has the same bits so far."""
        status = int(self._driver(*self._arguments))
        if status == PYTHON_FAULT:
            raise python_fault()
        if status != NO_CONVERGENCE or self.job.kernel.lanes == 1:
            return status
        clock, recorder = self.clock, self.recorder
        if not recorder.kept_count:
            rows = slice(clock.path, min(clock.path + self.job.kernel.lanes, self.end))
            self.samples.kept_leg[rows] = self.samples.stop[rows] = -1
        self._set_up(self.job.one_by_one(), clock.path)
        self.clock.budget, self.recorder.probe_every = clock.budget, recorder.probe_every
        return self._drive()

    def _slice(self) -> int:
        clock, began = self.clock, time.perf_counter()
        # A solver in Python is paused between its chunks only, so that they never shift.
        clock.budget = 2**62 if self._python else self._budget
        status = self._drive()
        if status == PAUSED:
            growth = min(_SLICE / (time.perf_counter() - began + 1e-9), 16)
            self._budget = max(int(self._budget * growth), 1)
        elif status == NEEDS_INPUTS:
            self._fill_window()
            status = self._drive() if self._python else status
        return PAUSED if status == NEEDS_INPUTS else int(status)

    def _fill_window(self) -> None:
        job, first, timetable = self.job, self.clock.leg, self.job.kernel.timetable
        most = 4096 if job.driven.tabulates_in_python else _TABLE
        count = min(max(_TABLE // max(timetable.width, 1), 1), most, job.timeline.legs - first)
        if self._python:
            count = min(count, _CHUNK)
        rows = self._defined_rows(np.arange(first, first + count))
        if self._python:
            x = self.memory[job.kept["states"], 0]
            states = self._python.advance(x, self.clock.path, np.arange(first, first + len(rows)))
            rows = rows[: len(states)]
            rows[:, timetable.places["states"]] = states
        self.stepper.inputs = setting_up.in_lanes(rows, job.kernel.lanes)
        self.stepper.window_start, self.stepper.window_end = first, first + len(rows)

    def _defined_rows(self, legs: np.ndarray) -> np.ndarray:
        """The window ends short of a signal that fails, so that the run gets as far as it can."""
        job = self.job

        def rows() -> np.ndarray:
            return job.kernel.timetable.rows(
                job.driven, len(legs), lambda share: job.timeline.times(legs, share)
            )

        while len(legs) > 1:
            with contextlib.suppress(Exception):
                return rows()
            legs = legs[: len(legs) // 2]
        return rows()

    @property
    def legs_taken(self) -> int:
        """Over all its paths."""
        clock = self.clock
        running = min(self.job.kernel.lanes, self.end - clock.path) * clock.begun
        return (clock.path - self.start) * clock.legs + clock.leg * running

    @property
    def time(self) -> float:
        """That the present paths have reached."""
        done = self.memory[self.recorder.done_cell, 0] or None
        return float(self.job.timeline.times(np.array(self.clock.leg), done))

    @property
    def has_failed(self) -> bool:
        return self.status not in (PAUSED, FINISHED)

    @property
    def is_paused(self) -> bool:
        """Whether it is in the middle of some paths."""
        return bool(self.clock.begun) and self.status == PAUSED

    def flush(self, sample: bool = False) -> None:
        """Keep what the present paths need to go on, and perhaps save their states as a sample."""
        if self.is_paused:
            self.recorder.flush = SAMPLE if sample else KEEP
            self._driver(*self._arguments)
            self.recorder.flush = 0
