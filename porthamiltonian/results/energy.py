"""The energy balance of a run, and its check."""

from __future__ import annotations

import numbers
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ModelError, Named
from ..tables import Table
from ..terms import FLOWS, RESIDUAL, TOTALS
from .contents import Contents, Doubt
from .plots import plot_energy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WHOLE = range(len(TOTALS))
_TOLERANCE = 0.05


class Energy:
    """H − H(0) = supplied − dissipated + injected + martingale + residual, at the times `t`.

    The solver sums the four terms at every step, each from its own formula. Only the residual is
    a remainder, so it shows the solver's error. Each term is an attribute, and so are `H` and
    `change`, which is H − H(0) to full precision.
    """

    def __init__(self, contents: Contents, columns: Any = _WHOLE) -> None:
        self._contents, self.t = contents, contents.t
        ledger = contents.ledger
        zero = np.broadcast_to(0.0, ledger.shape[:-1])
        terms = (ledger[..., column] if column >= 0 else zero for column in columns)
        self.H, self.change, self.supplied, self.dissipated, self.injected, self.martingale = terms

    def _residual(self, at: Any) -> np.ndarray:
        change, supplied, dissipated, injected, martingale = (
            getattr(self, term)[..., at] for term in ("change", *FLOWS)
        )
        return np.asarray(change - (supplied - dissipated + injected + martingale))

    @cached_property
    def residual(self) -> np.ndarray:
        return self._residual(slice(None))

    def _measures(self, at: slice) -> tuple[np.ndarray, np.ndarray]:
        """For each path, the energy that moved, and the residual that round-off could explain."""
        moved, held = np.nan_to_num(self._contents.gauges).T
        for term in FLOWS:
            moved = np.fmax(moved, np.fmax.reduce(np.abs(getattr(self, term)[..., at]), axis=-1))
        # In an ensemble some path hardly moves, by chance. That is no reason to ask more of it.
        moved = np.maximum(moved, np.median(moved)) if np.size(moved) > 1 else moved
        # The round-off in the matrices of "exact" is the same at every step, so it adds up.
        steps, method = self._contents.settings.steps, self._contents.settings.method
        return moved, 2.0**-48 * (steps if method == "exact" else np.sqrt(steps)) * held

    def check(self, tolerance: float = _TOLERANCE) -> Report:
        """Whether every path's residual stays within `tolerance` of the energy that moved.

        That is the largest of the four terms, or the energy that passed between the states if it
        is larger. So the verdict depends neither on the units nor on a constant added to H.

        The check also fails if the run found, by halving its step, that the energy of any part is
        wrong. That holds however small the part is, and however much power passes through it.
        With noise, a residual that halving shows to be harmless scatter passes a tolerance of 5%.
        """
        if not (isinstance(tolerance, numbers.Real) and tolerance >= 0):
            raise ModelError(f"tolerance must be a share such as 0.05, not {tolerance!r:.60}.")
        if not len(self.t):
            raise ModelError("This run failed before its first sample, so it has no balance.")
        residual = np.abs(self.residual).max(axis=-1)
        scale, round_off = self._measures(slice(None))
        with np.errstate(all="ignore"):
            excess = np.where(residual <= round_off, 0.0, (residual - round_off) / scale)
        at = np.unravel_index(np.argmax(excess), excess.shape)  # NaN, an unfinished path, is worst
        ends = {term: float(getattr(self, term)[at][-1]) for term in ("change", *FLOWS, "residual")}
        figures = float(residual[at]), float(scale[at]), float(excess[at]), float(tolerance)
        doubt, dt, worst = self._contents.doubt, self._contents.settings.dt, ""
        is_scatter = self._contents.is_scatter and tolerance >= _TOLERANCE
        if doubt and _fails(doubt, tolerance):
            dt, worst = doubt.dt, doubt.state
        elif excess[at] > tolerance and not is_scatter:
            dt, worst = float(f"{dt * tolerance / (3 * excess[at]):.1g}"), self._worst_part(at)
        return Report(*figures, int(at[0]) if at else None, ends, worst, dt, doubt, is_scatter)

    def _worst_part(self, path: tuple[Any, ...]) -> str:
        """The one with the largest residual."""
        contents = self._contents
        if not contents.labels:
            return contents.model
        terms = np.where(
            contents.components >= 0, contents.ledger[path][-1][contents.components], 0
        )
        k = int(np.argmax(np.abs(terms @ RESIDUAL)))
        return contents.classes[k] if contents.classes else contents.labels.describe(k)

    def _has_run_away(self) -> bool:
        """Whether the paths, together, end with much more energy than their terms explain."""
        scale, round_off = self._measures(slice(-1, None))
        gained = np.minimum(self._residual(-1), self.change[..., -1])
        return bool(np.sum(gained - round_off) > 0.5 * np.sum(scale))

    def by_component(self) -> dict[Hashable, Energy]:
        """Each node's balance by its label and each link's by (a, b). They add up to the whole.

        A part's `supplied` is all that came in through its ports. A run of over 1,000 parts, or
        one whose parts' terms would take over 64 MB, has one balance for each class instead.
        """
        contents, labels = self._contents, self._contents.labels
        names: list[Any] = contents.classes or [*labels.links, *labels.nodes]
        if len(set(names)) < len(names):  # a node is labelled like a link
            names = [labels.describe(k) for k in range(len(names))]
        return Components(
            "component", zip(names, (Energy(contents, c) for c in contents.components), strict=True)
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the terms against time, and below them the residual on a scale of its own.

        For an ensemble these are means, and a band holds the residuals of 90% of the paths.
        """
        terms = {term: getattr(self, term) for term in ("change", *FLOWS, "residual")}
        return plot_energy(self.t, terms, ax)

    def _ends(self) -> dict[str, str]:
        terms = ("change", *FLOWS, "residual")
        return {term: f"{np.mean(getattr(self, term)[..., -1:]):.6g}" for term in terms}

    def __repr__(self) -> str:
        title = "mean at the end" if self.H.ndim == 2 else "at the end"
        return repr(Table.of(["energy", title], [list(row) for row in self._ends().items()]))


def _fails(doubt: Doubt, tolerance: float) -> bool:
    return doubt.is_of_energy and doubt.error > max(tolerance, _TOLERANCE)


class Components(Named):
    """Prints as a table of each component's terms at the end."""

    def _table(self) -> Table:
        items = list(self.items())
        header = ["component", *items[0][1]._ends()]
        return Table(
            header, lambda k: [str(items[k][0]), *items[k][1]._ends().values()], len(items)
        )

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


@dataclass(frozen=True, repr=False)
class Report:
    """True if the balance closes. In an ensemble the figures are those of the worst `path`.

    `residual` is the largest at any sample, and `scale` the energy that moved. `relative` is their
    ratio, once round-off is allowed for. If the check fails, `worst` names the part or the state
    that is most to blame, and `dt` is a step that would do.
    """

    residual: float
    scale: float
    relative: float
    tolerance: float
    path: int | None
    _ends: dict[str, float]
    worst: str
    dt: float
    _doubt: Doubt | None
    _is_scatter: bool

    @property
    def passed(self) -> bool:
        closes = self.relative <= self.tolerance or self._is_scatter
        return closes and not (self._doubt and _fails(self._doubt, self.tolerance))

    def __bool__(self) -> bool:
        return self.passed

    def _verdict(self) -> str:
        if np.isnan(self.relative):
            return f"the balance cannot be checked: path {self.path} did not finish"
        percent = float(f"{100 * self.relative:.2g}")
        if self._is_scatter and self.relative > self.tolerance:
            return (
                f"the balance closes on average, and halving the step confirms the means and "
                f"variances; a path's residual reaches {percent:g}% of the energy moved"
            )
        closes = self.relative <= self.tolerance
        verdict = (
            f"the balance {'closes' if closes else 'does NOT close'}: the residual reaches "
            f"{percent:g}% of the energy moved (limit {100 * self.tolerance:g}%)"
        )
        if self._doubt:
            return f"{verdict}, {'but' if closes else 'and'} {self._doubt.finding()}"
        return f"{verdict}, most of it in {self.worst}" if self.worst else verdict

    def _table(self) -> Table:
        title = "at the end" if self.path is None else f"at the end of path {self.path}, the worst"
        rows = [["H − H(0)" if k == "change" else k, f"{v: .6g}"] for k, v in self._ends.items()]
        return Table.of(["energy", title], rows)

    def _conclusion(self) -> str:
        dt = self._doubt.dt if self and self._doubt else self.dt
        is_sound = (self and not self._doubt) or np.isnan(self.relative)
        remedy = "" if is_sound else f" Use a smaller dt, such as {dt:g}, or leave dt out."
        return f"T{self._verdict()[1:]}.{remedy}"

    def __repr__(self) -> str:
        return f"{self._table()!r}\n{self._conclusion()}"

    def _repr_html_(self) -> str:
        return f"{self._table()._repr_html_()}<p>{self._conclusion()}</p>"
