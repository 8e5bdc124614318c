"""Recording all hooks of one model on one tape, checked against the plain hooks."""

from __future__ import annotations

import copy
import linecache
import os
import sysconfig
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from ..expressions import expr
from ..expressions.evaluate import Evaluator
from ..model.states import declared_states, start_of
from . import arrays, hooks
from .hooks import Block, Key
from .proxies import Divergence, Untraceable, position
from .rebinding import with_stand_ins
from .sampling import states_around
from .tape import Step, Tape, replay

_SMALL = 400  # up to this size, every entry of an untraceable matrix counts as nonzero
_LIBRARIES = (os.path.dirname(os.path.dirname(__file__)), os.path.dirname(np.__file__))
_verified: set[int] = set()


class Output(NamedTuple):
    """One matrix of a model. `positions` on the tape is None if Python must be called for it."""

    hook: str
    key: Key
    shape: tuple[int, int]
    cells: tuple[int, ...]
    positions: tuple[int, ...] | None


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


def record(model: Any, examples: Callable[[], dict[int, Any]] | None = None) -> Recording:
    """Trace a model.

    If its parameters are proxies, `examples` gives plain models for some members, and any hook
    that fails raises. Otherwise such a hook is left to Python.
    """
    states = declared_states(model)
    tape = Tape(sum(states.values()))
    outputs: list[Output] = []
    slow: list[str] = []
    for hook in hooks.defined_hooks(model):
        try:
            outputs += _trace(model, hook, tape, examples or (lambda: {0: model}))
        except Exception as error:
            if examples:
                raise
            outputs += _sampled(model, hook)
            slow.append(explain(error, f"{type(model).__name__}.{hook}"))
    second = model.moves_second
    form = Form(
        type(model).__name__,
        tuple(states.items()),
        model.calculus == "stratonovich",
        None if second is None else (second,) if isinstance(second, str) else tuple(second),
        tuple(tape.steps),
        tuple(outputs),
    )
    return Recording(form, tape.constants, copy.copy(model) if slow else None, slow)


def _trace(model: Any, hook: str, tape: Tape, examples: Callable[[], Any]) -> list[Output]:
    steps, constants = len(tape.steps), len(tape.constants)
    faults: list[BaseException] = []
    for prepare in (lambda twin: twin, with_stand_ins):
        tape.fault = None
        try:
            with np.errstate(all="ignore"):
                blocks = hooks.call(prepare(copy.copy(model)), hook, arrays.inputs(tape))
            found = [
                Output(hook, key, shape, tuple(cells), tuple(position(tape, v) for v in values))
                for key, (shape, cells, values) in blocks.items()
            ]
            if tape.fault:
                raise tape.fault
            identity = hash((type(model), id(type(model)), tuple(tape.steps), tuple(found)))
            if identity not in _verified:
                _verify(tape, found, examples())
                _verified.add(identity)
            return found
        except (Exception, Divergence) as error:
            faults.append(tape.fault or error)
            del tape.steps[steps:], tape.constants[constants:]
    telling = [fault for fault in faults if isinstance(fault, Untraceable | Divergence)]
    raise telling[-1] if telling else faults[0]


def _verify(tape: Tape, outputs: list[Output], examples: dict[int, Any]) -> None:
    """Raise unless the tape gives what the hook gives on plain numbers."""
    domain = expr.Domain("example", 1)
    leaves = [expr.field("x", domain) for _ in range(tape.inputs)]
    for member, model in examples.items() if outputs else ():
        constants = [c if np.ndim(c) == 0 else c[member] for c in tape.constants]
        nodes = replay(tape.steps, constants, leaves, domain)
        samples = states_around(start_of(model), 5)
        evaluate = Evaluator(nodes[at] for output in outputs for at in output.positions or ())
        values = evaluate(dict(zip(leaves, samples.T, strict=True)))
        table = np.array([np.broadcast_to(v, len(samples)) for v in values]).T
        for k, blocks in _plain_calls(model, outputs[0].hook, samples):
            traced = iter(table[k] if values else ())
            if list(blocks) != [output.key for output in outputs]:
                raise Untraceable(DISAGREES)
            for output in outputs:
                got = {cell: next(traced) for cell in output.cells}
                want = dict(zip(*blocks[output.key][1:], strict=True))
                pairs = [(got.get(cell, 0.0), want.get(cell, 0.0)) for cell in got | want]
                if blocks[output.key].shape != output.shape or not agree(pairs):
                    raise Untraceable(DISAGREES)


DISAGREES = "it gives other values when traced; make it a pure function of x and the parameters"


def agree(pairs: Sequence[Any]) -> bool:
    """Whether traced values equal plain ones, wherever those are finite."""
    got, want = np.array(pairs, dtype=float).reshape(-1, 2).T
    got, want = got[np.isfinite(want)], want[np.isfinite(want)]
    return bool(np.all(np.abs(got - want) <= 1e-6 * np.abs(want).max(initial=0.0)))


def _plain_calls(model: Any, hook: str, samples: np.ndarray) -> list[tuple[int, dict[Key, Block]]]:
    """The hook at each sample that lies in its domain."""
    found, faults = [], []
    for k, x in enumerate(samples):
        try:
            with np.errstate(all="ignore"):
                found.append((k, hooks.call(copy.copy(model), hook, x.copy())))
        except Exception as error:
            faults.append(error)
    if found:
        return found
    if isinstance(faults[0], ModelError):
        raise faults[0]
    raise ModelError(
        f"{type(model).__name__}.{hook} raised {type(faults[0]).__name__}: {faults[0]}"
        f"{source_line(faults[0])}. It is called with the flat state vector, of length {len(x)}."
    ) from faults[0]


def _sampled(model: Any, hook: str) -> list[Output]:
    """The shapes and nonzero entries of a hook that only Python can evaluate."""
    calls = [blocks for _, blocks in _plain_calls(model, hook, states_around(start_of(model), 9))]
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


def explain(error: BaseException, what: str) -> str:
    """Why something could not be traced, with the line."""
    known = isinstance(error, Untraceable)
    reason = str(error) if known else f"tracing raised {type(error).__name__}: {error}"
    return f"{what} cannot be compiled{source_line(error)}: {reason}."


def source_line(error: BaseException) -> str:
    """Where in the user's code an error arose, in parentheses."""
    frames = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_code.co_filename.startswith(_LIBRARIES)
    ]
    installed = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))
    frames = [frame for frame in frames if not frame[0].startswith(installed)] or frames
    if not frames:
        return ""
    file, line = frames[-1]
    code = linecache.getline(file, line).strip()
    return f" ({os.path.basename(file)}, line {line}" + (f": `{code}`)" if code else ")")
