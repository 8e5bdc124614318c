"""Stochastic port-Hamiltonian systems: subclass a model, put it on a graph, check its energy."""

from . import components
from ._version import __version__
from .analysis.conserved import conserved_quantities
from .analysis.consistent import consistent
from .analysis.equilibria import equilibrium
from .analysis.linearization import linearize
from .analysis.monitor import EnergyMonitor
from .bridges.control import to_control
from .bridges.pymor import from_pymor, to_pymor
from .declarations.condition import Condition
from .declarations.constraint import Constraint
from .declarations.event import Event
from .declarations.interaction import Interaction
from .declarations.nearby import Nearby
from .declarations.port import Port
from .errors import AccuracyWarning, ModelError, SimulationError, SlowModelWarning
from .fitting.fit import fit, log_likelihood
from .model.linear import LinearPHS
from .model.network import Network, interconnect
from .model.system import StochasticPHS
from .results.loading import load
from .results.run import Run
from .signals.kinds import Feedback, PerPath, Sampled
from .signals.parameters import parameters
from .simulation.accuracy import accuracy
from .simulation.listing import kernel_listing
from .simulation.simulate import simulate
from .simulation.statistics import statistics
from .simulation.sweep import sweep
from .solvers.sdeint_backend import SdeintBackend
from .solvers.solver import Solver

__all__ = [
    "AccuracyWarning",
    "Condition",
    "Constraint",
    "EnergyMonitor",
    "Event",
    "Feedback",
    "Interaction",
    "LinearPHS",
    "ModelError",
    "Nearby",
    "Network",
    "PerPath",
    "Port",
    "Run",
    "Sampled",
    "SdeintBackend",
    "SimulationError",
    "SlowModelWarning",
    "Solver",
    "StochasticPHS",
    "__version__",
    "accuracy",
    "components",
    "conserved_quantities",
    "consistent",
    "equilibrium",
    "fit",
    "from_pymor",
    "interconnect",
    "kernel_listing",
    "linearize",
    "load",
    "log_likelihood",
    "parameters",
    "simulate",
    "statistics",
    "sweep",
    "to_control",
    "to_pymor",
]
