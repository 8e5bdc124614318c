from .errors import ModelError, SimulationError, SlowModelWarning

__all__ = ["ModelError", "SimulationError", "SlowModelWarning"]
