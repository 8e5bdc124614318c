"""Moments over more paths than could be stored."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..declarations.model import Model
from ..errors import ModelError, SimulationError, holding_warnings, warn
from ..judging.survey import Survey, survey
from ..judging.trials import Trials
from ..judging.watch import is_watched, watch
from ..results.moments import (
    ENERGY_TERMS,
    Moments,
    merged,
    moments_of,
    packed,
    unpacked,
)
from ..results.run import Run
from ..results.statistics import Statistics
from ..solvers.solver import Solver
from ..stepping.job import Paths
from .arguments import Request, whole_number, workers_of
from .carriers import given_up
from .checkpoint import Checkpoint
from .collect import collect, dispute_over
from .doubts import warn_of
from .events import warn_of_idle
from .executors import Pool
from .local import compute
from .overloads import warn_of_leaks
from .preparing import Simulation, prepare
from .progress import Progress

Observables = Mapping[str, Callable[[Run], Any]]
_BLOCK_BYTES = 4 << 20


def statistics(
    system: Model,
    x0: Any = None,
    *,
    t_end: float,
    dt: float | None = None,
    paths: int,
    tolerance: float | None = None,
    observables: Observables | None = None,
    method: str | Solver = "auto",
    seed: int | None = None,
    save_every: int | None = None,
    save_at: Any = None,
    inputs: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    stop_when: Callable[..., Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Statistics:
    """The mean, variance and standard error over the paths that `simulate` would give.

    They cover all that a run has by name, the energy terms and `stop_time`, at about 200 times by
    default. An observable is a function of a `Run` of some paths that gives a value for each, as
    in `lambda run: run["q"] ** 2`. The other arguments are those of `simulate`.
    """
    observables = {} if observables is None else observables
    if not isinstance(observables, Mapping) or not all(map(callable, observables.values())):
        raise ModelError(
            'observables must map names to functions: {"q²": lambda run: run["q"] ** 2}.'
        )
    file = None if checkpoint is None else Checkpoint(checkpoint, "checkpoint of statistics")
    pool = Pool(executor, workers_of(workers))
    paths = whole_number("paths", paths, 2)
    request = Request(
        system=system,
        x0=x0,
        t_end=t_end,
        dt=dt,
        tolerance=tolerance,
        method=method,
        seed=seed,
        paths=paths,
        save_every=save_every,
        save_at=save_at,
        inputs=inputs,
        parameters=parameters,
        stop_when=stop_when,
        stored=False,
    )
    job, every = prepare(request, file.settings if file else None)
    if executor is None and job.runs_in_python:
        pool = Pool(None, 1)
    # The blocks do not depend on the workers, and are merged in order, so neither do the bits.
    size = min(
        _BLOCK_BYTES // (8 * len(job.course.saved) * sum(job.widths)), max(paths // 64, 8), 4096
    )
    size = size // 8 * 8 or max(size, 1)
    template = collect(job, one := every.part(0, 1), job.empty(one))
    for name in observables.keys() & set(template):
        raise ModelError(f"The observable {name!r} has the name of a state. Give it another.")
    moments: dict[str, Moments] = {}
    worst: Survey | None = None
    doubts: dict[type, Warning] = {}  # the first of each kind
    if file:
        file.adopt(job, every, observables)
        moments = unpacked(file.arrays)
        file.write(file.arrays)

    def result() -> Statistics:
        return Statistics(job.course.times, template._contents, moments, list(observables))

    starts = range(moments["x"].paths if moments else 0, paths, size)
    results = pool.map(
        _block, (job, observables), (every.part(k, min(k + size, paths)) for k in starts)
    )
    try:
        with Progress(progress, paths, "path") as bar, contextlib.closing(results):
            for block, seen, held in results:
                doubts = {type(warning): warning for warning in held} | doubts
                worst = seen if seen and (not worst or seen.likely > worst.likely) else worst
                moments = {k: merged(moments[k], m) for k, m in block.items()} if moments else block
                bar.show(moments["x"].paths)
                if file and (file.is_due or moments["x"].paths == paths):
                    file.write(packed(moments))
    except (KeyboardInterrupt, SimulationError) as error:
        error.partial = result() if moments else None  # type: ignore[union-attr]
        if file and moments:
            file.write(packed(moments))
        raise
    for warning in doubts.values():
        warn(warning)
    if is_watched(job):
        worst = worst or _block((job, observables), every.part(0, min(paths, 8)))[1]
        warn_of(job, watch(Trials(job, every), worst)[0] if worst else None)
    return result()


def _block(
    shared: tuple[Simulation, Observables], paths: Paths
) -> tuple[dict[str, Moments], Survey | None, list[Warning]]:
    """The moments of some paths, a survey unless the first block's stands for it, and warnings."""
    job, observables = shared
    samples, failure = compute(job, paths, given_up)
    if failure:
        raise SimulationError(failure.message) from failure.cause
    if not samples.finished.all():
        return {}, None, []
    run = collect(job, paths, samples)
    if paths.first == 0 and (dispute := dispute_over(job, run)):
        raise SimulationError(dispute)
    with holding_warnings() as held:
        warn_of_idle(job, samples)
        warn_of_leaks(job, samples)
    values = {"x": run.x, "integrals": run._contents.integrals, "stop_time": run.stop_time}
    values |= {"unknowns": run._contents.unknowns} if run._contents.unknown_layout else {}
    values |= {f"energy.{term}": getattr(run.energy, term) for term in ENERGY_TERMS}
    for k, (name, observable) in enumerate(observables.items()):
        value = values[f"observable.{k}"] = np.asarray(observable(run), dtype=float)
        if value.shape[:1] != (paths.count,):
            raise ModelError(
                f"The observable {name!r} gave shape {value.shape} for a run of {paths.count} "
                "paths. Its first axis must be that of the paths."
            )
    seen = None
    if is_watched(job) and (paths.first == 0 or paths.are_mixed):
        seen = survey(Trials(job, paths), samples)
        seen.row += paths.first
    return {name: moments_of(value) for name, value in values.items()}, seen, held
