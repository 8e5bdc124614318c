"""The `inputs` argument, as the external part of every port's u."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ..declarations.states import real_array
from ..errors import ModelError, unknown
from ..expressions.expr import ZERO, Domain, Expr, Weights, constant, gather, vector
from ..expressions.slots import Routes, Slots
from ..plan.plan import Plan
from ..plan.planning import warn_once
from .functions import MOST_TRACED, Attached, Function, signal_columns
from .kinds import Feedback

#: Positions in u, and for each the entry of a flat value that goes there.
Feed = tuple[np.ndarray, np.ndarray]


class Inputs:
    """Constants and feedback become expressions. What depends on time alone comes from a table,

    with a row of `width` numbers for each step, which kernels read as the stream "inputs".
    With `differentiable`, any feedback has a derivative, at the price of speed.
    """

    def __init__(
        self, plan: Plan, given: Any, x0: np.ndarray, t_end: float, differentiable: bool = False
    ) -> None:
        if not isinstance(given, Mapping | None):
            raise ModelError(
                f'inputs must map port names to signals, as in {{"force": 1.0}}, not {given!r:.60}.'
            )
        self._plan, self._differentiable = plan, differentiable
        self._constants: list[tuple[np.ndarray, np.ndarray]] = []
        self._timed: list[tuple[Function, Feed]] = []
        self._feedback: list[tuple[Function, Feed]] = []
        most = np.inf if differentiable else MOST_TRACED
        for what, places, signal in targets(plan, given or {}, "inputs"):
            if isinstance(signal, Feedback):
                function = Function(signal.function, what, x0, t_end, most_traced=most)
                self._feedback.append((function, _feed(what, function.shape, places)))
                if function.slow and not differentiable:
                    warn_once(signal.function, function.slow)
            elif callable(signal):
                function = Function(signal, what, None, t_end)
                self._timed.append((function, _feed(what, function.shape, places)))
            elif isinstance(signal, list | tuple) and any(map(_is_function, signal)):
                raise ModelError(
                    f"{what} is a list of functions. For several nodes, give a mapping from label "
                    "to signal; for a port of several entries, one function that returns them all."
                )
            else:
                value = real_array(signal, what)
                at, entries = _feed(what, value.shape, places)
                self._constants.append((at, value.ravel()[entries]))
        self._signals = [entry for f, _ in self._feedback if f.tape for entry in f.tape.signals]
        #: The inputs that depend on time, for a message.
        self.varying = [f.what for f, _ in self._timed + self._feedback if f.reads_time]
        self._first_timed = 1 + len(self._signals)  # after t and the signals inside feedback
        self.width = 0
        if self._timed or self.varying:
            self.width = self._first_timed + sum(function.size for function, _ in self._timed)
        self.calls_python = any(function.tape is None for function, _ in self._feedback)
        self.tabulates_in_python = any(function.tape is None for function, _ in self._timed)
        self.stream = Expr("stream", domain=Domain("inputs", self.width), value="inputs")

    def table(self, times: np.ndarray) -> np.ndarray:
        """The stream's rows at some times."""
        if not self.width:
            return np.zeros((len(times), 0))
        timed = [function.table(times) for function, _ in self._timed]
        for (function, _), values in zip(self._timed, timed, strict=True):
            if not np.isfinite(values).all():
                t = times[np.argmin(np.isfinite(values).all(axis=1))]
                raise ModelError(f"{function.what} is not finite at t = {t:g}.")
        return np.column_stack([times, *signal_columns(self._signals, times), *timed])

    @cached_property
    def key(self) -> Hashable:
        """What determines the expressions, unless they call Python."""
        digest = hashlib.sha1()
        for pair in (*self._constants, *(feed for _, feed in self._timed + self._feedback)):
            digest.update(b"%d" % len(pair[0]) + pair[0].tobytes() + pair[1].tobytes())
        sizes = tuple(function.size for function, _ in self._timed)
        return digest.digest(), self.width, sizes, tuple(f.key for f, _ in self._feedback)

    def describe_signals(self, write: Callable[[bytes], Any]) -> None:
        """Write out what determines the table, so far as that was traced."""
        functions = [function for function, _ in self._timed + self._feedback]
        write(repr([function.key for function in functions]).encode())
        for signal in dict(entry for f in functions if f.tape for entry in f.tape.signals):
            write(signal.times.tobytes() + signal.values.tobytes() + bytes([signal.hold]))

    def _routes(self, feeds: list[Feed], sources: Slots) -> Routes:
        at, entries = (np.concatenate(arrays) for arrays in zip(*feeds, strict=True))
        shape = self._plan.ports.size, sources.size
        matrix = scipy.sparse.coo_array((np.ones(len(at)), (at, entries)), shape=shape)
        return Routes(matrix, self._plan.ports, sources)

    @cached_property
    def _open_loop(self) -> np.ndarray:
        ports = self._plan.ports
        u = vector([ZERO] * len(ports))
        if self._constants:
            at, values = (np.concatenate(arrays) for arrays in zip(*self._constants, strict=True))
            flat, fed = np.bincount(at, values, ports.size), np.bincount(at, minlength=ports.size)
            u = vector(
                constant(flat[here], domain) if fed[here].any() else ZERO
                for here, domain in zip(ports.positions, ports.domains, strict=True)
            )
        if self._timed:
            starts = np.cumsum([self._first_timed, *(f.size for f, _ in self._timed)])
            feeds = [(at, k + e) for k, (_, (at, e)) in zip(starts, self._timed, strict=False)]
            assert self.stream.domain is not None
            u = u + self._routes(feeds, Slots.row(self.stream.domain)) @ [self.stream]
        return u

    @cached_property
    def _closed_loop(self) -> list[tuple[Attached, Routes, Expr, list[Expr]]]:
        whole, row = Domain("feedback", 1), self.stream.domain
        assert row is not None
        columns = (
            gather([(Weights.picking([k], whole, row), self.stream)]) if self.width else ZERO
            for k in range(self._first_timed)
        )
        t, found = next(columns), []
        for function, feed in self._feedback:
            attached = Attached(function, self._plan, whole, self._differentiable)
            signals = [next(columns) for _ in (function.tape.signals if function.tape else ())]
            found.append((attached, self._routes([feed], attached.slots), t, signals))
        return found

    def external(self, x: np.ndarray) -> np.ndarray:
        """The external input of each port slot, when the states are x."""
        u = self._open_loop
        for attached, routes, t, signals in self._closed_loop:
            u = u + routes @ attached(x, t, signals)
        return u


def targets(
    plan: Plan, given: Mapping[Any, Any], argument: str
) -> Iterator[tuple[str, np.ndarray, Any]]:
    """Each signal, with its name for messages and its positions in u, as (nodes, port size)."""
    wiring = plan.wiring
    sections = {section.name: section for section in wiring.node_ports}
    for name, signal in given.items():
        what = f"{argument}[{name!r}]"
        if name in wiring.exposed and not (name in sections and isinstance(signal, Mapping)):
            yield what, wiring.exposed[name][None], signal
            continue
        if name not in sections:
            raise unknown("port", name, [*wiring.exposed, *sections])
        section = sections[name]
        if not isinstance(signal, Mapping):
            positions = section.of_all(wiring.node_port_positions, network=True)
            yield what, positions.reshape(len(positions), -1), signal
            continue
        for label, own in signal.items():
            at = section.find(wiring.labels.node(label))
            if at is None:
                raise ModelError(f"{what} names the node {label!r}, which has no such port.")
            yield f"{what}[{label!r}]", wiring.node_port_positions[at].reshape(1, -1), own


def _is_function(signal: Any) -> bool:
    return callable(signal) or isinstance(signal, Feedback)


def _feed(what: str, shape: tuple[int, ...], places: np.ndarray) -> Feed:
    nodes, size = places.shape
    entries = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    if shape == (nodes,) and size == 1:
        entries = entries[:, None]
    if entries.shape not in ((), (1,), (size,), (nodes, size)):
        wanted = "a number" if size == 1 else f"a number or {size} of them"
        rows = (nodes,) if size == 1 else (nodes, size)
        each = f" for all nodes, or shape {rows} for each" if nodes > 1 else ""
        raise ModelError(
            f"{what} has shape {shape}, but the port has size {size}. Give {wanted}{each}. "
            "For values over time, use ph.Sampled(times, values)."
        )
    return places.ravel(), np.broadcast_to(entries, places.shape).ravel()
