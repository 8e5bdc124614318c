"""Telling whether a checkpoint, or another process, has the same model, inputs and `stop_when`."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import sys
from pathlib import Path

import numpy as np

from ..plan.flow import Point
from ..signals.driven import Driven
from ..signals.functions import Function
from ..signals.timeline import Timeline
from ..tracing.sampling import states_around


def digest(driven: Driven) -> str:
    """A hash of everything that was traced, and of the wiring."""
    K, found, stop = driven.plan.wiring.K, hashlib.sha256(), driven.stop
    found.update(repr((driven.snapshot.key, stop and stop.key)).encode())
    for array in (K.indptr, K.indices, K.data):
        found.update(array.astype(float).data)
    for signals in (driven.inputs, driven.parameters):
        found.update(repr(signals.key).encode())
        signals.describe_signals(found.update)
    return found.hexdigest()


@functools.cache
def tracer() -> str:
    """A hash of the code that makes digests. Other code may trace the same model differently."""
    found = hashlib.sha256(f"{sys.version_info[:2]} {np.__version__}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        found.update(source.read_bytes())
    return found.hexdigest()


def responses(driven: Driven, x0: np.ndarray, timeline: Timeline) -> list[float]:
    """Some numbers that any change is likely to change. Checkpoints store them, so they must not
    depend on how the plan groups the parts, and their recipe belongs to the file format.
    """
    snapshot, plan, inputs, stop = driven.snapshot, driven.plan, driven.inputs, driven.stop
    x = x0 * np.array([[1], [1.01], [0.7]]) + [[0], [0.1], [-0.4]] * _irregular(len(x0))
    times = timeline.at(timeline.first + np.linspace(0, timeline.steps - 1, 101).round())
    table = inputs.table(times)
    dW = _irregular(plan.wiring.channels)
    streams = {plan.increments: dW}
    streams[inputs.stream] = table[50]
    drift = Point(plan).flow(inputs.external(plan.x)).drift
    vectors = [(plan.states, v) for v in (drift, plan.noise.kick, plan.effort)]
    values = [table, _stop_responses(stop, x0) if stop else np.zeros(0)]
    values += [driven.parameters.table(times)] if driven.parameters.width else []
    for state in x:
        with contextlib.suppress(Exception):  # outside the domain of a hook in Python
            values.append(snapshot.hamiltonian(state))
            for slots, vector in (*vectors, (plan.integrals, plan.integrands)):
                values.append(slots.join(snapshot.evaluate(vector, state, streams)))
    flat = [np.nan_to_num(np.ravel(v), posinf=0, neginf=0) for v in values]
    return [float((np.abs(v) + np.maximum(v, 0)) @ _irregular(len(v))) for v in flat]


def _stop_responses(stop: Function, x0: np.ndarray) -> np.ndarray:
    """Its verdicts at some states, and the numbers in it, since verdicts miss a small change."""
    verdicts = np.full(49 if len(x0) < 10_000 else 5, -1.0)
    for k, state in enumerate(states_around(x0, len(verdicts))):
        with contextlib.suppress(Exception), np.errstate(all="ignore"):  # outside its domain
            verdicts[k] = stop(0.0, state)[0]
    return np.concatenate([verdicts, np.unique(stop.tape.constants if stop.tape else [])])


def _irregular(count: int) -> np.ndarray:
    """Numbers from 0.5 to 1.5 that never repeat."""
    return 1 + np.cos(np.arange(1, count + 1)) / 2
