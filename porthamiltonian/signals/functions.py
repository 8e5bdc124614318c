"""Users' functions of the time and the whole state, as expressions."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse

from ..declarations.states import real_array
from ..errors import ModelError
from ..expressions import expr
from ..expressions.callback import Callback, MemberCallback
from ..expressions.expr import ZERO, Domain, Expr, Substitution, Weights, gather, ordered
from ..expressions.rolling import Layout, Rolling
from ..expressions.slots import Routes, Slots
from ..labels import is_pandas
from ..parts.memos import left_as_found
from ..plan.plan import Plan
from ..plan.visits import complaint
from ..tracing import arrays
from ..tracing.branching import Idioms, explored
from ..tracing.explanations import explain, source_line
from ..tracing.proxies import Traced, noting_faults
from ..tracing.rebinding import with_stand_in_globals
from ..tracing.sampling import states_around, telling_rows
from ..tracing.tables import tables_in
from ..tracing.tape import Tape, replay
from ..tracing.verification import (
    Block,
    Blocks,
    beside_jumps,
    differing,
    plain_calls,
    rebuilt,
    repeats,
    replayed,
    trace,
    values_in,
    verify,
)

#: A function of more states runs in NumPy, whose overhead is then small beside a step.
MOST_TRACED = 1000
_SHARES = np.array([0.0, 0.137, 0.5, 0.771, 1.0])  # of the run, at which a trace is checked


class Function:
    """`function(t, x)`, or `function(x)` if it is not `timed`, or `function(t)` without x0.

    `tape` is None if Python must be called for every value; `slow` then says why.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        what: str,
        x0: np.ndarray | None,
        span: tuple[float, float] = (0.0, 1.0),
        timed: bool = True,
        most_traced: float = MOST_TRACED,
    ) -> None:
        self.function, self.what, self.timed = function, what, timed
        self._has_state = x0 is not None
        self._x0 = np.zeros(0) if x0 is None else x0
        self.shape = self._first_value(span[0]).shape
        self.size = int(np.prod(self.shape))
        self.tape: Tape | None = None
        self.slow: str | None = None
        is_traced = len(self._x0) <= most_traced
        shares = _SHARES if is_traced else _SHARES[:2]
        times = span[0] + (span[1] - span[0]) * shares
        points = np.column_stack([states_around(self._x0, len(shares)), times])
        plain = plain_calls(self._blocks, points)
        if not repeats(self._blocks, plain, points):
            raise ModelError(
                f"{self.what} gives other values when it is called again with the same "
                "arguments. For a random signal, draw it first and pass ph.Sampled, or put the "
                "noise in G. Whatever it remembers, such as an integral, must be a state."
            )
        if is_traced:
            self._trace(plain, points)

    def _arguments(self, t: Any, x: Any) -> list[Any]:
        return [t] * self.timed + [x] * self._has_state

    def _result(self, function: Callable[..., Any], t: Any, x: Any) -> Any:
        return function(*self._arguments(t, x))

    def _first_value(self, t: float) -> np.ndarray:
        try:
            value = self._result(self.function, t, self._x0.copy())
        except ModelError:
            raise
        except Exception as error:
            names = ", ".join(self._arguments("t", "x"))
            hint = "" if self._has_state else " Wrap a function of (t, x) in ph.Feedback."
            raise ModelError(
                f"{self.what} raised {type(error).__name__}: {error}{source_line(error)}. "
                f"It is called as f({names}).{hint}"
            ) from error
        #: Whether it returns labelled data, which is read by position.
        self.is_labelled = is_pandas(value)
        return real_array(value, f"The value of {self.what} at the start")

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        """The flat value, from Python."""
        if not np.isfinite(x).all():  # the run has failed already, and will say so itself
            return np.zeros(self.size)
        value = np.asarray(self._result(self.function, t, x), dtype=float)
        if value.shape != self.shape and value.ndim:
            raise ModelError(f"{self.what} changed its shape from {self.shape} to {value.shape}.")
        return np.broadcast_to(value, self.shape).ravel()

    def _blocks(self, point: np.ndarray, prepare: Any = lambda function: function) -> Blocks:
        """The value at a state followed by a time, which may be proxies."""
        value = self._result(prepare(self.function), point.item(-1), point[:-1])
        entries = np.broadcast_to(arrays.plain(value), self.shape).flatten()
        return {"": Block((self.size, 1), range(self.size), entries.tolist())}

    def _trace(self, plain: dict[int, Blocks], points: np.ndarray) -> None:
        tape = Tape(len(self._x0) + 1)
        tape.timed = True
        attempts = self._blocks, lambda point: self._blocks(point, with_stand_in_globals)

        def branching(all_arrays: bool, point: np.ndarray) -> Blocks:
            idioms = Idioms(all_arrays)
            own = idioms.callee(self.function)
            return explored(tape, idioms, own, lambda: self._blocks(point.copy(), lambda _: own))

        try:
            with left_as_found(self.function):
                traced = trace(
                    tape,
                    attempts,
                    (partial(branching, all_arrays) for all_arrays in (False, True)),
                    lambda found: verify(tape, found, plain, points),
                )
            self.tape, self.positions = tape, values_in(traced)
        except Exception as error:
            self.slow = explain(error, self.what)

    def disputed(self, times: np.ndarray, states: np.ndarray) -> str | None:
        """A message, if the trace differs from the function at one of a few of these rows."""
        if self.tape is None:
            return None
        points = np.column_stack([states[:, : len(self._x0)], times])
        rows = telling_rows(points[:, :-1], 6) if self._has_state else np.arange(len(times))
        points = points[rows[:: len(rows) // 8 + 1]]
        right = np.full((len(points), self.size), np.nan)
        for k, point in enumerate(points):
            with contextlib.suppress(Exception), np.errstate(all="ignore"):  # outside its domain
                right[k] = self(float(point[-1]), point[:-1].copy())
        evaluate, leaves = rebuilt(self.tape, self.positions, points)
        scale = np.abs(right).max(axis=1, keepdims=True, initial=0.0)
        for k, _ in differing(evaluate, {}, leaves, right, scale):
            return complaint(self.what, f"t = {points[k, -1]:g}")
        return None

    def looks_at_time(self, x: np.ndarray) -> bool:
        """Whether the value at x depends on t. Python code is given a t that notices any use."""
        if self.tape is not None:
            return self.reads_time
        tape = Tape(1)
        try:
            with noting_faults(tape), np.errstate(all="ignore"):
                value = self._result(self.function, Traced(tape, 0), x.copy())
        except Exception:
            return True
        return bool(tape.fault) or any(isinstance(v, Traced) for v in arrays.plain(value).flat)

    def table(self, times: np.ndarray) -> np.ndarray:
        """The values at some times, as (times, entries). Any states are zero."""
        if self.tape is None or len(times) <= 1:
            return self._called(times)
        points = np.column_stack([np.zeros((len(times), len(self._x0))), times])
        table = replayed(self.tape, self.positions, points)
        if self.tape.has_branched:  # steps often land on a jump, where round-off must be Python's
            is_on_jump = beside_jumps(self.tape, points)
            table[is_on_jump] = self._called(times[is_on_jump])
        return table

    def _called(self, times: np.ndarray) -> np.ndarray:
        zero = np.zeros_like(self._x0)
        return np.array([self(t, zero) for t in times.tolist()]).reshape(-1, self.size)

    @cached_property
    def key(self) -> Hashable | None:
        """What determines the expressions, if they make no call to Python."""
        if self.tape is None:
            return None
        return tuple(self.tape.steps), tuple(self.tape.constants), tuple(self.positions)

    @cached_property
    def reads_time(self) -> bool:
        if self.tape is None:
            return self.timed
        domain = Domain("sample", 1)
        leaves = [expr.field("leaf", domain) for _ in range(self.tape.inputs)]
        signals = leaves[-1:] * len(self.tape.signals)
        nodes = replay(self.tape.steps, self.tape.constants, leaves, domain, signals, True)
        return leaves[-1] in ordered(nodes[at] for at in self.positions)


def signal_columns(entries: Sequence[tuple[Any, int]], times: np.ndarray) -> list[np.ndarray]:
    """The values at `times` of entries of `Sampled` signals."""
    tables = {signal: signal(times).reshape(len(times), -1) for signal in dict(entries)}
    return [tables[signal][:, k] for signal, k in entries]


class Attached:
    """A `Function` of a plan's states. Its flat value is laid out as `slots`."""

    def __init__(
        self, function: Function, plan: Plan, whole: Domain, differentiable: bool = False
    ) -> None:
        """`whole` is a domain of one member, in which the function is computed."""
        self._function, self._plan, self._whole = function, plan, whole
        size, n = function.size, plan.states.size
        self._callback: Callback | None = None
        self.slots, self._layout = Slots([(whole, np.arange(size)[None])]), Layout(whole)
        tape = function.tape
        #: Whether it reads the states as one vector, so that its matrices stay matrices.
        self.is_rolled = bool(tape and n > 1 and (plan.large or tables_in(tape.steps, ())))
        if self.is_rolled:
            self.slots = Slots.row(self._layout.domain(size))
        if function.tape is None and differentiable:
            self._callback = MemberCallback([lambda z: function(z[-1], z[:-1])], whole, n + 1, size)
        elif function.tape is None:
            self.slots = Slots.row(Domain("result", size))
            sources = [whole, *plan.states.domains]
            self._callback = Callback(self._call, sources, self.slots.domains)

    def _call(self, arguments: list[np.ndarray]) -> list[np.ndarray]:
        return [self._function(float(arguments[0][0]), self._plan.states.join(arguments[1:]))]

    @cached_property
    def _picks(self) -> list[tuple[Weights, int]]:
        domains = self._plan.states.domains
        return [
            (Weights.picking([member], self._whole, domains[slot]), slot)
            for slot, member in zip(*self._plan.states.owners, strict=True)
        ]

    def inputs(self, x: np.ndarray) -> list[Expr]:
        """The flat state vector, as the function reads it."""
        return [gather([(weights, x[slot])]) for weights, slot in self._picks]

    @cached_property
    def _rolled(self) -> tuple[list[Expr], Routes, Expr]:
        """Leaves for the state, the time and the signals; the way to the first; and the value."""
        function, whole, n = self._function, self._whole, self._plan.states.size
        tape, vector = function.tape, expr.field("x", domain := self._layout.domain(n))
        assert tape
        leaves = [expr.field("leaf", whole) for _ in range(n + 1 + len(tape.signals))]
        nodes = replay(tape.steps, tape.constants, leaves[: n + 1], whole, leaves[n + 1 :], True)
        outputs = [nodes[at] for at in function.positions]
        rolling = Rolling(self._layout, [(leaves[:n], vector)], {})
        result = rolling.vector(outputs) if len(outputs) > 1 else rolling.truth(outputs[0])
        routes = Routes(scipy.sparse.eye_array(n), Slots.row(domain), self._plan.states)
        return [vector, *leaves[n:]], routes, result

    def __call__(self, x: np.ndarray, t: Expr = ZERO, signals: Sequence[Expr] = ()) -> list[Expr]:
        function, callback = self._function, self._callback
        if callback is not None and not isinstance(callback, MemberCallback):
            return [expr.call(callback, [t, *x], 0)]
        if self.is_rolled:
            leaves, routes, result = self._rolled
            return [Substitution(zip(leaves, [*routes @ x, t, *signals], strict=False))(result)]
        inputs = [*self.inputs(x), t]
        if function.tape is None:
            return [expr.call(callback, inputs, k) for k in range(function.size)]
        nodes = replay(function.tape.steps, function.tape.constants, inputs, self._whole, signals)
        return [nodes[at] for at in function.positions]
