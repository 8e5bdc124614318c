"""Recording all hooks of one model on one tape, checked against the plain hooks."""

from __future__ import annotations

import contextlib
import functools
import hashlib
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..declarations.states import declared_states, second_movers, start_of
from ..errors import ModelError
from ..expressions.tables import Table
from ..tracing.branching import Idioms, explored
from ..tracing.explanations import explain, source_line
from ..tracing.proxies import Untraceable
from ..tracing.rebinding import StandIns, with_stand_ins
from ..tracing.sampling import moved_within, states_around
from ..tracing.tables import tables_in, with_tables, without_tables
from ..tracing.tape import Tape, TapeStep
from ..tracing.verification import (
    DISAGREES,
    Blocks,
    layout,
    plain_calls,
    repeats,
    trace,
    values_in,
    verify,
)
from . import hooks
from .hooks import Output
from .memos import left_as_found
from .objects import twin_of
from .optional import OPTIONAL, acts, method_named

_SMALL = 400  # up to this size, every entry of an untraceable matrix counts as nonzero
_MOST_CHECKS = 8  # of traces that differ in their constants only, within one network
_ATTEMPTS: tuple[Callable[[Any], Any], ...] = (
    lambda twin: twin,
    with_stand_ins,
    lambda twin: with_stand_ins(twin, StandIns(all_arrays=True)),
)
_verified: set[Hashable] = set()
_disputed: ContextVar[frozenset[type]] = ContextVar("disputed", default=frozenset())


@contextlib.contextmanager
def left_to_python(classes: Iterable[type]) -> Iterator[None]:
    """Meanwhile, the hooks of these classes count as differing from their traces."""
    token = _disputed.set(_disputed.get().union(classes))
    try:
        yield
    finally:
        _disputed.reset(token)


class Form(NamedTuple):
    """All about a model but the values of its parameters."""

    name: str
    states: tuple[tuple[str, int], ...]
    calculus: str
    moves_second: tuple[str, ...] | None
    steps: tuple[TapeStep, ...]
    outputs: tuple[Output, ...]

    @property
    def hooks(self) -> list[str]:
        return list(dict.fromkeys(output.hook for output in self.outputs))

    @property
    def is_interaction(self) -> bool:
        """Then its `states` are those of the nodes at its ends."""
        return any(output.key == hooks.INTERACTION for output in self.outputs)

    @property
    def tables(self) -> list[Table]:
        return tables_in(self.steps, [output.key for output in self.outputs])

    @property
    def stratonovich(self) -> bool:
        return self.calculus == "stratonovich"


@dataclass(eq=False)
class HookTrace:
    form: Form
    constants: list[Any]
    model: Any  # a private copy, for the hooks that could not be traced
    slow: list[str] = field(default_factory=list)  # why they could not


class _Subject(NamedTuple):
    """A model that is being traced, with what serves all its hooks."""

    model: Any
    guard: left_as_found
    examples: Callable[[], dict[int, Any]]
    starts: dict[int, np.ndarray]  # of the examples, once they are needed


class Tracer:
    """Traces the models of one system."""

    def __init__(self, only_energy: bool = False) -> None:
        self._only_energy = only_energy
        self._checks: Counter[int] = Counter()

    def __call__(self, model: Any, examples: Callable[[], dict[int, Any]] | None) -> HookTrace:
        """If the model's parameters are proxies, `examples` gives plain models for some members,
        and any hook that fails raises. Otherwise such a hook is left to Python.
        """
        found = self._recorded(model, examples, 0)
        inputs = hooks.law_inputs(found.form.outputs)
        return self._recorded(model, examples, inputs) if inputs else found

    def _recorded(self, model: Any, examples: Any, inputs: int) -> HookTrace:
        """`inputs` of the ports' laws follow the states on the tape."""
        states = declared_states(model)
        tape = Tape(sum(states.values()) + inputs)
        outputs: list[Output] = []
        slow: list[str] = []
        plain = functools.cache(examples) if examples else lambda: {0: model}
        names = ["hamiltonian"] if self._only_energy else _hooks_of(model, plain)
        subject = _Subject(model, left_as_found(model), plain, {})
        for hook in names + [hooks.LAWS] * bool(inputs):
            try:
                outputs += self._trace(subject, hook, tape)
            except Exception as error:
                if examples:
                    raise
                outputs += _sampled(model, hook, tape.inputs)
                name = "ports" if hook == hooks.LAWS else hook
                slow.append(explain(error, f"{type(model).__name__}.{name}"))
                if hook == "events":
                    raise ModelError(
                        f"{slow[-1]} Events cannot run in Python, since locating them takes the "
                        "slopes of their comparisons."
                    ) from None
        form = Form(
            type(model).__name__,
            tuple(states.items()),
            model.calculus,
            second_movers(model, states),
            tuple(tape.steps),
            tuple(outputs),
        )
        return HookTrace(form, tape.constants, twin_of(model) if slow else None, slow)

    def _trace(self, subject: _Subject, hook: str, tape: Tape) -> list[Output]:
        model, steps, constants = subject.model, len(tape.steps), len(tape.constants)
        n = None if hook == hooks.LAWS else sum(declared_states(model).values())

        def check(traced: Blocks) -> None:
            if type(model) in _disputed.get():
                raise Untraceable(DISAGREES)
            form = hash((type(model), hook, tuple(tape.steps[steps:]), tuple(traced.items())))
            if traced and self._checks[form] < _MOST_CHECKS:
                key = form, digest(tape.constants[constants:])
                _verify_once(tape, traced, hook, subject, key)
            self._checks[form] += 1

        attempts = (functools.partial(_on_proxies, subject, hook, n, p) for p in _ATTEMPTS)
        branching = (
            functools.partial(_branching, subject, hook, tape, n, k) for k in (False, True)
        )
        traced = trace(tape, attempts, branching, check)
        return [
            Output(hook, key, b.shape, tuple(b.cells), tuple(b.values)) for key, b in traced.items()
        ]


def _hooks_of(model: Any, examples: Callable[[], dict[int, Any]]) -> list[str]:
    present = [hook for hook in OPTIONAL if method_named(model, hook)]
    acting = [hook for hook in present if any(acts(m, hook) for m in examples().values())]
    return (
        acting + hooks.defined_hooks(model) + [hooks.DESCRIPTOR] * (hooks.DESCRIPTOR in vars(model))
    )


def _samples(model: Any, hook: str, count: int) -> np.ndarray:
    """States around the initial one. They lie in the model's domain, if any such is found."""
    samples = states_around(start_of(model), count)
    if hook == "domain" or hooks.within_a_hook() or not acts(model, "domain"):
        return samples

    def is_within(x: np.ndarray) -> bool:
        try:
            with np.errstate(all="ignore"):
                return all(len(b.cells) == b.shape[0] for b in _call(model, "domain", x).values())
        except Exception:
            return False

    moved, inside = moved_within(
        samples, lambda rows: np.array([is_within(x.copy()) for x in rows])
    )
    return moved[inside] if inside.any() else samples


def _widened(samples: np.ndarray, width: int) -> np.ndarray:
    """With inputs for the laws."""
    if width == samples.shape[1]:
        return samples
    return np.hstack([samples, states_around(np.zeros(width - samples.shape[1]), len(samples))])


def _call(model: Any, hook: str, x: np.ndarray) -> Blocks:
    return hooks.call(twin_of(model), hook, x)


def _on_proxies(subject: _Subject, hook: str, n: int | None, prepare: Any, x: Any) -> Blocks:
    with subject.guard:
        return with_tables(hooks.call(prepare(twin_of(subject.model)), hook, x[:n]), hooks.TABLED)


def _branching(
    subject: _Subject, hook: str, tape: Tape, n: int | None, all_arrays: bool, x: Any
) -> Blocks:
    idioms = Idioms(all_arrays)
    twin = with_stand_ins(twin_of(subject.model), idioms)
    with subject.guard:
        found = explored(tape, idioms, twin, lambda: hooks.call(twin, hook, x[:n].copy()))
    return with_tables(found, hooks.TABLED)


def _verify_once(tape: Tape, traced: Blocks, hook: str, subject: _Subject, key: Hashable) -> None:
    """`key` stands for the trace. The plain hook may have changed though the trace has not, so
    an earlier verdict counts only if the hook still gives the same values at one state.
    """
    examples, starts = subject.examples(), subject.starts
    starts |= {k: start_of(model) for k, model in examples.items() if k not in starts}
    key = key, *(_fingerprint(m, hook, starts[k], tape.inputs) for k, m in examples.items())
    if key not in _verified:
        for member, model in examples.items():
            is_small = len(values_in(traced)) < 1000 and not tables_in(tape.steps, traced)
            samples = _samples(model, hook, 13 if is_small else 5)
            wide = _widened(samples, tape.inputs)
            plain = _plain_calls(model, hook, wide if hook == hooks.LAWS else samples)
            plain = {k: without_tables(blocks, traced) for k, blocks in plain.items()}
            verify(tape, traced, plain, wide, member)
        if len(_verified) > 10_000:
            _verified.clear()
        _verified.add(key)


def _fingerprint(model: Any, hook: str, x: np.ndarray, width: int) -> int | None:
    x = _widened(x[None], width)[0] if hook == hooks.LAWS else x
    try:
        with np.errstate(all="ignore"):
            blocks = _call(model, hook, 1.03 * x + 0.37 / np.arange(1, len(x) + 1))
        return hash(tuple(np.asarray(block.values, float).tobytes() for block in blocks.values()))
    except Exception:  # outside the hook's domain
        return None


def _plain_calls(model: Any, hook: str, samples: np.ndarray) -> dict[int, Blocks]:
    try:
        return plain_calls(functools.partial(_call, model, hook), samples)
    except ModelError:
        raise
    except Exception as error:
        raise ModelError(
            f"{type(model).__name__}.{hook} raised {type(error).__name__}: {error}"
            f"{source_line(error)}. It is called with the flat state vector, of length "
            f"{samples.shape[1]}, at and around initial_state()."
        ) from error


def digest(values: list[Any]) -> bytes:
    """A hash of the floats and arrays among some values."""
    found = hashlib.sha1(np.array([v for v in values if type(v) is float]).tobytes())
    for k, value in enumerate(values):
        if isinstance(value, np.ndarray):
            found.update(b"%d" % k)
            found.update(np.ascontiguousarray(value).data)
    return found.digest()


def _sampled(model: Any, hook: str, width: int) -> list[Output]:
    """The shapes and nonzero entries of a hook that only Python can evaluate."""
    samples = _samples(model, hook, 13)
    samples = _widened(samples, width) if hook == hooks.LAWS else samples
    found = _plain_calls(model, hook, samples)
    calls = list(found.values())
    if not repeats(functools.partial(_call, model, hook), found, samples[: min(found) + 3]):
        raise ModelError(
            f"{type(model).__name__}.{hook} gives other values when it is called again at the "
            "same state. It must depend on x and the parameters alone: put noise in G, and "
            "whatever it remembers in a state."
        )
    if any(layout(blocks) != layout(calls[0]) for blocks in calls):
        raise ModelError(
            f"{type(model).__name__}.{hook} changes its shape with the state. Return the same "
            "matrices at every state, with zeros where needed."
        )
    outputs = []
    for key, shape in layout(calls[0]):
        rows, columns = shape
        seen = {cell for blocks in calls for cell in blocks[key].cells}
        # With an entry in every row and column, no use of the matrix can skip the call to the
        # hook, and that call refuses any entry that is not listed here.
        diagonal = (k % rows * columns + k % columns for k in range(max(shape)))
        cells = range(rows * columns) if rows * columns <= _SMALL else sorted(seen.union(diagonal))
        outputs.append(Output(hook, key, shape, tuple(cells), None))
    return outputs
