"""A large part, with one slot for many of its states, so that its matrices stay matrices."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import SlowModelWarning, outside
from ..expressions.chains import applied, slopes
from ..expressions.evaluate import Evaluator, Values
from ..expressions.expr import ONE, ZERO, Expr, apply, field, on, ordered, total, vector, where
from ..expressions.matrix import Link, Matrix
from ..expressions.rolling import Layout, Roller, Rolling, Sum
from ..expressions.slots import Cut
from ..parts.part import Part, PartEvent, Scaled, Shape
from ..parts.recording import Form
from ..parts.requirements import Requirement, names_in, of_claim
from .entries import Entries, asymmetry, indefinite
from .independent import independent
from .wiring import Wiring

_MOST_SCALAR = 200  # states of a part without a table
_MOST_STEPS = 4000  # on its tape
_FEW = 16  # names, ports, integrals or constraints that get a slot each
_LEAST_GAIN = 4  # in the number of expressions
_SLOW = 10_000  # numbers in tables, beyond which scalar code takes a minute to compile


def stays_whole(form: Form, count: int, wiring: Wiring) -> bool:
    """Whether a group of `count` parts is one of large parts. Many are better side by side."""
    n, numbers = sum(size for _, size in form.states), sum(t.matrix.nnz for t in form.tables)
    is_long = n > _MOST_SCALAR or (n > _FEW and len(form.steps) > _MOST_STEPS)
    if not (numbers or is_long) or count > max(n, numbers / 10):
        return False
    reason = _obstacle(form, wiring)
    if reason and numbers > _SLOW:
        warnings.warn(
            f"{form.name} {reason}, so the {numbers:,} numbers of its matrices are compiled one by "
            "one. The result is right, but the start is slow.",
            SlowModelWarning,
            stacklevel=outside(),
        )
    return not reason


def _obstacle(form: Form, wiring: Wiring) -> str | None:
    sizes = [(o.key[0], o.shape, o.positions) for o in form.outputs]
    if any(positions is None for *_, positions in sizes):
        return "has a hook that runs in Python"
    if form.is_interaction:
        return "is an Interaction"
    if wiring.nearby:
        return "is in a network with Nearby"
    if sum(shape[kind == "along"] for kind, shape, _ in sizes if kind in ("zero", "along")) > _FEW:
        return f"has over {_FEW} constraints"
    return None


@dataclass(eq=False)
class LargePart(Part):
    """The numbers of its `baked` leaves are in its matrices, so it serves no other values."""

    written: Part
    cuts: dict[str, list[Cut]]
    baked: list[Expr]
    rolling: _Rolling

    @functools.cached_property
    def conditions(self) -> list[Requirement]:
        """A table that has the structure by itself keeps it while its factor keeps its sign."""
        part, found, rest = self.written, [], []
        for table in part.tables:
            names = names_in([table.factor], self.named)
            if not (names and table.name in "JR" and (sign := _sign_if_alone(part, table))):
                rest.append(table)
            elif table.name == "R":
                holds = apply("nonnegative", sign * table.factor)
                found.append(of_claim(part.form.name, names, "R positive semidefinite", holds))
        found += replace(part, tables=rest).conditions
        return [c._replace(holds=self.rolling.scalar(c.holds)) for c in found]

    @functools.cached_property
    def bounds(self) -> dict[str, Expr]:
        found = {}
        for (kind, name), truths in self.written.results.items():
            if kind == "condition":
                every = (truths.entries.get((i, 0), ZERO) for i in range(truths.shape[0]))
                faults = total(where(truth, 0, 1) for truth in every)
                found[repr(name)] = self.rolling.scalar(where(faults, 0, 1))
        return found

    @functools.cached_property
    def events(self) -> list[PartEvent]:
        found, cuts = [], self.cuts["states"]
        for name, holds, reset in self.written.events:
            new = vector(reset.get(k, x) for k, x in enumerate(self.written.x))
            slots = [k for k, cut in enumerate(cuts) if cut.entries[0] in reset]
            values = self.rolling.vectors(new, [cuts[k] for k in slots])
            found.append(
                PartEvent(name, self.rolling.truth(holds), dict(zip(slots, values, strict=True)))
            )
        return found

    @functools.cached_property
    def _constraints(self) -> dict[str, list[tuple[str, int, Any]]]:
        roll, cuts = self.rolling, self.cuts["states"]
        return {
            kind: [
                (name, k, roll.scalar(value) if kind == "zero" else roll.vectors(value, cuts))
                for name, k, value in self.written.constraints(kind)
            ]
            for kind in ("zero", "along")
        }

    def constraints(self, kind: str) -> list[tuple[str, int, Any]]:
        return self._constraints[kind]

    def hessian(self, among: Sequence[int]) -> Matrix:
        found = slopes(self.effort[list(among)], list(self.x[list(among)]))
        links = [(among[i], among[j], chain) for i, j, chain in found]
        return Matrix.summing((len(self.x), len(self.x)), (), links)

    def named_entries(self) -> Iterator[tuple[str, Expr]]:
        yield "H", self.H
        yield from ((name, v) for name in "JRGgPSNF" for v in getattr(self, name).values)
        yield from (("source", v) for v in self.source if v is not ZERO)


def _sign_if_alone(part: Part, table: Scaled) -> int:
    """0 unless it is skew as a J, or as an R semidefinite with this sign and in rows of its own."""
    own, sign = table.matrix.tocoo(), -1 if table.matrix.diagonal().sum() < 0 else 1
    entries = Entries.joined([(own.row, own.col, sign * own.data[:, None, None])])
    if table.name == "J":
        return int(not asymmetry(entries, -1))
    others = [t.matrix.nonzero()[0] for t in part.tables if t.name in "RP" and t is not table]
    others.append(np.array([i for i, _ in (*part.R.entries, *part.P.entries)], int))
    is_alone = not np.isin(np.concatenate(others), np.unique(own.row)).any()
    return sign * (is_alone and not asymmetry(entries, 1) and not any(indefinite(entries)))


def as_large(part: Part, values: Values, wiring: Wiring) -> Part:
    """`part` is in scalars, and has kept its tables. It stays so if few of its terms are alike."""
    large = _rolled(part, values, wiring)
    if part.form.tables:
        return large
    before, after = (len(ordered(v for _, v in p.named_entries())) for p in (part, large))
    return large if _LEAST_GAIN * after < before else part


def _rolled(part: Part, values: Values, wiring: Wiring) -> LargePart:
    layout, n = Layout(part.domain), len(part.x)
    matrices = {name: getattr(part, name) for name in "JRGgP"}
    matrices |= {
        k: part.results[k, ""] for k in ("E", "Q", "free", "bonds") if (k, "") in part.results
    }
    tables = {k: [table for table in part.tables if table.name == k] for k in matrices}
    pattern = {k: _pattern(matrix, tables[k], values) for k, matrix in matrices.items()}
    states = _cut(layout, _state_marks(part, pattern))
    x = vector(
        field(part.state_name(entries[0]), domain) if len(entries) > 1 else part.x[entries[0]]
        for domain, entries in states
    )
    roll = _Rolling(
        layout, [(part.x[c.entries], v) for c, v in zip(states, x, strict=True)], values
    )
    slot_of = scipy.sparse.csr_array((np.ones(n), (_slots(states)[0], np.arange(n))), (len(x), n))
    of_ports = {k for _, k in part.F.entries}
    reached = _reached(slot_of @ pattern["G"])
    channels = _cut(layout, [k if k in of_ports else own for k, own in enumerate(reached)])
    is_plain = len(part.u) > _FEW and _has_plain_ports(part, wiring)
    reached = _reached(slot_of @ (pattern["g"] + pattern["P"]))
    ports = _cut(layout, reached if is_plain else range(len(part.u)))
    sizes = [size for _, size in Shape.of(part.form).integrals]
    names = np.repeat(np.arange(len(sizes)), sizes).tolist()
    integrals = _cut(layout, [k if sizes[k] > _FEW else (i,) for i, k in enumerate(names)])
    across = {"G": channels, "g": ports, "P": ports}
    rolled = {
        k: roll.matrix(matrix, tables[k], states, across.get(k, states))
        for k, matrix in matrices.items()
    }
    square = len(ports), len(ports)
    S, N = (Matrix(square, matrix.map(roll.scalar).entries) for matrix in (part.S, part.N))
    u = vector(field("u", domain) for domain, _ in ports) if is_plain else part.u
    law, source = (
        vector(roll.scalar(v[entries[0]]) for _, entries in ports) for v in (part.law, part.source)
    )
    return LargePart(
        part.form,
        part.domain,
        x,
        roll.scalar(part.H),
        **{k: rolled.pop(k) for k in "JRGgP"},
        S=S,
        N=N,
        F=roll.matrix(part.F, [], ports, channels),
        u=u,
        law=law,
        source=source,
        integrands=roll.vectors(part.integrands, integrals),
        named=part.named,
        decisions=part.decisions,
        results={(k, ""): matrix for k, matrix in rolled.items()},
        tables=[],
        written=part,
        cuts={"states": states, "integrals": integrals, "noise": channels, "ports": ports},
        baked=[leaf for leaf in values if leaf.fixed],
        rolling=roll,
    )


def _has_plain_ports(part: Part, wiring: Wiring) -> bool:
    """Whether no entry of a port needs a look of its own."""
    if len(wiring.free) or any(t.takes for t in Shape.of(part.form).terminals):
        return False
    has_answers = any(v is not ZERO for v in (*part.law, *part.source))
    shares_noise = wiring.channels > part.G.shape[1] * part.domain.count
    return not (part.S or part.N or part.F or has_answers or shares_noise)


def _pattern(matrix: Matrix, tables: list[Scaled], values: Values) -> Any:
    """Positive where an entry can differ from zero."""
    fixed = {at: value for at, value in matrix.entries.items() if value.fixed}
    zeros = {
        at for at, v in zip(fixed, Evaluator(fixed.values())(values), strict=True) if not np.any(v)
    }
    cells = np.array([at for at in matrix.entries if at not in zeros], int).reshape(-1, 2)
    found = scipy.sparse.csr_array((np.ones(len(cells)), tuple(cells.T)), matrix.shape)
    return sum((abs(table.matrix) for table in tables), found)


def _state_marks(part: Part, pattern: dict[str, Any]) -> list[Hashable]:
    """States share a slot if the schemes treat them alike."""
    form, n = part.form, len(part.x)
    names = np.repeat([name for name, _ in form.states], [size for _, size in form.states])
    if form.moves_second is None:
        second, candidate = np.zeros(n, bool), np.ravel(pattern["G"].sum(axis=1) == 0)
        rows, columns = (pattern["J"] + pattern["R"]).nonzero()
        independent(rows, columns, second, candidate)
    else:
        second = np.isin(names, form.moves_second)
    marks = [second, *[names] * (len(form.states) <= _FEW // 2)]
    if "E" in pattern:
        marks += [pattern["free"].sum(axis=0) > 0, pattern["bonds"].sum(axis=1) > 0]
    marks += [np.isin(np.arange(n), list(event.reset)) for event in part.events]
    return list(zip(*(mark.tolist() for mark in marks), strict=True))


def _reached(matrix: Any) -> list[Hashable]:
    """For each column, its nonzero rows."""
    matrix = scipy.sparse.csc_array(matrix)
    matrix.sort_indices()
    return [rows.tobytes() for rows in np.split(matrix.indices, matrix.indptr[1:])[:-1]]


def _cut(layout: Layout, marks: Iterable[Hashable]) -> list[Cut]:
    alike: dict[Hashable, list[int]] = {}
    for k, mark in enumerate(marks):
        alike.setdefault(mark, []).append(k)
    return [Cut(layout.domain(len(own)), np.array(own)) for own in alike.values()]


def _slots(cuts: list[Cut]) -> np.ndarray:
    """The slot of each entry, and its place in that."""
    found = np.empty((2, sum(len(entries) for _, entries in cuts)), int)
    for k, (_, entries) in enumerate(cuts):
        found[0, entries], found[1, entries] = k, np.arange(len(entries))
    return found


class _Rolling(Rolling):
    """It takes matrices to slots too."""

    def vectors(self, entries: np.ndarray, cuts: Sequence[Cut]) -> np.ndarray:
        return vector(self.vector(list(entries[at])) for _, at in cuts)

    def matrix(
        self, matrix: Matrix, tables: list[Scaled], down: list[Cut], across: list[Cut]
    ) -> Matrix:
        links = []
        for factor, table in ((self.scalar(t.factor), t.matrix) for t in tables):
            links += [(i, j, (factor, *own)) for i, j, own in self._blocks(table, down, across)]
        (slots, rows), (others, columns) = _slots(down), _slots(across)
        roller = self._roller(matrix.entries.values())
        alike: dict[tuple[int, int, Hashable], list[tuple[int, int, Sum]]] = {}
        for (i, j), value in sorted(matrix.entries.items(), key=lambda item: item[0]):
            own = roller.sum(value)
            key = int(slots[i]), int(others[j]), roller.sources(own)
            alike.setdefault(key, []).append((rows[i], columns[j], own))
        for (i, j, _), entries in alike.items():
            shape = len(down[i].entries), len(across[j].entries)
            links.append((i, j, self._chain(roller, shape, *zip(*entries, strict=True))))
        terms, kept = [], []
        for i, j, chain in links:
            if all(isinstance(factor, Expr) for factor in chain):
                terms.append((i, j, applied(chain, ONE)))
            else:
                kept.append((i, j, chain))
        return Matrix.summing((len(down), len(across)), terms, kept)

    def _blocks(self, table: Any, down: list[Cut], across: list[Cut]) -> Iterator[Link]:
        for i, (_, rows) in enumerate(down):
            own = table[rows] if len(down) > 1 else table
            for j, (_, columns) in enumerate(across):
                if (block := own[:, columns] if len(across) > 1 else own).nnz:
                    yield i, j, self._layout.block(block)

    def _chain(self, roller: Roller, shape: Any, rows: Any, columns: Any, sums: Any) -> Any:
        """The entries pick their columns, and are spread over their rows."""
        layout, k = self._layout, len(sums)
        rows, columns = np.array(rows), np.array(columns)
        if not sums[0].terms:
            return layout.chain(shape, rows, columns, layout.table([own.offset for own in sums]))
        if found := roller.scalar_factor(sums):
            return found[0], *layout.chain(shape, rows, columns, found[1])
        every, ones = np.arange(k), np.ones((1, k))
        return (
            *layout.chain((shape[0], k), rows, every, ones),
            on(layout.domain(k), roller.stacked(sums)),
            *layout.chain((k, shape[1]), every, columns, ones),
        )
