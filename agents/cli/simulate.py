"""`phs-agents simulate`: one run, with its statistics beside the theory."""

from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import porthamiltonian as ph
from agents import observables
from agents.cli.building import build_model
from agents.cli.figures import overview_figure
from agents.cli.output import as_json, cell, measured_cells, prepare_folder, show, table
from agents.model import AgentModel
from agents.statistics import time_average
from agents.theory.spectra import RingSpectrum
from agents.theory.theory import Theory

_TRANSIENT = 0.2  # the share of the run that the averages leave out
_LARGEST_DENSE_THEORY = 3000  # beyond it, the eigenvalues would take longer than the run
_NAMES = {
    "velocity_variance": "velocity variance V_p",
    "distance_variance": "distance variance V_Q",
    "relative_velocity_squared": "relative velocities |Ap|^2",
}
_ENERGY_TERMS = ("supplied", "dissipated", "injected", "martingale", "residual")


def run(options: Namespace) -> None:
    """Simulate, plot and report."""
    model, notes = build_model(options)
    if not len(model.links):
        raise ph.ModelError("The graph has no links, so the agents do not interact.")
    prepare_folder(options.out)
    t_end = options.steps * options.dt if options.steps else options.t_end
    solver = {name: getattr(options, name) for name in ("method", "dt", "tolerance", "seed")}
    result = ph.simulate(model, t_end=t_end, **solver)
    if options.method == "auto":
        solver["method"] = result.method
    statistics = _statistics(model, result, notes)
    energy, check = result.energy, result.energy.check()
    graph = str(options.graph or options.topology)
    report = {
        "model": {
            "graph": graph,
            "agents": len(model.nodes),
            "links": len(model.links),
            "potential": repr(model.potential),
            "beta": None if np.ndim(model.beta) else model.beta,
            "sigma": None if np.ndim(model.sigma) else model.sigma,
        },
        "run": solver | {"dt": result.dt, "t_end": t_end},
        "statistics": statistics,
        "final_mean_velocity": float(observables.mean_velocity(result)[-1]),
        "energy": {
            "change": float(energy.H[-1] - energy.H[0]),
            **{term: float(getattr(energy, term)[-1]) for term in _ENERGY_TERMS},
            "passed": bool(check),
        },
        "notes": notes,
        "files": _draw(result, f"{Path(graph).name}, {model.potential!r}", options.out),
    }
    show(as_json(report) if options.json else _as_text(report, str(check)))
    if options.strict and not check:
        raise ValueError(f"The energy balance is open. Use --dt {check.dt:g}, or --tolerance 0.01.")


def _statistics(model: AgentModel, result: ph.Run, notes: list[str]) -> dict[str, dict[str, Any]]:
    series = {
        "velocity_variance": observables.velocity_variance(result),
        "distance_variance": observables.distance_variance(result),
        "relative_velocity_squared": observables.relative_velocities(result) ** 2
        @ model._layout.weight,
    }
    after = _TRANSIENT * result.t[-1]
    estimates = {name: time_average(each, run=result, after=after) for name, each in series.items()}
    exact = _exact_means(model, result.t[-1], notes)
    if short := [_NAMES[name] for name, estimate in estimates.items() if not estimate.reliable]:
        notes.append(f"Too short a run to trust the error of: {', '.join(short)}. Raise --t-end.")
    return {name: asdict(estimates[name]) | {"theory": exact.get(name)} for name in series}


def _exact_means(model: AgentModel, t_end: float, notes: list[str]) -> dict[str, float]:
    """Return the stationary means that theory knows, and note why any is missing."""
    layout, exact = model._layout, {}
    beta, sigma, mass = model.beta, model.sigma, model.mass
    is_uniform = np.ndim(beta) == np.ndim(sigma) == np.ndim(mass) == 0
    if is_uniform and beta > 0 and not model._is_one_way:
        # The dampers take out what the noise puts into relative motion, whatever the potential.
        modes = len(layout.mass) - layout.groups.max() - 1
        exact["relative_velocity_squared"] = float(modes * sigma**2 / (2 * beta * mass))
    if len(layout.mass) > _LARGEST_DENSE_THEORY and not RingSpectrum.suits(layout):
        notes.append("No theory for V_p and V_Q: the graph is large. agents.Theory may still do.")
        return exact
    try:
        theory = Theory(model)
        exact["distance_variance"] = float(theory.distance_variance.mean())
        exact["velocity_variance"] = float(theory.velocity_variance.mean())
    except ph.ModelError as error:
        missing = "V_p" if "distance_variance" in exact else "V_p and V_Q"
        notes.append(f"No theory for {missing}. {error}")
        return exact
    settling = 1.5 / theory.modes.decay_rate.min()  # a variance is then within 5% of its limit
    if settling > _TRANSIENT * t_end:
        notes.append(
            f"The slowest mode takes until t = {settling:.3g} to settle, so the averages may fall "
            f"short of the theory. Raise --t-end to {1.05 * settling / _TRANSIENT:.3g} or more."
        )
    return exact


def _draw(result: ph.Run, title: str, folder: Path) -> list[str]:
    overview = overview_figure(result, title)
    energy = Figure(figsize=(9, 4.5), layout="constrained")
    result.energy.plot(energy.subplots())
    files = {folder / "trajectories.png": overview, folder / "energy.png": energy}
    for path, figure in files.items():
        figure.savefig(path)
    return [str(path) for path in files]


def _as_text(report: dict[str, Any], balance: str) -> str:
    model, settings = report["model"], report["run"]
    rows = [
        [f"mean over t > {_TRANSIENT * settings['t_end']:g}", "measured", "std. error", "theory"]
    ]
    rows += [
        [_NAMES[name], *measured_cells(row["value"], row["standard_error"]), cell(row["theory"])]
        for name, row in report["statistics"].items()
    ]
    strengths = ", ".join(
        f"{name} varies" if model[name] is None else f"{name} = {model[name]:g}"
        for name in ("beta", "sigma")
    )
    paragraphs = [
        "{graph}: {agents} agents, {links} links, {potential}, {0}\n"
        "{method}, dt = {dt:g}, up to t = {t_end:g}, seed {seed}".format(
            strengths, **model, **settings
        ),
        f"{table(rows)}\nfinal mean velocity: {report['final_mean_velocity']:.5g}",
        balance,
        "\n".join(report["notes"]),
        f"Wrote {' and '.join(report['files'])}",
    ]
    return "\n\n".join(filter(None, paragraphs))
