"""Redraw the manual's pictures: python docs/figures/draw.py [name ...]

A name is that of an example or a page, or "ring" or "paper". Without one, all are drawn, which
takes a few minutes. A page's pictures come from its own code: one that is named after the page,
and stands right after a block, is the figure of that block.
"""

import contextlib
import re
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
EXAMPLES = {path.stem: path for path in sorted((HERE.parents[1] / "examples").glob("*.py"))}
PAGES = {path.stem: path for path in sorted(HERE.parent.glob("*.md"))}
BLOCK = re.compile(r"^```python\n(.*?)^```\s*(?:!\[[^\]]*\]\(figures/([^)]+)\))?", re.M | re.S)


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


def draw_page(name: str) -> None:
    blocks, namespace = BLOCK.findall(PAGES[name].read_text("utf-8")), {"__name__": "__main__"}
    if any(picture.startswith(f"{name}-") for _, picture in blocks):
        for code, picture in blocks:
            exec(code, namespace)
            if picture.startswith(f"{name}-"):
                plt.savefig(picture, dpi=80)
            plt.close("all")


def draw(name: str) -> None:
    if name == "ring":
        draw_ring("ring.png")
    elif name == "paper":
        subprocess.run([sys.executable, "-m", "agents", "paper", "--out", "paper"], check=True)
        for picture in Path("paper").iterdir():
            picture.rename(f"paper-{picture.name}")
    elif name in EXAMPLES:
        with plt.rc_context({"savefig.dpi": 80}):
            runpy.run_path(str(EXAMPLES[name]), run_name="__main__")
    else:
        draw_page(name)
    plt.close("all")


def keep(picture: Path) -> None:
    """Store a picture with a palette, which makes it several times smaller."""
    with Image.open(picture) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(HERE / picture.name, optimize=True)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for name in sys.argv[1:] or ["ring", "paper", *EXAMPLES, *PAGES]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            draw(name)
            for picture in Path().glob("*.png"):
                if picture.stem.partition("-")[0] == name.partition("-")[0]:
                    keep(picture)
