"""A system as a plain stochastic differential equation, for solvers in Python."""

from __future__ import annotations

import numpy as np

from ..expressions.expr import Domain, Expr, Weights, gather, vector
from ..kernels.gathers import LANES
from ..kernels.memory import aligned
from ..kernels.program import Program, python_fault
from ..kernels.schedule import Update
from ..plan.snapshot import Snapshot
from ..signals.inputs import Inputs
from .phases import Explicit
from .problem import Problem, Scheme, Step, over


class SDE:
    """dx = drift(x, t) dt + diffusion(x) dW, in the calculus of the solver that is given it."""

    def __init__(self, snapshot: Snapshot, inputs: Inputs, stratonovich: bool) -> None:
        plan, problem = snapshot.plan, Problem(snapshot, inputs, 1.0)
        flow, noise = problem.flow(), plan.noise
        drift = flow.drift
        if stratonovich:
            drift = np.where(
                noise.stratonovich, flow.rate + noise.surplus, flow.rate - noise.conversion
            )
        result = problem.fields("result")
        vectors = {"drift": drift, "noise": noise.kick, "gradient": plan.effort}
        updates = {k: Update(dict(zip(result, v, strict=True))) for k, v in vectors.items()}
        program = Program(updates, plan.x, 1, (plan.wiring.channels, inputs.width))
        self._program, self._inputs = program, inputs
        self._binding = program.bind(snapshot.values)
        self._functions = {name: program.function(name) for name in updates}
        self._memory = aligned(program.memory.size)
        self._dW = np.zeros(plan.wiring.channels + LANES)
        self._row = np.zeros(inputs.width + LANES)
        self._addresses = [array.ctypes.data for array in (self._memory, self._dW, self._row)]
        self._x, self._result = (program.memory.laid_out(v, plan.states) for v in (plan.x, result))
        self._constant: np.ndarray | None = None
        #: The number of noise channels.
        self.channels = plan.wiring.channels
        #: Whether the diffusion is the same at every state.
        self.is_additive = noise.is_additive

    def _evaluate(self, name: str, x: np.ndarray) -> np.ndarray:
        self._memory[self._x] = x
        if self._functions[name](self._binding.address, *self._addresses, 1):
            raise python_fault()
        return self._memory[self._result]

    def drift(self, x: np.ndarray, t: float) -> np.ndarray:
        """The drift, with the inputs."""
        if self._inputs.width:
            self._row[:-LANES] = self._inputs.table(np.array([t], dtype=float))[0]
        return self._evaluate("drift", x)

    def noise(self, x: np.ndarray, dW: np.ndarray) -> np.ndarray:
        """diffusion(x) @ dW, without forming the matrix."""
        self._dW[:-LANES] = dW
        return self._evaluate("noise", x)

    def diffusion(self, x: np.ndarray) -> np.ndarray:
        """The noise matrix, (states, channels)."""
        if self._constant is not None:
            return self._constant
        G = np.empty((len(x), self.channels))
        for k in range(self.channels):
            G[:, k] = self.noise(x, np.arange(self.channels) == k)
        if self.is_additive:
            G.flags.writeable, self._constant = False, G
        return G

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """∇H."""
        return self._evaluate("gradient", x)


def replaying(name: str, milstein: bool) -> Scheme:
    """The scheme that reads each new state from the inputs' stream, and only keeps the books."""

    def step(problem: Problem) -> Step:
        plan, dt, width = problem.plan, problem.dt, problem.inputs.width
        row = Domain("row", width + plan.states.size)
        stream = Expr("stream", domain=row, value="inputs")
        end = vector(
            gather([(Weights.picking(width + at, domain, row), stream)])
            for at, domain in zip(plan.states.positions, plan.states.domains, strict=True)
        )
        noise = problem.noise_terms(np.ones(len(end), bool) if milstein else None)
        update = problem.update(end, over(dt, problem.flow()) | noise, dt * plan.integrands)
        return Step([Explicit(update)], extra_width=plan.states.size)

    return Scheme(name, step, variant=("replay", milstein))
