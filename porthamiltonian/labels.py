"""Which entries of a flat vector carry which name, and belong to which node or link."""

from __future__ import annotations

import copy
import sys
from collections.abc import Container, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .compact import compact
from .errors import ModelError, UnknownName, some, unknown


@dataclass(frozen=True, eq=False)
class Section:
    """The consecutive entries with one name: `sizes[k]` of them for the element `owners[k]`."""

    name: str  # in the whole system
    local_name: str  # in its owners
    start: int
    owners: np.ndarray
    sizes: np.ndarray

    @cached_property
    def size(self) -> int:
        return int(self.sizes.sum())

    @cached_property
    def starts(self) -> np.ndarray:
        return self.start + np.cumsum(self.sizes) - self.sizes

    def of_all(self, x: np.ndarray, network: bool) -> np.ndarray:
        values = x[..., self.start : self.start + self.size]
        if not network:
            return values[..., 0] if self.size == 1 else values
        if self.sizes[0] > 1 and np.all(self.sizes == self.sizes[0]):
            return values.reshape(*x.shape[:-1], len(self.owners), self.sizes[0])
        return values

    def find(self, owner: int) -> int | slice | None:
        """The entry or entries of one element."""
        k = int(np.searchsorted(self.owners, owner))
        if k == len(self.owners) or self.owners[k] != owner:
            return None
        start = int(self.starts[k])
        return start if self.sizes[k] == 1 else slice(start, start + int(self.sizes[k]))


Layout = tuple[Section, ...]
Sizes = tuple[tuple[str, int], ...]


def size_of(layout: Layout) -> int:
    return layout[-1].start + layout[-1].size if layout else 0


def lay_out(
    kinds: Sequence[tuple[np.ndarray, Sizes]], links: int
) -> tuple[Layout, list[np.ndarray]]:
    """Links first, then nodes, each grouped by name and in graph order.

    A kind is its owners, ascending, and their sizes by name. Returns the layout and, for each
    kind, the positions of its entries, as (owners, entries).
    """
    holders: dict[tuple[str, str], list[tuple[int, int]]] = {}
    for k in sorted(range(len(kinds)), key=lambda k: kinds[k][0][0]):
        role = "link" if kinds[k][0][0] < links else "node"
        for name, size in kinds[k][1]:
            holders.setdefault((role, name), []).append((k, size))
    sections, start = [], 0
    positions: list[dict[str, np.ndarray]] = [{} for _ in kinds]
    for (role, name), held in holders.items():
        owners = np.concatenate([kinds[k][0] for k, _ in held])
        sizes = np.concatenate([np.full(len(kinds[k][0]), size) for k, size in held])
        if len(held) > 1:
            order = np.argsort(owners, kind="stable")
            owners, sizes = owners[order], sizes[order]
        starts = start + np.cumsum(sizes) - sizes
        for k, size in held:
            own = starts[np.searchsorted(owners, kinds[k][0])] if len(held) > 1 else starts
            positions[k][name] = own[:, None] + np.arange(size)
        shared = ("link", name) in holders and ("node", name) in holders
        owners, sizes = compact(owners), compact(sizes)
        sections.append(Section(f"{role}.{name}" if shared else name, name, start, owners, sizes))
        start += int(sizes.sum())
    return tuple(sections), [
        compact(np.hstack([np.zeros((len(owners), 0), int), *(found[name] for name, _ in sizes)]))
        for (owners, sizes), found in zip(kinds, positions, strict=True)
    ]


@dataclass(frozen=True)
class Labels:
    """The elements of a network: its links, then its nodes. A lone system has neither."""

    nodes: Sequence[Hashable] = ()
    links: Sequence[tuple[Any, ...]] = ()
    directed: bool = True

    def __len__(self) -> int:
        return len(self.links) + len(self.nodes)

    def __bool__(self) -> bool:
        return len(self.nodes) > 0

    def __getitem__(self, element: Any) -> Any:
        links = len(self.links)
        return self.links[element] if element < links else self.nodes[element - links]

    @cached_property
    def _node_index(self) -> dict[Hashable, int]:
        return {label: k for k, label in enumerate(self.nodes, len(self.links))}

    @cached_property
    def _link_index(self) -> dict[tuple[Any, ...], list[int]]:
        """(a, b) finds all parallel links."""
        index: dict[Any, list[int]] = {}
        for k, link in enumerate(self.links):
            for label in {link, link[:2]}:
                index.setdefault(label, []).append(k)
        return index

    def __contains__(self, label: Any) -> bool:
        return label in self._node_index or bool(self._joining(label) or self._opposite(label))

    def _joining(self, label: Any) -> list[int]:
        is_pair = isinstance(label, tuple) and all(isinstance(end, Hashable) for end in label)
        return self._link_index.get(label, []) if is_pair else []

    def _opposite(self, label: Any) -> list[int]:
        return self._joining(label[1::-1] + label[2:]) if isinstance(label, tuple) else []

    def direction(self, label: Any) -> str | None:
        """A message, if a label names a link against its direction."""
        if self._joining(label) or not self._opposite(label):
            return None
        why = "" if self.directed else ", as an undirected edge does from the earlier node"
        return (
            f"The link named {label!r} runs from {label[1]!r} to {label[0]!r}{why}, and its states "
            f"have their signs by that. Write {label[1::-1] + label[2:]!r}, or build the graph "
            "as a DiGraph in which the edge points the way you mean."
        )

    def node(self, label: Hashable) -> int:
        if not isinstance(label, Hashable) or label not in self._node_index:
            raise unknown("node", label, self.nodes)
        return self._node_index[label]

    def link(self, label: tuple[Any, ...]) -> int:
        """One link, named in its own direction."""
        if direction := self.direction(label):
            raise UnknownName(direction)
        found = self.links_named(label)
        if len(found) > 1:
            keys = [self.links[k][2] for k in found]
            raise ModelError(f"{len(found)} links join {label!r}. Add one of the keys {keys!r}.")
        return found[0]

    def links_named(self, label: Any, kind: str = "link") -> list[int]:
        """In an undirected graph, either way round."""
        if found := self._joining(label) or (not self.directed and self._opposite(label)):
            return found
        direction = self.direction(label)
        error = unknown(kind, label, self.links)
        raise UnknownName(f"There is no {kind} {label!r}. {direction}") if direction else error

    def among(self, label: Any, takers: Container[int], what: str) -> list[int]:
        """The node or the links with a label, out of the elements that can take a value."""
        node = self._node_index.get(label)
        if node is None and isinstance(label, tuple):
            named = self.links_named(label)
        else:
            named = [*self._joining(label), self.node(label) if node is None else node]
        found = [element for element in named if element in takers]
        if not found:
            raise ModelError(f"{what} names {label!r}, whose system has no such parameter.")
        if len(found) > 1 and found[-1] == node:
            raise ModelError(f"{what} names {label!r}, a node and a link. Relabel the node.")
        return found

    def of_columns(self, section: Section) -> list[Any]:
        """The owner of each column of `section.of_all`."""
        if not self:
            raise ModelError("This system is no network, so its states belong to no node or link.")
        ragged = np.any(section.sizes != section.sizes[0]) or not section.size
        owners = np.repeat(section.owners, section.sizes) if ragged else section.owners
        return [self[k] for k in owners.tolist()]

    def entries(self, section: Section, label: Any) -> int | slice:
        """Where a section has the entries of one node or link."""
        element = self.link(label) if section.owners[0] < len(self.links) else self.node(label)
        at = section.find(element)
        if at is None:
            raise ModelError(
                f"The {self.describe(element)} has no state {section.name!r}. "
                f"Choose from {some(dict.fromkeys(self.of_columns(section)))}."
            )
        return at

    def describe(self, element: int) -> str:
        return f"{'link' if element < len(self.links) else 'node'} {self[element]!r}"


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def by_label(
    value: Any, what: str, known: Container[Any] | None = None
) -> Mapping[Any, Any] | None:
    """A value that carries labels, as a mapping; None for any other.

    A DataFrame has a row for each label, and a `Sampled` or a `PerPath` made from one a column.
    """
    if isinstance(value, Mapping):
        return value
    if is_pandas(value):
        rows = value.tolist() if value.ndim == 1 else value.to_numpy()
        items = list(zip(value.index.tolist(), rows, strict=True))
    elif isinstance(value, Tabular) and value._columns is not None:
        items = [(label, value._column(k)) for k, label in enumerate(value._columns)]
    else:
        return None
    found: dict[Any, Any] = {}
    for label, own in items:
        if label in found or (known is not None and label not in known):
            fault = "twice" if label in found else "though no node or link has it"
            raise ModelError(
                f"{what} is read by label, and has the label {label!r} {fault}. Correct the "
                "labels, or pass .to_numpy() for values in graph order."
            )
        found[label] = own
    return found


class Tabular:
    """Values along a first axis, with the labels of their columns if a DataFrame gave them."""

    _columns: list[Any] | None = None

    def _note_columns(self, values: Any) -> None:
        if is_pandas(values) and values.ndim == 2:
            self._columns = values.columns.tolist()

    def _column(self, k: int) -> Any:
        part: Any = copy.copy(self)
        part._columns, part.values = None, part.values[:, k]
        return part


def describe_entry(layout: Layout, labels: Labels, index: int) -> str:
    section = next(s for s in layout if index < s.start + s.size)
    k = int(np.searchsorted(section.starts, index, side="right")) - 1
    inner = index - section.starts[k]
    name = section.local_name + (f"[{inner}]" if section.sizes[k] > 1 else "")
    return f"{name} of {labels.describe(section.owners[k])}" if labels else name
