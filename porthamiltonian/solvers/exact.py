"""Sampling a linear model's Gaussian transition, with no error at any step size.

The energy that is supplied and dissipated between two states is not determined by them, so each
step books its expectation given the state before. The martingale is H less its expectation.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import ModelError
from ..expressions.expr import Expr, constant, dot, field, vector
from ..expressions.slots import Slots
from ..kernels import routines
from ..kernels.program import Program
from ..kernels.records import PAGE, TRANSITION, Record
from ..kernels.schedule import Update
from ..plan.flow import Flow, Point
from .gaussian import transition
from .phases import Explicit, Linked
from .problem import Problem, Scheme, Step

_MOST_STATES = 1500
_MOST_BY_PART = 64  # each part's terms cost states² a step


def _step(problem: Problem) -> Step:
    plan, flow = problem.plan, problem.flow()
    _refuse_unless_linear(problem, flow)
    sampling = _Sampling(problem, flow)
    n = len(plan.x)
    mean, kick = sampling.mean, sampling.kick
    effort = Point(plan, mean[:n] + kick[:n] / 2).effort
    groups = zip(plan.states.spans, sampling.mean_gain(), strict=True)
    martingale = [dot(effort[span], kick[span]) - gain for span, gain in groups]
    energy = problem.noise_terms() | {"martingale": martingale}
    update = problem.update(mean[:n] + kick[:n], energy)
    update.assign.update(zip(problem.integrals, mean[n:] + kick[n:], strict=True))
    return Step([sampling, Explicit(update)], by_part=sampling.by_part)


def _refuse_unless_linear(problem: Problem, flow: Flow) -> None:
    plan, remedy = problem.plan, 'Use method="splitting" or "discrete_gradient".'
    for group in plan.groups:
        part = group.part
        limits: list[tuple[str, Any, int]] = [("H is not quadratic", [part.H], 2)]
        for name in ("J", "R", "G", "g", "P", "S", "N", "F"):
            shown = "port noise" if name == "F" else name
            limits.append(
                (f"{shown} depends on the state", getattr(part, name).entries.values(), 0)
            )
        limits.append(("integrals are not linear", part.integrands, 1))
        for fault, expressions, most in limits:
            if problem.snapshot.degree(expressions) > most:
                traced = " as far as its hooks can be traced" if plan.slow else ""
                raise ModelError(
                    f'The method "exact" needs a linear model, but {plan.describe(group)} is '
                    f"nonlinear{traced}: its {fault}. {remedy}"
                )
    if problem.inputs.varying:
        raise ModelError(
            f'The method "exact" needs inputs that do not depend on time, but '
            f"{problem.inputs.varying[0]} does. {remedy}"
        )
    if problem.snapshot.degree(flow.external) > 1:
        raise ModelError(f'The method "exact" needs linear feedback, and this is not. {remedy}')
    size = plan.states.size + plan.integrals.size
    if size > _MOST_STATES:
        raise ModelError(
            f'The method "exact" works with dense matrices, so it takes {_MOST_STATES:,} states '
            f"and integrals at most; this system has {size:,}. {remedy}"
        )


class _Sampling:
    """The phase that draws the step, for z = (states, integrals, 1)."""

    def __init__(self, problem: Problem, flow: Flow) -> None:
        plan = self._plan = problem.plan
        self._snapshot = problem.snapshot
        self._dt, self._zero = problem.dt.value, np.zeros(plan.states.size)
        self._z = [*plan.x, *problem.integrals]
        self.mean, self.kick = (
            vector(field(n, z.domain) for z in self._z) for n in ("mean", "kick")
        )
        self.by_part = plan.states.size <= _MOST_BY_PART and plan.ports.size <= 4 * _MOST_BY_PART
        size = self._size = plan.states.size + plan.integrals.size
        rates = self._affine(flow.drift, plan.states), self._affine(plan.integrands, plan.integrals)
        A = np.vstack([*rates, np.zeros(size + 1)])
        G = np.zeros((size + 1, plan.wiring.channels))
        G[: plan.states.size] = self._snapshot.diffusion(self._zero)
        self._effort = self._affine(plan.effort, plan.states)
        self._tallies: list[tuple[Expr, int]] = []
        forms = np.array(list(self._powers(problem, flow))).reshape(-1, size + 1, size + 1)
        with np.errstate(all="ignore"):
            self._law = transition(A, G, forms, self._dt)

    def _affine(self, outputs: np.ndarray, slots: Slots) -> np.ndarray:
        """The matrix that gives the outputs from z."""
        numeric, matrix = self._snapshot, np.zeros((slots.size, self._size + 1))
        matrix[:, : len(self._zero)] = numeric.jacobian(outputs, slots, self._zero).toarray()
        matrix[:, -1] = slots.join(numeric.evaluate(outputs, self._zero))
        return matrix

    def _powers(self, problem: Problem, flow: Flow) -> Any:
        """Yield each power as a quadratic form in z, and note the tally that it is added to."""
        plan, e = self._plan, self._effort
        u, y, given = (self._affine(v, plan.ports) for v in (flow.u, flow.y, flow.external))
        R = self._snapshot.sparse(plan.R, plan.states, plan.states, self._zero)
        P = self._snapshot.sparse(plan.P, plan.states, plan.ports, self._zero)
        S = self._snapshot.sparse(plan.S, plan.ports, plan.ports, self._zero)
        on_states, on_ports = R @ e + 2 * (P @ u), S @ u
        for k, group in enumerate(plan.groups):
            states, ports = group.positions.states, group.positions.ports
            if not self.by_part:
                states, ports = states.reshape(1, -1), ports.reshape(1, -1)
            for member, (s, p) in enumerate(zip(states, ports, strict=True)):
                forms = {
                    "supplied": y[p].T @ given[p],
                    "dissipated": e[s].T @ on_states[s] + u[p].T @ on_ports[p],
                    "received": y[p].T @ u[p] * bool(plan.wiring.labels),
                }
                for term, form in forms.items():
                    if form.any():
                        self._tallies.append((problem.tally(term, k), member))
                        yield form

    def mean_gain(self) -> list[Expr]:
        """The expected energy of the kick, ½ tr(∇²H Σ), for each part."""
        n, law = len(self._zero), self._law
        root = np.hstack([np.sqrt(self._dt) * law.response, law.root])[:n]
        by_state = 0.5 * np.sum(root * (self._effort[:, :n] @ root), axis=1)
        groups = self._plan.groups
        return [constant(by_state[g.positions.states].sum(axis=1), g.part.domain) for g in groups]

    def updates(self, name: str) -> dict[str, Update]:
        return {}

    def fields(self) -> list[Expr]:
        return [*self.mean, *self.kick]

    def link(self, program: Program, context: int, name: str, workspace: int) -> Linked:
        plan, law, n, memory = self._plan, self._law, self._size, program.memory

        def cells(fields: Any) -> np.ndarray:
            states, integrals = fields[: len(plan.x)], fields[len(plan.x) :]
            return np.concatenate(
                [memory.laid_out(states, plan.states), memory.laid_out(integrals, plan.integrals)]
            )

        def by_columns(matrix: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(matrix.T)

        forms = law.forms + law.forms.transpose(0, 2, 1)
        forms[:, np.arange(n + 1), np.arange(n + 1)] /= 2
        forms[:, n, n] += law.offsets
        rank, count = law.root.shape[1], len(forms)
        record = Record(
            TRANSITION,
            size=n,
            cells=cells(self._z),
            mean_cells=cells(self.mean),
            kick_cells=cells(self.kick),
            flow=by_columns(law.flow[:n]),
            channels=plan.wiring.channels,
            response=by_columns(law.response[:n]),
            rank=rank,
            root=by_columns(law.root[:n]),
            normals=routines.address("normals"),
            forms=count,
            form_cells=np.array([memory.cells(t)[member] for t, member in self._tallies], np.int64),
            form_weights=by_columns(forms[(slice(None), *np.tril_indices(n + 1))]),
            workspace=workspace,
        )
        needed = 3 * (n + 1) + count + PAGE
        return Linked(routines.address("transition"), record.address, needed, record)


EXACT = Scheme("exact", _step)
