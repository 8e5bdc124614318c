"""The error of the mean of correlated samples, and whether the samples can tell it.

The mean is term 0 of a path's cosine transform, and term k is a wave of k half periods. The terms
are nearly independent and normal, and the variance of each is the spectrum at its frequency. So
the task is to carry the spectrum from the slowest waves to frequency 0. It is flat there, unless
the series has a slow mode, which can be too weak to show in the autocorrelation and still make
most of the error. The states of a run show how slow its slowest mode is. Without them, the error is
widened to allow for slow modes and transients that the series only just hides.
"""

import numpy as np
from scipy import fft, optimize, special

from agents._memory import drifts, longest_memory, memory_of
from agents._slow_modes import ENOUGH_PATHS, FEWEST_LIFETIMES, Slowest

_COVERAGE = 0.95  # of two standard errors
_WAVE_LENGTH = 12  # memories in half a period of the fastest wave that is used
_FEWEST_TERMS, _MOST_WAVES = 4, 256
_MOST_SKEWNESS = 0.3  # of the mean
_HEAVIEST_TAIL = 0.35  # as the shape of a generalised Pareto law
_FEWEST_MEMORIES = 40  # of a slow mode under fast noise
_LIFETIMES_A_WAVE = 4  # of a mode, whose spectrum is nearly flat for such waves
#: Samples. A slow mode's share of the error grows with their number, so a short series hides one
#: most easily. Without states, that is allowed for in full up to the first, but not past the last.
_SHORT_AND_LONG = 4000, 20_000

# Transients exp(−t / time), with times as shares of the series; and normal scores for having one.
_DECAY_TIMES = np.array([1 / 64, 1 / 16, 1 / 4])
_HINT_OF_TRANSIENT, _SURE_TRANSIENT = (1.3, 2.0), 3.5
_UNSEEN = 0.7  # the share of a fitted transient's own error that is allowed for
_HARMLESS = 0.3  # a bias of so many errors costs 1% of coverage

# Spectra that are not flat. A slow mode adds height / (1 + (k / corner)²) to a spectrum of 1, and
# lasts for 1 / (π corner) of the series. Long memory has the spectrum k^−exponent.
_HEIGHTS = np.geomspace(0.5, 2**17, 19)
_CORNERS = np.geomspace(0.25, 128, 19)
_EXPONENTS = np.linspace(0.2, 0.9, 8)
_SLOWEST_CORNER = 2.1  # below it, too few waves show the mode's height
_SURELY_NOT_FLAT = 0.01  # the probability that is left to the flat spectrum
_MOST_DOUBT = 0.9  # the probability of a spectrum that the series is too short for


def error_of_mean(samples: np.ndarray, slowest: Slowest | None) -> tuple[float, bool]:
    """Return the standard error of the mean of (paths, times) samples, and if it is reliable.

    `slowest` is what the states behind the samples show, if they are known.
    """
    paths, times = samples.shape
    deviations = samples - samples.mean()
    unit = np.abs(deviations).max()
    deviations /= unit
    terms, memory = fft.dct(deviations, norm="ortho"), memory_of(deviations)
    waves = min(int(times / (_WAVE_LENGTH * memory)), _MOST_WAVES)
    is_long = paths * (waves + 1) - 1 >= _FEWEST_TERMS
    if paths >= ENOUGH_PATHS:
        waves = 0
    elif is_long:
        is_long = paths * times >= _FEWEST_MEMORIES * longest_memory(deviations, memory)
    else:
        waves = min(_FEWEST_TERMS // paths, times - 1)

    is_blind = slowest is None or not slowest.is_complete
    if slowest and not is_blind:
        slow_waves = int(max(slowest.lifetimes, FEWEST_LIFETIMES) / _LIFETIMES_A_WAVE) // paths
    else:
        slow_waves = int(np.interp(samples.size, _SHORT_AND_LONG, [6, _MOST_WAVES])) // paths
    error, doubt = _error_and_doubt(terms[:, : waves + 1], is_blind)
    error = max(error, _error_if_flat(terms[:, : min(slow_waves, waves) + 1]))

    bias, unseen, score = _transient(terms) if paths >= ENOUGH_PATHS else (0.0, 0.0, 0.0)
    bias *= np.interp(score, _HINT_OF_TRANSIENT, [0, 1]) * (bias > _HARMLESS * error)
    if is_blind and unseen > _HARMLESS * error:
        error = np.hypot(error, _UNSEEN * unseen)
    allowance, rests_on_few = _allowance_for_rare_values(deviations, memory)
    error = error * allowance + bias / 2

    is_steady = score <= _SURE_TRANSIENT and not drifts(terms)
    is_settled = slowest is None or slowest.is_settled
    reliable = is_long and is_steady and is_settled and doubt < _MOST_DOUBT and not rests_on_few
    return float(unit * error / np.sqrt(samples.size)), bool(reliable)


def _spectra(paths: int, waves: int, is_blind: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return candidate spectra at k = 0 to `waves`, their priors, and which are too slow.

    The first is flat. The priors keep the error of a long series with one time scale within about
    3% of the truth. They are warier of a series with few waves, where a slow mode hides easily,
    and of long memory if no states rule it out.
    """
    if not waves:
        return np.ones((1, 1)), np.ones(1), np.zeros(1, bool)
    k, odds = np.arange(waves + 1), np.clip((20 / waves) ** 2, 0.06, 0.25)
    height, corner = (grid.ravel() for grid in np.meshgrid(_HEIGHTS, _CORNERS[waves >= _CORNERS]))
    modes = 1 + height[:, None] / (1 + (k / corner[:, None]) ** 2)
    long_memory = np.maximum(k, 0.15) ** -_EXPONENTS[:, None]  # the mean acts as k = 0.15
    families: list[tuple[np.ndarray, np.ndarray, np.ndarray | bool]] = [
        (np.ones((1, len(k))), np.ones(1), False),
        (modes, odds * _by_height(height), corner < _SLOWEST_CORNER),
        (long_memory, np.full(len(_EXPONENTS), odds * (0.1 if is_blind else 0.01)), True),
    ]
    if paths > 1:  # each path may keep a level of its own
        families.append((1 + np.outer(_HEIGHTS, k == 0), _by_height(_HEIGHTS), False))
    return (
        np.vstack([spectra for spectra, _, _ in families]),
        np.concatenate([priors for _, priors, _ in families]),
        np.concatenate([np.broadcast_to(slow, len(priors)) for _, priors, slow in families]),
    )


def _by_height(heights: np.ndarray) -> np.ndarray:
    """Return priors that sum to 1, and favour weak modes."""
    return heights**-0.25 / np.sum(heights**-0.25)


def _error_if_flat(terms: np.ndarray) -> float:
    """Return half the width of Student's interval for term 0, if all terms have its variance."""
    degrees = terms.size - 1
    return special.stdtrit(degrees, (1 + _COVERAGE) / 2) / 2 * np.sqrt(np.sum(terms**2) / degrees)


def _error_and_doubt(terms: np.ndarray, is_blind: bool) -> tuple[float, float]:
    """Return the standard error of term 0, and the doubt that the series is long enough.

    Under each candidate spectrum, whose scale is unknown, the error of term 0 follows Student's t.
    The candidates are weighted by how well they fit, and the standard error is widened until two
    of it hold 95% of that mixture.
    """
    squares, degrees = np.sum(terms**2, axis=0), terms.size - 1
    if not squares.any():
        return 0.0, 0.0
    counts = np.full(len(squares), len(terms))
    counts[0] -= 1  # the common mean has been taken out
    spectra, priors, too_slow = _spectra(len(terms), len(squares) - 1, is_blind)
    scales = (squares / spectra).sum(axis=1) / degrees
    fits = -(np.log(spectra) @ counts + degrees * np.log(scales)) / 2
    weights, widths = special.softmax(np.log(priors) + fits), np.sqrt(scales * spectra[:, 0])

    likely = weights > 1e-7

    def shortfall(error: float) -> float:
        covered = 2 * special.stdtr(degrees, 2 * error / widths[likely]) - 1
        return _COVERAGE - weights[likely] @ covered

    error = widths[0]
    if shortfall(error) > 0:
        error = error * optimize.brentq(lambda f: shortfall(f * error), 1, 7 * widths.max() / error)
    return error, weights @ too_slow if weights[0] < _SURELY_NOT_FLAT else 0.0


def _allowance_for_rare_values(deviations: np.ndarray, memory: float) -> tuple[float, bool]:
    """Return a factor for the error, and whether a few values carry too much of the mean.

    A sample with a long tail on one side has probably missed larger values, and then both its
    mean and its spread are too small. Sums over blocks are examined, as they are nearly
    independent. A few blocks cannot show their skewness, so that of the samples counts too. The
    factors are empirical, from squared normal, log-normal and Pareto samples.
    """
    paths, times = deviations.shape
    blocks = max(int(times / (3 * memory)), 1)
    sums = np.add.reduceat(deviations, np.arange(blocks) * times // blocks, axis=1).ravel()
    skewness = abs(np.sum(sums**3)) / np.sum(sums**2) ** 1.5 if np.abs(sums).max() > 1e-9 else 0.0
    by_chance = 3 * np.sqrt(6) / len(sums)
    shape, uncertainty = _tail_shape(sums)
    too_much = skewness > max(_MOST_SKEWNESS, by_chance) or shape - uncertainty > _HEAVIEST_TAIL
    independent = paths * max(times / (2 * memory), 1)
    squares = deviations**2
    lopsided = abs(np.mean(squares * deviations)) / np.sqrt(squares.mean() ** 3 * independent)
    allowance = max(8 * skewness * max(shape, 0), 1.5 * np.clip(lopsided - 0.03, 0, 1))
    return 1 + allowance, too_much


def _tail_shape(values: np.ndarray) -> tuple[float, float]:
    """Fit a generalised Pareto law to the largest values, by L-moments.

    Return its shape, which is 0 for an exponential tail and 1/2 where the variance becomes
    infinite, and roughly the shape's error.
    """
    count = int(min(len(values) / 5, 3 * np.sqrt(len(values))))
    sizes = np.sort(np.abs(values - np.median(values)))
    excess = sizes[len(sizes) - count :] - sizes[-count - 1]
    if count < 20 or len(np.unique(excess.round(9))) < count / 2:  # ties would pass for a tail
        return 0.0, np.inf
    return 2 - excess.sum() / (excess @ np.linspace(-1, 1, count)), 0.8 / np.sqrt(count)


def _transient(terms: np.ndarray) -> tuple[float, float, float]:
    """Return what the likeliest common transient adds to term 0, its error, and its normal score.

    Each path's slowest waves give a height of the transient, and their spread gives its error.
    """
    paths, waves = len(terms), terms[:, 1:65]
    k, left = np.arange(1, waves.shape[1] + 1)[:, None], np.exp(-1 / _DECAY_TIMES)
    shapes = 2**0.5 * (1 - (-1) ** k * left) / (1 - left) / (1 + (np.pi * k * _DECAY_TIMES) ** 2)
    heights = waves @ shapes / np.sum(shapes**2, axis=0)
    biases = np.abs(heights.mean(axis=0)) * paths**0.5
    errors = np.maximum(heights.std(axis=0, ddof=1), 1e-12)
    ratios = biases / errors
    return (
        biases[ratios.argmax()],
        errors.max(),
        -special.ndtri(special.stdtr(paths - 1, -ratios.max())),
    )
