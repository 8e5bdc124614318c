"""Time averages and autocorrelations, on autoregressive series whose answers are known."""

import numpy as np
import pytest
from scipy import signal

import agents
import porthamiltonian as ph
from agents import Estimate, autocorrelation, time_average
from agents._slow_modes import slowest_mode
from agents.cli.period import oscillation_period


def autoregressive(coefficients, shape, seed=0):
    """Return stationary series, and the variance of their sum for each sample."""
    noise = np.random.default_rng(seed).standard_normal((*shape[:-1], shape[-1] + 1000))
    denominator = np.append(1, np.negative(coefficients))
    return signal.lfilter([1], denominator, noise)[..., 1000:], 1 / denominator.sum() ** 2


def test_autocorrelation_equals_the_direct_sum():
    x = np.random.default_rng(0).normal(5, 2, 301)
    direct = np.correlate(x - x.mean(), x - x.mean(), "full")[300:]
    np.testing.assert_allclose(autocorrelation(x), direct / direct[0], atol=1e-13)
    np.testing.assert_allclose(autocorrelation(x * 1e-200, 7), direct[:8] / direct[0], atol=1e-13)


def test_autocorrelation_pools_paths():
    series, _ = autoregressive([0.8], (200, 2000))
    np.testing.assert_allclose(
        autocorrelation(series, 10, ensemble=True), 0.8 ** np.arange(11), atol=0.012
    )


@pytest.mark.parametrize(
    "coefficients",
    [[0.0], [0.95], [-0.7], [2 * 0.97 * np.cos(0.5), -(0.97**2)]],
    ids=["white", "slow", "alternating", "oscillating"],
)
def test_standard_error_is_the_true_spread_of_the_mean(coefficients):
    series, variance = autoregressive(coefficients, (150, 20_000))
    estimates = [time_average(row) for row in series]
    assert all(estimate.reliable for estimate in estimates)
    typical = np.sqrt(np.mean([estimate.standard_error**2 for estimate in estimates]))
    assert typical == pytest.approx(np.sqrt(variance / 20_000), rel=0.04)


def test_many_short_paths_use_the_spread_between_them():
    series, _ = autoregressive([0.99], (500, 20))
    estimate = time_average(series + 3, ensemble=True)
    assert estimate.reliable
    assert estimate.value == pytest.approx(series.mean() + 3)
    assert estimate.standard_error == pytest.approx(series.mean(axis=1).std(ddof=1) / 500**0.5)


def test_a_series_as_short_as_its_memory_is_flagged():
    series, _ = autoregressive([0.999], (20, 1000))
    assert not any(time_average(row).reliable for row in series)
    assert "too short" in str(time_average(series[0]))


def test_a_constant_has_no_error_unless_it_counts_an_event_that_never_came():
    assert time_average([2, 2, 2]) == Estimate(2, 0, reliable=True)
    assert not time_average(np.arange(100) < 0).reliable


def relaxing(rng, time, *shape):
    """A stationary Ornstein-Uhlenbeck process of variance 1."""
    a, noise = np.exp(-1 / time), rng.standard_normal(shape)
    noise[..., 1:] *= np.sqrt(1 - a * a)
    return signal.lfilter([1], [1, -a], noise)


def long_memory(rng, exponent, times):
    """A part of a longer series whose spectrum is 1 / f^exponent."""
    noise = rng.normal(size=(8 * times + 1, 2)) @ [1, 1j]
    return np.fft.irfft(noise * np.r_[np.inf, 1 : len(noise)] ** (-exponent / 2))[:times]


WITH_MEAN_ZERO = {
    "a weak, slow mode": lambda r: relaxing(r, 2, 6000) + 0.3 * relaxing(r, 300, 6000),
    "a faint mode of a tenth": lambda r: relaxing(r, 0.5, 1000) + 0.1 * relaxing(r, 100, 1000),
    "long memory": lambda r: long_memory(r, 0.3, 1000),
    "three modes": lambda r: sum(relaxing(r, t, 6000) / t**0.3 for t in (2, 30, 400)),
    "few memories": lambda r: relaxing(r, 15, 1000),
    "a slow mode on six paths": lambda r: relaxing(r, 2, 6, 500) + 0.3 * relaxing(r, 900, 6, 500),
    "squares": lambda r: relaxing(r, 10, 3000) ** 2 - 1,
    "squares on five short paths": lambda r: relaxing(r, 50, 5, 100) ** 2 - 1,
    "a transient on eight paths": lambda r: relaxing(r, 2, 8, 200) + np.exp(-np.arange(200) / 10),
    "log-normal": lambda r: np.exp(relaxing(r, 5, 4000)) - np.exp(0.5),
}


@pytest.mark.parametrize("name", WITH_MEAN_ZERO)
def test_two_reliable_errors_cover_the_mean(name):
    rng = np.random.default_rng(0)
    series = [WITH_MEAN_ZERO[name](rng) for _ in range(250)]
    found = [time_average(x, ensemble=x.ndim == 2) for x in series]
    hits = [abs(e.value) < 2 * e.standard_error for e in found if e.reliable]
    assert len(hits) > 150
    assert np.mean(hits) > 0.95 - 2.5 * np.sqrt(0.95 * 0.05 / len(hits))
    spread = np.std([e.value for e in found])
    assert np.median([e.standard_error for e in found]) < 2 * spread


@pytest.mark.parametrize(
    "make",
    [
        lambda r: relaxing(r, 2, 4000) + relaxing(r, 1000, 4000),
        lambda r: relaxing(r, 1, 32, 100) + 0.4 * np.exp(-np.arange(100) / 20),
    ],
    ids=["a strong mode of a quarter of the run", "a transient that only many paths show"],
)
def test_a_miss_is_seldom_called_reliable(make):
    rng = np.random.default_rng(0)
    found = [time_average(x, ensemble=x.ndim == 2) for x in (make(rng) for _ in range(200))]
    assert np.mean([e.reliable and abs(e.value) > 2 * e.standard_error for e in found]) < 0.08


def hidden_mode(lifetime, paths=None, start=0.0, seed=0):
    """A run in which no state is the slow mode, and a series of mean 0 that hardly shows it."""
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    rates = np.array([1 / lifetime, 1, 1])
    R, G = turn * rates @ turn.T, turn * np.sqrt(2 * rates)
    model = ph.LinearPHS(np.zeros((3, 3)), (R + R.T) / 2, np.eye(3), G=G)
    settings = {"t_end": 1000, "dt": 1, "method": "exact", "seed": seed, "paths": paths}
    run = ph.simulate(model, start * turn[:, 0], **settings)
    return run, run.x @ turn[:, :2] @ [0.1, 1]


def test_a_run_shows_the_slow_mode_that_its_series_hides():
    def found(lifetime):
        runs = [hidden_mode(lifetime, seed=seed) for seed in range(20)]
        return [(time_average(y), time_average(y, run=run)) for run, y in runs]

    slow, fast = found(1000), found(5)
    assert sum(bare.reliable for bare, _ in slow) >= 18
    assert sum(full.reliable for _, full in slow) <= 2
    assert all(full.reliable for _, full in fast)
    right = np.sqrt((1 / np.tanh(1 / 2) + 0.01 / np.tanh(1 / 10)) / 1001)
    assert np.median([full.standard_error for _, full in fast]) == pytest.approx(right, rel=0.12)


def test_a_few_visits_to_another_well_are_not_enough():
    states = 0.1 * relaxing(np.random.default_rng(0), 2, 1, 2, 2000).transpose(0, 2, 1)
    assert slowest_mode(states, 0).is_settled
    states[0, 500:530, 0] += 1
    states[0, 1200:1240, 0] += 1
    assert not slowest_mode(states, 0).is_settled


def test_paths_must_have_forgotten_their_common_start():
    run, y = hidden_mode(150, paths=8, start=2)
    assert time_average(y, ensemble=True).reliable
    assert not time_average(y, run=run).reliable
    settled = time_average(y, run=run, after=700)
    assert settled.reliable
    assert settled.value == y[:, 701:].mean()


@pytest.mark.parametrize(("n", "reliable"), [(8, True), (60, False)])
def test_a_ring_is_judged_by_its_longest_wave_and_not_by_its_wandering_centre(n, reliable):
    """The longest wave decays in 3 on the small ring and in 180 on the large one."""
    run = ph.simulate(agents.RingModel(n), t_end=500, dt=0.25, method="exact", seed=0)
    slip = np.sum(agents.relative_velocities(run) ** 2, axis=1)
    assert time_average(slip[run.t > 100]).reliable
    assert time_average(slip, run=run, after=100).reliable == reliable


def test_a_run_that_does_not_suit_its_series_is_refused():
    model, settings = ph.LinearPHS([[0]], [[1]], [[1]], G=[[1]]), {"t_end": 8, "dt": 0.1, "seed": 0}
    run = ph.simulate(model, **settings)
    uneven = ph.simulate(model, save_at=[0.1, 0.2, 1, 4, 8], **settings)
    stopped = ph.simulate(model, paths=4, stop_when=lambda x: x[0] > 0.5, **settings)
    for series, given, cause in [
        (run.x[5:, 0], {"run": run}, "Pass all of it"),
        (run.x[:, 0], {"after": 1}, "Pass run="),
        (run.x[:, 0], {"run": run, "after": 8}, "leaves 0"),
        (run.x[:, 0], {"run": model}, "ph.simulate"),
        (uneven.x[:, 0], {"run": uneven}, "evenly spaced"),
        (stopped.x[..., 0], {"run": stopped}, "stopped"),
    ]:
        with pytest.raises(ph.ModelError, match=cause):
            time_average(series, **given)


def test_rare_values_and_a_common_transient_are_flagged():
    rng = np.random.default_rng(0)
    assert not time_average(relaxing(rng, 20, 10_000) > 2.8).reliable
    settled = relaxing(rng, 5, 20, 1000)
    assert time_average(settled, ensemble=True).reliable
    assert not time_average(settled + np.exp(-np.arange(1000) / 100), ensemble=True).reliable


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.54932, 0.1004, "1.55 ± 0.10"),
        (0.83126, 0.0996, "0.83 ± 0.10"),
        (0.00043572, 4.7e-6, "0.0004357 ± 0.0000047"),
        (-82.888, 12.3, "-83 ± 12"),
        (10005.0, 812.0, "1.000e+04 ± 8.1e+02"),
        (5.856e-12, 5.9e-13, "5.86e-12 ± 5.9e-13"),
        (2.0, 0.0, "2 ± 0"),
    ],
)
def test_an_estimate_shows_the_digits_that_its_error_supports(value, error, text):
    assert str(Estimate(value, error)) == text


def test_a_faster_mode_does_not_shift_the_period_of_a_lasting_swing():
    slow, _ = autoregressive([2 * 0.9995 * np.cos(0.3), -(0.9995**2)], (400_000,))
    fast, _ = autoregressive([2 * 0.99 * np.cos(0.59), -(0.99**2)], (400_000,))
    fit = oscillation_period(slow / slow.std() + 0.3 * fast / fast.std(), 1)
    assert abs(fit.value - 2 * np.pi / 0.3) < 3 * fit.standard_error < 1e-3 * fit.value


def test_oscillation_period():
    swinging, _ = autoregressive([2 * 0.98 * np.cos(0.2), -(0.98**2)], (60, 10_000))
    fits = [oscillation_period(row, 0.5) for row in swinging]
    values, errors = np.transpose([(fit.value, fit.standard_error) for fit in fits])
    spread = values.std(ddof=1)
    assert abs(values.mean() - 0.5 * 2 * np.pi / 0.2) < 3 * spread / 60**0.5 < 0.1
    assert np.mean(abs(values - 0.5 * 2 * np.pi / 0.2) < 2 * errors) > 0.9
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(1.25 * spread, rel=3 / (2 * 59) ** 0.5)
    assert np.isnan(oscillation_period(autoregressive([0.9], (400_000,))[0], 1).value)


@pytest.mark.parametrize("function", [autocorrelation, time_average])
@pytest.mark.parametrize(
    ("series", "cause"),
    [
        ([1.0], "at least 2"),
        ([1, np.nan], "NaN"),
        (np.ones((2, 2, 2)), "shape"),
        (np.ones((100, 20)), r"ensemble=True.*\(times, agents\)"),
    ],
)
def test_bad_series_are_refused(function, series, cause):
    with pytest.raises(ph.ModelError, match=cause):
        function(series)
