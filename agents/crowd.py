"""Pedestrians in the plane, who walk toward a desired velocity and keep their distance."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import porthamiltonian as ph
from agents._attributes import PerPart, numbered, rows_of, split_uniform
from agents._checks import check_number
from agents._layout import Layout
from agents._network import AgentNetwork

#: In units of `falloff` beyond the `diameter`: where the repulsion has fallen to under 1%.
_REACH = 5


@dataclass
class Pedestrian(ph.StochasticPHS):
    """A mass whose H is the kinetic energy relative to its desired velocity w.

        dp = (u − m (v − w)/τ) dt + σ dW,    y = v = p/m,    H = m |v − w|²/2

    The share w of its output is a source, whose work against the others is supplied.
    """

    desired_velocity: Any = (0.0, 0.0)
    relaxation_time: float = 0.3
    mass: float = 1.0
    sigma: float = 0.1

    states = {"p": 2}

    def __post_init__(self) -> None:
        check_number("relaxation_time", self.relaxation_time, above=0)
        check_number("mass", self.mass, above=0)
        check_number("sigma", self.sigma)

    def hamiltonian(self, x: Any) -> Any:
        excess = [x[k] - self.mass * self.desired_velocity[k] for k in range(2)]
        return (excess[0] ** 2 + excess[1] ** 2) / (2 * self.mass)

    def R(self, x: Any) -> Any:
        return self.mass / self.relaxation_time * np.eye(2)

    def G(self, x: Any) -> Any:
        return self.sigma * np.eye(2)

    def ports(self, x: Any) -> dict[str, ph.Port]:
        return {"force": ph.Port(np.eye(2), source=self.desired_velocity)}


@dataclass
class Repulsion(ph.StochasticPHS):
    """A force of `strength` exp((diameter − r)/falloff), less its value at the radius of `nearby`.

    So both the force and the energy go to zero there.
    """

    strength: float
    falloff: float
    diameter: float
    nearby: ph.Nearby

    states = {"Q": 2}

    def __post_init__(self) -> None:
        check_number("strength", self.strength, at_least=0)
        check_number("falloff", self.falloff, above=0)
        check_number("diameter", self.diameter, at_least=0)

    def hamiltonian(self, x: Any) -> Any:
        depth = (self.nearby.radius - np.sqrt(x @ x)) / self.falloff
        faintest = np.exp((self.diameter - self.nearby.radius) / self.falloff)
        return self.strength * self.falloff * faintest * (np.exp(depth) - 1 - depth)

    def ports(self, x: Any) -> dict[str, ph.Port]:
        return {"velocity": ph.Port(np.eye(2))}


class CrowdModel(AgentNetwork):
    """The social force model, as a network on a `ph.Nearby`. The defaults are in m, s and per kg.

        dp_a = m (w_a − v_a)/τ dt + Σ_b A exp((diameter − r_ab)/falloff) n_ab dt + σ dW_a

    A is the `strength`, and n_ab points from b to a. The force is shifted so that it ends at
    `radius`, by default five times `falloff` beyond the `diameter`.

    `positions` has a row for each agent. `desired_velocity` w and `velocities` have too, or are one
    vector for all. `relaxation_time` τ, `sigma` and `mass` are each one number, or one an agent.
    `box` is as in `ph.Nearby`. Each of the `walls` is a line through some points, and becomes a
    row of fixed nodes, numbered after the agents.
    """

    def __init__(
        self,
        positions: ArrayLike,
        desired_velocity: ArrayLike,
        velocities: ArrayLike = (0.0, 0.0),
        *,
        box: Any = None,
        walls: Any = (),
        relaxation_time: PerPart = 0.3,
        strength: float = 3.0,
        falloff: float = 0.3,
        diameter: float = 0.4,
        radius: float | None = None,
        sigma: PerPart = 0.1,
        mass: PerPart = 1.0,
    ) -> None:
        check_number("falloff", falloff, above=0)
        check_number("diameter", diameter, at_least=0)
        radius = diameter + _REACH * falloff if radius is None else radius
        alone = ph.Nearby(positions, radius, box)
        nodes, periods = numbered(len(alone.positions)), np.array(alone.box)
        position = rows_of("positions", alone.positions, nodes.labels, 2)
        desired = _vectors("desired_velocity", desired_velocity, nodes.labels)
        self._velocity = _vectors("velocities", velocities, nodes.labels)
        given = {"relaxation_time": relaxation_time, "sigma": sigma, "mass": mass}
        columns = {name: nodes.parameter(name, value) for name, value in given.items()}
        for name in ("relaxation_time", "mass"):
            nodes.require(name, columns[name], columns[name] > 0, "positive")
        shared, varying = split_uniform(**columns)

        posts = _posts(walls, min(falloff / 2, radius / 4), periods)
        fixed = dict.fromkeys(
            range(len(position), len(position) + len(posts)), ph.components.Ground()
        )
        nearby = ph.Nearby(np.vstack([position, posts]), radius, box, fixed)
        self._first_layout = Layout.nearby(columns["mass"], position, periods, posts)
        by_node = varying | {"desired_velocity": desired}
        super().__init__(
            nearby,
            node=Pedestrian(**shared),
            edge=Repulsion(strength, falloff, diameter, nearby),
            node_params={
                name: np.concatenate([values, values[np.zeros(len(posts), int)]])
                for name, values in by_node.items()
            },
        )
        self._keep(positions=position, velocities=self._velocity, radius=radius, box=box)
        self._keep(walls=walls, strength=strength, falloff=falloff, diameter=diameter)
        self._keep(**shared, **by_node)


def _vectors(name: str, given: Any, nodes: list[int]) -> np.ndarray:
    is_one = isinstance(given, tuple | list | np.ndarray) and all(map(np.isscalar, given))
    return rows_of(name, np.tile(given, (len(nodes), 1)) if is_one else given, nodes, 2)


def _posts(walls: Any, spacing: float, box: np.ndarray) -> np.ndarray:
    """Return points along the walls. Where two coincide, also across the box, one is kept."""
    form = "walls must be a list of lines, each two or more finite points (x, y)"
    try:
        lines = [np.array(wall, float) for wall in walls]
    except (TypeError, ValueError):
        raise ph.ModelError(f"{form}, but it is {walls!r:.60}.") from None
    found = [np.zeros((0, 2))]
    for k, line in enumerate(lines):
        if line.shape[1:] != (2,) or len(line) < 2 or not np.isfinite(line).all():
            raise ph.ModelError(f"{form}, but wall {k} is {line.tolist()!r:.60}.")
        for a, b in pairwise(line):
            found.append(np.linspace(a, b, int(np.ceil(np.linalg.norm(b - a) / spacing)) + 1))
    points = np.vstack(found)
    if not len(points):
        return points
    from scipy.spatial import KDTree

    periods = np.where(box < np.inf, box, 0)
    with np.errstate(invalid="ignore"):
        tree = KDTree(np.where(periods, points % box % box, points), boxsize=periods)
    return np.delete(points, tree.query_pairs(1e-3 * spacing, output_type="ndarray")[:, 1], axis=0)
