"""Saying where and why a path failed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..expressions.expr import Expr
from ..kernels.records import PYTHON_FAULT
from ..labels import describe_entry
from ..stepping.records import BROKEN, ENDLESS, NO_CONVERGENCE, NOT_FINITE, STEP_VANISHES
from ..stepping.runner import Runner
from ..stepping.samples import Samples
from ..tracing.explanations import source_line
from .events import endless_burst
from .overloads import suspects


@dataclass
class Failure:
    message: str
    cause: BaseException | None = None


def diagnose(runner: Runner, give_up: Callable[[], bool]) -> Failure:
    job, lane = runner.job, runner.recorder.failed_lane
    who = f"Path {runner.paths.first + runner.clock.path + lane}"
    who = who if runner.paths.is_ensemble else "The run"
    if runner.status in (NOT_FINITE, BROKEN):
        again = _replay(runner, lane, give_up)
        runner, lane = (again, 0) if again.has_failed else (runner, lane)
    x = runner.memory[job.kept["states"], lane]
    where = f"{who} failed at t = {runner.time:.6g}"
    where += "" if job.course.steering else f" (step {runner.clock.step:,})"

    def entry(index: int) -> str:
        return describe_entry(job.plan.wiring.states, job.plan.wiring.labels, index)

    largest = int(np.argmax(np.abs(x))) if len(x) else None
    state = (
        "there is no state"
        if largest is None
        else f"the largest state is {entry(largest)} = {x[largest]:.6g}"
    )
    remedy = _remedy(runner)
    if runner.status == PYTHON_FAULT:
        error = runner.fault
        assert error is not None
        fault = f"{type(error).__name__}: {error}{source_line(error)}; {state}"
        return Failure(f"{where} with {fault}.", error)
    if runner.status == BROKEN:
        return Failure(f"{where}: {_broken(runner, lane)}")
    if runner.status == ENDLESS:
        return Failure(f"{where}: {endless_burst(runner)}")
    if runner.status == NO_CONVERGENCE:
        fault = f"the implicit step has no solution, even in a millionth of dt; {state}"
    elif runner.status == STEP_VANISHES:
        fault = f"no step is short enough to meet the tolerance; {state}"
    elif np.isfinite(x).all():
        fault = f"the energy or its balance is no longer finite; {state}"
    else:
        index = int(np.argmin(np.isfinite(x)))
        before = runner.samples.kept[runner.clock.path + lane, index]
        fault = f"the state {entry(index)} went from {before:.6g} to {x[index]}"
    if runner.status in (NO_CONVERGENCE, STEP_VANISHES) and job.plan.coupling.has_laws:
        remedy += (
            f" The law of {suspects(job.plan)} may have no solution for what is forced through it;"
            " if so, put a resistor or a capacitor beside it."
        )
    return Failure(f"{where}: {fault}. {remedy}")


def _remedy(runner: Runner) -> str:
    job = runner.job
    if job.scheme.name == "exact":
        return "The model is unstable; use a smaller t_end."
    if job.course.steering:
        return "The solution may be singular there. Check that the model is smooth and defined."
    smaller = f"Use a smaller dt than {job.timeline.dt:g}"
    if job.scheme.name in ("imex", "euler") or job.solver:
        return f'{smaller}, or leave dt out. A stiff model may need method="splitting".'
    return f"{smaller}, and check that the model is smooth and defined there."


def _broken(runner: Runner, lane: int) -> str:
    """The first requirement that does not hold, and whose it is."""
    job, memory = runner.job, runner.memory[:, lane]
    plan, cells = job.plan, job.kernel.program.memory.cells
    fields: dict[Expr, np.ndarray] = {f: memory[cells(f)] for f in (*plan.tuned, *job.per_path)}
    for group in plan.groups:
        for holds, message in group.part.requirements:
            (found,) = job.driven.snapshot.evaluate([holds], memory[job.kept["states"]], fields)
            if not np.all(found):
                labels, member = plan.wiring.labels, int(np.argmin(found))
                owner = (
                    f" That is at the {labels.describe(group.owners[member])}." if labels else ""
                )
                return message + owner
    return "a state or a parameter took a value for which the model is not defined."


def _replay(runner: Runner, lane: int, give_up: Callable[[], bool]) -> Runner:
    """The same path from what it last kept, looked at after every step."""
    job, row = runner.job, runner.clock.path + lane
    samples = Samples.empty(1, 0, job.widths, len(job.kept_cells))
    samples.kept[0], samples.kept_leg[0] = runner.samples.kept[row], runner.samples.kept_leg[row]
    again = Runner(job, runner.paths.part(row, row + 1), samples, 0, 1)
    again.recorder.probe_every = again.recorder.keep_every = 1
    again.run(give_up)
    return again
