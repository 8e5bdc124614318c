"""`phs-agents fit`: from a file of trajectories to the fitted model, and a run of it."""

import warnings
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.figure import Figure

import porthamiltonian as ph
from agents import topologies
from agents.cli.output import as_json, prepare_folder, show
from agents.control import speed_control
from agents.fitting import fit
from agents.model import AgentModel, OneWay
from agents.tracks import Track, read_track

_FLAGS = {
    "Give unit": "Give --unit",
    "Give frame_rate": "Give --frame-rate",
    "Give columns": "Give --columns",
    "ive length": "ive --length",
    "closed=False": "--track open",
}


@dataclass(frozen=True)
class _SpeedByGap:
    """The desired speed, as a straight line through the mean gap."""

    mean: float
    slope: float
    mean_gap: float

    def __call__(self, gap: Any) -> Any:
        return self.mean + self.slope * (gap - self.mean_gap)


def run(options: Namespace) -> None:
    """Read, fit, simulate, plot and report."""
    track = _read(options)
    t, positions = _samples(track, options)
    prepare_folder(options.out)
    result = _fitted(track, t, positions, options.speed_control, options.one_way)
    interval = max(options.interval, float(np.median(np.diff(t))))
    simulated = _simulated(result, t[0], _duration(result, t), interval, options.seed)
    title = f"{options.file.name}: {len(track.ids)} agents on " + (
        f"a closed track of {track.length:.2f} m" if track.length else "an open track"
    )
    if options.one_way:
        title += f", with one-way {'link' if options.one_way is True else options.one_way}s"
    figures = {
        "fit.png": _comparison(t, positions, simulated, track, title),
        "innovations.png": Figure(figsize=(12, 3.6), layout="constrained"),
    }
    result.plot(axes=figures["innovations.png"].subplots(1, 3))
    for name, figure in figures.items():
        figure.savefig(options.out / name, dpi=130)
    files = [str(options.out / name) for name in figures]
    if not options.json:
        samples = f"{len(t):,} samples from {t[0]:g} s to {t[-1]:g} s; the units are m and s"
        show(f"{title}\n{samples}\n\n{result!r}\n\nFigures: {', '.join(files)}")
        return
    report = {
        "track": {"file": str(options.file), "ids": track.ids, "length": track.length},
        "samples": {"count": len(t), "first": t[0], "last": t[-1]},
        "values": result.values,
        "standard_errors": result.standard_errors,
        "measurement_noise": result.measurement_noise["displacement"],
        "log_likelihood": result.log_likelihood,
        "aic": result.aic,
        "converged": result.converged,
        "notes": result.notes,
        "figures": files,
    }
    show(as_json(report))


def _read(options: Namespace) -> Track:
    try:
        return read_track(
            options.file,
            closed=None if options.track is None else options.track == "closed",
            length=options.length,
            unit=options.unit,
            frame_rate=options.frame_rate,
            columns=options.columns,
        )
    except (ph.ModelError, ImportError) as error:
        message = str(error)
        for argument, flag in _FLAGS.items():
            message = message.replace(argument, flag)
        raise ph.ModelError(message) from None


def _samples(track: Track, options: Namespace) -> tuple[np.ndarray, np.ndarray]:
    """Each agent's first sample in every interval."""
    within = (track.t >= options.start) & (track.t <= options.end)
    t, q = track.t[within], track.positions[within]
    slot = np.floor((t - t[:1]) / options.interval + 1e-6)
    for column in q.T:
        seen = np.flatnonzero(np.isfinite(column))
        column[seen[1:][np.diff(slot[seen]) == 0]] = np.nan
    kept = np.isfinite(q).any(axis=1)
    if len(track.ids) < 2 or len(set(slot)) < 5:
        raise ph.ModelError(
            f"There are {len(track.ids)} agent(s) and {len(set(slot))} sample(s), but a fit needs "
            f"at least 2 and 5. The file runs from {track.t[0]:g} s to {track.t[-1]:g} s; check "
            "--start, --end and --interval."
        )
    return t[kept], q[kept]


def _speeds(t: np.ndarray, positions: np.ndarray) -> np.ndarray:
    seen = [(t[np.isfinite(q)], q[np.isfinite(q)]) for q in positions.T]
    return np.concatenate([np.diff(q) / np.diff(times) for times, q in seen])


def _fitted(
    track: Track, t: np.ndarray, positions: np.ndarray, control: str | None, one_way: OneWay
) -> Any:
    n, ids, speeds = len(track.ids), dict(enumerate(track.ids)), _speeds(t, positions)
    free, sigma, inputs = ["potential.alpha", "beta", "sigma"], float(speeds.std()), None
    if track.length:
        graph = topologies.ring(n, track.length)
        nx.set_edge_attributes(graph, track.length / n, "rest")  # or one-way springs would all pull
    elif control == "gap":
        raise ph.ModelError("On an open track the leader has no gap. Use --speed-control constant.")
    else:
        gaps = np.ma.masked_invalid(np.diff(positions, axis=1))
        spacing = float(np.abs(gaps).mean()) if gaps.count() else 1.0
        graph, free = topologies.platoon(n, n * spacing), [*free, "rest"]
    model = AgentModel(nx.relabel_nodes(graph, ids), sigma=sigma, one_way=one_way)
    if control == "constant":
        inputs = {"force": speed_control(model, float(speeds.mean()))}
        free += ["force.gain", "force.speed"]
    elif control == "gap":
        rule = _SpeedByGap(float(speeds.mean()), 0.1, (track.length or 0) / n)
        inputs = {"force": speed_control(model, rule)}
        free += ["force.gain", "force.speed.mean", "force.speed.slope"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The search has not converged")  # the report says so
        return fit(model, t, positions, free, inputs=inputs)


def _duration(result: Any, t: np.ndarray) -> float:
    """That of the data, unless the model is unstable. Then a note says so."""
    growth = ph.linearize(result.model, inputs=result.inputs).eigenvalues().real.max()
    duration = float(t[-1] - t[0])
    if growth * duration < 1:
        return duration
    duration = min(duration, 2 / growth)
    result.notes.append(
        f"The fitted model is unstable: a wave doubles in {np.log(2) / growth:.3g} s. Its run "
        f"lasts {duration:.3g} s."
    )
    return duration


def _simulated(
    result: Any, first: float, duration: float, interval: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The times and positions of a run from the smoothed first state, measured with noise."""
    start, x0 = result.states["displacement"][0], result.states.x[0]
    if not np.isfinite(x0).all():
        raise ph.ModelError(f"The data do not determine where the agents start.\n{result!r}")
    times = interval * np.arange(max(round(duration / interval), 1) + 1)
    run = ph.simulate(
        result.model,
        x0,
        t_end=times[-1],
        save_at=times,
        inputs=result.inputs,
        seed=seed,
    )
    noise = np.random.default_rng(seed).normal(size=run["displacement"].shape)
    noise *= result.measurement_noise["displacement"]
    return first + run.t, start + run["displacement"] + noise


def _comparison(
    t: np.ndarray,
    measured: np.ndarray,
    simulated: tuple[np.ndarray, np.ndarray],
    track: Track,
    title: str,
) -> Figure:
    figure = Figure(figsize=(11, 7), layout="constrained")
    figure.suptitle(title, parse_math=False)
    (left, right), (speeds, gaps) = figure.subplots(2, 2, height_ratios=[2, 1])
    right.sharey(left)
    right.sharex(left)
    sets = {"measured": (t, measured), "simulated from the fit": simulated}
    spread: dict[Any, list[np.ndarray]] = {speeds: [], gaps: []}
    for k, (ax, (name, (times, q))) in enumerate(zip((left, right), sets.items(), strict=True)):
        for column in q.T:
            when, where = times[np.isfinite(column)], column[np.isfinite(column)]
            if track.length:  # the line is broken where it comes round
                ends = np.flatnonzero(np.diff(where // track.length)) + 1
                when, where = (np.insert(v, ends, np.nan) for v in (when, where % track.length))
            ax.plot(when, where, color=f"C{k}", linewidth=0.7)
        ax.set(title=name, xlabel="time (s)", ylabel="position (m)")
        ax.margins(0)
        apart = np.diff(q, axis=1, append=q[:, :1] + (track.length or np.nan))
        spread[speeds].append(_speeds(times, q))
        spread[gaps].append(apart[np.isfinite(apart)])
    for ax, label in (speeds, "speed between samples (m/s)"), (gaps, "gap to the agent ahead (m)"):
        bins = np.histogram_bin_edges(np.concatenate(spread[ax]), 50)
        for name, values in zip(sets, spread[ax], strict=True):
            ax.hist(values, bins, density=bool(len(values)), histtype="step", label=name)
        ax.set(xlabel=label, ylabel="density")
    speeds.set_ylim(top=1.25 * speeds.get_ylim()[1])
    speeds.legend(frameon=False, loc="upper center", ncols=2)
    return figure
