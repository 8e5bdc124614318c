"""Telling the user that a run cannot be trusted."""

from __future__ import annotations

from collections.abc import Hashable

from ..errors import AccuracyWarning, warn
from ..judging.survey import survey
from ..judging.trials import Trials
from ..judging.watch import is_watched, watch
from ..results.contents import Doubt
from ..results.run import Run
from ..solvers.sdeint_backend import SdeintBackend
from ..stepping.job import Job, Paths
from ..stepping.samples import Samples


def look_over(job: Job, paths: Paths, samples: Samples, run: Run, threads: int) -> None:
    """Give a finished run its doubt, if there is one, and warn."""
    doubt = None
    if is_watched(job):
        trials = Trials(job, paths, threads=threads)
        is_open = trials.is_noisy and not run.energy.check()
        verdicts, key = job.plan.derived.setdefault("verdicts", {}), _law(trials, is_open)
        if not (verdict := verdicts.get(key)):
            seen, surveyed = survey(trials, samples), trials.spent
            verdict = watch(trials, seen, is_open)
            if key and trials.spent > surveyed and len(verdicts) < 1000:
                verdicts[key] = verdict
        doubt, is_scatter = verdict
        run._contents.doubt, run._contents.is_scatter = doubt, bool(is_scatter)
    if run.energy._has_run_away():
        step = f"dt={doubt.dt:g}" if doubt else f"a smaller dt than {run.dt:g}"
        _warn(
            "Much of this run's energy comes from the solver's error, so it cannot be trusted. "
            f"{_flaw(job, doubt)}Use {step}, or leave dt out; run.energy.check() has the figures."
        )
    else:
        warn_of(job, doubt)


def _law(trials: Trials, is_open: bool) -> Hashable | None:
    """What decides a noisy run's law, if that is simple to say. Any seed has the same verdict.

    The snapshot's key covers the parameters of each path.
    """
    job, timeline, paths = trials.job, trials.job.timeline, trials.paths
    driven, is_own = job.driven, job.solver and not isinstance(job.solver, SdeintBackend)
    is_opaque = is_own or job.plan.slow or driven.key is None or driven.depends_on_time
    if not trials.is_noisy or is_opaque or len(timeline.pieces.legs):
        return None
    course = job.scheme.name, timeline.dt, timeline.steps, job.course.tolerance, paths.count
    return driven.snapshot.key, driven.key, course, hash(paths.x0.tobytes()), is_open


def warn_of(job: Job, doubt: Doubt | None) -> None:
    if doubt:
        remedy = f"Use dt={doubt.dt:g}" + ("." if job.course.tolerance else ", or leave dt out.")
        if (stop := job.driven.stop) and not (stop.is_event or job.course.tolerance):
            remedy += " To locate the stop within its step, let stop_when return a ph.Event."
        _warn(
            f"With {job.scheme.name} at dt={job.timeline.dt:g}, {doubt.finding()}, as halving the "
            f"step shows. {_flaw(job, doubt)}{remedy}"
        )


def _flaw(job: Job, doubt: Doubt | None) -> str:
    if not (doubt and doubt.flaw):
        return ""
    return (
        f'The method {job.scheme.name} is unsound here: {doubt.flaw}; method="auto" avoids that. '
    )


def _warn(message: str) -> None:
    warn(AccuracyWarning(message))
