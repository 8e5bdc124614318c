"""One named array of a result, with the parts that its columns belong to."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..labels import Labels, Section


class Quantity(NamedTuple):
    """`values` is shaped as a user gets it. Without a `section`, it is of the whole system."""

    name: str
    values: np.ndarray
    section: Section | None = None

    @classmethod
    def of(cls, section: Section, array: np.ndarray, labels: Labels) -> Quantity:
        return cls(section.name, section.of_all(array, bool(labels)), section if labels else None)

    def flat(self, leading: int) -> np.ndarray:
        """With all axes after the `leading` ones, such as paths and times, made one."""
        shape = self.values.shape
        return self.values.reshape(*shape[:leading], int(np.prod(shape[leading:])))

    def of_element(self, element: int, leading: int) -> np.ndarray | None:
        if self.section is None or (at := self.section.find(element)) is None:
            return None
        start = self.section.start
        if isinstance(at, slice):
            return self.flat(leading)[..., at.start - start : at.stop - start]
        return self.flat(leading)[..., at - start]

    def entries(self, leading: int) -> list[tuple[str, Any]]:
        """For each column of `flat`, a suffix such as "[2]" or "", and its element or None."""
        sizes, owners = [self.flat(leading).shape[-1]], [None]
        if self.section:
            sizes, owners = self.section.sizes.tolist(), self.section.owners.tolist()
        return [
            (f"[{k}]" if size > 1 else "", owner)
            for size, owner in zip(sizes, owners, strict=True)
            for k in range(size)
        ]


Quantities = dict[str, Quantity]
