"""States that meet a plan's constraints."""

from __future__ import annotations

import numpy as np

from ..errors import ModelError
from ..expressions.evaluate import Evaluator
from ..expressions.round_off import magnitudes
from ..expressions.solution import like
from .snapshot import Snapshot

_ROUND_OFF = 1e-6  # as of numbers that were typed, or stored in single precision
_EXACT = 1e-14


def _breaches(snapshot: Snapshot, x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each bond, its values as (states, members), and those as shares of their terms' sizes."""
    bonds, known = snapshot.plan.constraints.every, snapshot.plan.derived
    if _breaches not in known:
        zeros = [bond.zero for bond in bonds]
        known[_breaches] = Evaluator([*zeros, *magnitudes(zeros)])
    values, found = snapshot.evaluate(known[_breaches], x), []
    for bond, value, size in zip(bonds, values, values[len(bonds) :], strict=False):
        value = np.broadcast_to(value, (len(x), bond.domain.count))
        with np.errstate(all="ignore"):
            found.append((value, np.nan_to_num(np.where(value, np.abs(value) / size, 0), nan=1)))
    return found


def nearest(snapshot: Snapshot, x: np.ndarray) -> np.ndarray:
    """For each row of x, the state that the multipliers' impulses take it to, or NaN."""
    plan = snapshot.plan
    if nearest not in plan.derived:
        leaves = np.array(like(plan.x), object)
        plan.derived[nearest] = leaves, Evaluator(plan.constraints.projected(plan.x, leaves, True))
    (leaves, project), found = plan.derived[nearest], x

    def projected(start: np.ndarray, near: np.ndarray) -> np.ndarray:
        more = dict(zip(leaves, plan.states.split(near), strict=True))
        return plan.states.join(snapshot.evaluate(project, start, more), x.shape[:1])

    found = projected(x, x)
    for _ in range(30 * plan.constraints.is_curved):  # the push is to be that of where it ends
        better = projected(x, np.where(np.isfinite(found), found, x))
        earlier, found = found, np.where(np.isfinite(better), better, found)
        if not np.any(np.abs(found - earlier) > 1e-13 * np.abs(found).max(axis=1, keepdims=True)):
            break
    return found


def made_consistent(snapshot: Snapshot, x: np.ndarray, leave_round_off: bool = False) -> np.ndarray:
    """One state or one for each path, projected; or refused, if more than round-off is amiss."""
    plan = snapshot.plan
    if not plan.constraints.every:
        return x
    rows = np.atleast_2d(x)
    if snapshot.paths and len(rows) in (1, snapshot.paths):
        rows = np.broadcast_to(rows, (snapshot.paths, rows.shape[1]))
        snapshot = snapshot.at(paths=slice(None))
    breaches = _breaches(snapshot, rows)
    worst = np.max([shares.max(axis=1) for _, shares in breaches], axis=0)
    if worst.max() <= _EXACT:
        return x
    found = np.where(worst[:, None] > _EXACT, nearest(snapshot, rows), rows)
    for path in np.flatnonzero((worst > _ROUND_OFF) & ~_is_near(snapshot, rows, found))[:1]:
        k = next(k for k, (_, shares) in enumerate(breaches) if shares[path].max() > _ROUND_OFF)
        member = int(breaches[k][1][path].argmax())
        raise ModelError(
            f"The starting state{f' of path {path}' * (len(rows) > 1)} breaks "
            f"{plan.constraints.every[k].describe(member)}, by {breaches[k][0][path, member]:.3g}. "
            "ph.consistent(model, x0) gives the nearest state that meets the constraints."
        )
    if leave_round_off:
        return x
    found = np.where(np.isfinite(found), found, rows)
    return found[0] if x.ndim == 1 and (found == found[0]).all() else found


def _is_near(snapshot: Snapshot, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Whether each entry has moved little beside its namesakes, or by little energy."""
    move, is_small = np.abs(y - x), np.zeros(x.shape, bool)
    for section in snapshot.plan.wiring.states:
        at = slice(section.start, section.start + section.size)
        is_small[:, at] = move[:, at] <= _ROUND_OFF * np.abs(x[:, at]).max(axis=1, keepdims=True)
    plan = snapshot.plan
    before, after = (
        plan.states.join(snapshot.evaluate(plan.effort, z), x.shape[:1]) for z in (x, y)
    )
    energy = move * np.abs(after - before)
    whole = np.abs(x * before).sum(axis=1, keepdims=True)
    return np.asarray((is_small | ((energy > 0) & (energy <= 1e-24 * whole))).all(axis=1))


def require_nearest(snapshot: Snapshot, x: np.ndarray) -> np.ndarray:
    """Of one state or of an array of them."""
    if not snapshot.plan.constraints.every:
        return x
    rows = x.reshape(-1, x.shape[-1])
    found = nearest(snapshot, rows)
    for row in np.flatnonzero(~np.isfinite(found).all(axis=1))[:1]:
        shares = [own[row] for _, own in _breaches(snapshot, rows)]
        k = int(np.argmax([own.max() for own in shares]))
        raise ModelError(
            "No state near this one meets "
            f"{snapshot.plan.constraints.every[k].describe(int(shares[k].argmax()))} together "
            "with the others. Give a nearer guess, and check that the constraints can all hold."
        )
    return found.reshape(x.shape)
