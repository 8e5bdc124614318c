"""Distances along an axis. An open one has the period 0."""

from __future__ import annotations

from .native import helper

_ROUNDER = 1.5 * 2.0**52


@helper
def nearest(gap: float, period: float, inverse: float) -> float:
    return gap - period * ((gap * inverse + _ROUNDER) - _ROUNDER)


@helper
def inverse(period: float) -> float:
    return 1 / period if period else 0.0
