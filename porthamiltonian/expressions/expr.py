"""The expression graph. One `Expr` stands for one number in each of a set of like parts."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ..compact import compact
from .ops import LEAF, NUMPY, OPERATIONS

_serials = itertools.count(1)


@dataclass(eq=False)
class Domain:
    """A set of like parts, which becomes one loop; or of like entries in the parts of a `whole`."""

    name: str
    count: int
    whole: Domain | None = None

    @cached_property
    def spreading(self) -> Weights:
        """Each entry reads its part. The transpose sums over each part's entries."""
        assert self.whole
        size = self.count // self.whole.count
        found = Weights.picking(np.arange(self.count) // size, self, self.whole)
        vars(found.T)["T"] = found
        return found

    @cached_property
    def ones(self) -> Expr:
        return constant(np.ones(self.count), self)


@dataclass(eq=False)
class Weights:
    """The sparse matrix by which the members of one domain read those of another."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    target: Domain
    source: Domain

    @classmethod
    def of(cls, matrix: Any, target: Domain, source: Domain) -> Weights:
        entries = scipy.sparse.coo_array(matrix)
        return cls(entries.row, entries.col, entries.data, target, source)

    @classmethod
    def picking(cls, columns: Any, target: Domain, source: Domain) -> Weights:
        """Member i reads member columns[i]."""
        tables = np.arange(target.count), np.asarray(columns), np.ones(target.count)
        rows, columns, ones = map(compact, tables)
        return cls(rows, columns, ones, target, source)

    @cached_property
    def matrix(self) -> Any:
        shape = self.target.count, self.source.count
        return scipy.sparse.csr_array((self.values, (self.rows, self.columns)), shape=shape)

    @cached_property
    def hub_terms(self) -> int:
        """The number of entries in rows that have over 16."""
        lengths = np.bincount(self.rows)
        return int(lengths[lengths > 16].sum())

    @cached_property
    def T(self) -> Weights:
        return Weights(self.columns, self.rows, self.values, self.source, self.target)


class Expr:
    """A node of the graph. Equal operations on the same nodes give the same node.

    `op` names one of `ops.OPERATIONS`, or a leaf:

    - "literal": a number written into the code;
    - "constant": a number, or one for each member, that the code reads when it runs;
    - "parameter": the same, but it has only a name. Its value comes with each evaluation;
    - "field": a named array in the kernel's memory;
    - "tally": the same, but only added to, and summed over the members of a large domain;
    - "stream": a row that the driver supplies at each step, "noise" or "inputs".

    Two operations reach beyond one member. A gather is the sum of its `terms`, each of them
    `Weights` times an argument from another domain. A call is one output of a `callback`.

    `domain` is None for a value that all members of all domains share. A node is `known` if it
    depends on literals, constants and parameters alone. It is also `fixed` if all those parameters
    keep one value for all paths and steps of a run. Simplification never sees a parameter's value.
    """

    __slots__ = ("args", "domain", "fixed", "known", "memo", "op", "operation", "serial", "value")

    def __init__(
        self, op: str, args: tuple[Expr, ...] = (), domain: Domain | None = None, value: Any = None
    ) -> None:
        self.op, self.args, self.domain, self.value = op, args, domain, value
        self.operation = OPERATIONS[op] if args else LEAF
        self.known = self.fixed = op in ("literal", "constant", "parameter")
        if args and not self.callback:
            self.known = all(arg.known for arg in args)
            self.fixed = self.known and all(arg.fixed for arg in args)
        self.serial = 0 if op == "literal" else next(_serials)
        self.memo: dict[Any, Expr] | None = None

    @property
    def is_number(self) -> bool:
        """Whether `value` is this node's value."""
        return self.op == "literal" or self.op == "constant"

    @property
    def terms(self) -> Sequence[tuple[Weights, Expr]]:
        """Those of a gather. Other nodes have none."""
        return list(zip(self.value, self.args, strict=True)) if self.op == "gather" else ()

    @property
    def callback(self) -> Any:
        """That of a call into Python, whose `value` also numbers the output. Otherwise None."""
        return self.value[0] if self.op == "call" else None

    @property
    def sums_pairs(self) -> bool:
        return self.op == "call" and self.value[0].sums_pairs

    def apply(self, op: str, *rest: Any) -> Expr:
        return apply(op, self, *map(lift, rest))

    def __add__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else add(self, lift(other))

    def __sub__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else subtract(self, lift(other))

    def __mul__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else multiply(self, lift(other))

    def __truediv__(self, other: Any) -> Expr:
        return divide(self, lift(other))

    def __radd__(self, other: float) -> Expr:
        return add(lift(other), self)

    def __rsub__(self, other: float) -> Expr:
        return subtract(lift(other), self)

    def __rmul__(self, other: float) -> Expr:
        return multiply(lift(other), self)

    def __rtruediv__(self, other: float) -> Expr:
        return divide(lift(other), self)

    def __neg__(self) -> Expr:
        return multiply(MINUS_ONE, self)

    def __pow__(self, exponent: int) -> Expr:
        if exponent < 0:
            return 1 / self**-exponent
        if exponent < 2:
            return self if exponent else ONE
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half


_literals: dict[float, Expr] = {}


def lift(value: Any) -> Expr:
    """An expression as it is, a number as a literal."""
    if isinstance(value, Expr):
        return value
    value = float(value) + 0.0
    return _literals.get(value) or _literals.setdefault(value, Expr("literal", value=value))


ZERO, ONE, MINUS_ONE = lift(0), lift(1), lift(-1)


def constant(value: Any, domain: Domain | None = None) -> Expr:
    if np.ndim(value) == 0:
        return Expr("constant", value=float(value))
    return Expr("constant", domain=domain, value=np.asarray(value, dtype=float))


def parameter(name: str, domain: Domain | None = None, fixed: bool = True) -> Expr:
    """Unless it is `fixed`, a kernel keeps it in each path's memory, where it can be changed."""
    leaf = Expr("parameter", domain=domain, value=name)
    leaf.fixed = fixed
    return leaf


def field(name: str, domain: Domain | None) -> Expr:
    return Expr("field", domain=domain, value=name)


def vector(entries: Iterable[Expr]) -> np.ndarray:
    """Expressions as an array, for elementwise arithmetic."""
    return np.array(list(entries), dtype=object)


def _node(op: str, args: tuple[Expr, ...], value: Any = None, domain: Domain | None = None) -> Expr:
    # The newest argument remembers the result, so the memory goes when the graph does.
    keeper, folds = args[0], value is None
    for arg in args:
        if arg.serial > keeper.serial:
            keeper = arg
        folds = folds and arg.is_number
        domain = domain or arg.domain
        if arg.domain is not domain and value is None and domain and arg.domain:
            within = domain if domain.whole else arg.domain
            if within.whole:  # a large part's own value meets those of its entries
                return _node(op, tuple(on(within, a) if a.domain else a for a in args))
    if not keeper.serial:
        if folds:
            with np.errstate(all="ignore"):
                return lift(NUMPY[op](*(arg.value for arg in args)))
        return Expr(op, args, domain, value)
    if keeper.memo is None:
        keeper.memo = {}
    key = op, args, value
    found = keeper.memo.get(key)
    if found is None:
        if folds:
            with np.errstate(all="ignore"):
                found = constant(NUMPY[op](*(arg.value for arg in args)), domain)
        else:
            found = Expr(op, args, domain, value)
        found = keeper.memo.setdefault(key, found)
    return found


def on(domain: Domain | None, a: Expr) -> Expr:
    """For each entry of a large part, the value that `a` has for the part or for all parts."""
    if a.domain is domain or a is ZERO or not (domain and domain.whole):
        return a
    if not a.domain:
        return multiply(a, domain.ones)
    assert a.domain is domain.whole, "entries of different kinds meet only in `summed`"
    return on(domain, gather([(domain.spreading, a)]))


def factor(a: Expr) -> tuple[Expr, Expr]:
    """`a` as a number shared by all members, times the rest."""
    if a.known and a.domain is None:
        return a, ONE
    if a.op == "multiply" and a.args[0].known and a.args[0].domain is None:
        return a.args[0], a.args[1]
    return ONE, a


def _product(a: Expr, b: Expr) -> Expr:
    return b if a is ONE else a if b is ONE else _node("multiply", (a, b))


def multiply(a: Expr, b: Expr) -> Expr:
    if a is ZERO or b is ZERO:
        return ZERO
    if a.known and b.known:
        return _product(a, b)
    (c, r), (d, s) = factor(a), factor(b)
    if r is s and r.op == "abs":
        return multiply(_product(c, d), multiply(r.args[0], r.args[0]))
    if r is s and r.op == "norm":
        return multiply(_product(c, d), r.args[0])
    return _product(_product(c, d), _product(r, s))


def add(a: Expr, b: Expr) -> Expr:
    return b if a is ZERO else a if b is ZERO else _combine("add", a, b)


def subtract(a: Expr, b: Expr) -> Expr:
    if a is b:
        return ZERO
    return -b if a is ZERO else a if b is ZERO else _combine("subtract", a, b)


def _combine(op: str, a: Expr, b: Expr) -> Expr:
    (c, r), (d, s) = factor(a), factor(b)
    if r is s and r is not ONE:
        return multiply(add(c, d) if op == "add" else subtract(c, d), r)
    if c is d and c is not ONE and r is not ONE and s is not ONE:
        return multiply(c, _node(op, (r, s)))
    return _node(op, (a, b))


def divide(a: Expr, b: Expr) -> Expr:
    if a is ZERO or b is ONE:
        return a
    if b.known and not a.known:
        return multiply(_node("divide", (ONE, b)), a)
    return _node("divide", (a, b))


def where(condition: Expr, a: Any, b: Any) -> Expr:
    a, b = lift(a), lift(b)
    if condition.op == "literal":
        return a if condition.value else b
    return a if a is b else _node("where", (condition, a, b))


def times(a: Expr, b: Expr) -> Expr:
    """a b, but zero where a is zero: the chain rule through a branch that was not taken."""
    plain = (a.is_number and np.all(a.value)) or (b.is_number and np.isfinite(b.value).all())
    return multiply(a, b) if plain or a is ZERO else _node("times", (a, b))


def _is_sum_of_squares(a: Expr) -> bool:
    terms = [a]
    while terms:
        term = factor(terms.pop())[1]
        if term.op == "add":
            terms += term.args
        elif term.op != "multiply" or term.args[0] is not term.args[1]:
            return False
    return True


def _sqrt(a: Expr) -> Expr:
    return _norm(a) if _is_sum_of_squares(a) else _node("sqrt", (a,))


def _norm(a: Expr) -> Expr:
    scale, rest = factor(a)
    if rest.op == "multiply" and rest.args[0] is rest.args[1]:
        return multiply(_node("sqrt", (scale,)), _node("abs", rest.args[:1]))
    return _node("norm", (a,))


def _power(a: Expr, b: Expr) -> Expr:
    if b.known and _is_sum_of_squares(a):  # as a power of the norm, it has derivatives at zero
        a, b = _sqrt(a), 2 * b
    return _node("power", (a, b))


_SIMPLIFYING: dict[str, Callable[..., Expr]] = {
    "add": add,
    "subtract": subtract,
    "multiply": multiply,
    "divide": divide,
    "where": where,
    "times": times,
    "sqrt": _sqrt,
    "norm": _norm,
    "power": _power,
}


def apply(op: str, *args: Expr) -> Expr:
    rule = _SIMPLIFYING.get(op)
    return rule(*args) if rule else _node(op, args)


def total(terms: Iterable[Expr]) -> Expr:
    """The sum, as a balanced tree."""
    level = [term for term in terms if term is not ZERO] or [ZERO]
    while len(level) > 1:
        odd = level[-1:] if len(level) % 2 else []
        level = [add(a, b) for a, b in zip(level[::2], level[1::2], strict=False)] + odd
    return level[0]


def summed(terms: Iterable[Expr]) -> Expr:
    """The sum for each part, where a term may stand for many of its entries."""
    return total(
        gather([(t.domain.spreading.T, t)]) if t.domain and t.domain.whole else t for t in terms
    )


def dot(a: Iterable[Expr], b: Iterable[Expr]) -> Expr:
    return summed(multiply(p, q) for p, q in zip(a, b, strict=True))


def gather(terms: Iterable[tuple[Weights, Expr]]) -> Expr:
    """The sum of weights @ source."""
    kept = [(weights, source) for weights, source in terms if source is not ZERO]
    if not kept:
        return ZERO
    weights, sources = zip(*kept, strict=True)
    target = weights[0].target
    if target.whole and weights == (target.spreading,) and not sources[0].domain:
        return sources[0]
    if all(source.is_number for source in sources):
        values = (w.matrix @ np.broadcast_to(s.value, w.source.count) for w, s in kept)
        return constant(sum(values), weights[0].target)
    scale = ONE
    if len(sources) == 1 and not sources[0].known:
        scale, rest = factor(sources[0])
        sources = (rest,)
    return multiply(scale, _node("gather", sources, weights, weights[0].target))


def call(callback: Any, args: Sequence[Expr], output: int) -> Expr:
    return _node("call", tuple(args) or (ZERO,), (callback, output), callback.targets[output])


def rebuilt(node: Expr, args: tuple[Expr, ...]) -> Expr:
    """The same operation on other arguments."""
    if node.terms:
        return gather(zip(node.value, args, strict=True))
    if node.callback:
        return call(node.callback, args, node.value[1])
    return _node("divide", args) if node.op == "divide" else apply(node.op, *args)


def ordered(outputs: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """All that the outputs depend on, arguments first, leaving out the nodes where `stop` holds."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack: list[tuple[Expr | None, Any]] = [(None, iter(outputs))]
    while stack:
        for node in stack[-1][1]:
            if node not in seen:
                seen.add(node)
                if stop is None or not stop(node):
                    stack.append((node, iter(node.args)))
                    break
        else:
            done = stack.pop()[0]
            if done is not None:
                order.append(done)
    return order


def downstream(order: Iterable[Expr], sources: Iterable[Expr]) -> set[Expr]:
    """The sources, and the nodes of an order that depend on one of them."""
    found = set(sources)
    for node in order if found else ():
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


def calls_python(outputs: Iterable[Expr]) -> bool:
    return any(node.callback and node.callback.in_python for node in ordered(outputs))


class Substitution:
    """Rewrites expressions with some nodes replaced, and remembers what it has done."""

    def __init__(self, replacements: Mapping[Expr, Expr] | Iterable[tuple[Expr, Expr]]) -> None:
        self._image = dict(replacements)
        self._idle = all(old is new for old, new in self._image.items())
        self._keeps_known = not any(old.known for old in self._image)

    def _is_settled(self, node: Expr) -> bool:
        return node in self._image or (node.known and self._keeps_known)

    def __call__(self, output: Expr) -> Expr:
        if self._idle:
            return output
        image = self._image
        if not self._is_settled(output):
            for node in ordered([output], self._is_settled):
                args = tuple(image.get(arg, arg) for arg in node.args)
                image[node] = node if args == node.args else rebuilt(node, args)
        return image.get(output, output)


def frontier(outputs: Iterable[Expr], holds: Callable[[Expr], bool]) -> list[Expr]:
    """The nodes for which something holds, met on the way down from the outputs and not entered."""
    found: list[Expr] = []

    def stop(node: Expr) -> bool:
        if is_met := holds(node):
            found.append(node)
        return is_met

    ordered(outputs, stop)
    return found
