"""Distances along an axis. An open one has the period 0."""

from __future__ import annotations

_ROUNDER = 1.5 * 2.0**52


def nearest(gap: float, period: float, inverse: float) -> float:
    return gap - period * ((gap * inverse + _ROUNDER) - _ROUNDER)


def inverse(period: float) -> float:
    return 1 / period if period else 0.0
