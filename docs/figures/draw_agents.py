"""Redraw the pictures of docs/agents.md and the README's ring.png, with the full-size paper run."""

import contextlib
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from PIL import Image

import agents
import porthamiltonian as ph

HERE = Path(__file__).resolve().parent
EXAMPLES = ("flocking", "stop_and_go_waves", "swap_topologies", "when_the_potential_matters")


def draw_ring(file: str) -> None:
    """The paper's first scenario: the ring at the end, and the way there."""
    ring = agents.RingModel(potential=agents.Quadratic(alpha=0.1))
    run = ph.simulate(ring, t_end=500, dt=0.001, seed=7, save_every=250)
    q = agents.positions(run, wrap=True)
    lead = agents.velocities(run) - agents.mean_velocity(run)[:, None]
    colours = {"cmap": "coolwarm", "norm": plt.Normalize(-2, 2)}

    figure, (track, history) = plt.subplots(
        1, 2, figsize=(12, 3.5), width_ratios=[1, 2.9], layout="constrained"
    )
    place = np.exp(2j * np.pi * q[-1] / ring.length)
    track.add_patch(plt.Circle((0, 0), 1, fill=False, color="0.88", linewidth=15))
    track.scatter(place.real, place.imag, 105, lead[-1], edgecolors="0.2", zorder=3, **colours)
    track.text(0, 0, f"{ring.n} agents\nt = {run.t[-1]:g}", ha="center", va="center", size=13)
    track.set(xlim=(-1.12, 1.12), ylim=(-1.12, 1.12), aspect="equal")
    track.set_axis_off()

    points = np.stack(np.broadcast_arrays(run.t[:, None], q), axis=-1)
    unbroken = np.abs(np.diff(q, axis=0)) < ring.length / 2
    pieces = np.stack([points[:-1], points[1:]], axis=2)[unbroken]
    lines = LineCollection(pieces, array=lead[1:][unbroken], lw=1.3, capstyle="round", **colours)
    history.add_collection(lines)
    history.set(xlim=(0, run.t[-1]), ylim=(0, ring.length), xlabel="time", ylabel="position")
    history.set_facecolor("#171c28")
    figure.colorbar(lines, label="velocity − mean", ticks=[-2, 0, 2], pad=0.015)
    figure.savefig(file, dpi=115)


def keep(picture: Path, name: str) -> None:
    """Store a picture with a palette, which makes it several times smaller."""
    with Image.open(picture) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(HERE / name, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        draw_ring("ring.png")
        for example in EXAMPLES:
            runpy.run_path(str(HERE.parents[1] / "examples" / f"{example}.py"))
        for picture in Path().glob("*.png"):
            keep(picture, picture.name.replace("_", "-"))
        subprocess.run([sys.executable, "-m", "agents", "paper", "--out", "paper"], check=True)
        for picture in Path("paper").iterdir():
            keep(picture, f"paper-{picture.name}")
