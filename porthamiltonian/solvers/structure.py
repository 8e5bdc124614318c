"""What the schemes need of a model, and how fast a model moves."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..expressions.degree import degree
from ..expressions.derivatives import directional
from ..expressions.evaluate import Evaluator
from ..expressions.expr import (
    ONE,
    ZERO,
    Substitution,
    calls_python,
    field,
    frontier,
    ordered,
    vector,
)
from ..plan.flow import Point
from ..plan.plan import Plan
from ..plan.snapshot import Snapshot
from ..plan.split import moving_second
from ..signals.driven import Driven
from ..tracing.sampling import states_around

_MOST_DENSE, _MOST_IN_A_CROWD = 64, 50_000  # states
Answer = TypeVar("Answer")


def _once(question: Callable[[Snapshot], Answer]) -> Callable[[Snapshot], Answer]:
    """The answer rests on the structure, so it serves every snapshot of a plan."""

    @functools.wraps(question)
    def answer(snapshot: Snapshot) -> Answer:
        known = snapshot.plan.derived
        if question not in known:
            with np.errstate(all="ignore"):
                known[question] = question(snapshot)
        found: Answer = known[question]
        return found

    return answer


@_once
def has_noise(snapshot: Snapshot) -> bool:
    plan, kick = snapshot.plan, snapshot.plan.noise.kick
    if plan.noise.is_sampled:  # the kick is solved for, and does not show that it is zero
        kick = np.concatenate([plan.G @ plan.dW, plan.F @ plan.dW])
    fixed = frontier(kick, lambda node: node.fixed)
    values = zip(fixed, Evaluator(fixed)(snapshot.values), strict=True)
    without_zeros = Substitution((node, ZERO) for node, value in values if not np.any(value))
    return any(without_zeros(v) is not ZERO for v in kick)


@_once
def is_linear(snapshot: Snapshot) -> bool:
    return degree(Point(snapshot.plan).flow().drift, snapshot.plan.x) <= 1


def is_linear_in_loop(driven: Driven) -> bool:
    """Whether the model is linear, and stays so with its feedback."""
    snapshot, inputs = driven.snapshot, driven.inputs
    if driven.feeds_back_in_python or driven.parameters.feeds_back or not is_linear(snapshot):
        return False
    return not inputs.feeds_back or snapshot.degree(inputs.external(driven.plan.x)) <= 1


@_once
def oscillates(snapshot: Snapshot) -> bool:
    """Whether energy can pass between states."""
    return any(rate is not ZERO for rate in Point(snapshot.plan).conservative())


@_once
def separates(snapshot: Snapshot) -> bool:
    """Whether the states that move first and those that move second drive only each other."""
    x, second = snapshot.plan.x, moving_second(snapshot)
    rate = Point(snapshot.plan).conservative()
    for other in (ZERO, ONE):
        group = [k for k, mark in enumerate(second) if mark is not other and rate[k] is not ZERO]
        if not set(x[group]).isdisjoint(ordered(rate[group])):
            return False
    return True


@_once
def straddles_invariant(snapshot: Snapshot) -> bool:
    """Whether a linear invariant rests on states of both groups, which trade it between them."""
    plan, n = snapshot.plan, snapshot.plan.states.size
    if n > _MOST_DENSE or len(plan.tuned):  # a parameter's first value may be a special one
        return False
    second = plan.states.join(snapshot.evaluate(moving_second(snapshot), np.zeros(n))) != 0
    drift, kicks = _moves(snapshot, 2 * n + 4)
    moves = np.vstack([drift, *kicks])
    units = np.abs(moves).max(axis=0, initial=1e-300)
    if not second.any() or len(drift) < n:
        return False
    _, sizes, directions = np.linalg.svd(moves / units)
    invariants = directions[sizes < 1e-11 * sizes[0]]
    return bool(np.abs((drift / units * second) @ invariants.T).max(initial=0) > 1e-8)


@_once
def noise_conserves(snapshot: Snapshot) -> bool:
    """Whether some Stratonovich noise only turns the state, and so keeps H or a length."""
    noise = snapshot.plan.noise
    if noise.is_additive or not noise.stratonovich.any():
        return False
    x = _states(snapshot, 4)
    with contextlib.suppress(Exception):  # outside the domain of a hook in Python
        for kick in _moves(snapshot, 4, finite=False)[1]:
            for normal in (x, snapshot.gradient(x)):
                net, gross = np.nansum(normal * kick, 1), np.nansum(np.abs(normal * kick), 1)
                if gross.any() and np.all(np.abs(net) <= 1e-10 * gross):
                    return True
    return False


@_once
def has_kinks(snapshot: Snapshot) -> bool:
    """Whether H is written in pieces."""
    effort = np.delete(snapshot.plan.effort, snapshot.plan.span_of_pairs(snapshot.plan.states))
    return is_in_pieces(effort) and not calls_python(effort)


def is_in_pieces(expressions: np.ndarray) -> bool:
    """Whether samples could miss a part of what they do."""
    nodes = (node for node in ordered(expressions) if node.args and not node.known)
    return any(
        node.callback or (not node.terms and (node.op in ("where", "abs") or node.operation.beside))
        for node in nodes
    )


def noise_flaw(snapshot: Snapshot) -> str | None:
    """That of any scheme which takes the noise as one straight kick."""
    return "it does not keep what the noise conserves" if noise_conserves(snapshot) else None


def _states(snapshot: Snapshot, count: int) -> np.ndarray:
    """Around zero. But there all the nodes of a crowd would be neighbours, so they stay apart."""
    plan = snapshot.plan
    x = states_around(np.zeros(plan.states.size), count + 1)[1:]
    if plan.pairs:
        space, span = plan.pairs.space, plan.span_of_pairs(plan.states)
        at = np.transpose(plan.states.positions[span])
        x[:, at] = space.start + 0.05 * space.radius * np.tanh(x[:, at])
    return x


def _moves(
    snapshot: Snapshot, count: int, finite: bool = True
) -> tuple[np.ndarray, list[np.ndarray]]:
    """At some states: the drift, and the kick from each slot of noise channels."""
    plan, x = snapshot.plan, _states(snapshot, count)
    normals, kicks = np.random.default_rng(0).normal(size=(count, plan.wiring.channels)), []
    try:
        drift = snapshot.drift(x)
        for channels in plan.channels.positions:
            dW = np.zeros_like(normals)
            dW[:, channels] = normals[:, channels]
            values = snapshot.evaluate(plan.noise.kick, x, {plan.increments: dW})
            kicks.append(plan.states.join(values, (count,)))
    except Exception:  # outside the domain of a hook in Python
        return x[:0], []
    rows = np.isfinite([drift, *kicks]).all(axis=(0, 2)) | (not finite)
    return drift[rows], [kick[rows] for kick in kicks]


def tells_rates(plan: Plan) -> bool:
    """A rate is found in NumPy, which would hold all the pairs of a large crowd at once."""
    return not (plan.pairs and plan.states.size > _MOST_IN_A_CROWD)


def fastest(driven: Driven, x: np.ndarray, t: float, part: str = "drift") -> float:
    """About the largest modulus of an eigenvalue at x, or 0 if that cannot be told.

    It is of the "drift", of its "conservative" part, or of the "remainder". "growth" asks for the
    largest real part in the drift instead, which only a small model tells.
    """
    plan, snapshot, inputs, n = driven.plan, driven.snapshot, driven.inputs, len(x)
    if not tells_rates(plan):
        return 0.0
    has_feedback = bool(inputs.feeds_back) and not inputs.calls_python
    known = {} if has_feedback else plan.derived
    if ("slopes", part) not in known:
        point, along = Point(plan), vector(field("along", state.domain) for state in plan.x)
        u = inputs.external(plan.x) if has_feedback else point.no_input
        rate = point.conservative() if part == "conservative" else point.remainder(u)
        rate = point.flow(u).drift if part in ("drift", "growth") else rate
        slopes = directional(rate, dict(zip(plan.x, along, strict=True)))
        known["slopes", part] = along, Evaluator(slopes)
    along, evaluator = known["slopes", part]
    row = {inputs.stream: inputs.table(np.array([t]))[0]} if has_feedback else {}

    def product(v: np.ndarray) -> np.ndarray:
        more = row | dict(zip(along, plan.states.split(v), strict=True))
        found = snapshot.evaluate(evaluator, np.broadcast_to(x, v.shape), more)
        return np.nan_to_num(plan.states.join(found, v.shape[:-1]), False, 0.0, 0.0, 0.0)

    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        if n <= _MOST_DENSE:
            rates = np.linalg.eigvals(product(np.eye(n)))
            if part == "growth":
                return float((rates.real - 1e-7 * np.abs(rates).max()).max(initial=0))
            return float(np.abs(rates).max(initial=0))
        if part == "growth":
            return 0.0
        v, growth = np.resize(np.cos(np.arange(min(n, 10_007)) ** 2.0), n), []
        for _ in range(6):
            growth.append(np.abs(v := product(v)).max() + 1e-300)
            v /= growth[-1]
        return float(np.sqrt(growth[-1] * growth[-2]))
    return 0.0
