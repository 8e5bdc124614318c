"""The same model with other parameters."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import numbers
import types
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ..declarations.model import ARGUMENTS, Model
from ..errors import ModelError, some
from .constructing import constructed
from .memos import exercise, left_as_found
from .objects import (
    attributes,
    constructor_defaults,
    forget_cached,
    is_helper,
    positional_names,
)
from .sameness import same

#: The value of a parameter that a model does not have.
ABSENT: Any = inspect.Parameter.empty
_NOT_PARAMETERS = frozenset(dir(Model)) | {"states"}

Build = Callable[[Mapping[str, Any]], Any]


def shape_of(value: Any) -> tuple[int, ...] | None:
    """That of a number or an array of numbers. Anything else, a flag included, has none."""
    if isinstance(value, numbers.Real):
        return None if isinstance(value, bool) else ()
    try:
        array = np.asarray(
            value if isinstance(value, np.ndarray) or type(value) in (list, tuple) else None
        )
    except ValueError:
        return None
    return array.shape if array.dtype.kind in "iuf" and array.size else None


def is_record(owner: Any) -> bool:
    return type(owner) is dict or (isinstance(owner, tuple) and hasattr(owner, "_fields"))


def _is_plain(owner: Any, name: str) -> bool:
    if name.startswith("_") or (isinstance(owner, Model) and name in _NOT_PARAMETERS):
        return False
    return name in attributes(owner) or not hasattr(getattr(type(owner), name, None), "__get__")


def parameter_names(owner: Any) -> list[str]:
    """The constructor's arguments, and the plain attributes of an object and its class."""
    if is_record(owner):
        return [name for name in getattr(owner, "_fields", owner) if isinstance(name, str)]
    plain = (name for name in dir(owner) if _is_plain(owner, name))
    return list(dict.fromkeys([*constructor_defaults(type(owner)), *plain]))


def value_of(owner: Any, name: str) -> Any:
    """The value which, if it were set, would change nothing. A name may be dotted."""
    head, _, rest = name.partition(".")
    if is_record(owner):
        value = (owner if type(owner) is dict else owner._asdict()).get(head, ABSENT)
    elif head in constructor_defaults(type(owner)):
        value = _argument(owner, head)
    else:
        value = getattr(owner, head, ABSENT) if _is_plain(owner, head) else ABSENT
    return value if not rest else value_of(value, rest) if is_helper(value) else ABSENT


def _argument(owner: Any, name: str) -> Any:
    """What the constructor was given, unless the attribute of that name was changed since."""
    cls, held = type(owner), attributes(owner).get(name, ABSENT)
    if held is ABSENT and isinstance(getattr(cls, name, None), property):
        with left_as_found(owner):
            held = getattr(owner, name)
    value = arguments_of(owner)[name]
    if held is ABSENT or held is value or same(held, value, (owner, owner)):
        return value
    if shape_of(value) is None and not is_helper(value):
        return held
    args, kwargs = constructed_with(owner)
    fresh = cls(*args, **kwargs)
    return value if same(held, getattr(fresh, name, None), (owner, fresh)) else held


def arguments_of(owner: Any) -> dict[str, Any]:
    """Those of its constructor, by name and with the defaults."""
    args, kwargs = constructed_with(owner)
    by_place = dict(zip(positional_names(type(owner)), args, strict=False))
    return {**constructor_defaults(type(owner)), **by_place, **kwargs}


def constructed_with(owner: Any) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """A model keeps its arguments. Those of any other object are taken from its attributes."""
    if isinstance(owner, Model):
        args, kwargs = vars(owner)[ARGUMENTS]
        # Copies and pickles of a dataclass with slots may keep nothing but its fields.
        is_bare = dataclasses.is_dataclass(owner) and "__slots__" in vars(type(owner))
        if args or kwargs or not is_bare:
            return args, kwargs
    return (), {
        k: getattr(owner, k) for k in constructor_defaults(type(owner)) if hasattr(owner, k)
    }


def holds_its_arguments(model: Any) -> bool:
    """Whether its attributes are just what its constructor was given."""
    given, held = arguments_of(model), attributes(model)
    return held.keys() == given.keys() and all(held[name] is given[name] for name in held)


def variants_of(owner: Any, names: Collection[str], use: Callable[[Any], None] = exercise) -> Build:
    """A function from values of some parameters to a copy that has them.

    `use` fills the memos of such a copy.
    """
    if not names:
        return lambda _: owner
    heads: dict[str, list[str]] = {name.partition(".")[0]: [] for name in names}
    for head, _, rest in (name.partition(".") for name in names if "." in name):
        heads[head].append(rest)
    build: Build = (
        functools.partial(_replaced, owner) if is_record(owner) else _Rebuilder(owner, heads, use)
    )
    helpers = {head: value_of(owner, head) for head in heads if head not in names}

    def variant(values: Mapping[str, Any]) -> Any:
        own = helpers | {head: values[head] for head in heads if head in names}
        for head in filter(heads.get, heads):
            inner = variants_of(own[head], heads[head], functools.partial(use_within, head))
            own[head] = inner({rest: values[f"{head}.{rest}"] for rest in heads[head]})
        return build(own)

    def use_within(head: str, helper: Any) -> None:
        use(build({name: value_of(owner, name) for name in heads} | {head: helper}))

    return variant


def _replaced(record: Any, values: Mapping[str, Any]) -> Any:
    return {**record, **values} if type(record) is dict else record._replace(**values)


class _Rebuilder:
    """Runs an object's constructor again, so that whatever it derives or checks follows.

    What the user changed after construction is changed again. What the object's own code stored
    since then is a memo, and is left out.
    """

    def __init__(self, owner: Any, names: Collection[str], use: Callable[[Any], None]) -> None:
        cls = self._class = type(owner)
        self._owner, self._names, self._use = owner, names, use
        self._args, self._kwargs = constructed_with(owner)
        self._pinned = [name for name in names if name not in constructor_defaults(cls)]
        self._places = {name: k for k, name in enumerate(positional_names(cls)[: len(self._args)])}
        self._original = self._as_constructed()
        built = attributes(self._original)
        self._edits = {
            name: value
            for name, value in attributes(owner).items()
            if name not in names
            and not isinstance(getattr(cls, name, None), functools.cached_property)
            and (name not in built or not same(value, built[name], (owner, self._original)))
        }
        #: Memos that hold something other than the object would compute, with what it would.
        self._overruled: dict[str, Any] = {}
        if self._edits:
            self._leave_out_memos(built)
        self._overwritten = {name: built[name] for name in self._edits if name in built}

    def _as_constructed(self) -> Any:
        if isinstance(self._owner, Model):
            return self._class(*self._args, **self._kwargs)
        try:
            found = self._class(**self._kwargs)
            if all(same(getattr(found, k), v, (found, found)) for k, v in self._kwargs.items()):
                return found
        except (TypeError, AttributeError):
            pass
        raise ModelError(
            f"{self._class.__name__} cannot be built again with another {some(self._names)}, as it "
            "does not keep its constructor's arguments under their names. Make it a dataclass."
        )

    def _leave_out_memos(self, built: dict[str, Any]) -> None:
        memos = self._filled(self._as_constructed(), built).keys() & self._edits.keys()
        held = {name: self._edits.pop(name) for name in memos}
        now = {
            name: value for name, value in attributes(self._owner).items() if name in self._names
        }
        for name, computed in self._filled(
            self._edited(self._as_constructed(), now), built
        ).items():
            is_cache = isinstance(computed, dict | list | set | tuple)
            if name in held and not is_cache and not same(held[name], computed, (None, None)):
                self._overruled[name] = computed
        self._edits |= {name: held[name] for name in self._overruled}

    def _filled(self, fresh: Any, built: dict[str, Any]) -> dict[str, Any]:
        """The attributes that differ from those `built`, once an object has been used."""
        with left_as_found(self._owner):
            self._use(fresh)
        return {
            name: value
            for name, value in attributes(fresh).items()
            if name not in built or not same(value, built[name], (fresh, self._original))
        }

    def __call__(self, values: Mapping[str, Any]) -> Any:
        found = self._constructed(values)
        stale = [
            name
            for name, value in self._overwritten.items()
            if not same(getattr(found, name, None), value, (found, self._original))
        ]
        if self._overruled:
            used = self._constructed(values)
            self._use(self._edited(used, {}, but=self._overruled))
            pairs = self._overruled.items()
            stale += [k for k, v in pairs if not same(getattr(used, k, None), v, (None, None))]
        if stale:
            raise ModelError(
                f"{self._class.__name__} is built again for each value of "
                f"{', '.join(values)}, and its {stale[0]} cannot be carried over: it was changed "
                "after construction, or differs each time. Pass it to the constructor."
            )
        return self._edited(found, {})

    def _constructed(self, values: Mapping[str, Any]) -> Any:
        args, kwargs = list(self._args), dict(self._kwargs)
        for name in values.keys() - self._pinned:
            if name in self._places:
                args[self._places[name]] = values[name]
            else:
                kwargs[name] = values[name]
        return constructed(self._class, args, kwargs, {k: values[k] for k in self._pinned})

    def _edited(self, found: Any, more: Mapping[str, Any], but: Collection[str] = ()) -> Any:
        for name, value in {**self._edits, **more}.items():
            if isinstance(value, types.MethodType) and value.__self__ is self._owner:
                value = types.MethodType(value.__func__, found)
            if name not in but:
                object.__setattr__(found, name, value)
        if self._edits:
            forget_cached(found)
        return found
