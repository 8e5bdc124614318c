"""The `method` argument."""

from __future__ import annotations

from typing import Any

from ..errors import ModelError, unknown
from ..expressions.pairs import refusal
from ..plan.plan import Plan
from .discrete_gradient import DISCRETE_GRADIENT
from .exact import EXACT
from .extrapolation import EXTRAPOLATION, IMPLICIT_EXTRAPOLATION
from .imex import EULER, IMEX, MILSTEIN
from .lobatto import LOBATTO
from .problem import Scheme
from .sdeint_backend import SdeintBackend
from .solver import Solver, replaying
from .splitting import IMPLICIT_SPLITTING, SPLITTING

_FIXED = (
    IMEX,
    MILSTEIN,
    EULER,
    SPLITTING,
    IMPLICIT_SPLITTING,
    DISCRETE_GRADIENT,
    LOBATTO,
    EXACT,
)
SCHEMES = {scheme.name: scheme for scheme in (*_FIXED, EXTRAPOLATION, IMPLICIT_EXTRAPOLATION)}
_FOR_PAIRS = IMEX, MILSTEIN, EULER, SPLITTING, EXTRAPOLATION


def resolve(method: Any, plan: Plan) -> tuple[Scheme, Solver | None]:
    """The scheme to compile, and the solver in Python whose steps it books, if there is one."""
    scheme, solver = _resolve(method, plan)
    if plan.constraints.is_curved and scheme not in (DISCRETE_GRADIENT, IMPLICIT_EXTRAPOLATION):
        raise ModelError(
            f'The method "{scheme.name}" would drift off {plan.constraints.every[0].describe(0)}. '
            'Use method="discrete_gradient", or leave method= out.'
        )
    if plan.pairs and (solver or scheme not in _FOR_PAIRS):
        raise refusal(f'The method "{scheme.name}"', 'Leave method= out, or use "imex".')
    if plan.pairs and plan.coupling.has_laws and scheme is SPLITTING:
        raise refusal('With friction between the nodes, "splitting"', 'Use "imex".')
    if plan.has_events:
        require_divisible(scheme, solver, "the model's events")
    return scheme, solver


def require_divisible(scheme: Scheme, solver: Solver | None, what: str) -> None:
    if solver or not scheme.takes_any_step:
        raise ModelError(
            f'The method "{scheme.name}" cannot divide a step, so it cannot locate {what}. '
            'Leave method= out, or use another, such as "imex" or "splitting".'
        )


def _resolve(method: Any, plan: Plan) -> tuple[Scheme, Solver | None]:
    if isinstance(method, str):
        if method in SCHEMES:
            return SCHEMES[method], None
        if method != "sdeint":
            raise unknown("method", method, ["auto", *SCHEMES, "sdeint"])
        method = SdeintBackend()
    if isinstance(method, type) and issubclass(method, Solver):
        raise ModelError(f"The method is a class. Pass an instance: {method.__name__}().")
    if not isinstance(method, Solver):
        raise ModelError(
            f'method must be a name such as "imex" or a ph.Solver, not {method!r:.60}. '
            'The default is "auto".'
        )
    name = type(method).__name__
    if method.calculus not in ("ito", "stratonovich"):
        raise ModelError(f'{name}.calculus is {method.calculus!r}; use "ito" or "stratonovich".')
    if type(method).step is Solver.step and not isinstance(method, SdeintBackend):
        raise ModelError(f"{name} needs a method step(self, sde, x, t, dt, dW).")
    solver = method._for(plan.noise.is_additive, plan.wiring.channels)
    return replaying(solver), solver
