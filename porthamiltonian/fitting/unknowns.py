"""The free parameters, as one vector: where they enter the model, and which values are valid."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..declarations.model import is_network
from ..declarations.states import start_of
from ..errors import ModelError, some, unknown
from ..expressions.evaluate import Evaluator
from ..expressions.expr import Expr
from ..expressions.pairs import refusal
from ..plan.comparison import agree
from ..plan.plan import Plan
from ..plan.planning import snapshot_of
from ..plan.settings import Census
from ..plan.snapshot import Snapshot
from ..plan.validation import validate
from ..plan.visits import disputes
from ..signals.given import Given
from ..signals.kinds import PerPath
from ..signals.parameters import model_with, parameters, snapshot_with
from ..signals.ranges import leaves_of
from . import laws


@dataclass(frozen=True, eq=False)
class Free:
    """One entry of `free`. It covers several unknowns if the parameter is an array."""

    key: Hashable
    name: str
    label: tuple[Any, ...]  # empty if all parts share it
    at: np.ndarray  # in the vector, shaped like the parameter

    @property
    def titles(self) -> list[str]:
        owner = f" of {self.label[0]!r}" if self.label else ""
        return [f"{self.name}{list(k) or ''}{owner}" for k in np.ndindex(*self.at.shape)]

    def of(self, vector: np.ndarray) -> Any:
        return vector[self.at] if self.at.ndim else float(vector[self.at])


class FreeParameters:
    def __init__(self, model: Any, free: Any, inputs: Sequence[Any]) -> None:
        self._model, self._inputs = model, list({id(each): each for each in inputs}.values())
        self.free: list[Free] = []
        self.start = np.zeros(0)
        self._of_laws: list[Free] = []
        keys = _keys(free)
        own = parameters(model) if keys else {}
        in_laws = {k: v for each in inputs[::-1] for k, v in laws.numbers_in(each).items()}
        for key in keys:
            name, *label = key if isinstance(key, tuple) else (key,)
            if name in in_laws and name not in own and not label:
                self._of_laws.append(self._add(key, name, (), in_laws[name]))
            elif name in in_laws and name not in own:
                raise ModelError(f"{name!r} belongs to an input, and cannot be free by label.")
            else:
                self._add(key, name, tuple(label), self._present(name, label, [*own, *in_laws]))
        self._of_model = [free for free in self.free if free not in self._of_laws]

        _require_fittable(snapshot_of(model, warn=False).plan)
        opened = self._parameters(self.start, lambda value: PerPath([value]))
        try:
            self.x0 = start_of(model_with(model, self._parameters(self.start) or None))
            self.snapshot = snapshot_with(model, opened or None, self.x0, warn=False)
        except ModelError as error:
            validate(snapshot_of(model, warn=False), start_of(model), is_start=False)
            raise ModelError(
                f"Not all of {some(opened)} can be free, since a fit needs the model to compute "
                f"with a free parameter as with any real number. {str(error).split(' Or give')[0]}"
            ) from error
        #: For each open leaf and each of its members, the unknown that it is, or −1.
        self.leaves: dict[Expr, np.ndarray] = {}
        for free in self._of_model:
            for source in Given(model, _setting(free, PerPath([free.of(self.start)]))).sources:
                for leaf, entry, members, _ in leaves_of(self.snapshot.plan, source):
                    at = self.leaves.setdefault(leaf, np.full(_count(leaf), -1))
                    if leaf.domain is None and at[0] >= 0:
                        raise ModelError(f"{free.key!r} is free twice. Name each part once.")
                    at[members if leaf.domain else 0] = free.at.flat[entry]
        plan = self.snapshot.plan
        self._conditions = [(g, each) for g in plan.groups for each in g.part.conditions]
        self._holds = Evaluator(condition.holds for _, condition in self._conditions)
        self.require_valid(self.start)

    def _add(self, key: Hashable, name: str, label: tuple[Any, ...], value: Any) -> Free:
        at = len(self.start) + np.arange(np.size(value)).reshape(np.shape(value))
        self.free.append(Free(key, name, label, at))
        self.start = np.append(self.start, value)
        return self.free[-1]

    def _present(self, name: str, label: list[Any], known: list[str]) -> np.ndarray:
        """The mean of the values that the parts have."""
        if label and not is_network(self._model):
            raise ModelError(f"The model is no network, so {name!r} cannot be free by label.")
        try:
            given = Given(self._model, {name: {label[0]: 0.0} if label else 0.0})
        except KeyError:
            if name in known:
                raise
            raise unknown("parameter", name, known) from None
        if name not in known:
            raise ModelError(f"{name!r} is no number, so it cannot be free. Choose from {known}.")
        parts, values = np.concatenate([source.parts for source in given.sources]), []
        for holding in Census(given.wiring).holdings(name):
            rows = np.flatnonzero(np.isin(holding.parts, parts))
            values += [holding.value if holding.column is None else holding.column[k] for k in rows]
        if len({np.shape(value) for value in values}) > 1:
            raise ModelError(
                f"{name!r} has several shapes. Make it free by label: ({name!r}, label)."
            )
        array = np.array(values, float)
        return array[0] if (array == array[0]).all() else array.mean(axis=0)

    def _parameters(self, vector: np.ndarray, wrap: Any = lambda value: value) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for free in self._of_model:
            value = wrap(free.of(vector))
            found[free.name] = (
                found.get(free.name, {}) | {free.label[0]: value} if free.label else value
            )
        return found

    @property
    def of_laws(self) -> dict[str, int]:
        """The unknowns that are fields of a feedback, by name."""
        return {free.name: int(free.at) for free in self._of_laws}

    def inputs_at(self, inputs: Any, vector: np.ndarray) -> Any:
        return laws.inputs_with(
            inputs, {name: float(vector[k]) for name, k in self.of_laws.items()}
        )

    def snapshot_at(self, vector: np.ndarray) -> Snapshot:
        values = dict(self.snapshot.values)
        for leaf, at in self.leaves.items():
            values[leaf] = (
                np.where(at >= 0, vector[at], values[leaf]) if leaf.domain else vector[at[0]]
            )
        return Snapshot(self.snapshot.plan, values, None)

    def require_valid(self, vector: np.ndarray) -> None:
        """The constructors' checks, and the structure. It raises a `ValueError`."""
        snapshot = self.snapshot_at(vector)
        truths = snapshot.evaluate(self._holds, self.x0)
        for (group, condition), truth in zip(self._conditions, truths, strict=True):
            if not np.all(truth):
                raise ModelError(f"In {snapshot.plan.describe(group)}: {condition.fault}")
        validate(snapshot, self.x0, is_start=False)
        for inputs in self._inputs:
            self.inputs_at(inputs, vector)

    def is_valid(self, vector: np.ndarray) -> bool:
        try:
            self.require_valid(vector)
        except (ValueError, AssertionError):
            return False
        return True

    def model_at(self, vector: np.ndarray, visited: np.ndarray) -> Any:
        """The model built anew, once it is seen to be the one that was traced, at some states."""
        model = model_with(self._model, self._parameters(vector) or None)
        traced = self.snapshot_at(vector)
        if self.leaves and not agree(traced, snapshot_of(model, warn=False), visited[-1]):
            raise ModelError(
                "The model does not follow its free parameters as one built with their values "
                "does. It may keep one in a cache, or test its type. Compute with it as it is."
            )
        for dispute in disputes(model, traced, visited):
            raise ModelError(dispute.message)
        return model

    def bounds(self, given: Any) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = np.full((2, len(self.start)), [[-np.inf], [np.inf]])
        if not isinstance(given, Mapping | None):
            raise ModelError('bounds must map names to pairs, as in {"k": (0, None)}.')
        for key, pair in sorted((given or {}).items(), key=lambda item: isinstance(item[0], tuple)):
            chosen = [free for free in self.free if key in (free.key, free.name)]
            if not chosen:
                raise unknown("free parameter", key, (free.key for free in self.free))
            for free in chosen:
                try:
                    low, high = pair
                    lower[free.at] = -np.inf if low is None else low
                    upper[free.at] = np.inf if high is None else high
                except (TypeError, ValueError):
                    lower[free.at] = np.nan
                if not np.all(lower[free.at] < upper[free.at]):
                    raise ModelError(
                        f"bounds[{key!r}] is {pair!r:.60}. Give (lower, upper) with lower < upper, "
                        "and None for a side without a bound."
                    )
        return lower, upper


def _require_fittable(plan: Plan) -> None:
    if plan.pairs:
        raise refusal("A fit")
    constraints = plan.constraints
    tied = [bond.describe(0) for bond in constraints.every]
    tied += ["a singular matrix E"] * bool(constraints.descriptors.algebraic)
    if tied:
        raise ModelError(
            f"A fit needs independent states, but the model has {tied[0]}. Write it with fewer "
            "states, such as one capacitor for two in parallel, or an angle for a rod."
        )


def _count(leaf: Expr) -> int:
    return leaf.domain.count if leaf.domain else 1


def _setting(free: Free, value: Any) -> dict[str, Any]:
    return {free.name: {free.label[0]: value} if free.label else value}


def _keys(free: Any) -> list[Any]:
    form = 'free must be a list of names, or of pairs (name, label), as in ["k", ("mass", 3)]'
    if isinstance(free, Mapping) or not isinstance(free, Iterable):
        raise ModelError(f"{form}, not {free!r:.60}. The search starts from the model's values.")
    keys = [free] if isinstance(free, str) else list(free)
    for k, key in enumerate(keys):
        is_pair = isinstance(key, tuple) and len(key) == 2 and isinstance(key[1], Hashable)
        if not isinstance(key[0] if is_pair else key, str):
            raise ModelError(f"{form}, but it holds {key!r:.60}.")
        if key in keys[:k] or (is_pair and key[0] in keys):
            raise ModelError(f"{key!r} is free twice. A parameter is either shared or by label.")
    return keys
