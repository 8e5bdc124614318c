"""Which system, with which parameters, stands on each node and link of a graph."""

from __future__ import annotations

import itertools
import operator
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..declarations.interaction import Interaction
from ..declarations.model import Model, is_network
from ..errors import ModelError, outside, some, unknown
from ..labels import Labels, by_label
from ..parts.batches import Batch
from ..parts.direction import warn_if_one_sided
from ..parts.families import column, partition
from ..parts.variants import parameter_names

_ABSENT = object()


@dataclass
class Elements:
    """The nodes of a graph, or its edges. An edge that joins two ports directly has no system."""

    role: str
    labels: Labels  # of these elements alone
    data: list[Mapping[str, Any]]
    systems: list[Any]

    def batches(self, parameters: Any) -> Iterator[tuple[np.ndarray, Batch]]:
        """The positions of the elements that have a system, by class and by given parameters."""
        if not isinstance(parameters, Mapping | None):
            raise ModelError(
                f"{self.role}_params must map parameter names to an attribute's name or to values, "
                f'as in {{"mass": "m"}}; it is {parameters!r:.60}.'
            )
        self._warn_of_misspellings({s for s in (parameters or {}).values() if isinstance(s, str)})
        classes = [(at, self.systems[at[0]]) for at in _by_kind(self.systems)]
        classes = [(at, self._checked(at[0])) for at, system in classes if system is not None]
        names = [parameter_names(s) if parameters and not is_network(s) else [] for _, s in classes]
        given = {}
        for name, source in (parameters or {}).items():
            takers = [at for (at, _), known in zip(classes, names, strict=True) if name in known]
            if not takers and self.role == "edge" and name in ("gain", "ports", "one_way"):
                raise ModelError(
                    f"{name!r} is an attribute of the edges, not a parameter of a link. "
                    f"Set it on the graph: networkx.set_edge_attributes(graph, values, {name!r})."
                )
            if not takers:
                raise unknown(f"{self.role} parameter", name, {n for known in names for n in known})
            given[name] = self._values(name, source, np.concatenate(takers))
        for at, _ in classes:
            sets = np.array([has[at] for has, _ in given.values()]).reshape(len(given), len(at)).T
            same = np.all(sets == sets[0])
            for part in [at] if same else [at[k] for k in partition(map(bytes, sets.copy()))]:
                systems = _taken(self.systems, part)
                shared = _are_one(systems)
                columns = {
                    name: self._column(name, values, part)
                    for name, (has, values) in given.items()
                    if has[part[0]]
                }
                yield part, Batch(systems[:1] if shared else systems, len(part), columns)

    def _warn_of_misspellings(self, used: set[str]) -> None:
        """Any attribute may stand on a graph, so only the first with each name is looked at."""
        for key in set().union(*filter(None, self.data)) - used - {"system", "gain", "one_way"}:
            k = next(k for k, data in enumerate(self.data) if key in data)
            like_gain = sorted(str(key).lower().rstrip("s")) == sorted("gain")
            meant = "gain" if like_gain and self.systems[k] is None else None
            is_like_one_way = "".join(filter(str.isalpha, str(key))).lower() == "oneway"
            meant = "one_way" if is_like_one_way and self.role == "edge" else meant
            meant = "system" if isinstance(self.data[k][key], Model) else meant
            if meant and meant not in self.data[k]:
                warnings.warn(
                    f"The attribute {key!r} of {self.role} {self.labels[k]!r} is not used. "
                    f"Did you mean {meant!r}?",
                    stacklevel=outside(),
                )

    def _checked(self, k: int) -> Any:
        system = self.systems[k]
        if not isinstance(system, Model):
            is_class = isinstance(system, type)
            remedy = f"Pass an instance: {system.__name__}()." if is_class else "Subclass that."
            raise ModelError(
                f"The system on {self.role} {self.labels[k]!r} is {system!r:.60}, "
                f"not an instance of StochasticPHS. {remedy}"
            )
        if self.role == "node" and isinstance(system, Interaction):
            raise ModelError(
                f"The system on node {self.labels[k]!r} is an Interaction. Put it on an edge."
            )
        return system

    def _values(self, name: str, source: Any, takers: np.ndarray) -> tuple[np.ndarray, Any]:
        """Which elements get a value of this parameter, and the values by position."""
        count, what = len(self.labels), f"{self.role}_params[{name!r}]"
        takes = np.zeros(count, bool)
        takes[takers] = True
        if isinstance(source, str):
            values = [data.get(source, _ABSENT) for data in self.data]
            has = takes & np.fromiter((v is not _ABSENT for v in values), bool, count)
            if not has.any():
                present = {key for k in takers[:1000] for key in self.data[k]} - {"system"}
                raise ModelError(f"{what}: {unknown(f'{self.role} attribute', source, present)}")
            return has, values
        if (labelled := by_label(source, what, self.labels)) is not None:
            if takes.all() and self.role == "node" and (found := self._for_each_node(labelled)):
                return takes, found
            by_position = {k: v for label, v in labelled.items() for k in self._named(label)}
            has = np.zeros(count, bool)
            has[list(by_position)] = True
            if (has & ~takes).any():
                labels = some(self.labels[k] for k in np.flatnonzero(has & ~takes))
                raise ModelError(f"{what} names {labels}, whose system has no such parameter.")
            against = list(filter(self.labels.direction, labelled if self.role == "edge" else ()))
            systems = {id(s := self.systems[self._named(at)[0]]): (s, at) for at in against}
            for system, label in list(systems.values())[:64]:
                warn_if_one_sided(system, name, what, self.labels.direction(label) or "")
            return has, by_position
        listed = isinstance(source, Sequence) or (isinstance(source, np.ndarray) and source.ndim)
        if not listed or len(source) != count:
            raise ModelError(
                f"{what} must be an attribute's name, a mapping by label, or {count} values in "
                f"graph order; it is {source!r:.60}. Set a value for all on the system itself."
            )
        if isinstance(source, np.ma.MaskedArray):
            raise ModelError(f"{what} is a masked array. Fill it, or give a mapping by label.")
        return takes, source

    def _for_each_node(self, labelled: Mapping[Any, Any]) -> list[Any] | None:
        """The values in graph order, if they are for all nodes and no others."""
        nodes = self.labels.nodes
        is_whole = len(labelled) == len(nodes) and all(map(labelled.__contains__, nodes))
        return list(map(labelled.__getitem__, nodes)) if is_whole else None

    def _named(self, label: Any) -> list[int]:
        is_node = self.role == "node"
        return [self.labels.node(label)] if is_node else self.labels.links_named(label, "edge")

    def _column(self, name: str, values: Any, part: np.ndarray) -> np.ndarray:
        whole = isinstance(values, np.ndarray)
        found = column(values[part] if whole else _taken(values, part))
        if found.dtype.kind == "f" and np.isnan(found).any():
            label = self.labels[part[np.argwhere(np.isnan(found))[0, 0]]]
            raise ModelError(f"The parameter {name!r} of {self.role} {label!r} is NaN.")
        return found


def _taken(values: Any, positions: np.ndarray) -> list[Any]:
    if type(values) is list and len(values) == len(positions):
        return values
    return list(map(values.__getitem__, positions.tolist()))


def _are_one(systems: list[Any]) -> bool:
    return all(map(operator.is_, systems, itertools.repeat(systems[0])))


def _by_kind(systems: list[Any]) -> list[np.ndarray]:
    """Systems of one class are of one kind, but each network is of its own."""
    if systems and _are_one(systems):
        return [np.arange(len(systems))]
    return partition(id(system if is_network(system) else type(system)) for system in systems)
