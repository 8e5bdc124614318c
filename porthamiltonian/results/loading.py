"""Opening a saved result."""

from __future__ import annotations

import os
from typing import Any

from . import files
from .run import Run
from .statistics import Statistics


def load(path: str | os.PathLike[str]) -> Any:
    """Open a file from `run.save` or `stats.save`, and give back the run or the statistics.

    The model's class is not needed, and no code is run.
    """
    return files.read(path, {"run": lambda own, _: Run(own), "statistics": Statistics._stored})
