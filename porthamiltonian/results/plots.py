"""The plots of a run. Matplotlib is imported only when one is asked for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..labels import describe_entry
from .contents import Contents

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 30  # for one name
_MOST_NAMED = 10  # lines, as many as there are colours


def _axes(ax: Axes | None) -> Axes:
    import matplotlib.pyplot as plt

    return ax if ax is not None else plt.subplots(figsize=(7, 4), layout="constrained")[1]


def plot_states(run: Contents, names: Sequence[str], ax: Axes | None) -> Axes:
    series = {name: np.moveaxis(run.named(name), 1 if run.paths else 0, 0) for name in names}
    if not run.paths and sum(np.prod(v.shape[1:]) for v in series.values()) <= _MOST_NAMED:
        series = {label: line for name in series for label, line in _lines(run, name)}
    ax, handles, labels = _axes(ax), [], []
    for k, (name, values) in enumerate(series.items()):
        lines = values.reshape(len(run.t), -1)
        count = lines.shape[1]
        style = {"linewidth": 1.2} if count == 1 else {"linewidth": 0.7, "alpha": 0.6}
        color = None if len(series) == 1 else f"C{k}"
        handles += ax.plot(run.t, lines[:, :_MOST_LINES], color=color, **style)[:1]  # type: ignore[arg-type]
        labels += [name + f" (first {_MOST_LINES} of {count:,})" * (count > _MOST_LINES)][:count]
    ax.set_xlabel("time")
    ax.margins(x=0)
    if len(labels) == 1:
        ax.set_ylabel(labels[0], parse_math=False)
    elif labels:
        place: Any = "best" if len(ax.lines) <= _MOST_NAMED else "upper right"  # "best" is slow
        for text in ax.legend(handles, labels, loc=place).get_texts():
            text.set_parse_math(False)
    return ax


def _lines(run: Contents, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """Each entry of a state, with its own name."""
    section, array = run.section(name)
    for k in range(section.start, section.start + section.size):
        yield (
            describe_entry((section,), run.labels, k),
            getattr(run, array)[:, k],
        )


def plot_energy(t: np.ndarray, terms: dict[str, np.ndarray], ax: Axes | None) -> Axes:
    ax = _axes(ax)
    curves = {
        "supplied": (terms["supplied"], "C2"),
        "− dissipated": (-terms["dissipated"], "C0"),
        "injected": (terms["injected"], "C1"),
        "martingale": (terms["martingale"], "C4"),
        "H − H(0)": (terms["change"], "black"),
        "residual": (terms["residual"], "C3"),
    }
    for label, (values, color) in curves.items():
        if label in ("H − H(0)", "residual") or values.any():
            mean, style = np.atleast_2d(values).mean(axis=0), "--" if label == "residual" else "-"
            ax.plot(t, mean, style, color=color, linewidth=1.2, label=label)
    paths = f", mean of {len(terms['change']):,} paths" if terms["change"].ndim == 2 else ""
    ax.set(xlabel="time", ylabel=f"energy{paths}")
    ax.margins(x=0)
    ax.legend(ncols=2)
    return ax
