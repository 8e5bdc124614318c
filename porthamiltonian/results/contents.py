"""The plain data of a run, which refers to no model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError, unknown
from ..labels import Labels, Layout, Section
from .events import NO_FIRINGS, Firings


class Settings(NamedTuple):
    method: str
    dt: float
    steps: int
    seed: int
    save_every: int | None  # None if the times were given
    tolerance: float | None = None  # None if dt was given, and nothing steered it


class Doubt(NamedTuple):
    """An error that a run found in itself, by halving its step."""

    error: float
    measure: str  # such as "the variance"
    state: str
    is_of_energy: bool  # and not only of timing
    dt: float  # that would do
    flaw: str | None  # of the method, for this model

    def finding(self) -> str:
        if self.measure == "the stability":
            return "the step is too long for the model's fastest motion"
        return f"{self.measure} of {self.state} is wrong by {share_in_words(self.error)}"


def share_in_words(share: float) -> str:
    percent = float(f"{100 * share:.2g}")
    return f"{percent:g}%" if share < 10 else "a large factor"


class Ending(NamedTuple):
    """What a later run needs, besides the last sample, to go on as if it were the same run."""

    step: int  # the first whose noise has not been used
    origin: float  # when the step `origin_step` began; later steps are of equal length
    origin_step: int
    cells: dict[str, np.ndarray]  # the solver's own sums and notes, with a row for each path


class Later:
    """An array or a dictionary that is computed on first use, or when it is saved or pickled."""

    def __init__(self, compute: Callable[[], Any]) -> None:
        self._compute = compute

    @classmethod
    def lacking(cls, reason: str) -> Later:
        return cls(partial(_lack, reason))

    @cached_property
    def value(self) -> Any:
        return self._compute()

    def value_or_reason(self) -> Any:
        try:
            return self.value
        except _Lacking as lack:
            return lack.args[0]
        except Exception as error:  # such as an input in Python that is undefined at a sample
            return f"they could not be computed ({type(error).__name__}: {error})."

    def __reduce__(self) -> tuple[Any, ...]:
        found = self.value_or_reason()
        return (Later.lacking, (found,)) if isinstance(found, str) else (Later, (found.copy,))


class _Lacking(ModelError):
    pass


def _lack(reason: str) -> None:
    raise _Lacking(reason)


@dataclass(eq=False)
class Contents:
    """In an ensemble, `x`, `integrals`, `ledger`, `gauges` and `stop_time` lead with the path."""

    model: str
    settings: Settings
    t: np.ndarray
    x: np.ndarray
    integrals: np.ndarray
    ledger: np.ndarray  # `terms.TOTALS`, then the components' terms
    gauges: np.ndarray  # the energy that moved among the states, and Σ |x ∂H/∂x|, at their largest
    stop_time: Any
    state_layout: Layout
    integral_layout: Layout
    labels: Labels
    components: np.ndarray  # each one's columns in the ledger; −1 for a term that is zero
    classes: list[str] | None  # the components, unless they are the links and nodes
    metadata: dict[str, Any]
    ending: Ending
    doubt: Doubt | None = None
    is_scatter: bool = False  # whether the residual is known to be zero on average, and harmless
    #: Of the multipliers and the junctions' variables, which follow from the states.
    unknown_layout: Layout = ()
    solved: Later | None = None
    firings: Firings = NO_FIRINGS
    #: The quantities of the "outputs" and of the "inputs".
    ports: dict[str, Later] = field(default_factory=dict)

    @property
    def unknowns(self) -> np.ndarray:
        assert self.solved is not None
        return np.asarray(self.solved.value)

    def port_values(self, side: str) -> Any:
        try:
            return self.ports[side].value
        except _Lacking as lack:
            raise ModelError(f"This run was stored without its {side}: {lack}") from None

    def sections(self) -> dict[str, tuple[Section, str]]:
        """By name: where its entries are, and in which array: "x", "integrals" or "unknowns"."""
        found = {section.name: (section, "x") for section in self.state_layout}
        found |= {section.name: (section, "integrals") for section in self.integral_layout}
        return found | {section.name: (section, "unknowns") for section in self.unknown_layout}

    def section(self, name: str, also: Any = ()) -> tuple[Section, str]:
        sections = self.sections()
        if not isinstance(name, str) or name not in sections:
            raise unknown("state", name, [*sections, *also])
        return sections[name]

    @property
    def paths(self) -> int | None:
        return len(self.x) if self.x.ndim == 3 else None
