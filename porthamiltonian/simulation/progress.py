"""A progress bar that appears once a run proves long."""

from __future__ import annotations

import sys
import time
from typing import Any

from ..errors import ModelError

_PATIENCE = 1.5  # seconds


class Progress:
    """`wanted` is True, False, or None for a long run in a terminal or a notebook."""

    def __init__(self, wanted: Any, total: int, unit: str = "step") -> None:
        if wanted not in (None, True, False):
            raise ModelError(f"progress must be True, False or None, not {wanted!r:.60}.")
        watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        wait = 0.0 if wanted else _PATIENCE if wanted is None and watched else float("inf")
        self._due, self._total, self._unit = time.monotonic() + wait, total, unit
        self._stays, self._bar = bool(wanted), None

    def show(self, done: int) -> None:
        if self._bar is None and time.monotonic() >= self._due:
            from tqdm.auto import tqdm

            scaled = self._total > 999
            self._bar = tqdm(
                total=self._total,
                initial=done,
                unit=self._unit,
                unit_scale=scaled,
                leave=self._stays,
            )
        if self._bar is not None:
            self._bar.update(done - self._bar.n)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
