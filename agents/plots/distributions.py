"""Spectra and stationary statistics, measured beside exact."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

import porthamiltonian as ph
from agents import statistics
from agents._checks import check_number
from agents.model import AgentModel
from agents.plots._common import legend_above, new_or_given
from agents.theory.theory import Theory


def spectrum(eigenvalues: ArrayLike, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Draw eigenvalues, from `Theory` or `ph.linearize`, in the complex plane."""
    try:
        values = np.asarray(eigenvalues, dtype=complex).ravel()
    except (TypeError, ValueError):
        raise ph.ModelError(
            f"spectrum takes an array of eigenvalues, but got {type(eigenvalues).__name__}. "
            "Pass theory.eigenvalues or ph.linearize(model).eigenvalues()."
        ) from None
    ax = new_or_given(ax)
    ax.axvline(0, color="0.7", linewidth=0.8)
    ax.plot(values.real, values.imag, "o", markersize=4, label=label)
    ax.set(xlabel="Re λ", ylabel="Im λ")
    if label:
        legend_above(ax)
    return ax


def autocorrelation(
    series: ArrayLike,
    interval: float,
    until: float,
    ax: Axes | None = None,
    *,
    exact: Callable[[np.ndarray], np.ndarray] | None = None,
    ensemble: bool = False,
    label: str | None = None,
) -> Axes:
    """Draw the autocorrelation of samples taken `interval` apart, up to the lag `until`.

    `exact` is a function of the lag, such as `theory.velocity_autocorrelation`; it is dashed.
    With `ensemble=True`, `series` is (paths, times).
    """
    check_number("interval", interval, above=0)
    check_number("until", until, at_least=interval)
    measured = statistics.autocorrelation(series, ensemble=ensemble)
    until = min(until, (len(measured) - 1) * interval)
    measured = measured[: round(until / interval) + 1]
    ax = new_or_given(ax)
    ax.plot(np.arange(len(measured)) * interval, measured, linewidth=1.4, label=label)
    if exact is not None:
        lags = np.linspace(0, until, 400)
        ax.plot(lags, exact(lags), "--", color="black", linewidth=0.8, zorder=3)
    ax.set(xlabel="lag", ylabel="autocorrelation", xlim=(0, until))
    if label:
        legend_above(ax)
    return ax


def histogram(
    samples: ArrayLike, law: Any = None, ax: Axes | None = None, *, bins: int = 50
) -> Axes:
    """Draw the density of `samples` under that of a law, such as `theory.velocity_variance`."""
    values = np.asarray(samples, dtype=float).ravel()
    if not len(values) or not np.isfinite(values).all():
        raise ph.ModelError(
            "A histogram needs at least one sample, and no NaN or infinity. "
            "Leave out the paths or times that failed."
        )
    ax = new_or_given(ax)
    heights, edges = np.histogram(values, bins, density=True)
    ax.stairs(heights, edges, fill=True, color="C0", alpha=0.5, label="simulated")
    if law is not None:
        low, high = law.ppf([0.001, 0.999])
        x = np.linspace(min(low, edges[0]), max(high, edges[-1]), 300)
        density = law.pdf(x)
        ax.plot(x, density, color="black", linewidth=1.2, label="theory")
        ax.set_ylim(0, 1.1 * max(heights.max(), density[1:].max()))  # it can be infinite at 0
        ax.legend(frameon=False)
    ax.set_ylabel("density")
    return ax


def topologies(
    models: Mapping[Any, AgentModel],
    measured: Mapping[Any, statistics.Estimate] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Compare named models by their exact E V_p, and by any `time_average` under the same name.

    The line through each exact mean spans the middle 90% of the law of V_p. An error bar is two
    standard errors. An estimate that is not `reliable` is drawn as a cross.
    """
    measured = measured or {}
    if strangers := [name for name in measured if name not in models]:
        raise ph.ModelError(f"measured has {strangers[0]!r}, which is not among the models.")
    laws = [Theory(model).velocity_variance for model in models.values()]
    rows = np.arange(len(models))
    ax = new_or_given(ax)
    low, high = np.reshape([law.interval(0.9) for law in laws], (-1, 2)).T
    ax.hlines(rows, low, high, color="0.8", linewidth=7, label="90% of the time")
    ax.plot([law.mean() for law in laws], rows, "k|", markersize=16, label="exact mean")
    for reliable, label in [(True, "simulated"), (False, "too short a run")]:
        if shown := {name: e for name, e in measured.items() if e.reliable == reliable}:
            ax.errorbar(
                [estimate.value for estimate in shown.values()],
                [list(models).index(name) for name in shown],
                xerr=[2 * estimate.standard_error for estimate in shown.values()],
                fmt="o" if reliable else "x",
                markersize=4 if reliable else 6,
                color="C1" if reliable else "C3",
                label=label,
            )
    ax.set_yticks(rows, [str(name) for name in models], parse_math=False)
    ax.set(xscale="log", xlabel="velocity variance $V_p$", ylim=(len(models) - 0.5, -0.5))
    legend_above(ax)
    return ax
