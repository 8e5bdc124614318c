"""Steps that a `Solver` takes in Python, on a compiled drift."""

from __future__ import annotations

import numpy as np

from ..kernels.gathers import LANES
from ..kernels.increments import normals
from ..kernels.memory import aligned
from ..kernels.program import Program, python_fault
from ..kernels.schedule import Update
from ..signals.driven import Driven
from ..solvers.problem import Problem
from .increments import Increments
from .job import Job, Paths
from .records import Source


class CompiledSDE:
    """An `SDE`. Within a step, its parameters stand still, and its inputs are that step's own."""

    def __init__(self, driven: Driven, stratonovich: bool) -> None:
        plan, problem = driven.plan, Problem(driven, 0.0, 1.0)
        flow, noise = problem.flow(), plan.noise
        drift = flow.drift
        if stratonovich:
            drift = np.where(
                noise.stratonovich, flow.rate + noise.surplus, flow.rate - noise.conversion
            )
        result = problem.fields("result")
        vectors = {"drift": drift, "noise": noise.kick, "gradient": plan.effort}
        updates = {k: Update(dict(zip(result, v, strict=True))) for k, v in vectors.items()}
        updates["tune"] = problem.tuning(0.0)
        self._driven, self._timetable = driven, problem.timetable
        fields = [*plan.x, *driven.snapshot.per_path]
        widths = plan.wiring.channels, problem.timetable.width
        program = Program(updates, fields, 1, widths)
        self._program, self._binding = program, program.bind(driven.snapshot.values)
        self._functions = {name: program.function(name) for name in (*updates, "derive")}
        self._memory = aligned(program.memory.size)
        self._dW, self._row = (np.zeros(width + LANES) for width in widths)
        arrays = self._memory, self._dW, self._row
        self._addresses = [self._binding.address, *(array.ctypes.data for array in arrays)]
        self._x, self._result = (program.memory.laid_out(v, plan.states) for v in (plan.x, result))
        self._constant: np.ndarray | None = None
        self._end = np.inf
        self.channels, self.is_additive = plan.wiring.channels, noise.is_additive

    def enter(self, x: np.ndarray, start: float, end: float, parameters: list[np.ndarray]) -> None:
        """Begin a step from the state x, or several if nothing depends on time."""
        self._end = end
        if parameters or len(self._driven.plan.tuned):
            for leaf, values in zip(self._driven.snapshot.per_path, parameters, strict=True):
                self._memory[self._program.memory.cells(leaf)] = values
            self._read((start + end) / 2)
            self._evaluate("derive", x)
            self._evaluate("tune", x)
            self._constant = None

    def _read(self, t: float) -> None:
        if self._timetable.width:
            if abs(t - self._end) <= 1e-13 * abs(t):  # a signal may jump there, for the next step
                t -= 3e-13 * abs(t)
            times = np.array([t], dtype=float)
            self._row[:-LANES] = self._timetable.rows(self._driven, 1, lambda share: times)[0]

    def _evaluate(self, name: str, x: np.ndarray) -> np.ndarray:
        self._memory[self._x] = x
        if self._functions[name](*self._addresses, 1):
            raise python_fault()
        return self._memory[self._result]

    def drift(self, x: np.ndarray, t: float) -> np.ndarray:
        self._read(t)
        return self._evaluate("drift", x)

    def noise(self, x: np.ndarray, dW: np.ndarray) -> np.ndarray:
        self._dW[:-LANES] = dW
        return self._evaluate("noise", x)

    def diffusion(self, x: np.ndarray) -> np.ndarray:
        if self._constant is not None:
            return self._constant
        G = np.empty((len(x), self.channels))
        for k in range(self.channels):
            G[:, k] = self.noise(x, np.arange(self.channels) == k)
        if self.is_additive:
            G.flags.writeable, self._constant = False, G
        return G

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._evaluate("gradient", x)


class PythonSteps:
    """The states that the job's solver reaches."""

    def __init__(self, job: Job, paths: Paths, source: Source) -> None:
        assert job.solver is not None
        self._job, self._paths, self._solver = job, paths, job.solver
        self._sde = CompiledSDE(job.driven, job.solver.calculus == "stratonovich")
        self._increments = Increments(source)
        self._is_plain = not (job.timeline.coarse or len(job.timeline.pieces.legs))

    def advance(self, x: np.ndarray, row: int, legs: np.ndarray) -> np.ndarray:
        """The states after some legs of a path, or after the first few of them."""
        job, timeline = self._job, self._job.timeline
        starts, ends = timeline.times(legs, 0.0), timeline.times(legs, 1.0)
        lengths, steps, dW = timeline.lengths(legs), timeline.steps_of(legs), self._dW(row, legs)
        parameters = [values[row % len(values)] for values in self._paths.parameters]
        is_steady = self._is_plain and not (job.driven.depends_on_time or len(job.plan.tuned))
        found: list[np.ndarray] = []
        for k in range(0, len(legs), count := len(legs) if is_steady else 1):
            seed = [job.course.seed or 0, self._paths.first + row, int(steps[k])]
            try:
                self._sde.enter(x, starts[k], ends[k + count - 1], parameters)
                with np.errstate(all="ignore"):
                    chosen, dt = slice(k, k + count), float(lengths[k])
                    states = self._solver._advance(
                        self._sde, x, starts[chosen], dt, dW[chosen], seed
                    )
            except Exception:
                if found:  # the path may stop before it gets here; if not, this leg comes again
                    break
                raise
            found.append(states)
            if not np.isfinite(x := states[-1]).all():
                break
        return np.vstack(found)

    def _dW(self, row: int, legs: np.ndarray) -> np.ndarray:
        job, given, channels = self._job, self._paths.dW, self._sde.channels
        if not self._is_plain:
            return np.array([self._increments.over(row, leg) for leg in legs.tolist()])
        if given is not None:
            return given[row % len(given), legs]
        first, scale = (job.timeline.first + int(legs[0])) * channels, np.sqrt(job.timeline.dt)
        drawn = normals(job.key or 0, self._paths.first + row, first, len(legs) * channels, scale)
        return drawn.reshape(len(legs), channels) * (job.key is not None)
