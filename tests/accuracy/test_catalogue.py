"""Each answer in the catalogue is met at a fine step, and missed at a coarse one."""

from types import SimpleNamespace

import numpy as np
import pytest
from catalogue import CASES
from catalogue.case import Moments, NoisyCase, PathCase

import porthamiltonian as ph

# Steps that are far too coarse are the point here.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

GRADIENT, SPLITTING = "discrete_gradient", "splitting"

# A step is a method, and a multiple of the case's dt.
COARSE_WITHOUT_NOISE = {
    "wide_pendulum": (SPLITTING, 10),
    "diode_clipper": (GRADIENT, 4),
}

# The fine step, the coarse step, and the share of the paths that keeps this file quick.
WITH_NOISE = {
    "top_with_noisy_clock": ((GRADIENT, 0.5), (GRADIENT, 30), 1 / 4),
    "shaken_top": ((GRADIENT, 1), (GRADIENT, 3), 1 / 2),
    "thermal_spin": ((GRADIENT, 0.5), (GRADIENT, 30), 1 / 8),
    "johnson_noise": ((SPLITTING, 0.3), (GRADIENT, 10), 1),
    "chain_between_baths": ((SPLITTING, 0.4), (SPLITTING, 5), 1 / 2),
    "fpu_chain": ((SPLITTING, 0.5), ("imex", 2), 1),
    "ring": ((SPLITTING, 0.5), ("imex", 1.5), 1),
    "crowded_ring": ((SPLITTING, 0.4), (SPLITTING, 4), 1),
    "star_hub": ((SPLITTING, 1), ("imex", 5), 1),
    "magnetic_field": ((SPLITTING, 1), (GRADIENT, 10), 1),
    "crossed_fields": ((SPLITTING, 0.5), (GRADIENT, 10), 1),
    "stiff_thermal_spring": ((SPLITTING, 0.4), (GRADIENT, 10), 1 / 2),
    "double_well": ((SPLITTING, 0.5), ("imex", 2), 1 / 2),
    "quartic_bead": ((SPLITTING, 1), (GRADIENT, 10), 1),
    "offset_bead": ((SPLITTING, 1), (GRADIENT, 10), 1),
    "tabulated_potential": (("euler", 0.3), ("euler", 20), 1 / 2),
    "sawtooth_ratchet": (("euler", 0.1), ("euler", 30), 1),
    "stiff_dumbbell": ((SPLITTING, 1), (GRADIENT, 10), 1),
    "kubo_dephasing": ((GRADIENT, 0.2), (GRADIENT, 20), 1 / 2),
    "kubo_long": ((GRADIENT, 1), ("euler", 0.3), 1),
    "geometric_ito": ((GRADIENT, 1), ("euler", 5), 1),
    "geometric_stratonovich": ((GRADIENT, 1), ("euler", 5), 1),
    "square_root_process": ((SPLITTING, 0.5), ("euler", 5), 1),
    "bead_in_varying_friction": (("euler", 0.1), ("euler", 15), 1),
}

# A sound scheme gets these right at any step, so their coarse runs are also given the wrong task.
PERTURBED = {
    "pipe_at_equilibrium": {"inputs": {"supply": 100.2, "demand": 1}},
    "shaken_top": {"x0": [1, 2, 2.3]},
}


def cases(noisy):
    chosen = [case for case in CASES if case.noisy == noisy]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case.name)


def measure(case, step, share=1, **changes):
    method, multiple = step
    settings = case.settings | changes
    if case.noisy:
        settings["paths"] = round(share * settings["paths"])
    run = ph.simulate(case.build(), dt=multiple * case.dt, method=method, workers=1, **settings)
    return case.error(run)


@cases(noisy=False)
def test_a_path_is_met_at_a_fine_step_and_missed_at_a_coarse_one(case):
    error, uncertainty = measure(case, (GRADIENT, 0.1))
    assert error < 1e-3
    assert uncertainty == 0
    coarse = COARSE_WITHOUT_NOISE.get(case.name, (GRADIENT, 10))
    error, _ = measure(case, coarse, **PERTURBED.get(case.name, {}))
    assert error < 1e-12 if case.name == "pulse_train" else error > 0.1  # steps land on its jumps


@cases(noisy=True)
def test_moments_are_met_at_a_fine_step_and_missed_at_a_coarse_one(case):
    fine, coarse, share = WITH_NOISE[case.name]
    error, uncertainty = measure(case, fine, share)
    assert error < 0.01 + 3 * uncertainty
    assert 0 < uncertainty * share**0.5 < (0.02 if case.name == "star_hub" else 0.007)
    error, uncertainty = measure(case, coarse, share, **PERTURBED.get(case.name, {}))
    assert error > 0.05 + 3 * uncertainty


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
