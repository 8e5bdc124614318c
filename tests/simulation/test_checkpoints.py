"""A run that is killed goes on to the same bits, and only that run does."""

import io
import shutil
import time

import numpy as np
import pytest
from specimens import METHODS, Oscillator, Pendulum, assert_same_bits, opaque, python, ring

import porthamiltonian as ph
from porthamiltonian.simulation import checkpoint, fingerprints, local
from porthamiltonian.stepping import runner


@pytest.fixture
def moments(monkeypatch, tmp_path):
    """Copies of every checkpoint that is written, and many are: each is a moment to be killed."""
    copies, write = [], checkpoint.Checkpoint.write

    def write_and_copy(self, arrays):
        write(self, arrays)
        copies.append(shutil.copy(self._path, tmp_path / f"copy{len(copies)}"))

    def slow_slice(self, *arguments, original=runner.Runner._slice):
        self._budget = 37
        time.sleep(0.02)
        return original(self, *arguments)

    def record(call):
        with monkeypatch.context() as patch:
            patch.setattr(checkpoint.Checkpoint, "write", write_and_copy)
            patch.setattr(checkpoint.Checkpoint, "is_due", True)
            patch.setattr(runner.Runner, "_slice", slow_slice)
            patch.setattr(local, "_BRIEF", 0)
            call(tmp_path / "live")
        assert len(copies) > 2
        return copies[:: max(len(copies) // 4, 1)]

    return record


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("paths", [None, 11])
def test_a_run_resumes_from_any_moment(method, paths, moments, unwatched):
    def call(file=None, workers=2):
        settings = {"t_end": 2 if paths else 7, "dt": 0.01, "seed": 0, "save_every": 30}
        inputs = {"force": 0.1 if method == "exact" else np.sin}
        return ph.simulate(
            ring(3, power=2 if method == "exact" else 4),
            stop_when=(lambda x: x[0] > 1.5) if paths else None,
            **settings | {"method": method, "paths": paths, "inputs": inputs},
            **{"checkpoint": file, "workers": workers},
        )

    whole = call()
    for copy in moments(call):
        assert_same_bits(call(copy, workers=1), whole)


def test_statistics_resume_from_any_moment(moments):
    def call(file=None):
        return ph.statistics(Pendulum(), t_end=0.3, dt=0.01, paths=50, seed=0, checkpoint=file)

    for copy in moments(call):
        np.testing.assert_array_equal(call(copy).x.variance, call().x.variance)


def test_a_process_that_is_killed(tmp_path):
    settings, file = {"t_end": 60_000, "dt": 0.001, "save_every": 10**6}, tmp_path / "run.npz"
    script = f"""
        import porthamiltonian as ph, specimens
        from porthamiltonian.simulation import checkpoint
        checkpoint._SHORTEST_INTERVAL = checkpoint._SHARE = 0.1
        ph.simulate(specimens.ring(3), checkpoint="run.npz", **{settings})
    """

    def steps_taken():
        return np.load(io.BytesIO(file.read_bytes()))["kept_leg"][0]

    with python(script, tmp_path) as process:
        while process.poll() is None:
            if file.exists() and steps_taken() > 0:
                process.kill()
            time.sleep(0.01)
    assert 0 < steps_taken() < 60_000_000
    resumed = ph.simulate(ring(3), checkpoint=file, **settings)
    assert_same_bits(resumed, ph.simulate(ring(3), seed=resumed.seed, **settings))


SETTINGS = {"system": Oscillator(), "t_end": 1, "dt": 0.01, "seed": 0}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system": Pendulum()}, "another model"),
        ({"system": Oscillator(damping=0.5 + 1e-12)}, "another model"),
        ({"inputs": {"force": np.sin}}, "other inputs"),
        ({"stop_when": lambda x: x[0] > 9}, "stop_when"),
        ({"x0": [1, 0]}, "x0 differs"),
        ({"dW": np.zeros((100, 1))}, "dW differs"),
        ({"dt": 0.02}, "dt was 0.01, not 0.02"),
        ({"t_end": 0.5}, "t_end was 1.0, not 0.5"),
        ({"seed": 1}, "seed was 0, not 1"),
        ({"method": "euler"}, "method was imex, not euler"),
        ({"paths": 2}, "paths was 1, not 2"),
        ({"save_every": 2}, "save_every was 1, not 2"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_left_alone(change, message, tmp_path):
    file = tmp_path / "run.npz"
    ph.simulate(checkpoint=file, **SETTINGS)
    before = file.read_bytes()
    with pytest.raises(ph.ModelError, match=message):
        ph.simulate(checkpoint=file, **SETTINGS | change)
    assert file.read_bytes() == before


class Shifted(Oscillator):
    def hamiltonian(self, x):
        return super().hamiltonian(x) + 1


@pytest.mark.parametrize(
    "change",
    [
        {"system": Oscillator(damping=0.5001)},
        {"system": Shifted()},
        {"inputs": {"force": -1}},
        {"stop_when": lambda x: x[0] > 1.5001},
        {"stop_when": lambda x: x[1] > 1.5},
    ],
)
def test_an_upgrade_keeps_a_checkpoint_and_still_refuses_another(change, tmp_path, monkeypatch):
    settings = SETTINGS | {"checkpoint": tmp_path / "run.npz", "inputs": {"force": 1}}
    settings["stop_when"] = lambda x: x[0] > 1.5
    whole = ph.simulate(**settings)
    monkeypatch.setattr(fingerprints, "tracer", lambda: "a later library")
    monkeypatch.setattr("porthamiltonian.simulation.preparing.Simulation.digest", "another trace")
    with pytest.raises(ph.ModelError, match="another model"):
        ph.simulate(**settings | change)
    assert_same_bits(ph.simulate(**settings), whole)


def test_another_file_is_never_overwritten(tmp_path):
    ph.simulate(**SETTINGS).save(tmp_path / "run.npz")
    (tmp_path / "notes.txt").write_text("mine")
    for name, message in [("run.npz", "holds a run"), ("notes.txt", "not a checkpoint")]:
        with pytest.raises(ph.ModelError, match=message):
            ph.simulate(checkpoint=tmp_path / name, **SETTINGS)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_folder_that_does_not_exist_is_found_before_any_step(tmp_path):
    with pytest.raises(OSError, match="Could not write"):
        ph.simulate(checkpoint=tmp_path / "absent" / "run.npz", **SETTINGS | {"t_end": 1e10})


@pytest.mark.filterwarnings("ignore::porthamiltonian.SlowModelWarning")
def test_a_model_that_runs_in_python_resumes_too(moments, unwatched):
    class Untraceable(Oscillator):
        def hamiltonian(self, x):
            return x[1] ** 2 / 2 + (5 - np.cos(x[0]) if opaque(x[0]) > 0 else 4 + x[0] ** 2 / 2)

    def call(file=None):
        settings = {"t_end": 36, "dt": 0.3, "method": "discrete_gradient", "checkpoint": file}
        return ph.simulate(Untraceable(1, 0), [2, 0], **settings)

    whole = call()
    for copy in moments(call):
        assert_same_bits(call(copy), whole)
