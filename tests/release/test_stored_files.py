"""The release's runs open whole, and its checkpoints resume with the method that began them."""

import shutil

import numpy as np
import pytest
from release import cases

import porthamiltonian as ph

pytestmark = pytest.mark.filterwarnings("ignore")
RUNS, OUTCOMES = cases.recorded("runs"), cases.recorded("outcomes")


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_whole_and_can_be_saved_again(name, tmp_path):
    run = ph.load(cases.STORED / f"run-{name}.npz")
    assert cases.attributes(run) == RUNS[name]
    run.save(tmp_path / "again.npz")
    assert cases.attributes(ph.load(tmp_path / "again.npz")) == RUNS[name]


@pytest.fixture(scope="module")
def calls():
    return cases.killed_calls()


@pytest.fixture
def file(name, tmp_path):
    return shutil.copy(cases.STORED / f"checkpoint-{name}.npz", tmp_path / "checkpoint.npz")


def assert_as_released(result, name):
    outcome = cases.outcome(result)
    if cases.keeps_its_bits(name):
        assert cases.all_bits(outcome) == OUTCOMES[name]
    else:
        assert outcome.keys() == OUTCOMES[name].keys()
        # The release let round-off choose among the roots of a singular covariance.
        most = 5e-3 if "exact" in name else 1e-9
        for key, expected in OUTCOMES[name].items():
            # The release summed splitting's nonlinear integrals off the path, by a term in dt².
            limit = 1e-4 if "splitting" in name and key.startswith("swept") else most
            np.testing.assert_allclose(outcome[key], expected, rtol=limit, atol=limit, err_msg=key)


@pytest.mark.parametrize("name", OUTCOMES)
def test_a_checkpoint_resumes_to_the_uninterrupted_result(name, calls, file):
    result = calls[name](checkpoint=file)
    assert_as_released(result, name)
    if isinstance(result, ph.Run):
        assert name.split("-")[1].replace("default", "imex") in result.method.lower()
    # The file has been written again, and must still belong to the same call.
    assert_as_released(calls[name](checkpoint=file, seed=None), name)


@pytest.mark.parametrize("name", OUTCOMES)
def test_a_checkpoint_is_taken_up_where_it_stood(name, calls, file):
    """Starting afresh would give the same result, so change the progress and see it carried on."""
    with np.load(file) as archive:
        arrays = dict(archive)
    is_statistics = name.endswith("statistics")
    arrays["x" if is_statistics else "cells"] *= 1.01
    np.savez(file, **arrays)
    changed = calls[name](checkpoint=file)
    whole = calls[name](checkpoint=shutil.copy(cases.STORED / f"checkpoint-{name}.npz", file))
    a, b = (result.x.mean if is_statistics else result.x for result in (changed, whole))
    assert np.abs(a - b)[..., -1, :].max() > 1e-6


@pytest.mark.parametrize("name", ["ring-default-lone", "rotation-default-lone"])
@pytest.mark.parametrize("change", [{"method": "euler"}, {"dt": 0.02}, {"seed": 1}], ids=str)
def test_a_checkpoint_still_refuses_another_call(name, change, calls, file):
    before = file.read_bytes()
    with pytest.raises(ph.ModelError, match=next(iter(change))):
        calls[name](checkpoint=file, **change)
    assert file.read_bytes() == before


@pytest.mark.parametrize("name", ["ring-euler-lone"])
def test_a_checkpoint_still_refuses_another_model(name, calls, file):
    heavier = cases.own_ring(3, 4, [1.0, 2.0, 0.501])
    with pytest.raises(ph.ModelError, match="another model"):
        ph.simulate(heavier, checkpoint=file, **calls[name].keywords)


@pytest.mark.parametrize("name", ["large"])
def test_a_large_networks_checkpoint_keeps_its_energy_terms(name, file):
    with np.load(file) as archive:
        arrays = dict(archive)
    whole = cases.large_call()()
    resumed = cases.large_call()(checkpoint=file)
    np.testing.assert_array_equal(resumed.x, whole.x)
    assert resumed.energy.dissipated[-1] == pytest.approx(whole.energy.dissipated[-1], rel=1e-12)
    np.savez(file, **arrays | {"cells": 2 * arrays["cells"]})  # to see that it is taken up
    assert cases.large_call()(checkpoint=file).x[-1] == pytest.approx(2 * whole.x[-1])
