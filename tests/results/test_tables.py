"""Runs as pandas tables, and statistics in files."""

import json

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from specimens import Body, Oscillator, Spin, Spring, ring

import porthamiltonian as ph

SHORT = {"t_end": 0.5, "dt": 0.01, "seed": 1}
LABELS = ["a", ("row", 2), 3, 4.5, frozenset({1})]


def test_a_lone_run_has_a_column_for_each_entry():
    run = ph.simulate(Spin(), [0.6, 0, 0.8], **SHORT)
    table = run.to_pandas()
    assert list(table)[:4] == ["m[0]", "m[1]", "m[2]", "energy.H"] and table.index.name == "time"
    assert_array_equal(table.index, run.t)
    assert_array_equal(table["m[2]"], -table["energy.H"])
    assert_array_equal(table["energy.residual"], run.energy.residual)


@pytest.mark.filterwarnings("error")
def test_an_ensemble_of_a_network_goes_by_path_time_and_label():
    net = ph.interconnect(nx.cycle_graph(LABELS, nx.DiGraph), Body(), Spring())
    run = ph.simulate(net, paths=3, inputs={"force": {3: 2.0}}, **SHORT)
    table = run.to_pandas("p", "outputs.velocity", "inputs.force", "energy.H")
    assert list(table["p"]) == LABELS and list(table["outputs.velocity"]) == net.links
    assert_array_equal(table["p"][("row", 2)].loc[1], run.node(("row", 2))["p"][1])
    assert_array_equal(table["inputs.force"].mean(), [0, 0, 2, 0, 0])
    assert table["energy.H"].groupby("time").mean().to_numpy() == pytest.approx(
        run.energy.H.mean(axis=0)
    )


@pytest.fixture(scope="module")
def stats():
    observables = {"pull": lambda run: run.edge(0, 1).outputs["velocity"]}
    return ph.statistics(ring(), paths=40, save_every=10, observables=observables, **SHORT)


def assert_same(a, b):
    assert (list(a), a.paths, a.seed, repr(a)) == (list(b), b.paths, b.seed, repr(b))
    assert_array_equal(a.t, b.t)
    for read in (*(lambda s, n=n: s[n] for n in a), lambda s: s.energy.H, lambda s: s.stop_time):
        for field in ("mean", "variance", "standard_error", "reliable"):
            assert_array_equal(getattr(read(a), field), getattr(read(b), field))


def test_statistics_come_back_whole(stats, tmp_path):
    stats.save(tmp_path / "stats.npz")
    loaded, run = ph.load(tmp_path / "stats.npz"), ph.simulate(ring(), paths=40, **SHORT)
    assert_same(loaded, stats)
    pull = (run["Q"][..., 0] + run["p"][..., 1] - run["p"][..., 0])[:, ::10]
    assert loaded["pull"].variance == pytest.approx(pull.var(axis=0, ddof=1))
    assert loaded.labels("Q") == run.links


def test_statistics_that_are_damaged_are_never_misread(stats, tmp_path):
    stats.save(file := tmp_path / "stats.npz")
    with np.load(file) as archive:
        arrays = dict(archive)
    moments = dict(json.loads(arrays["header"].tobytes())["moments"]["dict"])
    for name in ("x", "integrals", "energy.H"):
        key = moments[name]["array"]
        for changed in (
            arrays | {key: arrays[key][:, 1:]},
            {k: arrays[k] for k in {*arrays} - {key}},
        ):
            np.savez(file, **changed)
            with pytest.raises(ph.ModelError, match="damaged"):
                ph.load(file)


def test_a_version_that_is_no_number_is_damage(stats, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("porthamiltonian.results.container.VERSION", "2")
        stats.save(tmp_path / "stats.npz")
    with pytest.raises(ph.ModelError, match=r"damaged.*version is '2'"):
        ph.load(tmp_path / "stats.npz")


def test_statistics_are_no_checkpoint_and_no_start(stats, tmp_path):
    stats.save(tmp_path / "stats.npz")
    with pytest.raises(ph.ModelError, match="holds statistics, not a checkpoint"):
        ph.statistics(Oscillator(), paths=4, checkpoint=tmp_path / "stats.npz", **SHORT)
    with pytest.raises(ph.ModelError, match="x0"):
        ph.simulate(ring(), stats, **SHORT)
