"""The main entry point."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Mapping
from typing import Any

from ..declarations.model import Model
from ..errors import SimulationError
from ..results.run import Run
from ..solvers.solver import Solver
from .arguments import Paths, seed_of, workers_of
from .checkpoint import Checkpoint, resume, snapshot
from .collect import collect, warn_of_runaway
from .executors import Pool, given_up
from .failures import Failure
from .job import Job, prepare
from .local import Team, blocks, compute
from .progress import Progress
from .samples import Samples


def simulate(
    system: Model,
    x0: Any = None,
    *,
    t_end: float,
    dt: float,
    method: str | Solver = "imex",
    seed: int | None = None,
    paths: int | None = None,
    save_every: int | None = None,
    inputs: Mapping[str, Any] | None = None,
    dW: Any = None,
    stop_when: Callable[[Any], Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Run:
    """Integrate a system from t = 0 to `t_end`, and keep its energy balance.

    x0          One state, or one for each path. By default, `system.initial_state()`.
    dt          If it does not divide `t_end`, the run takes the fewest equal, shorter steps.
    method      "imex", "euler", "splitting", "discrete_gradient", "exact", "sdeint", or a `Solver`.
    seed        The noise depends only on this, the path's index and the number of channels.
    paths       How many to run. The results then have a leading axis of paths.
    save_every  In steps. By default, about 10,000 samples or 64 MB are kept, whichever is less.
    inputs      By port: a constant, a function of t, `Sampled`, `Feedback`, or these by node.
    dW          The Brownian increments, (steps, channels), after any axis of paths.
    stop_when   A function of x, tested after every step. See `run.stop_time`.
    workers     Threads that share the paths. By default, one for each core that may be used.
    executor    A `concurrent.futures` executor or a Dask client, to share the paths instead.
    checkpoint  A file that is kept up to date, so that the same call goes on where it was killed.
    progress    By default, a bar appears on long runs in a terminal or a notebook.

    A fault in the model or the arguments raises `ModelError`, before any step. A path that fails
    raises `SimulationError`. That, and the `KeyboardInterrupt` from Ctrl-C, hold what was computed
    as `.partial`.
    """
    file = None if checkpoint is None else Checkpoint(checkpoint)
    pool = Pool(executor, workers_of(workers))
    seed = seed_of(file.seed(seed) if file else seed)
    job, every = prepare(
        system, x0, t_end, dt, method, seed, paths, save_every, inputs, dW, stop_when
    )
    samples, resumed = job.empty(every.count), []
    if file:
        file.adopt(job, every)
        resumed = resume(file.arrays, job, every, samples) if file.arrays else []
        file.arrays = {}
        file.write(snapshot(samples, resumed))
    team = Team(job, every, samples, pool.workers, resumed if executor is None else ())
    try:
        with Progress(progress, job.grid.steps * every.count) as bar:
            if executor is None:
                failure = _run_here(team, samples, file, bar)
            else:
                failure = _run_on(pool, job, every, samples, file, bar)
    except KeyboardInterrupt as interrupt:
        last_step = None
        if file:
            file.write(snapshot(samples, team.runners))
        if not every.is_ensemble and team.runners and not team.runners[0].has_failed:
            team.runners[0].flush()
            last_step = team.runners[0].record["step"]
        interrupt.partial = collect(job, samples, every.is_ensemble, last_step)  # type: ignore[attr-defined]
        interrupt.add_note(
            "What was computed is kept as .partial; at a prompt, sys.last_value.partial."
        )
        raise
    except (SimulationError, OSError) as error:  # from an executor, or from the checkpoint's disk
        raise SimulationError(str(error), collect(job, samples, every.is_ensemble)) from error
    run = collect(job, samples, every.is_ensemble)
    if failure:
        raise SimulationError(failure.message, run) from failure.cause
    warn_of_runaway(run)
    return run


def _run_here(
    team: Team, samples: Samples, file: Checkpoint | None, bar: Progress
) -> Failure | None:
    def watch() -> bool:
        bar.show(team.steps_taken)
        return given_up() or bool(file and file.is_due)

    while not team.is_finished:
        team.work(watch)
        if failure := team.failure():
            return failure
        if given_up():
            raise KeyboardInterrupt
        if file:
            file.write(snapshot(samples, team.runners))
    bar.show(team.steps_taken)
    return None


def _run_on(
    pool: Pool, job: Job, every: Paths, samples: Samples, file: Checkpoint | None, bar: Progress
) -> Failure | None:
    ranges = blocks(~samples.finished, 8 * pool.workers, job.kernel.lanes)
    done = int(samples.finished.sum())
    results = pool.map(_block, job, (every.part(*rows) for rows in ranges))
    with contextlib.closing(results):
        for (start, end), (block, failure) in zip(ranges, results, strict=True):
            samples.insert(start, block)
            if failure:
                return failure
            done += end - start
            bar.show(done * job.grid.steps)
            if file and (file.is_due or done == every.count):
                file.write(snapshot(samples))
    return None


def _block(job: Job, paths: Paths) -> tuple[Samples, Failure | None]:
    return compute(job, paths, given_up)
