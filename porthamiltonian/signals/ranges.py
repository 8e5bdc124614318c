"""Parameters that vary: their values as those of a plan's leaves, and checks over their range."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..errors import ModelError, some
from ..expressions.evaluate import Evaluator
from ..expressions.expr import Expr
from ..plan.comparison import agree
from ..plan.plan import Plan
from ..plan.planning import snapshot_of
from ..plan.snapshot import Snapshot
from ..plan.validation import validate
from .given import Given, GivenValue, Start
from .kinds import Feedback, Sampled

_TIMES = 129  # at which a signal is checked beforehand; the run checks it at every step
_AT_ONCE = 2**22  # values of one expression
_MOST_EXTREMES = 6

#: Each source's values in some cases, as `GivenValue.table` gives them.
Tables = list[tuple[GivenValue, np.ndarray]]


def leaves_of(plan: Plan, source: GivenValue) -> Iterator[tuple[Expr, int, np.ndarray, np.ndarray]]:
    """Each leaf of a source: its entry in the parameter, its members, and their rows."""
    for group in plan.groups:
        parts = group.positions.parts[:, 0]
        members = parts.searchsorted(source.parts).clip(max=len(parts) - 1)
        rows = np.flatnonzero(parts[members] == source.parts)
        for opening, leaf in group.part.named.items():
            if opening.name == source.name and len(rows):
                yield leaf, opening.entry, members[rows], rows


def spread(plan: Plan, tables: Tables) -> dict[Expr, np.ndarray]:
    """The leaves' values, as (cases, members), or as (cases, 1) where the members share them."""
    found: dict[Expr, np.ndarray] = {}
    for source, table in tables:
        for leaf, entry, members, rows in leaves_of(plan, source):
            values = table.reshape(*table.shape[:2], -1)[:, :, entry]
            values = values if values.shape[1] == 1 else values[:, rows]
            if leaf.domain is None or len(members) == leaf.domain.count:
                found[leaf] = values
            else:
                if leaf not in found:
                    found[leaf] = np.empty((len(values), leaf.domain.count))
                found[leaf][:, members] = values
    return found


class _Case(NamedTuple):
    path: int
    t: float
    x: np.ndarray


def check(snapshot: Snapshot, given: Given, x0: np.ndarray, span: tuple[float, float]) -> None:
    """Check every path at the start, and the first path over time. x0 is (1 or paths, states)."""
    by_path = [(s, s.table(s.given.values)) for s in given.varying if not s.is_tuned]
    signals = [source for source in given.varying if source.is_tuned]
    if by_path:
        _Range(
            snapshot, given, by_path, lambda k: _Case(k, span[0], x0[k % len(x0)]), x0[0]
        ).check()
    if signals:
        knots = [s.given.times.clip(*span) for s in signals if isinstance(s.given, Sampled)]
        times = np.unique(np.concatenate([np.linspace(*span, _TIMES), *knots]))
        tables = [(source, source.table(_over(source, times, given.start))) for source in signals]
        _Range(snapshot, given, tables, lambda k: _Case(0, float(times[k]), x0[0]), x0[0]).check()


def _over(source: GivenValue, times: np.ndarray, start: Start | None) -> np.ndarray:
    """Where the state will be is not known, so a feedback is taken at the start alone."""
    if isinstance(source.given, Sampled):
        return source.given(times)
    if isinstance(source.given, Feedback):
        return source.value(0, 0.0, start)[None].repeat(len(times), 0)
    return np.array(np.broadcast_arrays(*(source.value(0, t, start) for t in times.tolist())))


class _Range:
    """The cases that some sources go through: paths, or times."""

    def __init__(
        self,
        snapshot: Snapshot,
        given: Given,
        tables: Tables,
        case: Callable[[int], _Case],
        x: np.ndarray,
    ) -> None:
        self._snapshot, self._given, self._tables, self._case = snapshot, given, tables, case
        self._x, self._count = x, len(tables[0][1])
        self._names = some(dict.fromkeys(source.name for source, _ in tables))

    def check(self) -> None:
        """The conditions in all cases, everything in the extreme ones, and the trace in one."""
        flat = [table.reshape(self._count, -1) for _, table in self._tables[:_MOST_EXTREMES]]
        ends = [int(f(t) // t.shape[1]) for t in flat for f in (np.argmin, np.argmax)]
        farthest = int(np.argmax(sum(np.abs(t - t[0]).max(1) / (np.ptp(t) or 1) for t in flat)))
        k = 0
        try:
            for k, fault in self._broken():
                case = self._case(k)
                validate(snapshot_of(self._given.model(case.path, case.t), warn=False), case.x)
                raise ModelError(fault)
            for k in filter(None, dict.fromkeys(ends[:_MOST_EXTREMES])):
                validate(self._at(k), self._case(k).x, is_start=not self._tables[0][0].is_tuned)
            if k := farthest:
                self._compare(k)
        except ModelError as error:
            path, t, _ = self._case(k)
            where = f"At t = {t:g}" if self._tables[0][0].is_tuned else f"On path {path}"
            raise ModelError(f"{where}, with the given {self._names}: {error}") from error.__cause__

    def _values(self, cases: slice) -> dict[Expr, np.ndarray]:
        return spread(self._snapshot.plan, [(s, table[cases]) for s, table in self._tables])

    def _at(self, k: int) -> Snapshot:
        values = {leaf: rows[0] for leaf, rows in self._values(slice(k, k + 1)).items()}
        return Snapshot(self._snapshot.plan, {**self._snapshot.values, **values}, None)

    def _broken(self) -> Iterator[tuple[int, str]]:
        plan = self._snapshot.plan
        conditions = [(group, each) for group in plan.groups for each in group.part.conditions]
        evaluator = Evaluator(condition.holds for _, condition in conditions)
        size = max(1, _AT_ONCE // max(domain.count for domain in plan.domains))
        for start in range(0, self._count if conditions else 0, size):
            values = self._values(slice(start, start + size))
            truths = self._snapshot.evaluate(evaluator, self._x, values)
            for (group, condition), truth in zip(conditions, truths, strict=True):
                for k, member in np.argwhere(np.atleast_2d(truth) == 0)[:1].tolist():
                    yield start + k, f"In {plan.describe(group, member)}: {condition.fault}"

    def _compare(self, k: int) -> None:
        """A trace is verified at the first values only, where it cannot show that it is stuck."""
        case, opened = self._case(k), self._at(k)
        if not agree(opened, snapshot_of(self._given.model(case.path, case.t), warn=False), case.x):
            raise ModelError(
                "the model does not follow the change as one built with that value does. It may "
                "keep the value in a cache, or test its type. Compute with it as it is."
            )
