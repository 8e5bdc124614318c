"""The equations of one kind of part, as expressions in its own states."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..declarations.port import Terminal
from ..errors import ModelError
from ..expressions import expr
from ..expressions.callback import MemberCallback
from ..expressions.derivatives import gradient, jacobian
from ..expressions.evaluate import Evaluator
from ..expressions.expr import ONE, ZERO, Domain, Expr, vector
from ..expressions.matrix import Matrix
from ..tracing.tables import shares_in
from ..tracing.tape import replay
from . import hooks
from .openings import Opening
from .recording import Form, Output
from .requirements import Requirement, names_in, of_decision, of_domain, of_structure


class Shape(NamedTuple):
    """The sizes of a system, which are all that wiring it needs."""

    states: tuple[tuple[str, int], ...]
    integrals: tuple[tuple[str, int], ...]
    ports: tuple[tuple[str, int], ...]
    channels: int  # of noise
    terminals: tuple[Terminal, ...] = ()  # one for each port

    @classmethod
    def of(cls, form: Form) -> Shape:
        def sizes(kind: str, axis: int) -> tuple[tuple[str, int], ...]:
            return tuple((o.key[1], o.shape[axis]) for o in form.outputs if o.key[0] == kind)

        channels = sum(size for _, size in sizes("G", 1) + sizes("noise", 1))
        terminals = tuple(_terminal(form, *port) for port in sizes("g", 1))
        states = () if form.is_interaction else form.states
        return cls(states, sizes("integral", 0), sizes("g", 1), channels, terminals)


def _terminal(form: Form, name: str, size: int) -> Terminal:
    own = {o.key[0]: o for o in form.outputs if o.key[1] == name}
    takes = next((kind.removeprefix("takes ") for kind in own if kind.startswith("takes ")), None)
    has_polarity = "has law" in own or "source" in own
    is_bare = not (form.states or has_polarity or own.keys() & {"S", "N", "noise"})
    return Terminal(takes, has_polarity, is_bare and takes == "through" and size == 1)


class Scaled(NamedTuple):
    """A share of one of a part's matrices: a factor times a sparse matrix of numbers."""

    name: str
    factor: Expr
    matrix: Any

    def written_out(self) -> Matrix:
        entries = self.matrix.tocoo()
        values = (self.factor * expr.constant(value) for value in entries.data.tolist())
        terms = zip(entries.row.tolist(), entries.col.tolist(), values, strict=True)
        return Matrix.summing(self.matrix.shape, terms)


class PartEvent(NamedTuple):
    name: str
    holds: Expr
    reset: dict[int, Expr]  # the new values, by the state's index


@dataclass(eq=False)
class Part:
    """All ports are joined into one, and G's noise channels come before the ports'."""

    form: Form
    domain: Domain
    x: np.ndarray
    H: Expr
    J: Matrix
    R: Matrix
    G: Matrix
    g: Matrix
    P: Matrix
    S: Matrix
    N: Matrix
    F: Matrix  # the ports' noise
    u: np.ndarray  # leaves for the ports' inputs
    law: np.ndarray  # of x and u
    source: np.ndarray
    integrands: np.ndarray
    named: dict[Opening, Expr]  # the leaves of the open parameters
    decisions: list[tuple[Expr, tuple[str, ...]]]  # truths that the trace relies on, and about what
    results: dict[hooks.Key, Matrix]  # as the hooks gave them
    tables: list[Scaled]  # what the matrices leave out

    @functools.cached_property
    def traced(self) -> Evaluator:
        """The entries of all results that were traced."""
        return Evaluator(
            self.results[output.key].entries.get(divmod(cell, output.shape[1]), ZERO)
            for output in self.form.outputs
            for cell in (output.cells if output.positions else ())
        )

    @functools.cached_property
    def places(self) -> dict[hooks.Key, tuple[tuple[int, ...], slice | None]]:
        """The cells of each result, and where they stand in `traced`."""
        found, start = {}, 0
        for _, key, _, cells, positions in self.form.outputs:
            found[key] = cells, slice(start, start + len(cells)) if positions else None
            start += len(positions or ())
        return found

    @functools.cached_property
    def tuned(self) -> dict[Opening, Expr]:
        """The leaves of the parameters that follow signals."""
        return {opening: leaf for opening, leaf in self.named.items() if opening.is_tuned}

    @functools.cached_property
    def conditions(self) -> list[Requirement]:
        """All that must hold for the values of the open parameters."""
        name, matrices = self.form.name, {k: getattr(self, k) for k in "JRPSN"}
        is_coupled = bool(self.P) or any(table.name == "P" for table in self.tables)
        for kinds in ("J", "RPS") if is_coupled else "JR":
            tables = [table for table in self.tables if table.name in kinds]
            values = [v for k in kinds for v in matrices[k].values] + [t.factor for t in tables]
            for table in tables if names_in(values, self.named) else ():
                matrices[table.name] += table.written_out()
        found = [of_decision(name, *decision) for decision in dict.fromkeys(self.decisions)]
        return [*found, *of_structure(name, matrices, self.named)] if self.named else []

    @functools.cached_property
    def requirements(self) -> list[Requirement]:
        """What must be checked at every step: the domain, and the conditions on signals."""
        found = [of_domain(self.form.name, *bound) for bound in self.bounds.items()]
        return found + [each for each in self.conditions if names_in([each.holds], self.tuned)]

    @functools.cached_property
    def bounds(self) -> dict[str, Expr]:
        """The truths that make up the declared domain, each under its name for messages."""
        return {
            entry_name([(repr(name), truths.shape[0])], i): truths.entries.get((i, 0), ZERO)
            for (kind, name), truths in self.results.items()
            if kind == "condition"
            for i in range(truths.shape[0])
        }

    @functools.cached_property
    def events(self) -> list[PartEvent]:
        found = []
        for name in (name for kind, name in self.results if kind == "event"):
            reset: dict[int, Expr] = {}
            start = 0
            for state, size in self.form.states:
                if (values := self.results.get((f"reset {state}", name))) is not None:
                    reset |= {start + k: values.entries.get((k, 0), ZERO) for k in range(size)}
                start += size
            found.append(
                PartEvent(name, self.results["event", name].entries.get((0, 0), ZERO), reset)
            )
        return found

    def constraints(self, kind: str) -> list[tuple[str, int, Any]]:
        """Each name, with an entry's number and its c if `kind` is "zero", or its b if "along"."""
        found: list[tuple[str, int, Any]] = []
        for (own, name), matrix in self.results.items():
            if own == kind:
                matrix = matrix if kind == "zero" else matrix.T
                for k in range(matrix.shape[0]):
                    row = vector(matrix.entries.get((k, j), ZERO) for j in range(matrix.shape[1]))
                    found.append((name, k, row[0] if kind == "zero" else row))
        return found

    @functools.cached_property
    def effort(self) -> np.ndarray:
        """∇H."""
        return vector(gradient(self.H, list(self.x)))

    @functools.cached_property
    def B(self) -> Matrix:
        return self.g - self.P

    @functools.cached_property
    def C(self) -> Matrix:
        return (self.g + self.P).T

    @functools.cached_property
    def D(self) -> Matrix:
        return self.S - self.N

    def hessian(self, among: Sequence[int]) -> Matrix:
        """The rows and columns of ∇²H for some of the states."""
        index = {self.x[i]: i for i in among}
        rows = jacobian(self.effort[list(among)], index)
        entries = {
            (i, index[v]): d for i, row in zip(among, rows, strict=True) for v, d in row.items()
        }
        return Matrix((len(self.x), len(self.x)), entries)

    def named_entries(self) -> Iterator[tuple[str, Expr]]:
        """H and every entry of the matrices, with a name for messages."""
        yield "H", self.H
        for name in "JRGgPSNF":
            shown = "the port noise" if name == "F" else name
            yield from ((f"{shown}[{i}, {j}]", v) for i, j, v in getattr(self, name).terms())
        yield from ((f"source[{i}]", v) for i, v in enumerate(self.source) if v is not ZERO)

    def state_name(self, index: int) -> str:
        return entry_name(self.form.states, index)


def entry_name(sizes: Sequence[tuple[str, int]], index: int) -> str:
    for name, size in sizes:
        if index < size:
            return name if size == 1 else f"{name}[{index}]"
        index -= size
    raise IndexError(index)


def build_part(
    form: Form,
    constants: list[Expr],
    models: Sequence[Any],
    domain: Domain,
    keeps_tables: bool = False,
) -> Part:
    """`models` has one model for each member, if a hook must be called in Python."""
    shape = Shape.of(form)
    n, c = sum(size for _, size in form.states), sum(size for _, size in shape.ports)
    x = [expr.field(entry_name(form.states, i), domain) for i in range(n)]
    u = {name: [expr.field("u", domain) for _ in range(size)] for name, size in shape.ports}
    wide = x + [leaf for o in form.outputs if o.key[0] == "has law" for leaf in u[o.key[1]]]
    nodes = replay(form.steps, constants, wide, domain, keeps_tables=keeps_tables)
    found: dict[Any, Matrix] = {}
    for hook in dict.fromkeys(output.hook for output in form.outputs):
        outputs = [output for output in form.outputs if output.hook == hook]
        if outputs[0].positions is None:
            functions = [functools.partial(_call, model, outputs) for model in models]
            size = sum(len(output.cells) for output in outputs)
            args = wide if hook == hooks.LAWS else x
            callback = MemberCallback(functions, domain, len(args), size)
            values = (expr.call(callback, args, k) for k in range(size))
        else:
            values = (nodes[at] for output in outputs for at in output.positions or ())
        for output in outputs:
            terms = [(*divmod(cell, output.shape[1]), next(values)) for cell in output.cells]
            found[output.key] = Matrix.summing(output.shape, terms)
    tables = []
    for apart in shares_in(found):
        factor = ONE if apart.is_constant else found["table", apart].entries.get((0, 0), ZERO)
        tables.append((apart.key[1], Scaled(apart.key[0], factor, apart.table.matrix)))
    while tables and not keeps_tables:
        name, table = tables.pop()
        found[table.name, name] += table.written_out()

    terms_of: dict[str, list[Any]] = {kind: [] for kind in ("J", "R", "G", "g", "P", "S", "N")}
    terms_of |= {kind: found[kind, ""].terms() for kind in "JRG" if (kind, "") in found}
    noise, at = [], 0
    channel = found["G", ""].shape[1] if ("G", "") in found else 0
    for name, size in shape.ports:
        for kind, down in (("g", 0), ("P", 0), ("S", at), ("N", at)):
            if (kind, name) in found:
                terms_of[kind] += found[kind, name].terms(down, at)
        if ("noise", name) in found:
            noise += found["noise", name].terms(at, channel)
            channel += found["noise", name].shape[1]
        at += size
    shapes = {"J": (n, n), "R": (n, n), "G": (n, channel), "g": (n, c), "P": (n, c)}
    matrices = {k: Matrix.summing(shapes.get(k, (c, c)), terms) for k, terms in terms_of.items()}

    def joined(kind: str, sizes: Sequence[tuple[str, int]]) -> np.ndarray:
        return vector(
            found[kind, name].entries.get((i, 0), ZERO) if (kind, name) in found else ZERO
            for name, size in sizes
            for i in range(size)
        )

    H = found["H", ""].entries.get((0, 0), ZERO)
    F = Matrix.summing((c, channel), noise)
    steps = list(zip(form.steps, nodes[len(wide) :], strict=True))
    return Part(
        form,
        domain,
        vector(x),
        H,
        **matrices,
        F=F,
        u=vector(leaf for own in u.values() for leaf in own),
        law=joined("law", shape.ports),
        source=joined("source", shape.ports),
        integrands=joined("integral", shape.integrals),
        named={Opening(*args): leaf for (op, *args), leaf in steps if op == "constant" and args},
        decisions=[(truth, args[1]) for (op, *args), truth in steps if op == "require"],
        results=found,
        tables=list(_placed(tables, shape.ports, shapes)),
    )


def _placed(
    tables: list[tuple[str, Scaled]], ports: Sequence[tuple[str, int]], shapes: dict[str, Any]
) -> Iterator[Scaled]:
    """Each comes with the name of its port. It is moved to that port's columns."""
    starts = dict(zip(dict(ports), np.cumsum([0, *dict(ports).values()]), strict=False))
    for port, (name, factor, own) in tables:
        columns = own.indices + (starts[port] if name in "gP" else 0)
        shape = shapes.get(name, own.shape)
        yield Scaled(name, factor, scipy.sparse.csr_array((own.data, columns, own.indptr), shape))


def _call(model: Any, outputs: list[Output], x: np.ndarray) -> np.ndarray:
    if not np.isfinite(x).all():  # the run has failed already, and will say so itself
        return np.full(sum(len(output.cells) for output in outputs), np.nan)
    blocks, values = hooks.call(model, outputs[0].hook, x), []
    for output in outputs:
        block = blocks.get(output.key)
        entries = dict(zip(block.cells, block.values, strict=True)) if block else {}
        values += [entries.pop(cell, 0.0) for cell in output.cells]
        if block is None or block.shape != output.shape or entries or len(blocks) > len(outputs):
            raise ModelError(
                f"{type(model).__name__}.{output.hook} changed its shape or its pattern of zeros "
                f"at x = {x}. Write it with np.where, so that it can be compiled."
            )
    return np.array(values, dtype=float)
