"""What a scheme declares, and what it builds its step from."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..expressions import expr
from ..expressions.expr import ZERO, Expr, Substitution, ordered, vector
from ..kernels.schedule import Update
from ..plan.flow import Flow, Point
from ..plan.snapshot import Snapshot
from ..signals.driven import Driven
from ..signals.timetable import Timetable
from .phases import Explicit, Phase


@dataclass(frozen=True)
class Scheme:
    """A way to take one step.

    Inputs are read at the time t + `hold` dt, for the whole of the step from t. `order` is that of
    a path without noise, and of averages under additive noise. A step serves every dt and all
    values of the parameters, unless `premises` gives other answers for them. `flaw` says what a
    model lacks of the structure that the scheme needs.
    """

    name: str
    step: Callable[[Problem], list[Phase]]
    order: float
    hold: float = 0.0
    premises: Callable[[Snapshot, float], Hashable] = lambda snapshot, dt: None
    flaw: Callable[[Snapshot], str | None] = lambda snapshot: None
    is_staggered: bool = False  # so that, without a flaw, its first-order errors do not add up
    damps: bool = False  # whatever is much faster than its step, even a mode that should grow
    bears_damping: bool = False  # if that is linear: however stiff, it keeps the variances right
    is_extrapolated: bool = False  # by the step control, which it then cannot do without
    takes_any_step: bool = True  # or only the one dt that it was built for


class Problem:
    """A driven system, with the leaves and the fields that one scheme's step is written in."""

    def __init__(
        self, driven: Driven, hold: float, dt: float | None, is_divided: bool = False
    ) -> None:
        """`dt` is None if it changes during a run, and `is_divided` if it does so within a leg."""
        self.driven, self.snapshot, self.plan = driven, driven.snapshot, driven.plan
        self.dt, self.step_size = expr.parameter("dt", fixed=dt is not None), dt
        self.timetable, self._hold = Timetable(is_divided), hold
        self.integrals = vector(expr.field("integral", d) for d in self.plan.integrals.domains)
        #: The tallies that have been added to, by term and by the group's index.
        self.tallies: dict[tuple[str, int], Expr] = {}
        #: By group: an energy whose last digits a step may lose, if that is more than ∇H · x.
        self.round_off: dict[int, Expr] = {}

    def fields(self, name: str) -> np.ndarray:
        """Room for one more vector like the state."""
        return vector(expr.field(f"{name}_{x.value}", x.domain) for x in self.plan.x)

    def inputs(self, x: np.ndarray, share: float | None = None) -> np.ndarray:
        """When a share of the step has passed; by default, the scheme's `hold`."""
        return self.timetable.values(
            self.driven, "inputs", x, self._hold if share is None else share
        )

    def flow(
        self,
        x: np.ndarray | None = None,
        effort: np.ndarray | None = None,
        share: float | None = None,
    ) -> Flow:
        point = Point(self.plan, x, effort)
        return point.flow(self.inputs(point.x, share))

    def flow_at(self, x: np.ndarray, share: float) -> Flow:
        """With the inputs and the sources as they are when a share of the step has passed.

        A parameter that acts on anything but the sources keeps the value that the step holds.
        """
        plan = self.plan
        others = [
            v for part in plan.parts for name, v in part.named_entries() if "source" not in name
        ]
        held = set(ordered([*others, *plan.law, *(bond.zero for bond in plan.constraints.every)]))
        values = self.tuning(share).assign.items() if len(plan.tuned) else ()
        point = Point(plan, x)
        point.at = Substitution(
            [*zip(plan.x, x, strict=True), *((p, v) for p, v in values if p not in held)]
        )
        return point.flow(self.timetable.values(self.driven, "inputs", x, share))

    def tuning(self, share: float) -> Update:
        """Give the parameters that are signals their values at a share of the step."""
        values = self.timetable.values(self.driven, "parameters", self.plan.x, share)
        return Update(dict(zip(self.plan.tuned, values, strict=True)))

    def retuned(self, phases: list[Phase]) -> list[Phase]:
        """A step in which the parameters hold their values at its middle.

        They jump there at its start and on to their next values at its end, while the states rest.
        What a jump does to H is work, so the balance closes whatever the signal.
        """
        if not len(self.plan.tuned):
            return phases
        jumps = []
        for share in (0.5, 1.0):
            tuning = self.tuning(share)
            work = [Substitution(tuning.assign)(part.H) - part.H for part in self.plan.parts]
            terms = ["supplied"] + ["received"] * bool(self.plan.wiring.labels)
            tuning.add = self.update(energy=dict.fromkeys(terms, work)).add
            jumps.append([Explicit(tuning)])
            if self.plan.constraints.moves:  # and the states jump with a constraint that does
                x = self.plan.constraints.projected(self.plan.x, self.plan.x)
                work = [Point(self.plan, x).at(part.H) - part.H for part in self.plan.parts]
                jumps[-1].append(Explicit(self.update(x, dict.fromkeys(terms, work))))
        return [*jumps[0], *phases, *jumps[1]]

    def with_meetings(self, phases: list[Phase]) -> list[Phase]:
        """A step that books the jumps of H as pairs meet and part: a gain as supplied."""
        plan = self.plan
        if not (plan.pairs and plan.has_jumps):
            return phases
        before, k = (
            vector(expr.field("before", x.domain) for x in plan.pairs.x),
            plan.parts.index(plan.pairs),
        )
        gained, lost = plan.pairs.jumps(before)
        amounts = {"supplied": gained, "received": gained, "dissipated": lost}
        book = Update(add={self.tally(term, k): amount for term, amount in amounts.items()})
        remember = Update(dict(zip(before, plan.pairs.x, strict=True)))
        return [Explicit(remember), *phases, Explicit(book)]

    def noise_terms(
        self, milstein: np.ndarray | None = None, drifts: float = 1.0
    ) -> dict[str, np.ndarray]:
        """The energy that one step's noise brings, at the plan's states.

        At a kink of H it matters how far the state `drifts` before the kick, as a share of dt.
        """
        noise = self.plan.noise
        injected, martingale = map(
            vector, zip(*noise.at_kinks(drifts * self.dt * self.flow().drift), strict=True)
        )
        return {
            "injected": noise.injected_over(self.dt) + injected,
            "martingale": vector(noise.martingale(self.dt, milstein)) + martingale,
        }

    def tally(self, term: str, group: int) -> Expr:
        fresh = Expr("tally", domain=self.plan.domains[group], value=term)
        return self.tallies.setdefault((term, group), fresh)

    def update(
        self,
        x: np.ndarray | None = None,
        energy: Mapping[str, Any] | None = None,
        integrals: np.ndarray | None = None,
    ) -> Update:
        """Move to x, and add amounts to the energy terms and to the integrals."""
        update = Update()
        if x is not None:
            update.assign.update(zip(self.plan.x, x, strict=True))
        if integrals is not None:
            update.assign.update(zip(self.integrals, self.integrals + integrals, strict=True))
        for term, amounts in (energy or {}).items():
            for group, amount in enumerate(amounts):
                if amount is not ZERO:
                    assert not (amount.domain and amount.domain.whole), "use `summed`"
                    update.add[self.tally(term, group)] = amount
        return update


def over(duration: Expr, flow: Flow) -> dict[str, np.ndarray]:
    """The energy that flows in a time, at the flow's powers."""
    return {term: duration * power for term, power in (flow.powers() | flow.leaked()).items()}


def choose(condition: np.ndarray, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
    return vector(map(expr.where, condition, yes, no))
