"""Signals as the entries of a vector: the external part of u, or the parameters that vary."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ..declarations.states import real_array
from ..errors import ModelError
from ..expressions.expr import ZERO, Domain, Expr, Weights, constant, gather, vector
from ..expressions.slots import Routes, Slots
from ..plan.plan import Plan
from ..plan.planning import warn_once
from .functions import MOST_TRACED, Attached, Function, signal_columns
from .kinds import Feedback, Sampled

#: Positions in the vector, and for each the entry of a flat value that goes there.
Feed = tuple[np.ndarray, np.ndarray]


class Signals:
    """Constants and feedback become expressions. What depends on time alone comes from a table,

    with a row of `width` numbers for each time. With `differentiable`, any feedback has a
    derivative, at the price of speed.
    """

    def __init__(
        self,
        plan: Plan,
        slots: Slots,
        feeds: Iterable[tuple[str, np.ndarray, Any]],
        x0: np.ndarray,
        span: tuple[float, float],
        differentiable: bool = False,
    ) -> None:
        """A feed is a name for messages, positions in `slots` as (parts, size), and a signal."""
        self._plan, self._slots, self._differentiable = plan, slots, differentiable
        self._constants: list[tuple[np.ndarray, np.ndarray]] = []
        self._timed: list[tuple[Function, Feed]] = []
        self._feedback: list[tuple[Function, Feed]] = []
        most = np.inf if differentiable else MOST_TRACED
        for what, places, signal in feeds:
            if isinstance(signal, Feedback):
                function = Function(signal.function, what, x0, span, most_traced=most)
                self._feedback.append((function, _feed_from(function, places)))
                if function.slow and not differentiable:
                    warn_once(signal.function, function.slow)
            elif callable(signal):
                function = Function(signal, what, None, span)
                self._timed.append((function, _feed_from(function, places)))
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
        self._varying = self._timed + [pair for pair in self._feedback if pair[0].reads_time]
        #: The inputs that depend on time, for a message.
        self.varying = [function.what for function, _ in self._varying if function.reads_time]
        self._first_timed = 1 + len(self._signals)  # after t and the signals inside feedback
        self.width = 0
        if self._timed or self.varying:
            self.width = self._first_timed + sum(function.size for function, _ in self._timed)
        self.feeds_back = bool(self._feedback)
        self.calls_python = any(function.tape is None for function, _ in self._feedback)
        self.tabulates_in_python = any(function.tape is None for function, _ in self._timed)
        self._row = Domain("inputs", self.width)
        #: A row of the table, where it comes first in what a kernel is given.
        self.stream = Expr("stream", domain=self._row, value="inputs")

    @property
    def functions(self) -> list[Function]:
        return [function for function, _ in self._timed + self._feedback]

    @property
    def recordings(self) -> list[Sampled]:
        """All that were given, or that a function was seen to read."""
        return list(dict(entry for f in self.functions if f.tape for entry in f.tape.signals))

    @property
    def columns_in_feedback(self) -> dict[int, Sampled]:
        """The recordings that some feedback reads, by their columns in the table."""
        return {column: signal for column, (signal, _) in enumerate(self._signals, 1)}

    def table(self, times: np.ndarray) -> np.ndarray:
        """The stream's rows at some times."""
        if not self.width:
            return np.zeros((len(times), 0))
        timed = [_finite_table(function, times) for function, _ in self._timed]
        return np.column_stack([times, *signal_columns(self._signals, times), *timed])

    def forcing(self, times: np.ndarray) -> np.ndarray:
        """The entries of all that depends on time, at x = 0, as (times, columns)."""
        return np.hstack([_finite_table(function, times) for function, _ in self._varying])

    def forced(self) -> Any:
        """The sparse matrix that takes the columns of `forcing` to the slots."""
        blocks = [
            scipy.sparse.coo_array((np.ones(len(feed[0])), feed), (self._slots.size, f.size))
            for f, feed in self._varying
        ]
        return scipy.sparse.hstack([scipy.sparse.coo_array((self._slots.size, 0)), *blocks])

    def unforced(self, x: np.ndarray) -> np.ndarray:
        """The value in each slot, without the signals that depend on time."""
        u, laws = self._constant, self._closed_loop[1]
        for (function, _), (attached, routes, recorded) in zip(self._feedback, laws, strict=True):
            if not function.reads_time:
                u = u + routes @ attached(x, ZERO, [ZERO] * recorded)
        return u

    @cached_property
    def key(self) -> Hashable:
        """What determines the expressions, unless they call Python."""
        digest = hashlib.sha1()
        for pair in (*self._constants, *(feed for _, feed in self._timed + self._feedback)):
            digest.update(b"%d" % len(pair[0]) + pair[0].tobytes() + pair[1].tobytes())
        sizes = tuple(function.size for function, _ in self._timed)
        return digest.digest(), self.width, sizes, tuple(f.key for f, _ in self._feedback)

    def contents(self) -> list[Any]:
        """All that determines the values, so far as it was traced, as nested lists and arrays."""
        functions = [(f.size, f.key, feed) for f, feed in self._timed + self._feedback]
        recordings = [(signal.times, signal.values, signal.hold) for signal in self.recordings]
        return [self._constants, len(self._timed), functions, recordings]

    def _routes(self, feeds: list[Feed], sources: Slots) -> Routes:
        at, entries = (np.concatenate(arrays) for arrays in zip(*feeds, strict=True))
        shape = self._slots.size, sources.size
        matrix = scipy.sparse.coo_array((np.ones(len(at)), (at, entries)), shape=shape)
        return Routes(matrix, self._slots, sources)

    @cached_property
    def _constant(self) -> np.ndarray:
        slots = self._slots
        if not self._constants:
            return vector([ZERO] * len(slots))
        at, values = (np.concatenate(arrays) for arrays in zip(*self._constants, strict=True))
        flat, fed = np.bincount(at, values, slots.size), np.bincount(at, minlength=slots.size)
        return vector(
            constant(flat[here], domain) if fed[here].any() else ZERO
            for here, domain in zip(slots.positions, slots.domains, strict=True)
        )

    @cached_property
    def _open_loop(self) -> Routes:
        starts = np.cumsum([self._first_timed, *(f.size for f, _ in self._timed)])
        feeds = [(at, k + e) for k, (_, (at, e)) in zip(starts, self._timed, strict=False)]
        return self._routes(feeds, Slots.row(self._row))

    @cached_property
    def _closed_loop(self) -> tuple[list[Weights], list[tuple[Attached, Routes, int]]]:
        """How to pick the time and the recordings from a row, and each feedback."""
        whole, found = Domain("feedback", 1), []
        for function, feed in self._feedback:
            attached = Attached(function, self._plan, whole, self._differentiable)
            recorded = len(function.tape.signals) if function.tape else 0
            found.append((attached, self._routes([feed], attached.slots), recorded))
        return [Weights.picking([k], whole, self._row) for k in range(self._first_timed)], found

    def external(self, x: np.ndarray, row: Expr | None = None) -> np.ndarray:
        """The value in each slot, when the states are x and the table's row is `row`."""
        row = self.stream if row is None else row
        u = self._constant + self._open_loop @ [row] if self._timed else self._constant
        picks, laws = self._closed_loop
        columns = (gather([(pick, row)]) if self.width else ZERO for pick in picks)
        t = next(columns)
        for attached, routes, recorded in laws:
            u = u + routes @ attached(x, t, [next(columns) for _ in range(recorded)])
        return u


def _finite_table(function: Function, times: np.ndarray) -> np.ndarray:
    values = function.table(times)
    if not np.isfinite(values).all():
        t = times[np.argmin(np.isfinite(values).all(axis=1))]
        raise ModelError(f"{function.what} is not finite at t = {t:g}.")
    return values


def _is_function(signal: Any) -> bool:
    return callable(signal) or isinstance(signal, Feedback)


def _feed_from(function: Function, places: np.ndarray) -> Feed:
    if function.is_labelled and len(places) > 1:
        raise ModelError(
            f"{function.what} returns a pandas object, whose labels a run cannot follow. Return "
            "an array in graph order, or give a mapping from label to function."
        )
    return _feed(function.what, function.shape, places)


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
