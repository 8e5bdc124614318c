"""Read a graph's links, and one number for each of its nodes or links, into arrays."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

import porthamiltonian as ph
from agents._checks import check_number

PerPart = float | str | Mapping[Any, float] | Sequence[float] | np.ndarray
"""A number, the name of an attribute, a mapping by label, or a sequence in graph order."""

_WIRING = {"node": ["system"], "link": ["system", "gain", "ports"]}  # read by ph.interconnect


@dataclass
class Table:
    """The nodes or the links of a graph, in graph order, with their attribute dictionaries."""

    kind: str
    labels: list[Any]
    rows: list[dict[str, Any]]
    undirected: bool = False

    def __post_init__(self) -> None:
        self.names: set[str] = set().union(*self.rows)
        for name in _WIRING[self.kind]:
            if name in self.names:
                raise ph.ModelError(
                    f"A {self.kind} of the graph has the attribute {name!r}, but an agent model "
                    "does its own wiring. Rename the attribute, or join agents.Agent, agents.Link "
                    "and your own parts with ph.interconnect."
                )

    def attribute(self, name: str, default: Any) -> np.ndarray:
        """Return an attribute's values, and `default` (one, or one each) where it is absent."""
        values = np.broadcast_to(np.asarray(default, dtype=float), len(self.rows))
        if name not in self.names:
            return values
        given = [row.get(name, other) for row, other in zip(self.rows, values, strict=True)]
        try:
            return self._numbers(name, given)
        except ph.ModelError as error:
            raise ph.ModelError(f"{error} Correct that attribute, or rename it.") from None

    def parameter(self, name: str, given: PerPart, default: float = 1.0) -> np.ndarray:
        """Return the values of a model's argument. A plain number yields to an attribute `name`."""
        if isinstance(given, str):
            if self.rows and given not in self.names:
                known = ", ".join(sorted(map(repr, self.names))) or "none"
                if name == "weight" and "weight" in self.names:
                    known += ". A file's column of weights is always called 'weight'"
                raise ph.ModelError(
                    f"{name}={given!r} names an attribute that no {self.kind} has. "
                    f"The {self.kind}s' attributes are: {known}."
                )
            return self.attribute(given, default)
        if (labelled := by_label(name, given)) is not None:
            values = self.attribute(name, default).tolist()
            for place, value in zip(self._places(name, labelled), labelled.values(), strict=True):
                values[place] = value
            return self._numbers(name, values)
        if isinstance(given, Sequence) or np.ndim(given) > 0:  # type: ignore[arg-type]
            return self._numbers(name, given)
        if isinstance(given, bool | np.bool_):
            raise ph.ModelError(
                f"{name} is {given}, but it must be a number or the name of an attribute, "
                f"as in {name}={name!r}."
            )
        check_number(name, given)
        return self.attribute(name, given)

    def require(self, name: str, values: np.ndarray, valid: np.ndarray, rule: str) -> None:
        """Refuse the first value that is not `valid`, naming its node or link."""
        if not valid.all():
            place = int(np.argmin(valid))
            where = "" if is_uniform(values) else f" on {self.kind} {self.labels[place]!r}"
            raise ph.ModelError(f"{name} must be {rule}, but it is {values[place]:g}{where}.")

    def _places(self, name: str, labels: Mapping[Hashable, float]) -> list[int]:
        index = {label: place for place, label in enumerate(self.labels)}
        if self.undirected:
            index |= {(b, a, *key): place for (a, b, *key), place in index.items()}
        for label in labels:
            if label not in index:
                example = f" Its {self.kind}s look like {self.labels[0]!r}." if index else ""
                raise ph.ModelError(
                    f"{name} is given for {self.kind} {label!r}, which the graph lacks.{example}"
                )
        return [index[label] for label in labels]

    def _numbers(self, name: str, given: Any) -> np.ndarray:
        if len(given) != len(self.rows):
            raise ph.ModelError(
                f"{name} has {len(given)} values, but the graph has {len(self.rows)} {self.kind}s."
            )
        try:
            values = np.asarray(given)
        except ValueError:
            values = np.array(None)
        if values.ndim != 1 or values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            for label, value in zip(self.labels, given, strict=True):
                check_number(f"{name} of {self.kind} {label!r}", value)
        return values.astype(float)


def is_pandas(given: Any) -> bool:
    """Say whether something is a Series or a DataFrame."""
    return hasattr(given, "iloc") and hasattr(given, "index")


def by_label(name: str, given: Any) -> Mapping[Any, Any] | None:
    """Return a mapping, a Series or the rows of a DataFrame as a mapping, and else None."""
    if not is_pandas(given):
        return given if isinstance(given, Mapping) else None
    if given.index.has_duplicates:
        twice = given.index[given.index.duplicated()].tolist()[0]
        raise ph.ModelError(f"{name} has the label {twice!r} twice. Give each one value.")
    return dict(zip(given.index.tolist(), given.to_numpy().tolist(), strict=True))


def in_node_order(name: str, given: Any, nodes: Sequence[Hashable]) -> Any:
    """Return values that come by label as a list, and any others as they are."""
    labelled = by_label(name, given)
    if labelled is None:
        return given
    if missing := [label for label in nodes if label not in labelled]:
        raise ph.ModelError(
            f"{name} is read by label, and has nothing for agent {missing[0]!r}. "
            "Add that, or pass an array in node order."
        )
    return [labelled[label] for label in nodes]


def read_tables(graph: nx.Graph) -> tuple[Table, Table, np.ndarray, np.ndarray]:
    """Return the nodes, the links, and each link's rear and front agent as indices."""
    if not isinstance(graph, nx.Graph):
        raise ph.ModelError(
            f"graph must be a networkx graph, but it is of type {type(graph).__name__}. "
            "Take one from agents.topologies or networkx, or load one with agents.read_graph."
        )
    if len(graph) == 0:
        raise ph.ModelError("The graph has no nodes, so there is no agent. Add at least one.")
    nodes = Table("node", list(graph), [row for _, row in graph.nodes(data=True)])
    links = Table(
        "link", list(graph.edges), [row for _, _, row in graph.edges(data=True)],
        undirected=not graph.is_directed(),
    )  # fmt: skip
    index = {label: place for place, label in enumerate(nodes.labels)}
    tails, heads = (
        np.array([index[label[end]] for label in links.labels], dtype=np.int64) for end in (0, 1)
    )
    if links.undirected:
        tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
    if (tails == heads).any():
        label = nodes.labels[tails[np.argmax(tails == heads)]]
        raise ph.ModelError(
            f"Node {label!r} is linked to itself, and an agent has no gap to itself. Remove such "
            "links with graph.remove_edges_from(list(nx.selfloop_edges(graph)))."
        )
    return nodes, links, tails, heads


def is_uniform(values: np.ndarray) -> bool:
    """Say whether all values are the same."""
    return bool((values == values[:1]).all())


def split_uniform(**columns: np.ndarray) -> tuple[dict[str, Any], dict[str, Any]]:
    """Separate the parameters that all parts share, as numbers, from those that vary."""
    varying = {name: values for name, values in columns.items() if not is_uniform(values)}
    shared = {name: float(v[0]) for name, v in columns.items() if name not in varying and len(v)}
    return shared, varying


def numbered(count: int) -> Table:
    """Return the table of nodes that have numbers for labels, and no attributes."""
    return Table("node", list(range(count)), [{}] * count)


def rows_of(name: str, given: Any, nodes: list[Any], dimension: int | None = None) -> np.ndarray:
    """Return finite vectors, a row for each node."""
    given, n = in_node_order(name, given, nodes), len(nodes)
    expected = f"{name} must be an array of shape ({n}, {dimension or '2 or more'}), a row a node"
    try:
        rows = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ph.ModelError(f"{expected}, but it is not an array of numbers.") from None
    columns = dimension or max(2, rows.shape[-1] if rows.ndim == 2 else 0)
    if rows.shape != (n, columns):
        raise ph.ModelError(f"{expected}, but its shape is {rows.shape}.")
    if not np.isfinite(rows).all():
        raise ph.ModelError(f"{name} must be finite, but it holds NaN or infinity.")
    return rows
