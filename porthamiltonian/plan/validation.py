"""Checking a plan's structure at sample states. No verdict depends on the model's units."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from ..errors import ModelError, outside
from ..expressions.evaluate import Evaluator
from ..expressions.expr import ZERO
from ..parts.pairs import Pairs
from ..parts.part import Part, Shape, entry_name
from ..tracing.explanations import source_line
from ..tracing.sampling import moved_within, states_around
from .blocks import Group
from .domains import require_within
from .entries import Entries, asymmetry, indefinite
from .large import LargePart
from .snapshot import Snapshot

_OTHER_START = "Check the parameters, or start from another state (x0, or initial_state)."
_AT_ONCE = 8192  # members


def validate(snapshot: Snapshot, x0: np.ndarray, is_start: bool = True) -> None:
    """Refuse a model that is not port-Hamiltonian at x0, or at some states around it.

    Unless a run starts at x0, the model may be singular there, as 1/r is at zero.
    """
    key = hashlib.sha1(np.ascontiguousarray(x0).data).digest() + bytes([is_start])
    if key in snapshot.validated:
        return
    plan = snapshot.plan
    if is_start:
        require_start_within(snapshot, x0)
    for check in (check for group in plan.groups for check in _checks(snapshot, group, x0)):
        check.finite(is_start)
        check.structure(constants=not snapshot.validated)
        with np.errstate(all="ignore"):
            check.laws()
    noise = plan.noise  # it refuses noise that has no meaning
    if is_start and not (plan.slow or noise.is_sampled):
        for group, power in zip(plan.groups, snapshot.evaluate(noise.injected, x0), strict=True):
            if not np.isfinite(power).all():
                check = _Check(snapshot, group, group.states_in(x0[None])[0])
                check.require_finite("the power of the noise, ½ tr(Gᵀ∇²H G),", power)
    if is_start and snapshot.is_singular(x0):
        _check_first_force(snapshot, x0)
    if plan.coupling.guesses and not (plan.coupling.has_laws or plan.coupling.is_schematic):
        snapshot.assembled(x0)  # it refuses a loop with no unique solution
    if len(snapshot.validated) > 256:
        snapshot.validated.clear()
    snapshot.validated.add(key)


def require_start_within(snapshot: Snapshot, x0: np.ndarray) -> None:
    require_within(snapshot, x0, "The starting state", "Give an x0, or initial_state, within it.")


def _check_first_force(snapshot: Snapshot, x0: np.ndarray) -> None:
    """Only Python can take the limit of 0/0, and with the wrong force a run may never start."""
    plan = snapshot.plan
    compiled = plan.states.join(snapshot.evaluate(plan.effort, x0))
    if not np.allclose(compiled, snapshot.gradient(x0), rtol=1e-9, atol=0):
        warnings.warn(
            "At the starting state H is given as a special case of a formula that is 0/0 there, so "
            "a run takes the slope of that case, which is not the true one. Add the linear term "
            "to that case, as in np.where(x == 0, 1 + x / 2, np.expm1(x) / x).",
            RuntimeWarning,
            stacklevel=outside(),
        )


def _checks(snapshot: Snapshot, group: Group, x0: np.ndarray) -> Iterator[_Check]:
    """A large group is checked in pieces, since the samples for all its members would be many."""
    x = group.states_in(x0[None])[0]
    is_whole = snapshot.plan.slow or isinstance(group.part, LargePart) or group.written.tables
    if is_whole or len(x) <= _AT_ONCE:
        yield _Check(snapshot, group, x)
    elif group.part is snapshot.plan.pairs:  # its members are examples of one link, by length
        yield _Check(snapshot, group, x, np.linspace(0, len(x) - 1, _AT_ONCE).astype(int))
    else:
        for members in np.array_split(np.arange(len(x)), -(-len(x) // _AT_ONCE)):
            yield _Check(snapshot, group, x, members)


class _Check:
    """The checks of a group, or of some `members` of it. x is (all members, their states)."""

    def __init__(
        self, snapshot: Snapshot, group: Group, x: np.ndarray, members: np.ndarray | None = None
    ) -> None:
        self.plan, self.group, self.part = snapshot.plan, group, group.written
        self.members = np.arange(len(x)) if members is None else members
        self.x0, self.count, self.parameters = x[self.members], len(x), dict(snapshot.values)
        for leaf, value in snapshot.values.items() if members is not None else ():
            if leaf.domain is self.part.domain and np.size(value) > 1:
                self.parameters[leaf] = value[members]
        #: The states at which the present check is made, as (samples, members, states).
        self.samples = self.x0[None]

    def structure(self, constants: bool) -> None:
        """J and N are skew, R and S symmetric, and [[R, P], [Pᵀ, S]] is not negative.

        Matrices that do not depend on the state are checked only if `constants` says so.
        """
        n = len(self.part.x)
        whole = [("R", 0, 0), ("P", 0, n), ("P", n, 0), ("S", n, n)]
        for name, sign in (("J", -1), ("N", -1), ("R", 1), ("S", 1), ("whole", 0)):
            with np.errstate(all="ignore"):
                matrix = self.sampled([(name, 0, 0)] if sign else whole, constants)
                if matrix and sign:
                    self.mirrored(matrix, name, sign)
                elif matrix:
                    for block in indefinite(matrix):
                        self.indefinite(*block)

    def laws(self) -> None:
        """u · law(u) ≥ 0, for inputs of every size."""
        part = self.part
        slots = [j for j, law in enumerate(part.law) if law is not ZERO]
        if not slots:
            return
        count = int(np.clip((2e3 if self.plan.slow else 4e6) // self.count, 48, 480))
        self.samples, inside = self.around(count)
        random = np.random.default_rng(0).uniform(0.3, 1, (len(part.u), count, 1))
        signs = np.random.default_rng(1).choice([-1, 1], random.shape)
        signs[:, : count // 2] = np.where(np.arange(count // 2) % 2, -1, 1)[:, None]
        u = signs * random * np.geomspace(1e-9, 1e4, 23)[np.arange(count) % 23, None]
        leaves = dict(zip([*part.x, *part.u], [*np.moveaxis(self.samples, -1, 0), *u], strict=True))
        try:
            y = Evaluator(part.law[slots])({**self.parameters, **leaves}, (count,))
        except Exception:  # a law in Python, outside its domain
            return
        shape = count, len(self.x0)
        powers = np.array([np.broadcast_to(u[j] * v, shape) for j, v in zip(slots, y, strict=True)])
        wrong = inside & (powers.sum(axis=0) < -1e-9 * np.abs(powers).sum(axis=0))
        for k, member in np.argwhere(wrong)[:1].tolist():
            power = powers[:, k, member].sum()
            shown = np.array2string(u[slots, k, 0], precision=4, separator=", ")
            self.refuse(
                f"the law is not passive: u · law(u) = {power:.4g} for u = {shown}",
                (k, member),
                "A law cannot make energy. Check its sign, and give an offset as source=.",
            )

    def finite(self, is_start: bool) -> None:
        """Every entry is finite at x0. Unless a run starts there, a state nearby will do."""
        part = self.part
        for name, _, table in part.tables:
            if not np.isfinite(table.data).all():
                entries = table.tocoo()
                k = np.argmin(np.isfinite(entries.data))
                self.require_finite(f"{name}[{entries.row[k]}, {entries.col[k]}]", entries.data[k])
        named = [*part.named_entries(), *((table.name, table.factor) for table in part.tables)]
        if not self.has_finite_slots():
            named[1:1] = [(f"∂H/∂{part.state_name(i)}", e) for i, e in enumerate(part.effort)]
        entries = [value for _, value in named]
        values = self.evaluated(Evaluator(entries), self.x0[None], len(entries), raising=is_start)
        if not is_start and not all(np.isfinite(value).all() for value in values):
            samples, inside = self.around(25)
            nearby = self.evaluated(Evaluator(entries), samples, len(entries))
            excused = (np.isfinite(near).any(axis=0) | ~inside.any(axis=0) for near in nearby)
            values = [np.where(fine, 0, value) for value, fine in zip(values, excused, strict=True)]
        for (name, _), value in zip(named, values, strict=True):
            self.require_finite(name, value)

    def has_finite_slots(self) -> bool:
        """Whether it is a large part whose gradient is finite, which its slots tell much faster."""
        if not isinstance(part := self.group.part, LargePart):
            return False
        x = (self.x0[:, cut.entries].ravel() for cut in part.cuts["states"])
        effort = Evaluator(part.effort)({**self.parameters, **dict(zip(part.x, x, strict=True))})
        return all(np.isfinite(value).all() for value in effort)

    def require_finite(self, name: str, value: np.ndarray) -> None:
        if not np.isfinite(value).all():
            member, self.samples = int(np.argmin(np.isfinite(value))), self.x0[None]
            self.refuse(f"{name} is {np.ravel(value)[member]}", (0, member), _OTHER_START)

    def evaluated(
        self, evaluate: Evaluator, samples: np.ndarray, count: int, raising: bool = False
    ) -> list[np.ndarray]:
        """Each of `count` outputs as (samples, members); NaN outside the domain of a hook."""
        leaves = dict(zip(self.part.x, np.moveaxis(samples, -1, 0), strict=True))
        shape = samples.shape[:2]
        try:
            return [
                np.broadcast_to(v, shape)
                for v in evaluate({**self.parameters, **leaves}, shape[:1])
            ]
        except Exception as error:
            if raising:
                raise ModelError(
                    f"At or next to the starting state, {self.part.form.name} raised "
                    f"{type(error).__name__}: {error}{source_line(error)}. {_OTHER_START}"
                ) from error
            if len(samples) == 1:
                return [np.full(shape, np.nan)] * count
            each = (self.evaluated(evaluate, sample[None], count) for sample in samples)
            return [np.vstack(rows) for rows in zip(*each, strict=True)]

    def sampled(self, blocks: list[tuple[str, int, int]], constants: bool) -> Entries | None:
        """A matrix at sample states. Each block is a name, and the row and column where it begins.

        A block below the diagonal is transposed. None means that there is nothing to check.
        """
        terms, tables, pieces = [], [], []
        for name, down, across in blocks:
            own = getattr(self.part, name)
            terms += (own.T if down > across else own).terms(down, across)
            for _, factor, table in (each for each in self.part.tables if each.name == name):
                table = (table.T if down > across else table).tocoo()
                tables.append((table.row + down, table.col + across, table.data, factor))
        entries = [each[-1] for each in (*terms, *tables)]
        is_constant = all(value.fixed for value in entries)
        if not entries or (is_constant and not constants):
            return None
        is_one_link = self.group.part is self.plan.pairs  # so its members are samples already
        budget = 0 if tables else 2e4 if self.plan.slow or is_one_link else 2e7
        count = int(np.clip(budget // (self.count * len(entries)), 5, 49))
        self.samples, inside = (self.x0[None], np.True_) if is_constant else self.around(count)
        values = np.array(self.evaluated(Evaluator(entries), self.samples, len(entries)))
        values = values if inside.all() else np.where(inside, values, np.nan)
        for axis in (1, 2):
            values = first if np.all(values == (first := values.take([0], axis))) else values
        if terms:
            rows, columns, _ = zip(*terms, strict=True)
            pieces.append((rows, columns, values[: len(terms)]))
        for (down, across, numbers, _), factors in zip(tables, values[len(terms) :], strict=True):
            pieces.append((down, across, numbers[:, None, None] * factors))
        return Entries.joined(pieces)

    def around(self, count: int) -> tuple[np.ndarray, Any]:
        """States around x0, and for each sample and member whether it is in the part's domain."""
        bounds = Evaluator(self.part.bounds.values())

        def is_within(samples: np.ndarray) -> np.ndarray:
            truths = self.evaluated(bounds, samples, len(bounds.outputs))
            if isinstance(pairs := self.group.part, Pairs):
                truths.append(pairs.space.radius - np.linalg.norm(samples, axis=-1))
            return np.all([np.ones(samples.shape[:2]), *(truth > 0 for truth in truths)], axis=0)

        return moved_within(states_around(self.x0, count), is_within)

    def mirrored(self, matrix: Entries, name: str, sign: int) -> None:
        if fault := asymmetry(matrix, sign):
            i, j, value, mirror, at = fault
            kind, other = ("skew-symmetric", "R") if sign < 0 else ("symmetric", "J")
            found = f"{name}[{i}, {j}] = {value:.12g}"
            found += f" and {name}[{j}, {i}] = {mirror:.12g}" if i != j else ""
            other = other if name in "JR" else "NS"[sign < 0]
            self.refuse(
                f"{name} is not {kind}: {found}", at, f"Fix it, or move the rest into {other}."
            )

    def indefinite(self, W: Any, block: np.ndarray, at: tuple[int, int]) -> NoReturn:
        n = len(self.part.x)
        name = "R" if block[-1] < n else "S" if block[0] >= n else "[[R, P], [Pᵀ, S]]"
        shift = n if name == "S" else 0
        entries, diagonal = W.tocoo(), W.diagonal()
        worst = np.argmax(entries.data**2 - diagonal[entries.row] * diagonal[entries.col])
        a, b = entries.row[worst], entries.col[worst]
        if diagonal.min() < 0:
            a = b = np.argmin(diagonal)
        eigenvalue = "a negative eigenvalue"
        if len(block) <= 2000:
            eigenvalue = f"the eigenvalue {np.linalg.eigvalsh(W.toarray())[0]:.6g}"
        i, j = block[a] - shift, block[b] - shift
        rows = ", ".join(dict.fromkeys(_row_name(self.part, block[k]) for k in (a, b)))
        self.refuse(
            f"{name} is not positive semidefinite: it has {eigenvalue}, "
            f"and {name}[{i}, {j}] = {W[a, b]:.6g} (for {rows})",
            at,
            "Dissipation cannot make energy: feed it in through a port, with ph.Feedback. If the "
            "model never goes there, declare its domain, as in `def domain(self, x): return "
            '{"pressure": ph.Condition(x[0] > 0)}`.',
        )

    def refuse(self, fault: str, at: tuple[Any, ...], remedy: str) -> NoReturn:
        x = np.array2string(self.samples[at[0], at[1]], precision=4, threshold=12, separator=", ")
        where = f", at x = {x}" if len(self.part.x) else ""
        who = self.plan.describe(self.group, self.members[at[1]])
        raise ModelError(f"In {who}, {fault}{where}. {remedy}")


def _row_name(part: Part, row: int) -> str:
    n = len(part.x)
    return part.state_name(row) if row < n else entry_name(Shape.of(part.form).ports, row - n)
