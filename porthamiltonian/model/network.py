"""Systems on a graph, as one system."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..assembly.assembly import assemble
from ..assembly.edges import Edges
from ..assembly.starts import initial_states
from ..declarations.interaction import Interaction
from ..declarations.model import ARGUMENTS
from ..declarations.port import Port
from ..declarations.states import entries_for, real_array
from ..display.drawing import draw
from ..errors import ModelError, unknown
from ..expressions.pairs import refusal
from ..labels import Section, by_label
from ..parts.hooks import HOOKS
from ..parts.optional import OPTIONAL, acts
from ..plan.planning import snapshot_of
from ..plan.visits import energy_snapshot_at, snapshot_at
from ..plan.wiring import Wiring
from ..tables import Table
from .system import StochasticPHS

_FROM_PARTS = (*HOOKS, "states", "calculus", "drift", "diffusion")


def _overridden(cls: type, name: str) -> ModelError:
    return ModelError(
        f"{cls.__name__} overrides {name}, but a network takes that from its parts. "
        f"Change the parts, or add one to the graph. If {name} is a parameter, rename it."
    )


class Network(StochasticPHS):
    """Subsystems on the nodes and edges of a graph, joined so that no power is made or lost.

    An edge a → b with a system is a link:     u_link = y_b − y_a,  u_a += y_link,  u_b −= y_link.
    An edge without one joins ports directly:  u_b += k y_a,  u_a −= kᵀ y_b,  k its `gain`.
    With `one_way=True`, an edge of either kind acts on b only, and the power of the missing
    reaction counts as supplied. Where the ports say what they take, the graph is a schematic, and
    Kirchhoff's laws hold instead.

    `interconnect` documents the arguments. Subclass this to give a family of networks a name, a
    constructor and an `initial_state`.

    A subclass keeps its constructor's arguments, with which `parameters=` checks that the
    constructor does no more with a value than hand it to the parts. The class keyword
    `keep_arguments=False` saves their memory, and skips that check.
    """

    _keeps_arguments = True
    _edges: Edges

    def __init__(
        self,
        graph: Any,
        node: StochasticPHS | None = None,
        edge: StochasticPHS | Interaction | None = None,
        *,
        node_params: Mapping[str, Any] | None = None,
        edge_params: Mapping[str, Any] | None = None,
        expose: Mapping[str, tuple[Hashable, str]] | None = None,
    ) -> None:
        wiring, edges = assemble(graph, node, edge, node_params, edge_params, expose)
        vars(self).update(_wiring=wiring, _edges=edges)
        if type(self) is Network or not self._keeps_arguments:
            vars(self)[ARGUMENTS] = None
        snapshot_of(self, warn=False)
        for hook in (hook for hook in OPTIONAL if acts(self, hook, warn=False)):
            raise _overridden(type(self), hook)

    def __init_subclass__(cls, keep_arguments: bool = True, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._keeps_arguments = cls._keeps_arguments and keep_arguments
        for name in _FROM_PARTS:
            if getattr(cls, name) is not getattr(Network, name):
                raise _overridden(cls, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FROM_PARTS:
            raise _overridden(type(self), name)
        super().__setattr__(name, value)

    @cached_property
    def _wiring(self) -> Wiring:
        """The constructor sets this."""
        raise ModelError(
            f"{type(self).__name__} has no graph yet. Its __init__ must first call "
            "super().__init__(graph, node=..., edge=...); in a dataclass, from __post_init__."
        )

    @property
    def states(self) -> dict[str, int]:
        return self._wiring.sizes

    @property
    def nodes(self) -> list[Hashable]:
        """The labels of all nodes, in graph order."""
        return list(self._wiring.labels.nodes)

    @property
    def links(self) -> list[tuple[Any, ...]]:
        """The edges that carry a system, as (a, b) or (a, b, key), in graph order."""
        return list(self._wiring.labels.links)

    def hamiltonian(self, x: Any) -> Any:
        return energy_snapshot_at(self, x).hamiltonian(x)

    def J(self, x: Any) -> Any:
        return snapshot_at(self, x).assembled(x).J

    def R(self, x: Any) -> Any:
        return snapshot_at(self, x).assembled(x).R

    def G(self, x: Any) -> Any:
        return snapshot_at(self, x).noise_matrix(x)

    def ports(self, x: Any) -> dict[str, Port]:
        return snapshot_at(self, x).ports(x)

    def integrals(self, x: Any) -> dict[str, Any]:
        return snapshot_at(self, x).integrands(x)

    def initial_state(self) -> np.ndarray:
        return initial_states(self._wiring)

    def state(self, /, **named_values: Any) -> np.ndarray:
        """As for any system. Values may also come as (parts, size), or as a mapping by label."""
        labels = self._wiring.labels
        read = {k: by_label(v, f"The state {k!r}", labels) for k, v in named_values.items()}
        whole = {k: v for k, v in named_values.items() if read[k] is None}
        for section in self._wiring.states:
            given = whole.get(section.name, 0)
            shape = real_array(given, f"The state {section.name!r}").shape
            wanted = len(section.owners), int(section.sizes[0])
            if sum(size > 1 for size in shape) > 1 and shape != wanted:
                raise ModelError(
                    f"The state {section.name!r} has shape {wanted}, a row for each part, but the "
                    f"values have shape {shape}."
                )
        x = super().state(**whole)
        for name, values in read.items():
            section = self._section(name)
            for label, value in (values or {}).items():
                at, what = labels.entries(section, label), f"{name!r} of {label!r}"
                x[np.r_[at]] = entries_for(value, np.size(x[at]), what)
        return x

    def index(self, name: str, label: Any = None) -> int | slice:
        """Where the flat state x holds a state: that of one node or link (a, b), or of all."""
        section = self._section(name)
        if label is None:
            return slice(section.start, section.start + section.size)
        return self._wiring.labels.entries(section, label)

    def _section(self, name: str) -> Section:
        sections = {section.name: section for section in self._wiring.states}
        if not isinstance(name, str) or name not in sections:
            raise unknown("state", name, sections)
        return sections[name]

    def connections(self) -> Table:
        """The wiring, an edge a row."""
        wiring, edges = self._wiring, self._edges
        if wiring.nearby:
            raise refusal("A table of connections")
        first_node, link_of = len(wiring.labels.links), np.cumsum(edges.linked) - 1

        def end(node: int, name: str | None, is_interaction: bool) -> list[str]:
            element = first_node + node
            own = [s.local_name for s in wiring.node_ports if s.find(element) is not None]
            system = wiring.element_names[wiring.element_kinds[element]]
            port = "" if is_interaction else f".{name or own[0]}"
            return [repr(wiring.labels.nodes[node]), system + port]

        def row(k: int) -> list[str]:
            names = edges.ports.get(k, (None, None))
            if edges.linked[k]:
                through = wiring.element_names[wiring.element_kinds[link_of[k]]]
            else:
                through = f"gain {np.asarray(edges.gains.get(k, 1.0)).tolist()}"
            for port, reach in edges.one_way.get(k, ()):
                if not all(reach):
                    acted_on = edges.labels[k][reach.head]
                    through += f",{f' {port}' if port else ''} on {acted_on!r} only"
            tail, head = map(end, (edges.tails[k], edges.heads[k]), names, [edges.interacts[k]] * 2)
            return [*tail, *head, through]

        return Table(["from", "port", "to", "port", "through"], row, len(edges.labels))

    def plot(
        self,
        run: Any = None,
        color: Any = None,
        *,
        t: float | None = None,
        pos: Any = None,
        ax: Any = None,
    ) -> Any:
        """Draw the wiring, with a marker for each class of part, and return the axes.

        run    A run of this network, to colour the parts by.
        color  The name of a quantity of the run, such as "p" or "outputs.velocity", or of an
               energy term; by default "dissipated". A vector counts by its length, and an
               ensemble by its mean. Or, with no need of a run, a mapping from label to number.
        t      The time in the run; by default its end.
        pos    (x, y) for each node, by label or in graph order. By default, distances in the
               drawing follow those in the graph, and the nodes of a `Nearby` are where they are.
        ax     Matplotlib axes to draw in.
        """
        return draw(self._wiring, self._edges, run, color, t, pos, ax)


def interconnect(
    graph: Any,
    node: StochasticPHS | None = None,
    edge: StochasticPHS | Interaction | None = None,
    *,
    node_params: Mapping[str, Any] | None = None,
    edge_params: Mapping[str, Any] | None = None,
    expose: Mapping[str, tuple[Hashable, str]] | None = None,
) -> Network:
    """Assemble the systems on a networkx graph, or on a `Nearby`, into one.

    `node` and `edge` stand wherever a node or an edge has no attribute `system`. `node_params`
    and `edge_params` vary their parameters: each maps a parameter's name to the name of a graph
    attribute, to a mapping by label, or to one value for each node or edge, in graph order.
    `expose={"name": (label, "port")}` makes nodes' ports the network's own.

    The graph is read now. The systems are read again at each use, so a changed attribute counts.
    """
    return Network(
        graph, node, edge, node_params=node_params, edge_params=edge_params, expose=expose
    )
