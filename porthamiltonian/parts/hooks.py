"""Calling a model's hooks, on numbers or on proxies, and checking the shapes of the results."""

from __future__ import annotations

import inspect
import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..declarations.interaction import Interaction
from ..declarations.model import Model, is_ours
from ..declarations.port import DOMAINS, Port
from ..declarations.states import declared_states
from ..errors import ModelError, some, unknown
from ..expressions.tables import MOST_SCALAR
from ..tracing.arrays import plain
from ..tracing.branching import callee
from ..tracing.proxies import Proxy, is_truth
from ..tracing.verification import Block
from .misspellings import warn_of_misspellings
from .optional import OPTIONAL

HOOKS = ("hamiltonian", "J", "R", "G", "ports", "integrals")
#: The ports' laws count as one more hook, of the states followed by those ports' inputs.
LAWS = "laws"
#: The attribute in which a `LinearPHS` with a matrix E keeps what `plan.descriptors` reads.
DESCRIPTOR = "_descriptor_matrices"
#: The result that marks an `Interaction`.
INTERACTION = ("interaction", "")
#: The results whose numbers are kept as a table, if they are many.
TABLED = frozenset({"J", "R", "G", "g", "P", "E", "Q", "free", "bonds"})
_DEEPEST = 6
_PLAIN = frozenset({int, float, np.float64})
_MARK = Block((0, 0), (), ())  # a result that is only its key

#: A hook's result: ("H", ""), ("J", ""), ("g", port), ("noise", port), ("integral", name), ...
Key = tuple[str, str]


class Output(NamedTuple):
    """One matrix of a model. `positions` on the tape is None if Python must be called for it."""

    hook: str
    key: Key
    shape: tuple[int, int]
    cells: tuple[int, ...]
    positions: tuple[int, ...] | None


def defined_hooks(model: Model) -> list[str]:
    if isinstance(model, Interaction):
        return _hooks_of_interaction(model)
    owner = type(model).__name__
    for hook in (*HOOKS, "initial_state", "metadata"):
        found = getattr(model, hook)
        if not callable(found) or (hook in vars(model) and found is getattr(type(model), hook)):
            arguments = "self, x" if hook in HOOKS else "self"
            raise ModelError(
                f"{owner}.{hook} is {found!r:.60}, which hides the method {hook}() that the "
                f"library calls. If it is a parameter, rename it; otherwise return it from "
                f"`def {hook}({arguments})`."
            )
        _refuse_time(found, f"{owner}.{hook}", hook in HOOKS)
    for method in ("drift", "diffusion"):
        found = getattr(type(model), method, None)
        if callable(found) and not is_ours(found):
            raise ModelError(
                f"{owner} defines {method}(), which no solver would call: the library derives it "
                "from hamiltonian, J, R and G. Write the model with those, or rename the method."
            )
    if model.calculus not in ("ito", "stratonovich", "kinetic"):
        raise ModelError(
            f'{owner}.calculus is {model.calculus!r}; use "ito", "stratonovich" or "kinetic".'
        )
    warn_of_misspellings(type(model))
    return [
        hook
        for hook in HOOKS
        if hook == "hamiltonian"
        or hook in vars(model)
        or getattr(type(model), hook) is not getattr(Model, hook)
    ]


def _hooks_of_interaction(model: Interaction) -> list[str]:
    """The names of the other hooks are free for its parameters, such as a coupling J."""
    cls = type(model)
    for name in (*HOOKS[1:], *OPTIONAL, "states", "initial_state"):
        own = getattr(cls, name, None)
        if own is not getattr(Interaction, name, None) and (
            inspect.isfunction(own) or name == "states"
        ):
            raise ModelError(
                f"{cls.__name__} defines {name}, but an Interaction is only an energy. Put that on "
                "the nodes, or on a link beside it in a MultiDiGraph."
            )
    try:
        inspect.signature(model.hamiltonian).bind(None, None)
    except TypeError:
        raise ModelError(
            f"{cls.__name__} is an Interaction, so it needs `def hamiltonian(self, a, b)`, of the "
            "states of the two nodes."
        ) from None
    return ["hamiltonian"]


def _refuse_time(method: Any, where: str, takes_state: bool) -> None:
    """A hook that wants a further argument is most likely meant to depend on time."""
    code = getattr(getattr(method, "__func__", method), "__code__", None)
    usual = takes_state + inspect.ismethod(method)
    if code is None or code.co_argcount + code.co_kwonlyargcount <= usual:
        return
    signature = inspect.signature(method)
    try:
        signature.bind(*[None] * takes_state)
    except TypeError:
        raise ModelError(
            f"{where} takes ({', '.join(signature.parameters)}), but it is called with "
            f"{'the state x alone' if takes_state else 'no argument'}. Make what changes with "
            "time a parameter, such as self.k, and give it a signal: "
            'ph.simulate(..., parameters={"k": lambda t: 1 + t}).'
        ) from None


class _Calls(threading.local):
    depth = 0  # of hooks that are running, one within another


class _Circle(BaseException):
    """It is no `Exception`, so that no inner attempt at tracing catches it and tries again."""


_calls = _Calls()


def within_a_hook() -> bool:
    return _calls.depth > 0


def _result(model: Any, hook: str, x: np.ndarray) -> Any:
    depth = _calls.depth
    if depth > _DEEPEST:
        raise _Circle
    _calls.depth = depth + 1
    try:
        if isinstance(model, Interaction):
            first = model.states["a"]
            return model.hamiltonian(x[:first], x[first:])
        return getattr(model, hook)(x)
    except _Circle:
        if depth:
            raise
        raise ModelError(
            f"{type(model).__name__}.{hook} calls a method that is derived from {hook} itself. "
            "Of the derived methods, a hook other than hamiltonian may call gradient and hessian."
        ) from None
    finally:
        _calls.depth = depth


def call(model: Any, hook: str, x: np.ndarray) -> dict[Key, Block]:
    if hook == DESCRIPTOR:
        return {(k, ""): _block(a, len(x), len(x), k) for k, a in vars(model)[hook].items()}
    if hook == LAWS:
        return _laws(model, x)
    result, n, where = _result(model, hook, x), len(x), f"{type(model).__name__}.{hook}"
    if result is None:
        raise ModelError(f"{where} returned None. Is a `return` missing?")
    if hook == "hamiltonian":
        mark = {INTERACTION: _MARK} if isinstance(model, Interaction) else {}
        if type(result) in _PLAIN:
            return {("H", ""): _number(float(result))} | mark
        energy = _array(result, where)
        if energy.size != 1:
            raise ModelError(
                f"{where} returned shape {energy.shape}, not one number. Sum it, with np.sum."
            )
        return {("H", ""): _block(energy.reshape(1, 1), 1, 1, where)} | mark
    if hook in ("J", "R", "G"):
        return {(hook, ""): _block(result, n, None if hook == "G" else n, where)}
    if hook == "domain":
        return _conditions(result, where)
    if hook == "events":
        return _events(result, declared_states(model), where)
    if hook == "constraints":
        return _constraints(result, n, where)
    if not isinstance(result, Mapping) or not all(isinstance(name, str) for name in result):
        example = '{"force": ph.Port(g)}' if hook == "ports" else '{"position": velocity}'
        raise ModelError(f"{where} must return a dict by name, such as {example}.")
    if hook == "integrals":
        rates = {name: _array(rate, where).reshape(-1, 1) for name, rate in result.items()}
        return {("integral", name): _block(a, len(a), 1, where) for name, a in rates.items()}
    blocks: dict[Key, Block] = {}
    for name, port in result.items():
        blocks |= _port(port, name, n, f"the port {name!r} of {type(model).__name__}")
    return blocks


def _require_named(result: Any, hook: str, what: str, where: str) -> str:
    """Returns an example of the right form."""
    kind, example = OPTIONAL[hook]
    if not isinstance(result, Mapping) or not all(
        isinstance(name, str) and isinstance(value, kind) for name, value in result.items()
    ):
        raise ModelError(f"{where} must return a dict of {what} by name, such as {example}.")
    return example


def _constraints(result: Any, n: int, where: str) -> dict[Key, Block]:
    example, blocks = _require_named(result, "constraints", "constraints", where), {}
    for name, constraint in result.items():
        what = f"The constraint {name!r} of {where}"
        if (constraint.zero is None) == (constraint.along is None):
            raise ModelError(f"{what} needs either what must be zero or along=, as in {example}.")
        if constraint.zero is None:
            b = constraint.along
            is_flat = not scipy.sparse.issparse(b) and _array(b, what).ndim == 1
            blocks["along", name] = _block(plain(b)[:, None] if is_flat else b, n, None, what)
            continue
        c = _array(constraint.zero, what).reshape(-1, 1)
        if any(map(is_truth, c.flat)):
            raise ModelError(f"{what} is a comparison. Give what must be zero, as in {example}.")
        blocks["zero", name] = _block(c, len(c), 1, what)
    return blocks


def _events(result: Any, sizes: dict[str, int], where: str) -> dict[Key, Block]:
    example, blocks = _require_named(result, "events", "events", where), {}
    for name, event in result.items():
        what = f"event {name!r} of {where}"
        truth = _array(event.condition, f"The {what}")
        if truth.size != 1:
            raise ModelError(
                f"The {what} has a condition of shape {truth.shape}, not one truth value. Use "
                "np.any or np.all, or return an event for each entry."
            )
        if not is_truth(truth.flat[0]):
            raise ModelError(
                f"The {what} has a number for its condition. Write a comparison, as in {example}."
            )
        blocks["event", name] = _block(truth.reshape(1, 1), 1, 1, what)
        if not isinstance(event.reset, Mapping | None):
            raise ModelError(f"The reset of the {what} must be a dict by state, as in {example}.")
        for state, given in (event.reset or {}).items():
            if state not in sizes:
                raise unknown("state", state, sizes, f"part with the {what}")
            entry = f"The reset of {state!r} in the {what}"
            values, size = _array(given, entry).reshape(-1, 1), sizes[state]
            if len(values) not in (1, size):
                raise ModelError(f"{entry} has {len(values)} entries, but the state has {size}.")
            blocks[f"reset {state}", name] = _block(
                values.repeat(size // len(values), 0), size, 1, entry
            )
    return blocks


def _laws(model: Any, x: np.ndarray) -> dict[Key, Block]:
    n = at = sum(declared_states(model).values())
    blocks = {}
    for name, port in _result(model, "ports", x[:n]).items():
        if port.law is not None:
            where = f"the port {name!r} of {type(model).__name__}"
            size = _port(port, name, n, where)["g", name].shape[1]
            y = _array(callee(port.law, x)(x[at : at + size]), where).reshape(-1, 1)
            blocks["law", name], at = _block(y, size, 1, f"The law of {where}"), at + size
    return blocks


def law_inputs(outputs: Sequence[Output]) -> int:
    """How many entries the ports that have a law have."""
    sizes = {o.key[1]: o.shape[1] for o in outputs if o.key[0] == "g"}
    return sum(sizes[o.key[1]] for o in outputs if o.key[0] == "has law")


def _conditions(result: Any, where: str) -> dict[Key, Block]:
    example, blocks = _require_named(result, "domain", "conditions", where), {}
    for name, condition in result.items():
        truths = _array(condition.holds, where).reshape(-1, 1)
        if not all(map(is_truth, truths.flat)):
            raise ModelError(
                f"The condition {name!r} of {where} holds a number, not True or False. "
                f"Write a comparison, as in {example}."
            )
        blocks["condition", name] = _block(truths, len(truths), 1, where)
    return blocks


def _port(port: Any, name: str, n: int, where: str) -> dict[Key, Block]:
    if not isinstance(port, Port):
        raise ModelError(f"Expected a ph.Port for {where}. Wrap the matrix: ph.Port(g).")
    g = port.g
    if g is None or (n == 0 and np.ndim(g) < 2 and np.size(g) == 0):
        sides = [(port.S, 0), (port.N, 0), (port.noise, 0), (port.P, -1), (port.source, 0)]
        sizes = [(np.shape(a) or (1,))[axis] for a, axis in sides if a is not None]
        g = np.zeros((n, sizes[0] if sizes else 1))
    blocks = {("g", name): _block(g, n, None, f"g in {where}", "input")}
    size = blocks["g", name].shape[1]
    shapes = {"P": (n, size), "S": (size, size), "N": (size, size), "noise": (size, None)}
    for part, shape in shapes.items():
        if getattr(port, part) is not None:
            blocks[part, name] = _block(getattr(port, part), *shape, f"{part} in {where}")
    if port.source is not None:
        source = _array(port.source, where).reshape(-1, 1)
        blocks["source", name] = _block(source, size, 1, f"source in {where}")
    if port.law is not None:
        if not callable(port.law):
            raise ModelError(f"The law of {where} is {port.law!r:.40}. Give a function of u.")
        blocks["has law", name] = _MARK
    if port.takes is not None:
        known = [name for pair in DOMAINS.items() for name in pair]
        if not isinstance(port.takes, str) or port.takes not in known:
            raise ModelError(f"{where} takes {port.takes!r:.40}. Use one of {some(known, 10)}.")
        blocks[f"takes {port.takes}", name] = _MARK
    return blocks


def _array(value: Any, where: str) -> np.ndarray:
    try:
        array = plain(value)
    except ValueError:
        raise ModelError(
            f"{where} has rows of unequal length, or an array where a number belongs. "
            "Note that x is an array even if there is one state: use x[0]."
        ) from None
    if array.dtype.kind not in "biufO":
        raise ModelError(f"{where} must hold real numbers, not {array.dtype}.")
    return array


def _number(value: float) -> Block:
    return Block((1, 1), [0], [value]) if value else Block((1, 1), [], [])


def _numbers(shape: Any, cells: Any, values: Any) -> Block:
    if len(cells) > MOST_SCALAR:
        return Block(shape, cells, values)
    return Block(shape, cells.tolist(), values.tolist())


def _listed(value: Any, rows: int, columns: int | None) -> Block | None:
    """The usual result, small nested lists of the right shape, is read faster without NumPy."""
    if type(value) is not list or not 0 < len(value) == rows or set(map(type, value)) != {list}:
        return None
    shape = rows, len(value[0]) if columns is None else columns
    if set(map(len, value)) != {shape[1]} or not 0 < rows * shape[1] <= 64:
        return None
    items = [item for row in value for item in row]
    if not _PLAIN.issuperset(map(type, items)):
        return None
    cells = [k for k, item in enumerate(items) if item]
    return Block(shape, cells, [float(items[k]) for k in cells])


def _block(
    value: Any, rows: int, columns: int | None, where: str, column: str = "channel"
) -> Block:
    if found := _listed(value, rows, columns):
        return found
    sparse = scipy.sparse.issparse(value) and value.dtype.kind in "biuf" and value.ndim == 2
    array = value if sparse else _array(value, where)
    if array.ndim < 2 and array.size == 0:
        array = array.reshape(0 if columns != 0 and columns else rows, columns or 0)
    if array.ndim < 2 and array.size == 1 and rows == 1:
        array = array.reshape(1, 1)
    if array.ndim == 1 and columns is None and len(array) == rows:
        shown = [f"{v:g}" if isinstance(v, int | float | np.number) else "a" for v in array[:3]]
        shown += ["..."] * (rows > 3)
        raise ModelError(
            f"{where} is a flat list of {rows} numbers, which is ambiguous. For one {column} that "
            f"drives all {rows} rows, return a column: [{', '.join(f'[{v}]' for v in shown)}]. "
            f"For independent {column}s, return np.diag([{', '.join(shown)}])."
        )
    if array.ndim != 2 or array.shape[0] != rows or columns not in (None, array.shape[1]):
        wanted = f"({rows}, {'any' if columns is None else columns})"
        hint = " For a diagonal matrix use np.diag." if array.ndim < 2 and rows == columns else ""
        raise ModelError(f"{where} has shape {array.shape}, but must have shape {wanted}.{hint}")
    if sparse:
        entries = scipy.sparse.coo_array(array, dtype=float, copy=True)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        cells = entries.row.astype(np.int64) * array.shape[1] + entries.col
        return _numbers(array.shape, cells, entries.data)
    flat = array.ravel()
    if flat.dtype != object:
        cells = np.flatnonzero(flat != 0)
        return _numbers(array.shape, cells, flat[cells].astype(float, copy=False))
    items = flat.tolist()
    kept = [k for k, item in enumerate(items) if isinstance(item, Proxy) or item != 0]
    if any(items[k] is None for k in kept):
        raise ModelError(f"{where} holds None. Use 0 for an absent entry.")
    return Block(array.shape, kept, [items[k] for k in kept])
