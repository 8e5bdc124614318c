"""Saving and loading runs. The files in `stored/` were written by released versions."""

import errno
import json
import pickle
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from specimens import METHODS, Body, Oscillator, Spring, assert_same_bits

import porthamiltonian as ph

STORED = Path(__file__).parent / "stored"
LABELS = ["é b", ("row", 2), 3, 4.5, frozenset({1})]


class Noted(Oscillator):
    def metadata(self):
        return {"unit": "m", "table": np.arange(3), "by label": {(0, 1): [1, None]}}


def network():
    return ph.interconnect(nx.cycle_graph(LABELS, nx.MultiDiGraph), Body(), Spring())


def assert_same_run(a, b):
    assert_same_bits(a, b)
    for name in ("seed", "method", "dt", "save_every", "paths", "nodes", "links"):
        assert getattr(a, name) == getattr(b, name)
    np.testing.assert_equal(dict(a.outputs), dict(b.outputs))
    np.testing.assert_equal(a.metadata, b.metadata)
    assert repr(a) == repr(b) and repr(a.energy.by_component()) == repr(b.energy.by_component())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "paths"), [(Noted(), None), (network(), 3)], ids=["one", "network"]
)
def test_a_run_comes_back_whole(model, paths, method, tmp_path):
    settings = {"t_end": 1, "dt": 0.01, "seed": 2**70, "stop_when": lambda x: x[-1] > 0.5}
    run = ph.simulate(model, paths=paths, method=method, **settings)
    run.save(tmp_path / "run")
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    assert_same_run(ph.load(tmp_path / "run"), run)
    assert_same_run(pickle.loads(pickle.dumps(run)), run)


@pytest.fixture
def saved(tmp_path):
    ph.simulate(network(), t_end=1, dt=0.1, seed=0).save(tmp_path / "run.npz")
    return tmp_path / "run.npz"


def test_numpy_and_json_alone_can_read_it(saved):
    with np.load(saved, allow_pickle=False) as archive:
        header, arrays = json.loads(archive["header"].tobytes()), dict(archive)
    assert (header["format"], header["version"], header["kind"]) == ("porthamiltonian", 2, "run")
    assert arrays["x"].shape == (11, 10)


def test_a_label_of_a_users_class_is_kept_as_text_with_a_warning(tmp_path):
    run = ph.simulate(ph.interconnect(nx.empty_graph([Path("a")]), Body()), t_end=1, dt=0.1)
    with pytest.warns(UserWarning, match="as text"):
        run.save(tmp_path / "run.npz")
    assert ph.load(tmp_path / "run.npz").nodes == [repr(Path("a"))]


def test_a_file_that_is_cut_short_or_damaged_is_never_misread(saved):
    whole, run = saved.read_bytes(), ph.load(saved)
    for size in range(0, len(whole), 97):
        saved.write_bytes(whole[:size])
        with pytest.raises(ph.ModelError, match=r"cut short or damaged|is not a run"):
            ph.load(saved)
    for at in range(0, len(whole), 29):
        saved.write_bytes(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :])
        try:
            loaded = ph.load(saved)
        except ph.ModelError:
            continue
        assert_same_run(loaded, run)


@pytest.mark.parametrize(
    "write",
    [
        lambda file: np.savez(file, x=np.zeros(3)),
        lambda file: np.savez(file, header=np.array([{"a": 1}], dtype=object)),
        lambda file: np.save(file, np.zeros(3)),
        lambda file: pickle.dump({"x": 1}, file),
        lambda file: file.write(b"t,x\n0,1\n"),
    ],
)
def test_a_foreign_file(write, saved):
    with open(saved, "wb") as file:
        write(file)
    with pytest.raises(ph.ModelError, match=r"run\.npz is"):
        ph.load(saved)


def test_a_file_from_a_later_version(saved, monkeypatch):
    with monkeypatch.context() as patch:
        run = ph.load(saved)
        patch.setattr("porthamiltonian.results.container.VERSION", 99)
        run.save(saved)
    with pytest.raises(ph.ModelError, match=r"format version 99.*Upgrade"):
        ph.load(saved)


def test_a_full_disk_leaves_the_earlier_file_intact(saved, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"run\.npz: No space left.*intact"):
        ph.simulate(Oscillator(), t_end=1, dt=0.1).save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


STORED_SETTINGS = {"t_end": 1, "dt": 0.01, "seed": 7, "paths": 2, "save_every": 25}


def test_a_run_of_format_1():
    stored, again = ph.load(STORED / "run-1.npz"), ph.simulate(network(), **STORED_SETTINGS)
    assert (stored.nodes, stored.links, stored.seed) == (LABELS, again.links, 7)
    np.testing.assert_allclose(stored.node(("row", 2))["position"], again["position"][..., 1])
    np.testing.assert_allclose(stored.x, again.x)
    np.testing.assert_allclose(stored.outputs["force"], again["p"])
    parts = stored.energy.by_component(), again.energy.by_component()
    np.testing.assert_allclose(parts[0][3].supplied, parts[1][3].supplied)
    assert stored.energy.check().relative == pytest.approx(again.energy.check().relative)


def test_checkpoints_of_format_1(tmp_path):
    file = shutil.copy(STORED / "checkpoint-1.npz", tmp_path)
    assert len(np.load(file)["running"])
    resumed = ph.simulate(network(), checkpoint=file, **STORED_SETTINGS)
    np.testing.assert_allclose(resumed.x, ph.load(STORED / "run-1.npz").x)
    assert resumed.energy.residual == pytest.approx(ph.load(STORED / "run-1.npz").energy.residual)

    file, settings = (
        shutil.copy(STORED / "statistics-1.npz", tmp_path),
        STORED_SETTINGS | {"paths": 20},
    )
    assert np.load(file)["paths"] == 8
    resumed = ph.statistics(network(), checkpoint=file, **settings)
    np.testing.assert_allclose(resumed.x.variance, ph.statistics(network(), **settings).x.variance)
