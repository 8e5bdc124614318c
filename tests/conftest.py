import gc
import os
import sys

import matplotlib
import pytest

matplotlib.use("Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which share the cores


def pytest_collection_finish():
    """Searching the many imported objects for garbage would take a tenth of the suite's time."""
    gc.freeze()
    gc.set_threshold(50_000, 10, 20)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def eager_crews(monkeypatch):
    """A path takes all its threads, however brief it is and however busy the machine."""
    monkeypatch.setattr("porthamiltonian.stepping.helpers._WORTH_A_CREW", 0)
    monkeypatch.setattr("porthamiltonian.kernels.crew.Load.is_light", lambda: True)


@pytest.fixture
def unwatched(monkeypatch):
    """For tests of other things, on steps in Python, where a run's look at its accuracy is slow."""
    module = sys.modules["porthamiltonian.simulation.simulate"]
    monkeypatch.setattr(module, "look_over", lambda *arguments: None)
