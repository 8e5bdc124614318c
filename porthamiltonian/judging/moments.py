"""The error of a noisy run's means and variances, from paths at its step and at half of it.

Both take the same noise, so most of their scatter cancels. Paths start at x0 if the whole run can
be afforded, and otherwise at states that it visited.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..expressions.evaluate import Evaluator
from ..expressions.expr import ordered
from ..plan.plan import Plan
from ..terms import FLOWS
from .findings import Difference, Finding, Question, judged, name_of
from .survey import Survey
from .trials import Trials, Values, Window

FEWEST, BLOCKS, MOST_STATES = 16, 4, 192
LEAST_STEPS = 3 * FEWEST * 32  # that an examination takes in all, unless they are very dear
_THROWN = 3  # times the most energy that moved on any path: a residual that no chance explains
_BRIEF = 256  # steps; over many more the two paths may part, and their scatter no longer cancels


def examine(trials: Trials, seen: Survey, question: Question) -> Finding:
    steps, limit = trials.job.timeline.steps, question.limit
    states, affordable = _states(trials, seen), int(question.effort / (3 * trials.cost))
    length = steps if 2 * affordable >= FEWEST * steps else min(affordable // FEWEST, _BRIEF)
    is_dear = LEAST_STEPS * trials.cost > question.most / 2  # as where steps call Python
    length = min(max(length, 12 if is_dear else 32), steps)
    count = int(np.clip(affordable // length, 6 if is_dear else FEWEST, 4 * FEWEST))
    ripple = None
    while True:
        window = window_for(trials, seen, count, length, states)
        whole, halved = trials.twins(window)
        if whole is None or halved is None:
            return Finding.of_failure(seen.local)
        with np.errstate(all="ignore"):
            differences = _differences(trials, seen, whole, halved, window)
            found = judged(differences, limit)
            if found.error <= limit < seen.local / 3 and steps >= 64 and not is_dear:
                repeats = int(np.clip(question.most / (400 * trials.cost), FEWEST, 4 * FEWEST))
                ripple = ripple or judged(_ripple(trials, seen, repeats), limit)
                found = max(found, ripple._replace(bound=max(found.bound, ripple.error)))
            found = found._replace(
                imbalance=imbalance(trials, seen, whole, halved), persists=persists(whole, halved)
            )
            grows = length < steps and _grows(
                differences[0], min(3 * seen.memory, steps) / length, limit
            )
        is_vague = found.bound > question.slack * limit
        has_room = (
            12 * count * length * trials.cost <= question.most and count * len(states) < 2**15
        )
        if found.error > limit or not (grows or is_vague) or not has_room:
            if found.error <= limit < seen.likely and length < steps:
                found = max(found, _from_start(trials, seen, states, question, found))
            return found._replace(bound=np.inf) if grows else found
        count, length = (count, min(4 * length, steps)) if grows else (4 * count, length)


def _from_start(
    trials: Trials, seen: Survey, states: np.ndarray, question: Question, found: Finding
) -> Finding:
    """The means of a few paths from x0, where an oscillation can slowly get out of phase."""
    timeline, rows = trials.job.timeline, np.array([seen.row])
    length = int(min(timeline.steps, 5 * seen.memory, question.most / (3 * 8 * trials.cost)))
    if length <= _BRIEF:
        return found
    if not trials.job.driven.depends_on_time:
        calm = trials.run(
            Window(timeline.first, _BRIEF, seen.x[:1], rows, 1, 1, states), noisy=False
        )
        if not calm or (np.ptp(calm.x[0], axis=0) <= np.std(seen.x[:, states], axis=0)).all():
            return found  # the noise drowns whatever motion the start has
    window = Window(timeline.first, length, seen.x[:1], rows, 8, -(-length // 128) | 1, states)
    whole, halved = trials.twins(window)
    if whole is None or halved is None:
        return found
    sizes = np.maximum(np.ptp(halved.x, axis=(0, 1)), np.ptp(seen.x[:, states], axis=0))
    sizes += 1e-9 * np.abs(halved.x).max(axis=(0, 1)) + 1e-300
    shifts, plan = trials.factor * (whole.x - halved.x) / sizes, trials.job.plan
    late = judged(
        [Difference("the mean", shifts, lambda k: name_of(plan, states[k]), False)], question.limit
    )
    return late._replace(
        bound=max(late.error, found.bound),
        is_of_energy=False,
        imbalance=found.imbalance,
        persists=found.persists,
    )


def _states(trials: Trials, seen: Survey) -> np.ndarray:
    """All of them, or the suspects and some of each kind, with the others of their parts."""
    slots = trials.job.plan.states
    if slots.size <= MOST_STATES:
        return np.arange(slots.size)
    each = max(MOST_STATES // (2 * len(slots)), 1)
    spread = [at[:: -(-len(at) // each)] for at in slots.positions]
    chosen = np.concatenate([seen.suspects, *spread])
    parts = [at[np.isin(at, chosen).any(axis=1)] for _, at in slots.blocks if at.shape[1] < 16]
    return np.unique(np.concatenate([chosen, *(at.ravel() for at in parts)]))


def window_for(trials: Trials, seen: Survey, count: int, length: int, states: np.ndarray) -> Window:
    timeline = trials.job.timeline
    latest, starts = timeline.first + timeline.steps - length, None
    if length == timeline.steps:
        first, x0 = timeline.first, seen.x[:1]
    elif trials.job.driven.depends_on_time:
        k = min(seen.worst, int(np.searchsorted(seen.steps, latest, "right")) - 1)
        first, x0 = int(seen.steps[k]), seen.x[k : k + 1]
    else:
        first, x0 = (timeline.first + latest) // 2, seen.pool
        starts = np.linspace(len(x0) - 1, 0, count).astype(int)
    samples = int(np.clip(2**15 // (count * len(states)), 32, 256))
    stride = -(-length // samples) | 1  # odd, so that a mode that changes sign at each step shows
    return Window(first, length, x0, np.array([seen.row]), count, stride, states, starts)


def _in_blocks(values: np.ndarray) -> np.ndarray:
    blocks = np.array_split(values[:, 1:], min(BLOCKS, values.shape[1] - 1), axis=1)
    return np.stack([block.mean(axis=1) for block in blocks], axis=1)


def _differences(
    trials: Trials, seen: Survey, whole: Values, halved: Values, window: Window
) -> list[Difference]:
    """The variances come first."""
    assert window.states is not None
    plan, a, b = trials.job.plan, whole.x, halved.x
    names: list[Callable[[], str]]
    names = [functools.partial(name_of, plan, state) for state in window.states.tolist()]
    kinds = plan.states.kind_of[window.states] if plan.wiring.labels else np.arange(len(names))
    if len(mixed := _with_mixed_effort(plan, window.states)):
        a, b = (np.dstack([x, _efforts(trials, seen, x, window.states, mixed)]) for x in (a, b))
        names += [functools.partial(_effort_name, plan, state) for state in mixed.tolist()]
        kinds = np.append(kinds, -2 - np.arange(len(mixed)))
    if trials.job.driven.stop:
        a, b = np.dstack([a, whole.running]), np.dstack([b, halved.running])
        names, kinds = [*names, lambda: "the time until the stop"], np.append(kinds, -1)
    squares = [_in_blocks((x - x.mean(axis=0)) ** 2) for x in (a, b)]
    travel, variances = np.ptp(b.mean(axis=0), axis=0), squares[1].mean(axis=0)
    largest = variances.max(axis=0)
    of_kind = np.array([largest[kinds == kind].max() for kind in kinds])
    is_growing = variances[-1] > 4 * variances[len(variances) // 3]  # noise has yet to reach it
    least = (1e-3 * travel + 1e-9 * np.abs(b).max(axis=(0, 1))) ** 2 + 1e-300
    least += np.where(is_growing, 1e-2, 1e-10) * of_kind + 1e-24 * largest.max(initial=0)
    scales = np.maximum(variances, 0.05 * largest) + least
    # A variance that is still growing from nothing is measured against where it is heading.
    scales = np.where(is_growing, np.maximum(scales, 1.5 * b[:, -1].var(axis=0)), scales)
    shifts = trials.factor * (a - b) / np.maximum(np.sqrt(largest + least), travel)
    spreads = trials.factor * (squares[0] - squares[1]) / scales

    def name(column: int) -> str:
        return names[column]()

    losses = whole.term("dissipated")[:, -1:], halved.term("dissipated")[:, -1:]
    lost = trials.factor * (losses[0] - losses[1]) / (losses[1].mean() + 1e-9 * seen.moved + 1e-300)
    # Only a gross error counts. It shows where both steps are so long that their states agree.
    lost *= abs(lost.mean()) > 0.25 and window.steps >= 32
    return [
        Difference("the variance", spreads, name),
        Difference("the variance", spreads[:, 1 - BLOCKS :].mean(axis=1), name, bounds=False),
        Difference("the mean", _in_blocks(shifts), name),
        Difference("the mean", shifts[:, 1:], name, bounds=False),
        Difference("the loss of energy", lost, lambda _: name_of(plan, _culprit(seen))),
    ]


def _with_mixed_effort(plan: Plan, states: np.ndarray) -> np.ndarray:
    """Those whose ∂H/∂x depends on other states. It shows a stiff bond that they would hide."""
    if plan.slow:
        return states[:0]
    if "mixed efforts" not in plan.derived:
        every = set(plan.x)
        others = (
            every.intersection(ordered([e])) - {x} for x, e in zip(plan.x, plan.effort, strict=True)
        )
        plan.derived["mixed efforts"] = np.array([bool(each) for each in others])
        plan.derived["mixed efforts"] |= [
            is_large and any(node.terms for node in ordered([e]))
            for is_large, e in zip(plan.is_large, plan.effort, strict=True)
        ]
        # Pairs read the positions of all nodes, of which only some are sampled.
        plan.derived["mixed efforts"][plan.span_of_pairs(plan.states)] = False
    return np.asarray(states[plan.derived["mixed efforts"][plan.states.owners[0][states]]])


def _efforts(
    trials: Trials, seen: Survey, x: np.ndarray, states: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    snapshot, found = trials.job.driven.snapshot, []
    own = zip(snapshot.per_path, trials.paths.chosen([seen.row]).parameters, strict=True)
    more = {leaf: values[0] for leaf, values in own}
    evaluator, rows = Evaluator(snapshot.plan.effort), x.reshape(-1, x.shape[2])
    for chunk in np.array_split(rows, min(len(rows) * seen.x.shape[1] // 2**20 + 1, len(rows))):
        full = np.tile(seen.x[-1], (len(chunk), 1))
        full[:, states] = chunk
        efforts = snapshot.plan.states.join(snapshot.evaluate(evaluator, full, more), (len(full),))
        found.append(efforts[:, wanted])
    return np.concatenate(found).reshape(*x.shape[:2], len(wanted))


def _effort_name(plan: Plan, state: int) -> str:
    return f"the force on {name_of(plan, state)}"


def imbalance(trials: Trials, seen: Survey, whole: Values, halved: Values) -> float:
    """So far as it surely comes from the step. One path that is thrown off is proof enough."""
    gaps = (whole.residual - halved.residual)[:, -1]
    gap = max(abs(gaps.mean()) - 2 * gaps.std() / np.sqrt(len(gaps)), 0)
    moved = max(seen.moved, *(abs(halved.term(name)[:, -1].mean()) for name in FLOWS))
    most = max(moved, *(np.abs(halved.term(name)[:, -1]).max() for name in FLOWS))
    if np.abs(gaps).max() > _THROWN * most:
        return 1.0
    return float(trials.factor * gap / (moved + 1e-300))


def persists(whole: Values, halved: Values) -> bool:
    a, b = whole.residual, halved.residual
    return bool(np.sum((a - b) ** 2) < 0.25**2 * np.sum(a**2))


def _culprit(seen: Survey) -> int:
    return int(seen.suspects[0])


def _ripple(trials: Trials, seen: Survey, count: int) -> list[Difference]:
    """The variance of fast states over a short time. A slow drift can drown it over a long one."""
    states = np.sort(seen.suspects)  # so few that every step can be sampled
    window = replace(window_for(trials, seen, count, 63, states), stride=1)
    whole, halved = trials.twins(window)
    if whole is None or halved is None:
        return []
    a, b = (each.x[:, 8:].var(axis=1) for each in (whole, halved))
    sizes = b.mean(axis=0)
    is_fast = np.mean(np.diff(halved.x[:, 8:], axis=1) ** 2, axis=(0, 1)) > 0.25 * sizes
    is_fast &= sizes > 1e-18 * np.max(halved.x**2)
    plan, values = trials.job.plan, (trials.factor * (a - b) / sizes)[:, is_fast]
    return [Difference("the variance", values, lambda k: name_of(plan, states[is_fast][k]), False)]


def _grows(variances: Difference, windows: float, limit: float) -> bool:
    """Whether an error surely rises through the window, so fast that it would pass the limit."""
    values = variances.values
    rise = (values[:, -1] - values[:, len(values[0]) // 3]) * np.sign(values[:, -1].mean(axis=0))
    mean, spread = rise.mean(axis=0), rise.std(axis=0) / np.sqrt(len(rise))
    return bool(np.any((mean > 4 * spread) & (2 * windows * mean > limit)))
