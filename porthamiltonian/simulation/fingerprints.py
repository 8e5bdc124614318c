"""Telling whether a checkpoint, or another process, has the same model, inputs and `stop_when`."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..plan.flow import Point
from ..signals.driven import Driven
from ..signals.functions import Function
from ..signals.timeline import Timeline
from ..tracing.sampling import states_around
from .arguments import Request
from .descriptions import ROUND_OFF, Description, describe

_MOST_DESCRIBED = 20_000  # entries, unless the run calls Python


@dataclass
class Fingerprint:
    """Traced code is known by its trace, and code that runs in Python by its `source`.

    A checkpoint of format version 1 has only the `responses`, and a digest that no longer counts.
    """

    responses: list[float]
    digest: str  # of the trace, without its numbers
    tracer: str
    numbers: np.ndarray | None = None
    source: Description | None = None
    observables: Description | None = None

    def is_like(self, other: Fingerprint, calls_python: bool) -> bool:
        """Whether the responses and the traces agree, but for round-off.

        Linear algebra leaves other round-off on other machines, even in entries that should be
        zero. So if two sources agree, their traces need do so only in the larger numbers.
        """
        is_one_source = self.source and other.source and not self.source.differences(other.source)
        tolerance = 1e-5 if calls_python and is_one_source else 1e-9  # for numerical derivatives
        if not _close(self.responses, other.responses, tolerance):
            return False
        if self.numbers is None or other.numbers is None:
            return True
        if self.digest != other.digest and self.tracer != other.tracer:
            return True
        if self.digest == other.digest and _close(self.numbers, other.numbers, ROUND_OFF):
            return True
        small = ROUND_OFF * np.abs(self.numbers[np.isfinite(self.numbers)]).max(initial=0.0)
        own, others = (n[np.abs(n) > small] for n in (self.numbers, other.numbers))
        return bool(is_one_source) and _close(own, others, 0, small)

    def change_in_python(self, other: Fingerprint, calls_python: bool) -> str | None:
        """The path of something that differs, and that code which was not traced can read."""
        pairs = [(self.observables, other.observables)]
        pairs += [(self.source, other.source)] * calls_python
        return next((path for a, b in pairs if a and b for path in a.differences(b)), None)

    def packed(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Entries for a checkpoint's header, and its arrays."""
        header: dict[str, Any] = {
            "responses": self.responses,
            "digest": self.digest,
            "tracer": self.tracer,
        }
        arrays = {"traced": self.numbers}
        for name in ("source", "observables"):
            if description := getattr(self, name):
                header[name], arrays[name] = description.packed()
        return header, arrays

    @classmethod
    def taken_from(cls, header: Mapping[str, Any], arrays: dict[str, np.ndarray]) -> Fingerprint:
        """Its arrays are removed from those given."""
        source, observables = (
            Description.unpacked(header[name], arrays.pop(name)) if name in arrays else None
            for name in ("source", "observables")
        )
        marks = header["responses"], header["digest"], header["tracer"]
        return cls(*marks, arrays.pop("traced", None), source, observables)


def _close(a: Any, b: Any, relative: float, absolute: float = 0.0) -> bool:
    return len(a) == len(b) and np.allclose(a, b, relative, absolute, equal_nan=True)


def calls_python(driven: Driven) -> bool:
    untraced = driven.feeds_back_in_python or driven.tabulates_in_python
    return bool(driven.plan.slow or untraced or (driven.stop and driven.stop.tape is None))


def source(request: Request, driven: Driven, timeline: Timeline) -> Description | None:
    """Python code is run with new arguments, which shows what in it is a counter or a memo."""
    roots = {"system": request.system, "stop_when": request.stop_when}
    roots |= {name: _listed(getattr(request, name)) for name in ("inputs", "parameters")}
    before = describe(roots, np.inf if calls_python(driven) else _MOST_DESCRIBED)
    if before and calls_python(driven):
        shares = np.random.default_rng().random(2)
        with contextlib.suppress(Exception):  # outside a function's domain
            responses(driven, request.x0 * (1 + 1e-3 * shares[0]) + 1e-9 * shares[0], timeline)
            for signals in (driven.inputs, driven.parameters):
                signals.table(timeline.start + shares * (timeline.end - timeline.start))
        after = describe(roots)
        assert after is not None
        before.excuse(before.differences(after))
    return before


def _listed(given: Any) -> Any:
    """Labels are no keys of a memo, so each must be on both sides."""
    return {str(k): _listed(v) for k, v in given.items()} if isinstance(given, Mapping) else given


def traced(driven: Driven) -> tuple[str, np.ndarray]:
    """A hash of all that was traced and of the wiring, and apart from it the numbers in these."""
    snapshot, K = driven.snapshot, driven.plan.wiring.K
    found, numbers = hashlib.sha256(), [np.zeros(0)]
    pending: list[Any] = [
        [(repr(group.part.form), group.positions.parts) for group in driven.plan.groups],
        [driven.plan.declared_second, K.indptr, K.indices, K.data, driven.stop and driven.stop.key],
        [*snapshot.values.values(), driven.inputs.contents(), driven.parameters.contents()],
    ]
    pending += [g.arguments for g in driven.plan.groups if g.part.form.is_interaction]
    for table in (table for g in driven.plan.groups for table in g.part.form.tables):
        pending.append((abs(table.matrix) + table.matrix / 2) @ _irregular(table.matrix.shape[1]))
    while pending:
        item = pending.pop()
        if isinstance(item, list | tuple):
            found.update(b"(%d" % len(item))
            pending += reversed(item)
        elif isinstance(item, float) or (isinstance(item, np.ndarray) and item.dtype.kind == "f"):
            found.update(b"#%d" % np.size(item))
            numbers.append(np.ravel(item))
        else:
            is_array = isinstance(item, np.ndarray)
            found.update(np.asarray(item, np.int64).tobytes() if is_array else repr(item).encode())
    return found.hexdigest(), np.concatenate(numbers)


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
    values += [np.append(plan.pairs.space.periods, plan.pairs.space.radius)] if plan.pairs else []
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
    numbers = stop.tape.constants if stop.tape and not stop.tape.has_branched else []
    return np.concatenate([verdicts, np.unique(numbers)])


def _irregular(count: int) -> np.ndarray:
    """Numbers from 0.5 to 1.5 that never repeat."""
    return 1 + np.cos(np.arange(1, count + 1)) / 2
