"""The user's code and all that it can read, as texts and numbers that can be stored and compared.

Each entry has a path, such as `system.wall.position`. A library's code is described by its name.
"""

from __future__ import annotations

import collections
import dis
import functools
import hashlib
import inspect
import numbers
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ..declarations.model import Model, is_network
from ..parts.hooks import HOOKS
from ..parts.objects import attributes
from ..parts.optional import OPTIONAL
from ..plan.planning import wiring_of
from ..tracing.rebinding import is_users

Entry = str | np.ndarray
Children = Iterator[tuple[str, Any]]

#: Numbers that differ by less than this share may come from one formula, on two machines.
ROUND_OFF = 1e-12
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("purelib", "platlib"))
_BY_ANY_NAME = {"getattr", "vars", "globals", "__dict__"}
_OPERATORS = {"__call__", "__getattr__", "__getitem__", "__iter__", "__neg__", "__float__"} | {
    f"__{side}{name}__"
    for side in ("", "r")
    for name in ("add", "sub", "mul", "truediv", "pow", "matmul")
}


@dataclass
class Description:
    entries: dict[str, Entry]
    #: How the paths begin that change whenever the code runs: those of counters, logs and memos.
    restless: list[str]

    def differences(self, other: Description) -> list[str]:
        """The paths at which two descriptions differ by more than round-off."""
        own, others, restless = self.entries, other.entries, (*self.restless, *other.restless)
        return [
            path
            for path in own | others
            if not f"{path} ".startswith(restless)
            and not (path in own and path in others and _same(own[path], others[path]))
        ]

    def excuse(self, paths: list[str]) -> None:
        """Take these for restless, and in a dict that gained one, all keys that are no strings."""
        starts = ([p[: p.index("{") + 1]] if "{" in p else [p + s for s in " .[{"] for p in paths)
        self.restless = sorted({start for each in starts for start in each})

    def packed(self) -> tuple[dict[str, Any], np.ndarray]:
        """Data for JSON, in which an array is its shape, and the numbers of all arrays."""
        shapes = {k: v if isinstance(v, str) else v.shape for k, v in self.entries.items()}
        arrays = [v.ravel() for v in self.entries.values() if not isinstance(v, str)]
        return {"entries": shapes, "restless": self.restless}, np.concatenate([[], *arrays])

    @classmethod
    def unpacked(cls, data: Mapping[str, Any], flat: np.ndarray) -> Description:
        entries, start = dict(data["entries"]), 0
        for path, shape in entries.items():
            if not isinstance(shape, str):
                end = start + int(np.prod(shape))
                entries[path], start = flat[start:end].reshape(shape), end
        return cls(entries, data["restless"])


def _same(a: Entry, b: Entry) -> bool:
    """An entry of a matrix carries the round-off of the largest ones in its row and column."""
    if isinstance(a, str) or isinstance(b, str):
        return isinstance(a, str) and isinstance(b, str) and a == b
    if a.shape != b.shape:
        return False
    size, inherited = np.abs(np.nan_to_num(a, posinf=0, neginf=0)), np.zeros(())
    if a.ndim == 2 and a.size and min(a.shape) > 1:
        inherited = 0.1 * np.sqrt(size.max(axis=1, keepdims=True)) * np.sqrt(size.max(axis=0))
    with np.errstate(invalid="ignore"):
        is_close = np.abs(a - b) <= ROUND_OFF * np.maximum(size, inherited)
    return bool(np.all(is_close | (a == b) | (np.isnan(a) & np.isnan(b))))


def describe(roots: Mapping[str, Any], most: float = np.inf) -> Description | None:
    """None if there are more than `most` entries."""
    walk = _Walk(roots)
    while walk.pending or walk.add_members():
        walk.visit(*walk.pending.popleft())
        if len(walk.entries) + len(walk.pending) > most:
            return None
    return Description(walk.entries, [])


class _Walk:
    """A method of a class, or anything in a module, is entered only once some code names it."""

    def __init__(self, roots: Mapping[str, Any]) -> None:
        self.entries: dict[str, Entry] = {}
        self.pending = collections.deque(roots.items())
        self._seen: dict[int, tuple[str, Any]] = {}
        self._names = {*HOOKS, *OPTIONAL}
        self._members: list[tuple[str, str, Any]] = []
        self._homes: set[str] = set()  # the packages that define models

    def add_members(self) -> bool:
        takes_all, left = not self._names.isdisjoint(_BY_ANY_NAME), []
        for path, name, value in self._members:
            if name in self._names or (takes_all and not name.startswith("__")):
                self.pending.append((f"{path}.{name}", value))
            else:
                left.append((path, name, value))
        self._members = left
        return bool(self.pending)

    def visit(self, path: str, value: Any) -> None:
        if (entry := _plain(value)) is not None:
            self.entries[path] = entry
        elif id(value) in self._seen and not isinstance(value, tuple):
            self.entries[path] = f"the same as {self._seen[id(value)][0]}"
        else:
            self._seen[id(value)] = path, value  # kept alive, so that nothing else gets its id
            self.entries[path] = _label(value)
            self.pending += ((path + step, child) for step, child in self._children(path, value))

    def _is_open(self, module: Any) -> bool:
        """Whether a module is the user's, rather than an installed library."""
        package = str(module).partition(".")[0]
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        is_library = not is_users(types.SimpleNamespace(__module__=package))
        return not is_library and (package in self._homes or not file.startswith(_INSTALLED))

    def _children(self, path: str, value: Any) -> Children:
        if isinstance(value, types.FunctionType):
            yield from self._of_function(value)
        elif isinstance(value, type):
            yield from self._of_class(path, value)
        elif isinstance(value, types.ModuleType):
            if self._is_open(value.__name__):
                self._members += [(path, name, member) for name, member in vars(value).items()]
        elif isinstance(value, types.MethodType):
            yield from ((".__self__", value.__self__), (".__func__", value.__func__))
        elif isinstance(value, property | functools.cached_property):
            yield ".get", value.fget if isinstance(value, property) else value.func
        elif type(value) in (list, tuple):
            yield from ((f"[{k}]", item) for k, item in enumerate(value))
        elif type(value) is dict:
            for k, (key, item) in enumerate(value.items()):
                name = k if " at 0x" in repr(key) else repr(key)
                yield (f"[{name}]" if isinstance(key, str) else f"{{{name}}}"), item
        elif type(value) in (set, frozenset):
            yield " items", sorted(repr(item).partition(" at 0x")[0] for item in value)
        elif isinstance(value, np.ndarray):
            yield " items", value.tolist()
        elif scipy.sparse.issparse(value):
            whole = np.prod(value.shape, dtype=float) <= 1e6
            yield " entries", value.toarray() if whole else scipy.sparse.find(value)
        elif wrapped := inspect.getattr_static(value, "__wrapped__", None):
            yield ".__wrapped__", getattr(value, "__wrapped__", wrapped)
        elif isinstance(value, Model) and is_network(value):
            placements = wiring_of(value).placements
            batches = dict.fromkeys(placement.batch for placement in placements)
            yield ".parts", [[b.models, b.parameters, b.shared] for b in batches]
            yield ".members", [[p.members, p.positions.parts] for p in placements]
        else:
            yield from self._of_object(value)

    def _of_function(self, function: types.FunctionType) -> Children:
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            if cell != types.CellType():
                yield f".{name}", cell.cell_contents
        if self._is_open(function.__module__):
            code, names, read = _read(function.__code__)
            self._names |= names
            yield from ((" code", code), (" defaults", function.__defaults__))
            yield from ((" keywords", function.__kwdefaults__), (" attributes", vars(function)))
            scope = function.__globals__
            yield from ((f".{name}", scope[name]) for name in read if name in scope)

    def _of_class(self, path: str, cls: type) -> Children:
        if issubclass(cls, Model):
            self._homes |= {base.__module__.partition(".")[0] for base in cls.__mro__}
        for base in (base for base in cls.__mro__ if self._is_open(base.__module__)):
            step = "" if base is cls else f".{base.__name__}"
            for name, member in sorted(vars(base).items()):
                is_data = not (name.startswith("_") or hasattr(member, "__get__"))
                if not (is_data or name in _OPERATORS):
                    self._members.append((path + step, name, member))
                else:
                    yield f"{step}.{name}", member

    def _of_object(self, value: Any) -> Children:
        cls = type(value)
        is_own = all(self._is_open(base.__module__) for base in cls.__mro__[:-1])
        if isinstance(value, Model) or is_own:
            yield " class", cls
            held = _without_cached(cls, attributes(value))
            yield from ((f".{name}", held[name]) for name in sorted(held))
            return
        try:
            recipe = value.__reduce_ex__(2)
        except Exception:  # a lock or a file, say, which holds no parameter
            return
        yield " class", cls
        if isinstance(recipe, tuple):
            recipe = [list(step) if isinstance(step, Iterator) else step for step in recipe]
            recipe = [_without_cached(cls, step) if type(step) is dict else step for step in recipe]
        yield " state", recipe


def _without_cached(cls: type, held: dict[Any, Any]) -> dict[Any, Any]:
    kind = functools.cached_property
    return {k: v for k, v in held.items() if not isinstance(getattr(cls, str(k), None), kind)}


def _plain(value: Any) -> Entry | None:
    """The entry for a value that refers to nothing else."""
    if value is None or isinstance(value, bool | np.bool_ | str | bytes):
        text = repr(value)
        return text if len(text) < 80 else hashlib.sha256(text.encode()).hexdigest()
    if isinstance(value, numbers.Integral):
        return np.array(float(value)) if abs(int(value)) < 10**9 else hex(int(value))
    items = value if type(value) in (list, tuple) else [value]
    if all(isinstance(item, float | int | complex | np.number) for item in items):
        value = np.array(value)
    if type(value) is np.ndarray and value.dtype.kind in "biufc":
        return np.array([value.real, value.imag] if value.dtype.kind == "c" else value, float)
    return None


def _label(value: Any) -> str:
    if isinstance(value, type | types.FunctionType | types.ModuleType):
        return value.__name__.replace("__mp_main__", "__main__")
    return type(value).__name__ + (f" of {len(value)}" if type(value) in (list, tuple) else "")


@functools.lru_cache(maxsize=1024)
def _read(code: types.CodeType) -> tuple[str, set[str], list[str]]:
    """A hash of some code, every name in it, and the globals that it reads."""
    names, constants = set(code.co_names), []
    read = [each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"]
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            constant, more, inner = _read(constant)
            names, read = names | more, read + inner
        constants.append(sorted(map(repr, constant)) if type(constant) is frozenset else constant)
    text = repr((code.co_code, code.co_names, constants))
    return hashlib.sha256(text.encode()).hexdigest(), names, sorted(set(read))
