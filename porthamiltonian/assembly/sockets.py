"""Finding an element's port by its name."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..declarations.port import Terminal
from ..errors import ModelError, some, unknown
from ..labels import Labels


@dataclass
class Sockets:
    """Where each element's ports lie in the network's u and y."""

    labels: Labels
    ports: list[dict[str, np.ndarray]]  # for each kind of element, from the element's offset
    terminals: list[dict[str, Terminal]]  # likewise
    kind_of: np.ndarray
    offsets: np.ndarray

    def _named(self, element: int, name: str | None) -> str:
        """The name of one of an element's ports. None stands for its only one."""
        ports, who = self.ports[self.kind_of[element]], self.labels.describe(element)
        if name is None and len(ports) == 1:
            return next(iter(ports))
        if not ports:
            raise ModelError(
                f"The system on {who} has no port to connect. Give it a method ports(self, x), "
                "or, if it is a network, pass expose=."
            )
        if name is None:
            remedy = (
                "A link needs exactly one, unless its one_way names each."
                if element < len(self.labels.links)
                else 'Name one on each of its edges: ports=("name on a", "name on b").'
            )
            raise ModelError(f"The system on {who} has the ports {some(ports)}. {remedy}")
        if not isinstance(name, str) or name not in ports:
            raise ModelError(f"On {who}: {unknown('port', name, ports)}")
        return name

    def terminal(self, element: int, name: str | None) -> Terminal:
        return self.terminals[self.kind_of[element]][self._named(element, name)]

    def positions(self, elements: np.ndarray, name: str | None) -> np.ndarray:
        """Where u holds that port of some elements of one kind, as (elements, port size)."""
        local = self.ports[self.kind_of[elements[0]]][self._named(elements[0], name)]
        return self.offsets[elements, None] + local
