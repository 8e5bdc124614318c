"""Plots of agent runs and of their theory. Each draws on `ax`, or a new figure, and returns it."""

from agents.plots.distributions import autocorrelation, histogram, spectrum, topologies
from agents.plots.snapshots import animate, graph
from agents.plots.time_series import distances, overview, trajectories, velocities

__all__ = [
    "animate",
    "autocorrelation",
    "distances",
    "graph",
    "histogram",
    "overview",
    "spectrum",
    "topologies",
    "trajectories",
    "velocities",
]
