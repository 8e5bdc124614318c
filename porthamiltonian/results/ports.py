"""A run's outputs and inputs, by port and by part."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..errors import ModelError, Named, UnknownName
from .contents import Contents
from .quantity import Quantities, Quantity


def ports_of(contents: Contents, side: str) -> Quantities:
    """All "outputs", or all "inputs" from outside, which links do not have."""
    given: Quantities = contents.port_values(side)
    if side == "outputs":
        return given
    outputs = contents.port_values("outputs")
    return {
        name: given.get(name) or own._replace(values=np.zeros(own.values.shape))
        for name, own in outputs.items()
        if not _is_on_links(own, contents)
    }


def _is_on_links(quantity: Quantity, contents: Contents) -> bool:
    section = quantity.section
    return section is not None and section.owners[0] < len(contents.labels.links)


class Ports(Named):
    """The values at the system's own ports, and at those of its nodes."""

    def __init__(self, contents: Contents, side: str) -> None:
        super().__init__("port")
        self._of_links = set()
        for name, own in ports_of(contents, side).items():
            if _is_on_links(own, contents):
                self._of_links.add(name)
            elif own.section is None or own.section.local_name == name:
                self[name] = own.values

    def __missing__(self, name: Any) -> Any:
        if name in self._of_links:
            raise UnknownName(
                f"Only links have the port {name!r}. Read one as run.edge(a, b).outputs[{name!r}], "
                f"or all as run[{'outputs.' + name!r}]."
            )
        return super().__missing__(name)


class Element(Named):
    """One node's or link's states and integrals, by name."""

    def __init__(self, contents: Contents, index: int) -> None:
        super().__init__("state", owner=contents.labels.describe(index))
        self._contents, self._index = contents, index
        for section, array in contents.sections().values():
            if (at := section.find(index)) is not None:
                self[section.local_name] = getattr(contents, array)[..., at]

    @cached_property
    def outputs(self) -> dict[str, np.ndarray]:
        """The y of each of its ports, by the port's name."""
        every = ports_of(self._contents, "outputs").values()
        if every and not any(own.section for own in every):
            raise ModelError(
                "This run comes from a file of version 1, which holds outputs only as "
                "run.outputs[name], and none of links. Run the simulation again."
            )
        found = Named("port", owner=self._owner)
        for own in every:
            values = own.of_element(self._index, self._contents.x.ndim - 1)
            if own.section and values is not None:
                found[own.section.local_name] = values
        return found
