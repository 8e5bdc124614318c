"""Who is linked to whom, and where they start: all that observables and theory need of a graph."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

import porthamiltonian as ph

_PREFIX = "agents."
_OF_NEARBY = ("box", "walls")


@dataclass(frozen=True, eq=False)
class Layout:
    """Arrays in graph order. In a flock, `position` and `gap` have a column for each dimension."""

    tails: np.ndarray  # a link's gap is the position of its head less that of its tail
    heads: np.ndarray
    mass: np.ndarray
    position: np.ndarray
    gap: np.ndarray
    rest: np.ndarray
    weight: np.ndarray
    circumference: float | None = None
    box: np.ndarray | None = None  # only on a Nearby, which has no lasting links; inf where open
    walls: np.ndarray | None = None  # the positions of its fixed nodes

    @classmethod
    def nearby(
        cls, mass: np.ndarray, position: np.ndarray, box: np.ndarray, walls: np.ndarray
    ) -> Self:
        """Return that of agents whose links come and go."""
        none, gap = np.zeros(0, int), position[:0]
        return cls(none, none, mass, position, gap, gap, np.zeros(0), None, box, walls)

    def to_metadata(self) -> dict[str, Any]:
        """Return the form in which a run carries the layout, also through a file."""
        names = [f.name for f in fields(self) if self.box is not None or f.name not in _OF_NEARBY]
        return {_PREFIX + name: getattr(self, name) for name in names}

    @classmethod
    def missing_in(cls, run: ph.Run) -> list[str]:
        """Return the fields that a run should carry, but does not."""
        needed = (field.name for field in fields(cls) if field.name not in _OF_NEARBY)
        return [name for name in needed if _PREFIX + name not in run.metadata]

    @classmethod
    def of(cls, run: ph.Run) -> Self:
        """Return the layout that a run carries."""
        if not isinstance(run, ph.Run):
            raise ph.ModelError(
                f"Expected the result of ph.simulate or ph.load, but got {type(run).__name__}."
            )
        if _PREFIX + "tails" not in run.metadata:
            raise ph.ModelError(
                "This run does not come from an AgentModel, RingModel or FlockModel, so it lacks "
                "the agents' masses and positions. Read its states by name, as in run['p']."
            )
        if missing := cls.missing_in(run):
            raise ph.ModelError(
                f"In this run {missing[0]!r} varies with the time or the path, but the agents' "
                "observables need one value of it. Read the states by name, as in run['p']."
            )
        values: dict[str, Any] = {f.name: run.metadata.get(_PREFIX + f.name) for f in fields(cls)}
        return cls(**values)

    @property
    def is_flock(self) -> bool:
        return self.position.ndim == 2

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """The paper's A, of shape (links, agents)."""
        links = len(self.tails)
        columns = np.column_stack([self.tails, self.heads]).ravel()
        return sparse.csr_array(
            (np.tile([-1.0, 1.0], links), columns, np.arange(0, 2 * links + 1, 2)),
            shape=(links, len(self.mass)),
        )

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """Aᵀ diag(weight) A."""
        return sparse.csr_array(self.incidence.T @ self.incidence.multiply(self.weight[:, None]))

    @cached_property
    def groups(self) -> np.ndarray:
        """The number of each agent's connected component."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.laplacian, directed=False)[1]

    def spring_forces(self, gap: np.ndarray) -> np.ndarray:
        """Return the force on each agent from springs of unit stiffness with these gaps."""
        return -(self.incidence.T @ (self.weight * (gap - self.rest)))

    def positions_at(self, gap: np.ndarray) -> np.ndarray | None:
        """Return positions with these gaps, or None if the gaps round a cycle do not add up.

        The first agent of each connected component keeps its place.
        """
        change = gap - self.gap
        if not change.any():
            return self.position
        tree = self._spanning_links
        shift = self._solve_grounded(self.incidence[tree], change[tree])
        if np.abs(self.incidence @ shift - change).max() > 1e-8 * np.abs([gap, self.gap]).max():
            return None
        return self.position + shift

    def balanced_gaps(self, gap: np.ndarray) -> np.ndarray:
        """Return the gaps at which linear springs come to rest from `gap`: L/N on a ring."""
        if self._is_balanced(gap):
            return gap
        if self._is_balanced(self.gap) and self.positions_at(gap) is not None:
            return self.gap  # the usual case, and one that spares a large graph the solve below
        free = self._free_agents
        shift = self._solve_grounded(self.laplacian[free], self.spring_forces(gap)[free])
        return gap + self.incidence @ shift

    def _is_balanced(self, gap: np.ndarray) -> bool:
        size = abs(self.incidence).T @ (self.weight * np.abs(gap))
        return bool((np.abs(self.spring_forces(gap)) <= 1e-14 * size).all())

    @cached_property
    def _free_agents(self) -> np.ndarray:
        """All agents but the first of each connected component."""
        return np.delete(np.arange(len(self.mass)), np.unique(self.groups, return_index=True)[1])

    @cached_property
    def _spanning_links(self) -> np.ndarray:
        from scipy.sparse.csgraph import minimum_spanning_tree

        n = len(self.mass)
        _, links = np.unique(self.tails * n + self.heads, return_index=True)
        ends = (self.tails[links].astype(np.int32), self.heads[links].astype(np.int32))
        # With a link's number as its length, the tree's entries say which links it took.
        tree = minimum_spanning_tree(sparse.csr_array((links + 1.0, ends), shape=(n, n)))
        return tree.data.astype(np.int64) - 1

    def _solve_grounded(self, matrix: sparse.csr_array, target: np.ndarray) -> np.ndarray:
        from scipy.sparse.linalg import splu

        shift = np.zeros_like(self.position)
        shift[self._free_agents] = splu(matrix[:, self._free_agents].tocsc()).solve(target)
        return shift
