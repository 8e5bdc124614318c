"""The paper's six figures."""

from collections.abc import Iterator

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

import porthamiltonian as ph
from agents import plots
from agents.cli.scenarios import Scenario, Size
from agents.model import RingModel
from agents.theory.theory import Theory

_VARIANCES = ("velocity variance $V_p$", "distance variance $V_Q$")


def paper_figures(scenarios: list[Scenario], size: Size) -> Iterator[tuple[str, Figure]]:
    """Yield each figure with its file name, in the paper's order."""
    yield "1-covariance.png", _covariance()
    for number, scenario in enumerate(scenarios, start=1):
        yield (
            f"{number + 1}-scenario-{number}.png",
            overview_figure(scenario.trajectory, scenario.name),
        )
    yield "5-autocorrelations.png", _autocorrelations(scenarios, size.autocorrelation.interval)
    yield "6-histograms.png", _histograms(scenarios)


def _covariance() -> Figure:
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    scale = mpl.cm.ScalarMappable(mpl.colors.Normalize(3, 20), "viridis")
    ax.axhline(0, color="0.7", linewidth=0.8)
    for n in range(3, 21):
        row = Theory(RingModel(n)).K[0]
        ax.plot(np.arange(1, n + 1), row, ".-", color=scale.to_rgba(np.array(n)), linewidth=1)
    ax.set(xlabel="agent k", ylabel="$K_{1k}$", xticks=[1, 5, 10, 15, 20])
    figure.colorbar(scale, ax=ax, label="agents N", ticks=[3, 5, 10, 15, 20])
    return figure


def overview_figure(run: ph.Run, title: str) -> Figure:
    """Return the paper's three panels for one run."""
    figure = Figure(figsize=(9, 8), layout="constrained")
    axes = plots.overview(run, figure.subplots(3, height_ratios=[2, 1, 1]))
    axes[0].set_title(title, parse_math=False)
    for ax in axes[:2]:
        ax.set_xlabel("")
    return figure


def _autocorrelations(scenarios: list[Scenario], interval: float) -> Figure:
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    for scenario, column in zip(scenarios, figure.subplots(2, 3, sharey=True).T, strict=True):
        theory = scenario.theory
        until = min(60, 2 * theory.modes.period[0])
        exact = (theory.velocity_autocorrelation, theory.distance_autocorrelation)
        for ax, series, curve, name in zip(column, scenario.dense, exact, _VARIANCES, strict=True):
            plots.autocorrelation(series, interval, until, ax, exact=curve)
            ax.set(ylabel=f"autocorrelation of {name.split()[-1]}", ylim=(-0.1, 1.25))
            ax.set_yticks([0, 0.5, 1])
        column[0].set_title(scenario.name)
        column[0].legend(
            ["simulated", _theory_label(scenario)], frameon=False, ncols=2, loc="upper right"
        )
    return figure


def _histograms(scenarios: list[Scenario]) -> Figure:
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    for scenario, column in zip(scenarios, figure.subplots(2, 3).T, strict=True):
        theory = scenario.theory
        laws = (theory.velocity_variance, theory.distance_variance)
        for ax, samples, law, name in zip(column, scenario.sparse, laws, _VARIANCES, strict=True):
            plots.histogram(samples, law, ax)
            ax.set(xlabel=name, xlim=(0, law.ppf(0.999)))
            ax.locator_params(axis="x", nbins=4)
            ax.legend(["simulated", _theory_label(scenario)], frameon=False)
        column[0].set_title(scenario.name)
    return figure


def _theory_label(scenario: Scenario) -> str:
    return "exact" if scenario.is_linear else "linearised"
