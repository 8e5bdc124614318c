"""The increment of a Brownian path over any part of a leg.

The normals of stream 0 give the increments of whole steps. Given an interval's increment W,
that of its first share s is  s W + √(s (1 − s) length) Z,  and the rest has what remains. Each Z is
a function of its interval, so any part can be asked for at any time, and parts add up to the whole.

A tree keeps one interval for each depth: the whole step, the rest of that step from the leg on,
the leg, and the leg's halves.
"""

from __future__ import annotations

from typing import Any

from ...kernels.records import PAGE
from ...kernels.routines.native import bits_of, call, floats, routine, sqrt, words
from ..records import HALVES, Clock, Source
from .clock import length, seek, whole_steps

#: A depth starts with these words. Its increment follows, and then its pages of normals.
_NAME, _FIRST, _END, _KEY, _STREAM, _TAGS = 0, 1, 2, 3, 4, 8
#: A tree starts with its path, and the number of depths that hold an interval.
_PATH, _KNOWN = 0, 1
_ODD = 0x1E3779B97F4A7C15  # a salt that spreads the keys of the cuts


def _at(source: Any, tree: int, depth: int) -> int:
    return tree + 8 * (_TAGS + depth * (_TAGS + 2 * source.channels + 2 * PAGE))


def _normals(source: Any, at: int, path: int, key: int, stream: int, index: int, scale: int) -> Any:
    """The index-th set of normals, one for each channel."""
    tags, first, channels = words(at), index * source.channels, source.channels
    pages = at + 8 * (_TAGS + channels)
    is_held = tags[_FIRST] <= first and first + channels <= tags[_END]
    if not (is_held and tags[_KEY] == key and tags[_STREAM] == stream):
        page = first // PAGE
        count = (first + channels + PAGE - 1) // PAGE - page
        call(source.normals, pages, page, count, key, path, stream, scale)
        tags[_FIRST], tags[_END] = page * PAGE, (page + count) * PAGE
        tags[_KEY], tags[_STREAM] = key, stream
    return floats(pages + 8 * (first - tags[_FIRST]))


def _is_new(source: Any, tree: int, depth: int, name: int) -> bool:
    """Claim a depth for an interval, unless it holds that already."""
    tags = words(_at(source, tree, depth))
    if depth < words(tree)[_KNOWN] and tags[_NAME] == name:
        return False
    tags[_NAME], words(tree)[_KNOWN] = name, depth + 1
    return True


def _halve(source: Any, tree: int, depth: int, key: int, level: int, name: int, h: float) -> None:
    """The half `name` of an interval of length h, `level` halvings below the leg."""
    if _is_new(source, tree, depth, name):
        at, path = _at(source, tree, depth), words(tree)[_PATH] - 1
        z = _normals(source, at, path, key, HALVES + level, name >> 1, bits_of(1.0))
        whole, half = floats(_at(source, tree, depth - 1) + 8 * _TAGS), floats(at + 8 * _TAGS)
        spread = (0.5 - (name & 1)) * sqrt(h) * source.strength
        for c in range(source.channels):
            half[c] = 0.5 * whole[c] + spread * z[c]


def _whole_step(source: Any, clock: Any, tree: int, row: int) -> None:
    step, at = clock.step, _at(source, tree, 0)
    if _is_new(source, tree, 0, step):
        if source.given:
            skipped = (step - clock.first_step) * source.channels
            start = source.given_stride * row * source.given_is_per_path + skipped
            drawn = floats(source.given + 8 * start)
        else:
            path, scale = source.first_path + row, bits_of(source.scale)
            drawn = _normals(source, at, path, source.key, 0, step, scale)
        for c in range(source.channels):
            floats(at + 8 * _TAGS)[c] = drawn[c]


def _cut(source: Any, clock: Any, tree: int, depth: int) -> int:
    """Cut the step's pieces off in turn, up to the present leg. Returns the key of that leg."""
    whole, rest = floats(_at(source, tree, depth - 1) + 8 * _TAGS), _at(source, tree, depth)
    remains, leg = floats(rest + 8 * _TAGS), floats(_at(source, tree, depth + 1) + 8 * _TAGS)
    tags, starts, ends = words(rest), floats(clock.piece_starts), floats(clock.piece_ends)
    if depth >= words(tree)[_KNOWN] or tags[_NAME] > clock.piece:
        first = clock.piece
        while starts[first] > 0:
            first -= 1
        tags[_NAME], words(_at(source, tree, depth + 1))[_KEY] = first - 1, source.key
        for c in range(source.channels):
            remains[c] = whole[c]
    keys = words(_at(source, tree, depth + 1))
    while tags[_NAME] < clock.piece:
        tags[_NAME], words(tree)[_KNOWN] = tags[_NAME] + 1, depth + 2
        keys[_KEY] += _ODD
        start, end = starts[tags[_NAME]], ends[tags[_NAME]]
        share, path = (end - start) / (1 - start), words(tree)[_PATH] - 1
        z = _normals(source, rest, path, keys[_KEY], HALVES, clock.step, bits_of(1.0))
        spread = sqrt(share * (1 - end) * clock.dt) * source.strength
        for c in range(source.channels):
            leg[c] = share * remains[c] + spread * z[c]
            remains[c] -= leg[c]
    return keys[_KEY]


@routine(Source, Clock, int, int, int, int, int)
def entry(source: Any, clock: Any, lane: int, row: int, leg: int, level: int, index: int) -> int:
    """The address of a path's increments over part `index` of the 2 ** level of a leg."""
    tree = source.trees + 8 * source.tree_size * lane
    seek(clock, leg)
    if words(tree)[_PATH] != source.first_path + row + 1:
        words(tree)[_PATH], words(tree)[_KNOWN] = source.first_path + row + 1, 0
        for depth in range(source.depths):
            words(_at(source, tree, depth))[_STREAM] = -1
    _whole_step(source, clock, tree, row)
    depth, key = 0, source.key
    if not whole_steps(clock):
        depth, key = 2, _cut(source, clock, tree, 1)
    for k in range(1, level + 1):
        name, h = (clock.step << k) + (index >> (level - k)), length(clock) / (1 << (k - 1))
        _halve(source, tree, depth + k, key, k, name, h)
    return _at(source, tree, depth + level) + 8 * _TAGS
