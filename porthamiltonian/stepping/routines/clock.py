"""Counting legs and steps."""

from __future__ import annotations

from typing import Any

from ...kernels.routines.native import floats, words


def seek(clock: Any, leg: int) -> None:
    legs, piece = words(clock.piece_legs), clock.piece if leg >= clock.leg else 0
    while legs[piece] < leg:
        piece += 1
    clock.leg, clock.piece, clock.step = leg, piece, clock.first_step + leg
    if piece:
        later = leg - legs[piece - 1] - (floats(clock.piece_ends)[piece - 1] < 1)
        clock.step = words(clock.piece_steps)[piece - 1] + later


def whole_steps(clock: Any) -> int:
    """How many legs from here on are whole steps."""
    return words(clock.piece_legs)[clock.piece] - clock.leg


def length(clock: Any) -> float:
    """Of the present leg."""
    if whole_steps(clock):
        return clock.dt
    starts, ends = floats(clock.piece_starts), floats(clock.piece_ends)
    return clock.dt * (ends[clock.piece] - starts[clock.piece])


def pass_leg(clock: Any) -> None:
    if whole_steps(clock):
        clock.step += 1
    else:
        clock.step += floats(clock.piece_ends)[clock.piece] == 1
        clock.piece += 1
    clock.leg += 1
