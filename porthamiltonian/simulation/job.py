"""A simulation whose arguments are checked and whose kernel is compiled."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import ModelError, SlowModelWarning
from ..kernels.increments import key_of
from ..plan.planning import snapshot_of
from ..plan.snapshot import Snapshot
from ..plan.validation import validate
from ..signals.inputs import Inputs
from ..signals.stopping import stop_condition
from ..solvers.methods import resolve
from ..terms import TOTALS
from . import fingerprints
from .arguments import Grid, Paths
from .kernel import kernel_for
from .samples import BUDGET, Samples, choose_save_every, sample_count

_MOST_PARTS = 1000


@dataclass
class Recipe:
    """All that another process needs to make the same job."""

    system: Any
    x0: np.ndarray
    grid: Grid
    method: Any
    seed: int
    inputs: Any
    stop_when: Any
    paths: int
    save_every: int
    by_part: bool


def prepare(
    system: Any,
    x0: Any,
    t_end: Any,
    dt: Any,
    method: Any,
    seed: int,
    paths: Any,
    save_every: Any,
    inputs: Any,
    dW: Any,
    stop_when: Any,
    stored: bool = True,
) -> tuple[Job, Paths]:
    """Unless the paths are `stored`, only a few of them are ever in memory."""
    snapshot, grid = snapshot_of(system), Grid.of(t_end, dt)
    plan = snapshot.plan
    every = Paths.of(system, plan, grid, dt, x0, dW, paths)
    held, parts = every.count if stored else 64, len(plan.wiring.labels)
    classes = len(plan.parts) if parts else 0
    width = plan.states.size + plan.integrals.size + len(TOTALS) * (1 + classes)
    save_every = choose_save_every(save_every, grid.steps, held, width, 10_000 if stored else 200)
    for_parts = 8 * 4 * parts * held * sample_count(grid.steps, save_every)
    by_part = stored and parts <= _MOST_PARTS and for_parts <= BUDGET
    recipe = Recipe(
        system, every.x0[0], grid, method, seed, inputs, stop_when, every.count, save_every, by_part
    )
    return Job(recipe, snapshot), every


class Job:
    def __init__(self, recipe: Recipe, snapshot: Snapshot) -> None:
        self.snapshot, plan = snapshot, snapshot.plan
        self.recipe, self.plan, self.grid = recipe, plan, recipe.grid
        validate(snapshot, recipe.x0)
        for name in dict(plan.wiring.shape.integrals).keys() & plan.sizes.keys():
            raise ModelError(f"{name!r} names both a state and an integral. Rename the integral.")
        self.scheme, self.solver = resolve(recipe.method, plan)
        self.inputs = Inputs(plan, recipe.inputs, recipe.x0, self.grid.t_end)
        self.stop = (
            None if recipe.stop_when is None else stop_condition(recipe.stop_when, recipe.x0)
        )
        many = recipe.paths >= 4
        self.kernel = kernel_for(snapshot, self.scheme, self.grid.dt, self.inputs, self.stop, many)
        self.columns = self.kernel.columns(recipe.by_part and self.kernel.can_tell_parts)
        self.key = key_of(recipe.seed)
        self.samples = sample_count(self.grid.steps, recipe.save_every)
        self.widths = plan.states.size, plan.integrals.size, self.columns.count
        self.metadata = recipe.system.metadata()
        #: Threads would gain nothing, and the user's code may not be safe in them.
        self.runs_in_python = self.solver is not None or self.kernel.program.calls_python

    def empty(self, paths: int) -> Samples:
        return Samples.empty(paths, self.samples, self.widths)

    @cached_property
    def digest(self) -> str:
        return fingerprints.digest(self.snapshot, self.inputs, self.stop)

    @cached_property
    def responses(self) -> list[float]:
        return fingerprints.responses(
            self.snapshot, self.inputs, self.stop, self.recipe.x0, self.grid
        )

    def is_like(self, digest: str | None, responses: list[float]) -> bool:
        own = self.responses
        same = len(own) == len(responses) and np.allclose(own, responses, rtol=1e-9, atol=0)
        return same and digest in (None, self.digest)

    def __reduce__(self) -> tuple[Any, ...]:
        return _remade, (self.recipe, self.digest, self.responses)


def _remade(recipe: Recipe, digest: str, responses: list[float]) -> Job:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SlowModelWarning)  # the sender has been told
        job = Job(recipe, snapshot_of(recipe.system))
    if not job.is_like(digest, responses):
        raise ModelError(
            "A worker process sees another model than this one does. Most likely a global or a "
            "class attribute was changed after import; pass such values to the model's constructor."
        )
    return job
