"""From the scalar expressions of a large part to a few that each stand for many of them.

Every linear stretch of the graph is collapsed into a sum of terms. The other nodes are sorted into
kinds: those of one kind apply one operation to sums of nodes of the same earlier kinds. A kind then
is one expression over a domain, whose arguments are gathers from the kinds before it. So a formula
becomes a loop, whether it was written with arrays or with a Python loop.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .chains import Chain, applied
from .evaluate import Evaluator, Values
from .expr import (
    ZERO,
    Domain,
    Expr,
    Substitution,
    Weights,
    apply,
    constant,
    frontier,
    lift,
    on,
    ordered,
    total,
)
from .tables import Table

_LONGEST_SHARED = 8  # terms; a longer sum that several nodes read is computed once
_MOST_KEPT = 200  # nodes of an expression that reads no vector, and stays as it is


class Layout:
    """The domains within one group of parts, and the matrices between them.

    Entry i of member m is member m size + i of the domain for that size. A number here is a float,
    or an array with one for each member of the group.
    """

    def __init__(self, whole: Domain) -> None:
        self.whole, self._domains = whole, {1: whole}
        self._weights: dict[Hashable, Weights] = {}
        self._constants: dict[Hashable, Expr] = {}

    def domain(self, size: int) -> Domain:
        own = Domain(f"{self.whole.name}[{size}]", size * self.whole.count, self.whole)
        return self._domains.setdefault(size, own)

    def table(self, numbers: Any) -> np.ndarray:
        """As (members, numbers), or as one row if the members agree."""
        if isinstance(numbers, np.ndarray) or not any(type(v) is np.ndarray for v in numbers):
            return np.atleast_2d(np.asarray(numbers, float))
        return np.array([np.broadcast_to(v, self.whole.count) for v in numbers]).T

    def numbers(self, values: np.ndarray) -> Expr:
        """One for each entry. Equal ones give the same node."""
        first, size = values.flat[0], values.shape[1]
        is_one = np.all(values == first)
        if is_one and first in (0, 1, -1):
            return lift(first)
        flat = first if is_one else np.broadcast_to(values, (self.whole.count, size)).ravel()
        return self._constants.setdefault(flat.tobytes(), constant(flat, self.domain(size)))

    def chain(self, shape: tuple[int, int], rows: Any, columns: Any, values: np.ndarray) -> Chain:
        """A matrix in each member. Its entries are sorted by rows."""
        target, source = map(self.domain, shape)
        if len(rows) == shape[0] and np.array_equal(rows, np.arange(shape[0])):
            if shape[0] == shape[1] and np.array_equal(rows, columns):
                return (self.numbers(values),)
            if shape[1] == 1:
                return self.numbers(values), target.spreading
        if shape[0] == 1 and len(columns) == shape[1]:
            return source.spreading.T, self.numbers(values[:, np.argsort(columns)])
        members = np.arange(self.whole.count)[:, None]
        down, across = (members * shape[0] + rows).ravel(), (members * shape[1] + columns).ravel()
        entries = np.broadcast_to(values, (len(members), len(rows))).ravel()
        starts = np.searchsorted(down, np.arange(target.count + 1))
        matrix = scipy.sparse.csr_array((entries, across, starts), (target.count, source.count))
        return self._interned(Table(matrix), target, source)

    def _interned(self, table: Table, target: Domain, source: Domain) -> Chain:
        if table not in self._weights:  # a symmetric matrix is then its own transpose
            one = self._weights[table] = Weights.of(table.matrix, target, source)
            other = self._weights.setdefault(table.T, Weights.of(table.T.matrix, source, target))
            vars(one).update(T=other, matrix=table.matrix)
            vars(other).update(T=one, matrix=table.T.matrix)
        return (self._weights[table],)

    def block(self, matrix: Any) -> Chain:
        """A sparse matrix that all members share."""
        if self.whole.count == 1 and matrix.nnz > max(matrix.shape):
            return self._interned(Table(matrix), *map(self.domain, matrix.shape))
        entries = matrix.tocoo()
        return self.chain(matrix.shape, entries.row, entries.col, entries.data[None])


@dataclass(eq=False)
class Kind:
    """Nodes that are computed together. Each has its `arguments`."""

    op: str
    nodes: list[Expr] = field(default_factory=list)
    arguments: list[Any] = field(default_factory=list)
    value: Expr = ZERO


class Sum(NamedTuple):
    """Σ terms[node] node + offset."""

    terms: dict[Expr, Any]
    offset: Any


class Roller:
    """Rolls some outputs. `given` has the leaves that are in a vector, and the vector."""

    def __init__(
        self,
        layout: Layout,
        given: Iterable[tuple[Sequence[Expr], Expr]],
        outputs: Sequence[Expr],
        values: Values,
    ) -> None:
        self._layout, self._sums = layout, dict[Expr, Sum]()
        self._kind: dict[Expr, Kind] = {}
        self._index: dict[Expr, int] = {}
        self._kinds: dict[Hashable, Kind] = {}
        self._products: dict[Expr, _Product] = {}
        for leaves, vector in given:
            self._place(Kind("given", list(leaves), value=vector))
        fixed = frontier(outputs, lambda node: node.fixed)
        self._numbers = dict(zip(fixed, Evaluator(fixed)(values), strict=True))
        order = ordered(outputs, lambda node: node.fixed or node in self._kind)
        readers = Counter(arg for node in order for arg in node.args) + Counter(outputs)
        for node in order:
            self._sort(node, readers[node] > 1)
        for kind in self._kinds.values():
            self._compute(kind)

    def _place(self, kind: Kind) -> None:
        self._kind.update(dict.fromkeys(kind.nodes, kind))
        self._index.update(zip(kind.nodes, range(len(kind.nodes)), strict=True))

    def sum(self, root: Expr) -> Sum:
        terms: dict[Expr, Any] = {}
        offset, pending = 0.0, [(root, 1.0)]
        while pending:
            node, weight = pending.pop()
            if node in self._kind:
                terms[node] = terms.get(node, 0.0) + weight
            elif node.fixed:
                offset = offset + weight * self._numbers[node]
            elif known := self._sums.get(node):
                pending += [(term, weight * w) for term, w in known.terms.items()]
                offset = offset + weight * known.offset
            elif node.op == "multiply":
                number, other = node.args if node.args[0].fixed else node.args[::-1]
                pending.append((other, weight * self._numbers[number]))
            else:
                pending.append((node.args[1], weight if node.op == "add" else -weight))
                pending.append((node.args[0], weight))
        return Sum(terms, offset)

    def sources(self, of: Sum) -> frozenset[Kind]:
        return frozenset(map(self._kind.__getitem__, of.terms))

    def _sort(self, node: Expr, is_shared: bool) -> None:
        op, args = node.op, node.args
        if not args:
            self._place(Kind("given", [node], value=node))
        elif op == "product":
            self._products[node] = _Product(self, args[0].value, list(map(self.sum, args[1:])))
        elif op == "entry":
            product, row = self._products[args[0]], int(args[1].value)
            self._join(node, (op, product, product.kind_of(row)), (product, row))
        elif op in ("add", "subtract") or (op == "multiply" and (args[0].fixed or args[1].fixed)):
            if is_shared and len((own := self.sum(node)).terms) > _LONGEST_SHARED:
                self._join(node, ("sum", self.sources(own)), [own])
            elif is_shared:
                self._sums[node] = own
        else:
            sums = list(map(self.sum, args))
            self._join(node, (op, args[0] is args[-1], *map(self.sources, sums)), sums)

    def _join(self, node: Expr, key: tuple[Any, ...], arguments: Any) -> None:
        kind = self._kinds.get(key) or self._kinds.setdefault(key, Kind(key[0]))
        kind.nodes.append(node)
        kind.arguments.append(arguments)
        self._kind[node] = kind

    def _compute(self, kind: Kind) -> None:
        """Its nodes are put in the order of what they read, which most often makes that a copy."""

        def place(arguments: Any) -> Any:
            if kind.op == "entry":
                return arguments[1]
            return [min(map(self._index.__getitem__, s.terms), default=0) for s in arguments]

        order = sorted(range(len(kind.nodes)), key=lambda k: place(kind.arguments[k]))
        kind.nodes = [kind.nodes[k] for k in order]
        columns = list(zip(*(kind.arguments[k] for k in order), strict=True))
        self._place(kind)
        if kind.op == "entry":
            value = columns[0][0].rows(list(columns[1]), self._layout)
        else:
            args = list(map(self.stacked, columns))
            value = args[0] if kind.op == "sum" else apply(kind.op, *args)
        kind.value = on(self._layout.domain(len(order)), value)

    def stacked(self, sums: Sequence[Sum]) -> Expr:
        """One expression for all. It has no domain if they are equal."""
        by_kind: dict[Kind, list[tuple[int, int, Any]]] = {}
        for row, own in enumerate(sums):
            for node, weight in own.terms.items():
                by_kind.setdefault(self._kind[node], []).append((row, self._index[node], weight))
        layout, terms = self._layout, []
        for kind, entries in by_kind.items():
            rows, columns, weights = zip(*entries, strict=True)
            shape, values = (len(sums), len(kind.nodes)), layout.table(weights)
            chain = layout.chain(shape, np.array(rows), np.array(columns), values)
            terms.append(applied(chain, kind.value))
        return total(terms) + layout.numbers(layout.table([own.offset for own in sums]))

    def vector(self, outputs: Iterable[Expr]) -> Expr:
        sums = list(map(self.sum, outputs))
        return on(self._layout.domain(len(sums)), self.stacked(sums))

    def scalar_factor(self, sums: Sequence[Sum]) -> tuple[Expr, np.ndarray] | None:
        """If they are all multiples of one node: its value, and the multiples."""
        nodes = {node for own in sums for node in own.terms}
        if len(nodes) != 1 or any(np.any(own.offset) for own in sums):
            return None
        (node,) = nodes
        multiples = self._layout.table([own.terms[node] for own in sums])
        return self.stacked([Sum({node: 1.0}, 0.0)]), multiples


class _Product:
    """A table times a vector. Its columns are in groups, by the kinds that their entries read."""

    def __init__(self, roller: Roller, table: Table, vector: list[Sum]) -> None:
        self._roller, self._matrix, self._vector = roller, table.matrix, vector
        seen: dict[Hashable, int] = {}
        self._groups = np.array([seen.setdefault(roller.sources(s), len(seen)) for s in vector])
        marks = np.ones(len(vector)), (np.arange(len(vector)), self._groups)
        self._read = abs(self._matrix) @ scipy.sparse.csr_array(marks)
        self._read.sort_indices()

    def kind_of(self, row: int) -> Hashable:
        """A square matrix is cut alike both ways, so that its blocks keep its symmetry."""
        read, (rows, columns) = self._read, self._matrix.shape
        groups = read.indices[read.indptr[row] : read.indptr[row + 1]]
        return groups.tobytes(), rows == columns and self._groups[row]

    def rows(self, which: list[int], layout: Layout) -> Expr:
        terms, own = [], self._matrix[which]
        for group in self._read[which[:1]].indices:
            columns = np.flatnonzero(self._groups == group)
            vector = self._roller.stacked([self._vector[j] for j in columns])
            block = layout.block(own if len(columns) == own.shape[1] else own[:, columns])
            terms.append(applied(block, on(layout.domain(len(columns)), vector)))
        return total(terms)


class Rolling:
    """Takes expressions from scalar leaves to the vectors that are `given` for these."""

    def __init__(self, layout: Layout, given: list[tuple[Any, Expr]], values: Values) -> None:
        self._layout, self._given, self._values = layout, given, values
        self._rolled = {leaf for leaves, own in given for leaf in leaves if leaf is not own}

    def _roller(self, outputs: Iterable[Expr]) -> Roller:
        return Roller(self._layout, self._given, list(outputs), self._values)

    def scalar(self, value: Expr) -> Expr:
        nodes = ordered([value], lambda node: node.fixed)
        is_small = len(nodes) < _MOST_KEPT and all(node.op != "product" for node in nodes)
        if is_small and self._rolled.isdisjoint(nodes):
            return value
        return self._roller([value]).vector([value])

    def vector(self, entries: Sequence[Expr]) -> Expr:
        return (
            self._roller(entries).vector(entries) if len(entries) > 1 else self.scalar(entries[0])
        )

    def truth(self, value: Expr) -> Expr:
        """Its comparisons, and what joins them, stay apart. So each can be followed in time."""
        truths: set[Expr] = set()
        for node in ordered([value]):
            joins = node.op in ("where", "multiply") and truths.issuperset(node.args[-2:])
            if joins or node.known or node.op in ("positive", "nonnegative", "nonzero"):
                truths.add(node)
        margins = frontier([value], lambda node: node.known or node not in truths)
        return Substitution((m, self.scalar(m)) for m in margins if not m.known)(value)
