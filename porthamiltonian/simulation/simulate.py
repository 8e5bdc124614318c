"""The main entry point."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ..declarations.model import Model
from ..errors import SimulationError
from ..results.run import Run
from ..solvers.solver import Solver
from ..stepping.job import Job, Paths
from ..stepping.samples import Samples
from .arguments import Request, workers_of
from .carriers import given_up
from .checkpoint import Checkpoint
from .collect import collect, dispute_over
from .doubts import look_over
from .events import warn_of_idle
from .executors import Pool
from .failures import Failure
from .local import Team, blocks, compute
from .overloads import warn_of_leaks
from .preparing import prepare
from .progress import Progress


def simulate(
    system: Model,
    x0: Any = None,
    *,
    t_end: float,
    dt: float | None = None,
    tolerance: float | None = None,
    method: str | Solver = "auto",
    seed: int | None = None,
    paths: int | None = None,
    save_every: int | None = None,
    save_at: Any = None,
    inputs: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    dW: Any = None,
    stop_when: Callable[..., Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Run:
    """Integrate a system from t = 0 to `t_end`, and keep its energy balance.

    x0          One state, or one for each path. By default, `system.initial_state()`.
                A `Run` goes on from its end, with its clock, its noise and its energy balance.
    dt          The step. If it does not divide `t_end`, the run takes the fewest equal, shorter
                steps. Without it, the steps are chosen to meet the tolerance.
    tolerance   The error allowed, as a share of each state's range; by default 0.01. With noise it
                is that of means and variances. Given with `dt`, it makes that the longest step.
    method      "auto" reads the model's structure. Otherwise a name such as "imex", "splitting",
                "discrete_gradient", "exact" or "sdeint", or a `Solver`.
    seed        The noise depends only on this, the path's index and the number of channels.
    paths       How many to run. The results then have a leading axis of paths.
    save_every  In steps. By default, about 10,000 samples or 64 MB are kept, whichever is less.
    save_at     The times to save, in place of `save_every`. Steps are divided to land on them.
    inputs      By port: a constant, a function of t, `Sampled`, `Feedback`, or these by node.
    parameters  By name: a number, a signal as for `inputs`, `PerPath`, or these by node or link.
    dW          The Brownian increments, (steps, channels), after any axis of paths.
    stop_when   A function of x, or of t and x. See `run.stop_time`. At a given dt it is tested
                after every step, unless it returns an `Event`; otherwise its moment is located.
    workers     Threads that share the paths. By default, one for each core that may be used.
    executor    A `concurrent.futures` executor or a Dask client, to share the paths instead.
    checkpoint  A file that is kept up to date, so that the same call goes on where it was killed.
    progress    By default, a bar appears on long runs in a terminal or a notebook.

    A fault in the model or the arguments raises `ModelError`, before any step. A path that fails
    raises `SimulationError`. That, and the `KeyboardInterrupt` from Ctrl-C, hold what was computed
    as `.partial`. A run that finds its own step too long gives an `AccuracyWarning`.
    """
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
        dW=dW,
        stop_when=stop_when,
    )
    file = None if checkpoint is None else Checkpoint(checkpoint)
    pool = Pool(executor, workers_of(workers))
    job, every = prepare(request, file.settings if file else None)
    samples = job.empty(every)
    if file:
        file.adopt(job, every)
        file.restore(job, samples)
        file.keep(job, samples)
    team = Team(job, every, samples, pool.workers)
    try:
        with Progress(progress, job.timeline.legs * every.count) as bar:
            if executor is None:
                failure = _run_here(team, job, samples, file, bar)
            else:
                failure = _run_on(pool, job, every, samples, file, bar)
    except KeyboardInterrupt as interrupt:
        if file:
            team.flush()
            file.keep(job, samples)
        if is_flushed := not every.is_ensemble and any(r.is_paused for r in team.runners):
            team.flush(sample=True)
        interrupt.partial = collect(job, every, samples, is_flushed)  # type: ignore[attr-defined]
        interrupt.add_note(
            "What was computed is kept as .partial; at a prompt, sys.last_value.partial."
        )
        raise
    except (SimulationError, OSError) as error:  # from an executor, or from the checkpoint's disk
        if file and isinstance(error, SimulationError):
            with contextlib.suppress(OSError):
                file.keep(job, samples)
        raise SimulationError(str(error), collect(job, every, samples)) from error
    run = collect(job, every, samples)
    if failure:
        raise SimulationError(failure.message, run) from failure.cause
    if dispute := dispute_over(job, run):
        raise SimulationError(dispute, run)
    warn_of_idle(job, samples)
    warn_of_leaks(job, samples)
    look_over(job, every, samples, run, pool.workers)
    return run


def _run_here(
    team: Team, job: Job, samples: Samples, file: Checkpoint | None, bar: Progress
) -> Failure | None:
    def watch() -> bool:
        bar.show(team.legs_taken)
        return given_up() or bool(file and file.is_due)

    while not team.is_finished:
        team.work(watch)
        if failure := team.failure():
            return failure
        if given_up():
            raise KeyboardInterrupt
        if file:
            team.flush()
            file.keep(job, samples)
    bar.show(team.legs_taken)
    return None


def _run_on(
    pool: Pool, job: Job, every: Paths, samples: Samples, file: Checkpoint | None, bar: Progress
) -> Failure | None:
    done, lanes = int(samples.finished.sum()), job.kernel.lanes
    left = every.count - done

    def items() -> Iterator[tuple[int, Paths, Samples | None]]:
        """Each block is cut when it is wanted, to suit the workers that there are by then."""
        for start, last in blocks(samples, 1, lanes):
            while start < last:
                end = min(start + -(-left // (pool.pieces * lanes)) * lanes, last)
                kept = samples.part(start, end) if samples.filled[start] else None
                yield start, every.part(start, end), kept
                start = end

    with contextlib.closing(pool.map(_block, job, items())) as results:
        for start, block, failure in results:
            samples.insert(start, block)
            if failure:
                return failure
            done += len(block.filled)
            bar.show(done * job.timeline.legs)
            if file and (file.is_due or done == every.count):
                file.keep(job, samples)
    return None


def _block(
    job: Job, item: tuple[int, Paths, Samples | None]
) -> tuple[int, Samples, Failure | None]:
    start, paths, kept = item
    return start, *compute(job, paths, given_up, kept)
