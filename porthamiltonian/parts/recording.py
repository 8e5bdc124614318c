"""Recording all hooks of one model on one tape, checked against the plain hooks."""

from __future__ import annotations

import functools
import hashlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..declarations.states import declared_states, second_movers, start_of
from ..errors import ModelError
from ..tracing import arrays
from ..tracing.explanations import explain
from ..tracing.proxies import Divergence, Untraceable, position
from ..tracing.rebinding import with_stand_ins
from ..tracing.sampling import states_around
from ..tracing.tape import Step, Tape
from . import hooks
from .hooks import Output
from .variants import twin_of
from .verification import numbers_in, plain_calls, repeats, verify_once

_SMALL = 400  # up to this size, every entry of an untraceable matrix counts as nonzero
_MOST_CHECKS = 8  # of traces that differ in their constants only, within one network
_ATTEMPTS: tuple[Callable[[Any], Any], ...] = (
    lambda twin: twin,
    with_stand_ins,
    lambda twin: with_stand_ins(twin, all_arrays=True),
)


class Form(NamedTuple):
    """All about a model but the values of its parameters."""

    name: str
    states: tuple[tuple[str, int], ...]
    stratonovich: bool
    moves_second: tuple[str, ...] | None
    steps: tuple[Step, ...]
    outputs: tuple[Output, ...]


@dataclass(eq=False)
class Recording:
    form: Form
    constants: list[Any]
    model: Any  # a private copy, for the hooks that could not be traced
    slow: list[str] = field(default_factory=list)  # why they could not


class Recorder:
    """Traces the models of one system."""

    def __init__(self, only_energy: bool = False) -> None:
        self._only_energy = only_energy
        self._checks: Counter[int] = Counter()

    def __call__(self, model: Any, examples: Callable[[], dict[int, Any]] | None) -> Recording:
        """If the model's parameters are proxies, `examples` gives plain models for some members,
        and any hook that fails raises. Otherwise such a hook is left to Python.
        """
        states = declared_states(model)
        tape = Tape(sum(states.values()))
        outputs: list[Output] = []
        slow: list[str] = []
        plain = functools.cache(examples) if examples else lambda: {0: model}
        for hook in ["hamiltonian"] if self._only_energy else hooks.defined_hooks(model):
            try:
                outputs += self._trace(model, hook, tape, plain)
            except Exception as error:
                if examples:
                    raise
                outputs += _sampled(model, hook)
                slow.append(explain(error, f"{type(model).__name__}.{hook}"))
        form = Form(
            type(model).__name__,
            tuple(states.items()),
            model.calculus == "stratonovich",
            second_movers(model, states),
            tuple(tape.steps),
            tuple(outputs),
        )
        return Recording(form, tape.constants, twin_of(model) if slow else None, slow)

    def _trace(self, model: Any, hook: str, tape: Tape, examples: Any) -> list[Output]:
        steps, constants = len(tape.steps), len(tape.constants)
        faults: list[BaseException] = []
        for prepare in _ATTEMPTS:
            tape.fault = None
            try:
                with np.errstate(all="ignore"):
                    blocks = hooks.call(prepare(twin_of(model)), hook, arrays.inputs(tape))
                found = [
                    Output(hook, key, shape, tuple(cells), tuple(position(tape, v) for v in values))
                    for key, (shape, cells, values) in blocks.items()
                ]
                if tape.fault:
                    raise tape.fault
                form = hash((type(model), tuple(tape.steps[steps:]), tuple(found)))
                if self._checks[form] < _MOST_CHECKS:
                    verify_once(tape, found, examples(), (form, digest(tape.constants[constants:])))
                self._checks[form] += 1
                return found
            except (Exception, Divergence) as error:
                faults.append(tape.fault or error)
                del tape.steps[steps:], tape.constants[constants:]
        telling = [fault for fault in faults if isinstance(fault, Untraceable | Divergence)]
        raise telling[-1] if telling else faults[0]


def digest(values: list[Any]) -> bytes:
    """A hash of the floats and arrays among some values."""
    found = hashlib.sha1(np.array([v for v in values if type(v) is float]).tobytes())
    for k, value in enumerate(values):
        if isinstance(value, np.ndarray):
            found.update(b"%d" % k)
            found.update(np.ascontiguousarray(value).data)
    return found.digest()


def _sampled(model: Any, hook: str) -> list[Output]:
    """The shapes and nonzero entries of a hook that only Python can evaluate."""
    samples = states_around(start_of(model), 13)
    found = dict(plain_calls(model, hook, samples))
    calls = list(found.values())
    for k, blocks in plain_calls(model, hook, samples[: min(found) + 3]):
        if k and k in found and not repeats(numbers_in(found[k]), numbers_in(blocks)):
            raise ModelError(
                f"{type(model).__name__}.{hook} gives other values when it is called again at the "
                "same state. It must depend on x and the parameters alone: put noise in G, and "
                "whatever it remembers in a state."
            )
    shapes = [{key: block.shape for key, block in blocks.items()} for blocks in calls]
    if any(other != shapes[0] for other in shapes):
        raise ModelError(
            f"{type(model).__name__}.{hook} changes its shape with the state. Return the same "
            "matrices at every state, with zeros where needed."
        )
    outputs = []
    for key, shape in shapes[0].items():
        seen = sorted({cell for blocks in calls for cell in blocks[key].cells})
        cells = range(shape[0] * shape[1]) if shape[0] * shape[1] <= _SMALL else seen
        outputs.append(Output(hook, key, shape, tuple(cells), None))
    return outputs
