"""Reading the argument `parameters`: which parts get which values, on which path and when."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..declarations.states import real_array
from ..errors import ModelError, some, unknown
from ..labels import by_label
from ..parts.direction import warn_if_one_sided
from ..parts.families import column
from ..parts.names import is_read_from_class, like, sources_of_derived
from ..parts.objects import constructor_defaults
from ..parts.variants import shape_of, variants_of
from ..plan.constructors import require_passed_on
from ..plan.planning import wiring_of
from ..plan.settings import Census, Holding, Setting, condensed, with_settings
from ..plan.wiring import Wiring
from ..tracing.explanations import source_line
from .kinds import Feedback, PerPath

#: The time and the state at which the first path starts.
Start = tuple[float, np.ndarray]


class GivenValue(NamedTuple):
    """What was given for one parameter of some parts."""

    name: str
    what: str  # for messages
    parts: np.ndarray
    given: Any
    own: Any  # the value that one of these parts has now

    @property
    def is_tuned(self) -> bool | None:
        """As in `Setting`."""
        if isinstance(self.given, PerPath):
            return False
        is_signal = isinstance(self.given, Feedback) or callable(self.given)
        return True if is_signal and shape_of(self.own) is not None else None

    def value(self, path: int, t: float, start: Start | None) -> Any:
        """A `Feedback` is taken at the start, and has its own value until that is known."""
        if not self.is_tuned:
            return self.given if self.is_tuned is None else self.given.values[path]
        is_feedback = isinstance(self.given, Feedback)
        if is_feedback and start is None:
            return self.own
        try:
            found = (
                self.given.function(*copy.deepcopy(start or ())) if is_feedback else self.given(t)
            )
        except Exception as error:
            hint = "f(t, x)." if is_feedback else "f(t). Wrap a function of (t, x) in ph.Feedback."
            raise ModelError(
                f"{self.what} raised {type(error).__name__}: {error}{source_line(error)}. "
                f"It is called as {hint}"
            ) from error
        return real_array(found, f"The value of {self.what} at t = {t:g}")

    def table(self, values: np.ndarray) -> np.ndarray:
        """Some values of a numeric parameter, as (values, 1 or parts, its own axes)."""
        shape, got, count = np.shape(self.own), values.shape[1:], len(self.parts)
        if got in (shape, ()):
            values = values.reshape(len(values), 1, *(got or (1,) * len(shape)))
            return np.broadcast_to(values, (len(values), 1, *shape))
        if got == (count, *shape):
            return values
        wanted = f"an array of shape {shape}" if shape else "a number"
        each = f", or one for each of the {count:,} parts that have it" * (count > 1)
        raise ModelError(
            f"{self.what} has shape {got}. Give {wanted}{each}. For a value on each path, use "
            "ph.PerPath(values); for values over time, ph.Sampled(times, values)."
        )


class Given:
    """The argument `parameters`, checked against a system."""

    def __init__(self, system: Any, parameters: Any) -> None:
        self.system, self.wiring = system, condensed(wiring_of(system))
        named = by_label(parameters, "parameters")
        if named is None:
            raise ModelError(
                f'parameters must map names to values, as in {{"k": 2}}, not {parameters!r:.60}.'
            )
        census = Census(self.wiring)
        self.sources = [s for item in named.items() for s in self._read(census, *item)]
        self.varying = [source for source in self.sources if source.is_tuned is not None]
        counts = {s.what: len(s.given.values) for s in self.varying if not s.is_tuned}
        if len(set(counts.values())) > 1:
            found = ", ".join(f"{what} gives {n:,}" for what, n in list(counts.items())[:8])
            raise ModelError(f"The number of paths must be one number: {found}.")
        self.paths = next(iter(counts.values()), None)
        self.start: Start | None = None
        self._latest: tuple[Any, Any, Any] = None, None, None

    def settings(self, path: int = 0, t: float = 0.0, opened: bool = False) -> list[Setting]:
        """The values on one path at one time. With `opened`, those that vary are left open."""
        alike: dict[Any, list[tuple[GivenValue, Any]]] = {}
        for source in self.sources:
            key = source.name, shape_of(source.own), source.is_tuned if opened else None
            alike.setdefault(key, []).append((source, source.value(path, t, self.start)))
        return [_setting(pairs, key[2]) for key, pairs in alike.items()]

    def model(self, path: int = 0, t: float = 0.0) -> Any:
        if (path, t) != self._latest[0] or self.start is not self._latest[1]:
            model = with_settings(self.system, self.settings(path, t), self.wiring)
            self._latest = (path, t), self.start, model
        return self._latest[2]

    def models(self, t: float) -> Callable[[int], Any]:
        """The model on any path. A lone one is built without what only networks need."""
        if self.wiring.labels:
            return functools.partial(self.model, t=t)
        first = {setting.name: setting.value for setting in self.settings(0, t)}
        tables = [(s, s.table(s.given.values)) for s in self.varying if not s.is_tuned]
        build = variants_of(self.system, first)
        return lambda path: build(first | {s.name: like(s.own, v[path, 0]) for s, v in tables})

    def _read(self, census: Census, name: Any, value: Any) -> Iterator[GivenValue]:
        what = f"parameters[{name!r}]"
        holdings = list(census.holdings(name)) if isinstance(name, str) else []
        if not holdings:
            raise self._unknown(census, name)
        _require_settable(name, holdings)
        labels = self.wiring.labels
        labelled = by_label(value, what, labels) if labels else {}
        if labelled is None:
            require_passed_on(self.system, name, np.concatenate([h.parts for h in holdings]))
        owns: dict[Any, tuple[int, Any]] = {}  # by shape
        kind = np.full(self.wiring.count, -1)
        for holding in holdings:
            shape = shape_of(holding.value)
            kind[holding.parts] = owns.setdefault(shape, (len(owns), holding.value))[0]
        targets = list(_targets(what, value, self.wiring, kind >= 0, list(owns) == [()]))
        if np.bincount(np.concatenate([[0], *(parts + 1 for _, parts, _ in targets)])).max() > 1:
            raise ModelError(f"{what} names one link twice. Give each link one value.")
        if not labels.directed and labelled:
            self._warn_of_directions(name, what, labelled, holdings)
        for where, parts, given in targets:
            for k, own in owns.values():
                if len(chosen := parts[kind[parts] == k]):
                    yield _checked(GivenValue(name, where, chosen, given, own))

    def _warn_of_directions(
        self, name: str, what: str, given: Iterable[Any], holdings: list[Holding]
    ) -> None:
        labels, owners = self.wiring.labels, self.wiring.owners
        pairs = (label for label in given if isinstance(label, tuple) and labels.direction(label))
        against = {k: label for label in pairs for k in labels.links_named(label)}
        found = ((h.model, against.keys() & owners[h.parts].tolist()) for h in holdings if against)
        for model, links in islice(((model, links) for model, links in found if links), 64):
            warn_if_one_sided(model, name, what, labels.direction(against[min(links)]) or "")

    def _unknown(self, census: Census, name: Any) -> ModelError:
        owner, names = type(self.system).__name__, census.names()
        if self.wiring.labels and name in constructor_defaults(type(self.system)):
            return ModelError(
                f"{name!r} is an argument of {owner}'s constructor, and no parameter of its parts, "
                f"which have {some(names)}. Build another {owner} to change it."
            )
        return unknown("parameter", name, names)


def _require_settable(name: str, holdings: list[Holding]) -> None:
    head = name.partition(".")[0]
    for model in {type(holding.model): holding.model for holding in holdings}.values():
        if is_read_from_class(model, head):
            raise ModelError(
                f"{type(model).__name__} reads {head!r} from its class, which all instances share. "
                f"Write self.{head}, so that it can be set."
            )
        if source := sources_of_derived(model, head).get(head):
            raise ModelError(
                f"{type(model).__name__} computes {head!r} from {source!r}. Set {source!r} instead."
            )


def _checked(source: GivenValue) -> GivenValue:
    what, given, shape = source.what, source.given, shape_of(source.own)
    if shape is None:
        if isinstance(given, PerPath | Feedback):
            raise ModelError(f"{what} cannot vary, as it is {source.own!r:.60} and not a number.")
    elif source.is_tuned and len(shape) > 1:
        raise ModelError(
            f"{what} is a signal, but the parameter is a matrix. Build it in the model from "
            "numbers or vectors, and give signals for those."
        )
    elif source.is_tuned is None:
        if isinstance(given, str) or np.isnan(real_array(given, what, finite=False)).any():
            raise ModelError(f"{what} must be a number, a signal or a PerPath, not {given!r:.60}.")
        array = np.asarray(given)
        return source._replace(given=array if array.dtype.kind in "iu" else array.astype(float))
    return source


def _targets(
    what: str, value: Any, wiring: Wiring, has: np.ndarray, is_scalar: bool
) -> Iterator[tuple[str, np.ndarray, Any]]:
    """Each value, with its name for messages and its parts. `has` marks those that can take it."""
    labelled = by_label(value, what, wiring.labels) if wiring.labels else None
    if labelled is None:
        yield what, np.flatnonzero(has), value
        return
    owners = wiring.owners
    takers = set(owners[has].tolist())
    found = [
        (element, label, own)
        for label, own in labelled.items()
        for element in wiring.labels.among(label, takers, what)
    ]
    if is_scalar and all(type(own) in (float, int) for *_, own in found) and found:  # in one piece
        elements, _, values = zip(*found, strict=True)
        if len(set(elements)) == len(elements):
            row = np.full(len(wiring.labels), -1)
            row[list(elements)] = np.arange(len(elements))
            parts = np.flatnonzero(has & (row[owners] >= 0))
            yield what, parts, np.array(values)[row[owners[parts]]]
            return
    inner = {p: n.network._wiring for n in wiring.nested for p in n.positions.parts[:, 0].tolist()}
    for element, label, own in found:
        first, end = owners.searchsorted([element, element + 1]).tolist()
        if wiring.nearby:  # a node's last part stands for its pairs
            end -= 1
            if has[end]:
                yield f"{what}[{label!r}]", np.array([end]), own
        if first in inner:
            within = _targets(f"{what}[{label!r}]", own, inner[first], has[first:end], is_scalar)
            yield from ((where, first + parts, given) for where, parts, given in within)
        else:
            yield f"{what}[{label!r}]", np.array([first]), own


def _setting(pairs: list[tuple[GivenValue, Any]], is_tuned: bool | None) -> Setting:
    """The values of one parameter, of one shape, as one setting."""
    first = pairs[0][0]
    if shape_of(first.own) is None:
        if len(pairs) == 1:
            return Setting(first.name, first.parts, pairs[0][1])
        values = column([value for source, value in pairs for _ in source.parts])
    else:
        tables = [source.table(np.asarray(value)[None])[0] for source, value in pairs]
        if len(pairs) == 1 and len(tables[0]) == 1:
            return Setting(first.name, first.parts, like(first.own, tables[0][0]), False, is_tuned)
        rows = (
            t.repeat(len(s.parts) // len(t), 0) for t, (s, _) in zip(tables, pairs, strict=True)
        )
        values = np.concatenate(list(rows))
    parts = np.concatenate([source.parts for source, _ in pairs])
    order = np.argsort(parts)
    return Setting(first.name, parts[order], values[order], True, is_tuned)
