"""Saying where and why a path failed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..kernels.records import NO_CONVERGENCE, NOT_FINITE
from ..labels import describe_entry
from ..tracing.explanations import source_line
from .runner import Runner
from .samples import Samples


@dataclass
class Failure:
    message: str
    cause: BaseException | None = None


def diagnose(runner: Runner, give_up: Callable[[], bool]) -> Failure:
    job, lane = runner.job, runner.record["failed_lane"]
    who = f"Path {runner.paths.first + runner.record['path'] + lane}"
    who = who if runner.paths.is_ensemble else "The run"
    if runner.status == NOT_FINITE and runner.record["step"] > runner.record["good_step"] + 1:
        again = _replay(runner, lane, give_up)
        runner, lane = (again, 0) if again.has_failed else (runner, lane)
    x, step = runner.memory[job.kernel.state_cells, lane], runner.record["step"]
    where = f"{who} failed at t = {step * job.grid.dt:.6g} (step {step:,})"

    def entry(index: int) -> str:
        return describe_entry(job.plan.wiring.states, job.plan.wiring.labels, index)

    largest = int(np.argmax(np.abs(x))) if len(x) else None
    state = (
        "there is no state"
        if largest is None
        else f"the largest state is {entry(largest)} = {x[largest]:.6g}"
    )
    implicit = job.scheme.name in ("splitting", "discrete_gradient")
    remedy = f"Use a smaller dt than {job.grid.dt:g}"
    if job.scheme.name == "exact":
        remedy = "The model is unstable; use a smaller t_end."
    elif implicit:
        remedy += ", and check that the model is smooth and defined there."
    else:
        remedy += ', or, for a stiff model, method="splitting" or "discrete_gradient".'
    if runner.status == NO_CONVERGENCE:
        fault = f"the implicit step has no solution, even in a millionth of dt; {state}"
    elif runner.status != NOT_FINITE:
        error = runner.fault
        assert error is not None
        fault = f"{type(error).__name__}: {error}{source_line(error)}; {state}"
        return Failure(f"{where} with {fault}.", error)
    elif np.isfinite(x).all():
        fault = f"the energy or its balance is no longer finite; {state}"
    else:
        index = int(np.argmin(np.isfinite(x)))
        before = _last_good(runner, lane)[index]
        fault = f"the state {entry(index)} went from {before:.6g} to {x[index]}"
    return Failure(f"{where}: {fault}. {remedy}")


def _last_good(runner: Runner, lane: int) -> np.ndarray:
    sample, rest = divmod(runner.record["good_step"], runner.record["save_every"])
    if rest or not runner.record["samples"]:
        return runner.good_states[lane]
    return runner.samples.states[runner.record["path"] + lane, sample]


def _replay(runner: Runner, lane: int, give_up: Callable[[], bool]) -> Runner:
    """The same path from its last good state, looked at after every step."""
    row = runner.record["path"] + lane
    path = replace(runner.paths.part(row, row + 1), x0=_last_good(runner, lane)[None].copy())
    again = Runner(runner.job, path, Samples.empty(1, 0, runner.job.widths), 0, 1)
    again.record.set(first_step=runner.record["good_step"], probe_every=1, samples=0)
    again.run(give_up)
    return again
