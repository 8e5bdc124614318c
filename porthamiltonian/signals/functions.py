"""Users' functions of the time and the whole state, as expressions."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..declarations.states import real_array
from ..errors import ModelError
from ..expressions import expr
from ..expressions.callback import Callback, MemberCallback
from ..expressions.evaluate import Evaluator
from ..expressions.expr import ZERO, Domain, Expr, Weights, gather, ordered
from ..expressions.slots import Slots
from ..parts.verification import DISAGREES, NUDGES, agree, repeats, with_slack
from ..plan.plan import Plan
from ..tracing import arrays
from ..tracing.explanations import explain, source_line
from ..tracing.proxies import Untraceable, position
from ..tracing.rebinding import with_stand_in_globals
from ..tracing.sampling import states_around
from ..tracing.tape import Tape, replay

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
        t_end: float = 1.0,
        timed: bool = True,
        most_traced: float = MOST_TRACED,
    ) -> None:
        self.function, self.what, self.timed = function, what, timed
        self._has_state = x0 is not None
        self._x0 = np.zeros(0) if x0 is None else x0
        self.shape = self._first_value().shape
        self.size = int(np.prod(self.shape))
        self.tape: Tape | None = None
        self.slow: str | None = None
        is_traced = len(self._x0) <= most_traced
        shares = _SHARES if is_traced else _SHARES[:2]
        self._samples = t_end * shares, states_around(self._x0, len(shares))
        self._plain = self._repeatable_values()
        if is_traced:
            self._trace()

    def _arguments(self, t: Any, x: Any) -> list[Any]:
        return [t] * self.timed + [x] * self._has_state

    def _first_value(self) -> np.ndarray:
        try:
            value = self.function(*self._arguments(0.0, self._x0.copy()))
        except ModelError:
            raise
        except Exception as error:
            names = ", ".join(self._arguments("t", "x"))
            hint = "" if self._has_state else " Wrap a function of (t, x) in ph.Feedback."
            raise ModelError(
                f"{self.what} raised {type(error).__name__}: {error}{source_line(error)}. "
                f"It is called as f({names}).{hint}"
            ) from error
        return real_array(value, f"The value of {self.what} at the start")

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        """The flat value, from Python."""
        if not np.isfinite(x).all():  # the run has failed already, and will say so itself
            return np.zeros(self.size)
        value = np.asarray(self.function(*self._arguments(t, x)), dtype=float)
        if value.shape != self.shape and value.ndim:
            raise ModelError(f"{self.what} changed its shape from {self.shape} to {value.shape}.")
        return np.broadcast_to(value, self.shape).ravel()

    def _repeatable_values(self) -> dict[int, np.ndarray]:
        """The value at each sample that lies in the function's domain."""
        found: dict[int, np.ndarray] = {}
        for k, (t, x) in 2 * list(enumerate(zip(*self._samples, strict=True))):
            try:
                with np.errstate(all="ignore"):
                    value = self(float(t), x.copy()).copy()
            except Exception:
                continue
            first = found.setdefault(k, value)
            if k and not repeats(first, value):  # at the start, terms often cancel to round-off
                raise ModelError(
                    f"{self.what} gives other values when it is called again with the same "
                    "arguments. For a random signal, draw it first and pass ph.Sampled, or put the "
                    "noise in G. Whatever it remembers, such as an integral, must be a state."
                )
        return found

    def _trace(self) -> None:
        faults = []
        for prepare in (lambda function: function, with_stand_in_globals):
            tape = Tape(len(self._x0) + 1)
            tape.timed = True
            *_, t = leaves = arrays.inputs(tape)
            try:
                with np.errstate(all="ignore"):
                    result = prepare(self.function)(*self._arguments(t, leaves[:-1]))
                entries = np.broadcast_to(arrays.plain(result), self.shape).ravel()
                self.positions = [position(tape, entry) for entry in entries]
                if tape.fault:
                    raise tape.fault
                self._verify(tape)
                self.tape = tape
                return
            except Exception as error:
                faults.append(tape.fault or error)
        telling = [fault for fault in faults if isinstance(fault, Untraceable)]
        self.slow = explain(telling[-1] if telling else faults[0], self.what)

    def _verify(self, tape: Tape) -> None:
        times, states = self._samples
        table, slack = with_slack(
            np.stack([self._replayed(tape, k * times, k * states) for k in NUDGES])
        )
        for k, plain in self._plain.items():
            if not agree(list(zip(table[k], plain, strict=True)), slack[k]):
                raise Untraceable(DISAGREES)

    def _replayed(self, tape: Tape, times: np.ndarray, states: np.ndarray) -> np.ndarray:
        domain = Domain("sample", 1)
        columns = [*states.T, times, *signal_columns(tape.signals, times)]
        leaves = [expr.field("leaf", domain) for _ in columns]
        inputs, signals = leaves[: tape.inputs], leaves[tape.inputs :]
        nodes = replay(tape.steps, tape.constants, inputs, domain, signals)
        evaluate = Evaluator(nodes[at] for at in self.positions)
        table = np.empty((len(times), self.size))
        for k, value in enumerate(evaluate(dict(zip(leaves, columns, strict=True)))):
            table[:, k] = value
        return table

    def table(self, times: np.ndarray) -> np.ndarray:
        """The values of a function of time alone, as (times, entries)."""
        if self.tape is not None and len(times) > 1:
            return self._replayed(self.tape, times, np.zeros((len(times), 0)))
        return np.array([self(t, self._x0) for t in times.tolist()]).reshape(-1, self.size)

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
        nodes = replay(self.tape.steps, self.tape.constants, leaves, domain, signals)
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
        self.slots = Slots([(whole, np.arange(size)[None])])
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

    def __call__(self, x: np.ndarray, t: Expr = ZERO, signals: Sequence[Expr] = ()) -> list[Expr]:
        function, callback = self._function, self._callback
        if callback is not None and not isinstance(callback, MemberCallback):
            return [expr.call(callback, [t, *x], 0)]
        inputs = [*(gather([(weights, x[slot])]) for weights, slot in self._picks), t]
        if function.tape is None:
            return [expr.call(callback, inputs, k) for k in range(function.size)]
        nodes = replay(function.tape.steps, function.tape.constants, inputs, self._whole, signals)
        return [nodes[at] for at in function.positions]
