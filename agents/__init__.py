"""Self-driven agents on a graph, as a network of port-Hamiltonian subsystems.

Names load on first use, so that `phs-agents --help` does not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agents import plots, topologies
    from agents.control import speed_control
    from agents.crowd import CrowdModel
    from agents.fitting import fit
    from agents.flocking import Alignment, FlockModel
    from agents.graph_files import read_graph
    from agents.model import AgentModel, RingModel
    from agents.observables import (
        distance_variance,
        lane_order,
        mean_velocity,
        positions,
        relative_velocities,
        velocities,
        velocity_variance,
    )
    from agents.parts import Agent, Link
    from agents.potentials import Exponential, Potential, PowerLaw, Quadratic
    from agents.statistics import Estimate, autocorrelation, time_average
    from agents.theory.theory import Theory
    from agents.tracks import Track, read_track

__all__ = [
    "Agent",
    "AgentModel",
    "Alignment",
    "CrowdModel",
    "Estimate",
    "Exponential",
    "FlockModel",
    "Link",
    "Potential",
    "PowerLaw",
    "Quadratic",
    "RingModel",
    "Theory",
    "Track",
    "autocorrelation",
    "distance_variance",
    "fit",
    "lane_order",
    "mean_velocity",
    "plots",
    "positions",
    "read_graph",
    "read_track",
    "relative_velocities",
    "speed_control",
    "time_average",
    "topologies",
    "velocities",
    "velocity_variance",
]

_HOMES = {
    "control": ["speed_control"],
    "crowd": ["CrowdModel"],
    "fitting": ["fit"],
    "flocking": ["Alignment", "FlockModel"],
    "graph_files": ["read_graph"],
    "model": ["AgentModel", "RingModel"],
    "observables": [
        "distance_variance",
        "lane_order",
        "mean_velocity",
        "positions",
        "relative_velocities",
        "velocities",
        "velocity_variance",
    ],
    "parts": ["Agent", "Link"],
    "potentials": ["Exponential", "Potential", "PowerLaw", "Quadratic"],
    "statistics": ["Estimate", "autocorrelation", "time_average"],
    "theory.theory": ["Theory"],
    "tracks": ["Track", "read_track"],
}


def __getattr__(name: str) -> object:
    if name in ("plots", "topologies"):
        return import_module(f"agents.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f"agents.{home}"), name))
    raise AttributeError(f"module 'agents' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
