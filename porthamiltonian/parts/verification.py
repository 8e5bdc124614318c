"""Checking a trace against the hook itself, on plain numbers."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..declarations.states import start_of
from ..errors import ModelError
from ..expressions import expr
from ..expressions.evaluate import Evaluator
from ..expressions.expr import Expr
from ..tracing.explanations import source_line
from ..tracing.proxies import Untraceable
from ..tracing.sampling import states_around
from ..tracing.tape import Tape, replay
from . import hooks
from .hooks import Block, Key, Output
from .variants import twin_of

DISAGREES = "it gives other values when traced; make it a pure function of x and the parameters"
NUDGES = 1 + 2e-15 * np.array([0, 1, -2, 3])
_verified: set[Hashable] = set()


def verify_once(tape: Tape, outputs: list[Output], examples: dict[int, Any], key: Hashable) -> None:
    """`key` stands for the trace. The plain hook may have changed though the trace has not, so
    an earlier verdict counts only if the hook still gives the same values at one state.
    """
    if outputs:
        key = key, *(_fingerprint(model, outputs[0].hook) for model in examples.values())
        if key not in _verified:
            _verify(tape, outputs, examples)
            if len(_verified) > 10_000:
                _verified.clear()
            _verified.add(key)


def _fingerprint(model: Any, hook: str) -> int | None:
    x = start_of(model)
    try:
        with np.errstate(all="ignore"):
            blocks = hooks.call(twin_of(model), hook, 1.03 * x + 0.37 / np.arange(1, len(x) + 1))
        return hash(numbers_in(blocks).tobytes())
    except Exception:  # outside the hook's domain
        return None


def numbers_in(blocks: dict[Key, Block]) -> np.ndarray:
    """The nonzero entries of what a hook gave on plain numbers."""
    return np.array([value for block in blocks.values() for value in block.values], float)


def _verify(tape: Tape, outputs: list[Output], examples: dict[int, Any]) -> None:
    """Raise unless the tape gives what the hook gives on plain numbers."""
    domain = expr.Domain("example", 1)
    leaves = [expr.field("x", domain) for _ in range(tape.inputs)]
    for member, model in examples.items():
        constants = [c if type(c) is float else c[member] for c in tape.constants]
        nodes = replay(tape.steps, constants, leaves, domain)
        entries = [nodes[at] for output in outputs for at in output.positions or ()]
        samples = states_around(start_of(model), 13 if len(entries) < 1000 else 5)
        table, slack = _values(entries, leaves, samples)
        for k, blocks in plain_calls(model, outputs[0].hook, samples):
            traced = zip(table[k].tolist(), slack[k].tolist(), strict=True)
            if list(blocks) != [output.key for output in outputs]:
                raise Untraceable(DISAGREES)
            for output in outputs:
                got = {cell: next(traced) for cell in output.cells}
                want = dict(zip(*blocks[output.key][1:], strict=True))
                rows = [(*got.get(cell, (0.0, 0.0)), want.get(cell, 0.0)) for cell in got | want]
                numbers = np.array(rows, dtype=float).reshape(-1, 3)
                same_shape = blocks[output.key].shape == output.shape
                if not (same_shape and agree(numbers[:, ::2], numbers[:, 1])):
                    raise Untraceable(DISAGREES)


def _values(entries: list[Expr], leaves: list[Expr], samples: np.ndarray) -> tuple[Any, Any]:
    """The entries at each sample, and their slack."""
    nudged = samples * NUDGES[:, None, None]
    table = np.empty((*nudged.shape[:2], len(entries)))
    states = dict(zip(leaves, np.moveaxis(nudged, -1, 0), strict=True))
    for k, value in enumerate(Evaluator(entries)(states)):
        table[..., k] = value
    return with_slack(table)


def with_slack(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From values at the samples times `NUDGES`: those at the samples, and their round-off.

    In small units a sample can be 10¹⁵ periods of a cosine away, and leave no digit to compare.
    """
    finite = np.where(np.abs(table) < 1e300, table, 0)
    cancelled = 1e-13 * np.abs(finite[0, :3]).max(initial=0.0)  # as terms often do at the start
    return table[0], cancelled + 100 * np.ptp(finite, axis=0)


def agree(pairs: Any, slack: Any = 0.0) -> bool:
    """Whether traced values equal plain ones, wherever those are finite."""
    got, want = np.array(pairs, dtype=float).reshape(-1, 2).T
    counts = np.isfinite(want)
    allowed = slack + 1e-6 * np.abs(want[counts]).max(initial=0.0)
    return bool(np.all((np.abs(got - np.where(counts, want, 0)) <= allowed)[counts]))


def repeats(first: Any, second: Any) -> bool:
    """Whether two calls with the same arguments gave the same, but for the order of their sums."""
    same_shape = np.shape(first) == np.shape(second)
    round_off = 1e-14 * np.max(np.abs(first), initial=0.0, where=np.isfinite(first))
    return same_shape and np.allclose(first, second, rtol=1e-9, atol=round_off, equal_nan=True)


def plain_calls(model: Any, hook: str, samples: np.ndarray) -> list[tuple[int, dict[Key, Block]]]:
    """The hook at each sample that lies in its domain."""
    found, faults = [], []
    for k, x in enumerate(samples):
        try:
            with np.errstate(all="ignore"):
                found.append((k, hooks.call(twin_of(model), hook, x.copy())))
        except Exception as error:
            faults.append(error)
    if found:
        return found
    if isinstance(faults[0], ModelError):
        raise faults[0]
    raise ModelError(
        f"{type(model).__name__}.{hook} raised {type(faults[0]).__name__}: {faults[0]}"
        f"{source_line(faults[0])}. It is called with the flat state vector, of length {len(x)}, "
        "at and around initial_state()."
    ) from faults[0]
