"""Giving a running path a crew of threads, for as long as the machine has cores to spare."""

from __future__ import annotations

import contextlib

import numpy as np

from ..kernels.crew import Load, crew_of
from ..kernels.records import CREW
from . import setting_up
from .job import Job
from .records import Source, Stepper

_WORTH_A_CREW = 5e6  # nanoseconds for a path


class Helpers:
    """Its methods are called between two turns of the time loop."""

    def __init__(self, job: Job, source: Source, stepper: Stepper, threads: int) -> None:
        is_drawn = source.channels and job.key is not None and not source.given_stride
        self._draws = is_drawn and not (source.is_halved or job.is_divided)
        self._threads = min(threads, max(job.kernel.program.most_threads, 2 if self._draws else 1))
        is_long = job.cost * job.timeline.legs > _WORTH_A_CREW
        if job.kernel.lanes > 1 or job.runs_in_python or not is_long:
            self._threads = 1
        self._source, self._buffer = source, source.buffer
        self._header = stepper.memory.view(np.int64)
        self._crew = contextlib.ExitStack()
        self._load: Load | None = None  # while a crew is at work

    def suit_load(self) -> None:
        if self._load:
            self._load.look()
        if not Load.is_light():
            self.dismiss()
        elif self._threads > 1 and not self._load:
            crew = self._crew.enter_context(crew_of(self._threads))
            self._header[CREW], self._load = crew.address, Load()
            if self._draws:
                setting_up.draw_ahead(self._source, crew)

    def dismiss(self) -> None:
        if self._load:
            self._crew.close()
            self._header[CREW], self._load = 0, None
            if self._draws:
                self._source.buffer, self._source.refill, self._source.end = self._buffer, 0, 0
