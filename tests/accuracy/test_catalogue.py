"""Each answer in the catalogue is met with no dt, and a run that misses it says so."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from catalogue import CASES
from catalogue.case import Moments, NoisyCase, PathCase

import porthamiltonian as ph

GRADIENT, SPLITTING = "discrete_gradient", "splitting"

# A method, a multiple of the case's dt, and the share of the paths that keeps this file quick.
COARSE = {
    "wide_pendulum": (SPLITTING, 10, 1),
    "diode_clipper": (GRADIENT, 4, 1),
    "top_with_noisy_clock": (GRADIENT, 30, 1 / 4),
    "shaken_top": (GRADIENT, 3, 1 / 2),
    "thermal_spin": (GRADIENT, 30, 1 / 8),
    "johnson_noise": (GRADIENT, 10, 1),
    "chain_between_baths": (SPLITTING, 5, 1 / 2),
    "fpu_chain": ("imex", 2, 1),
    "ring": ("imex", 1.5, 1),
    "crowded_ring": (SPLITTING, 4, 1),
    "star_hub": ("imex", 5, 1),
    "magnetic_field": (GRADIENT, 10, 1),
    "crossed_fields": (GRADIENT, 10, 1),
    "stiff_thermal_spring": (GRADIENT, 10, 1 / 2),
    "double_well": ("imex", 2, 1 / 2),
    "quartic_bead": (GRADIENT, 10, 1),
    "offset_bead": (GRADIENT, 10, 1),
    "tabulated_potential": ("euler", 20, 1 / 2),
    "sawtooth_ratchet": ("euler", 30, 1),
    "stiff_dumbbell": (GRADIENT, 10, 1),
    "kubo_dephasing": (GRADIENT, 20, 1 / 2),
    "kubo_long": ("euler", 0.3, 1),
    "geometric_ito": ("euler", 5, 1),
    "geometric_stratonovich": ("euler", 5, 1),
    "square_root_process": ("euler", 5, 1),
    "bead_in_varying_friction": ("euler", 15, 1),
}

# A sound scheme gets these right at any step, so their answers are told from those of another task.
PERTURBED = {
    "pipe_at_equilibrium": {"inputs": {"supply": 100.2, "demand": 1}},
    "shaken_top": {"x0": [1, 2, 2.3]},
    "pulse_train": {"inputs": {"u": 1}},
}


def measure(case, **changes):
    """The error, its standard error, and whether the user is told of anything."""
    settings = case.settings | changes
    if case.noisy:
        settings["paths"] = round(COARSE[case.name][2] * settings["paths"])
    with warnings.catch_warnings(record=True, action="always") as caught:
        run = ph.simulate(case.build(), workers=1, **settings)
    is_warned = any(each.category is ph.AccuracyWarning for each in caught)
    return *case.error(run), is_warned or not run.energy.check()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_no_dt_and_no_method_meet_twice_the_tolerance(case):
    error, uncertainty, is_flagged = measure(case)
    assert error < 0.02 + 2 * uncertainty
    assert uncertainty < 0.02
    assert not is_flagged


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_coarse_step_misses_the_answer_and_says_so(case):
    method, multiple, _ = COARSE.get(case.name, (GRADIENT, 10, 1))
    changes = PERTURBED.get(case.name, {})
    error, uncertainty, is_flagged = measure(case, method=method, dt=multiple * case.dt, **changes)
    assert error > 0.05 + 3 * uncertainty
    assert is_flagged or changes or error < 0.1


def test_a_damped_hub_is_noticed_beside_the_drift_that_it_shares_with_its_leaves():
    (case,) = (case for case in CASES if case.name == "star_hub")
    error, _, is_flagged = measure(case, method="lobatto", dt=0.06)
    assert error > 0.5 and is_flagged


def test_names_are_distinct_and_settings_leave_the_step_open():
    assert len({case.name for case in CASES}) == len(CASES)
    assert not any({"dt", "method", "save_every"} & set(case.settings) for case in CASES)


def test_each_state_is_measured_against_its_true_range_whatever_is_saved():
    def path(t):
        return [1e6 + np.sin(t), 1e-9 * np.cos(t)]

    case = PathCase("circle", None, {"t_end": 2 * np.pi}, 0.1, path)
    t = np.array([0, 2 * np.pi])
    for offset, expected in ([0.1, 0], 0.05), ([0, 4e-10], 0.2), ([0, np.nan], np.inf):
        run = SimpleNamespace(t=t, x=np.transpose(path(t)) + offset)
        assert case.error(run) == pytest.approx((expected, 0))


def standard_normal(settled, travel=0.0):
    return NoisyCase(
        "normal", None, {}, 0.1, lambda: [Moments(lambda r: r.x, 0, 1, travel)], settled
    )


@pytest.mark.parametrize("settled", [None, 0.5])
@pytest.mark.parametrize(
    "mean, variance, travel, expected", [(0.2, 1, 0, 0.2), (0.2, 1, 2, 0.1), (0.05, 1.3, 0, 0.3)]
)
def test_a_wrong_moment_is_measured_from_the_last_sample_alone(
    settled, mean, variance, travel, expected
):
    x = np.random.default_rng(0).normal(mean, variance**0.5, size=(200_000, 2))
    x[:, 0] = 50
    run = SimpleNamespace(t=np.array([0, 1]), x=x)
    error, uncertainty = standard_normal(settled, travel).error(run)
    assert error == pytest.approx(expected, abs=3 * uncertainty)
    assert uncertainty < 0.005


def test_crowded_samples_count_for_the_time_that_they_span():
    t = np.union1d(np.linspace(0, 1, 101), np.linspace(0, 0.1, 1001))
    x = np.outer([-1, 1], np.sqrt(1 + t))
    error, _ = standard_normal(settled=0).error(SimpleNamespace(t=t, x=x))
    assert error == pytest.approx(0.5)


def test_the_uncertainty_is_the_scatter_of_the_error_though_samples_are_correlated():
    rng, case, t = np.random.default_rng(1), standard_normal(settled=0), np.arange(100.0)
    runs = [SimpleNamespace(t=t, x=rng.normal(size=(64, 10)).repeat(10, 1)) for _ in range(1000)]
    errors, uncertainties = np.sqrt(np.mean([case.errors(run) ** 2 for run in runs], axis=0)).T
    assert errors == pytest.approx(uncertainties, rel=0.07)
