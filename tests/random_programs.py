"""Random Python functions of four numbers, full of choices, exits, aliases and stores."""

import random

PRELUDE = """
import math
from math import cos, tanh as th
import numpy as np


class Box:
    def __init__(self, value):
        self.value = value

    def bump(self, by):
        if by > 0:
            self.value += by
            return self.value
        return -by


def clamp(v, low=-1):
    if v < low:
        return low
    elif v <= 1:
        return v
    elif v > 1:
        return 1.0


def scale(items, by):
    if by < 0.5:
        items[0] = items[0] * by
    return items[0]
"""
START = """
def f(x):
    a, b, c, n, mode = x[0], x[1], 0.5, 1, "on"
    u, v = np.zeros(2), np.array([x[2], 1.0])
    w, s, r, d, box = u, [x[3], 2.0], [0.0, 1.0], {"k": 1.0}, Box(0.0)
    stream = iter(range(10**6))
    def remember(value):
        nonlocal c
        c = value
        return 1
"""
RESULT = "a + 2 * b + 3 * c + n + u @ [5, 7] + v @ [2, 3] + w[0] + sum(s) + 4 * r[0] + d['k']"
RESULT += " + box.value"
LEAVES = [
    *["x[0]", "x[1]", "x[2]", "x[3]", "a", "b", "c", "n", "u[0]", "v[1]", "w[0]", "s[0]", "s[-1]"],
    *["r[0]", "d['k']", "box.value", "0", "1", "-1", "0.5", "2"],
]
NUMBERS = [
    *["(@ + @)", "(@ - @)", "(@ + @ - @)", "(@ * @)", "(@ if ? else @)"] * 3,
    *["max(@, @)", "min(@, @, @)", "max([@, @])", "abs(@)", "clamp(@)", "float(@)", "(@ or @)"],
    *["cos(@)", "th(@)", "math.sqrt(abs(@))", "math.floor(@)", "int(@)", "round(@)", "(@ and @)"],
    *["math.fmod(@, 2)", "math.hypot(@, @)", "int(?)", "(?) * @", "sorted([@, @])[0]", "len(s)"],
    *["sum(e * @ for e in x if e > 0)", "sum([e if e < @ else 0 for e in s])", "box.bump(@)"],
    *["scale(s, @)", "scale(w, @)", "remember(@)", "next(stream)", "[@, @][n % 2]", "(@ / 2)"],
    "(math.log(x[0]) if x[0] > 0 else @)",
]
TESTS = [
    *["@ < @", "@ >= @", "x[0] > 0", "x[0] <= 0", "x[1] < 1", "x[1] > x[0]", "a > 0.5"] * 2,
    *["(? and ?)", "(? or ?)", "(not ?)", "@ < @ <= @", "@ == @", "@ != @", "abs(x[1]) <= 1"],
    *["any(e > @ for e in x)", "all([?, ?])", "mode == 'on'", "bool(@)", "w is u"],
    *["np.sqrt(x[0]) > 1", "np.sqrt(x[0]) <= 1"],
]
STATEMENTS = [
    *["a = @", "b += @", "c = @", "a, b = b, a", "u[0] = @", "v[1] -= @", "s[0] = @"] * 2,
    *["w[0] += @", "w = v", "w = u[::-1]", "w = 2 * v", "w *= 0.5", "u = u + @", "v = w = u + 1"],
    *["s.append(@)", "r = s", "r = [@, @]", "r[0] += @", "s = s + [@]", "d['k'] = @", "n += 1"],
    *["d = {'k': @}", "box.value = @", "box = Box(@)", "mode = 'off'", "t = @; a += t", "x[2] = @"],
]


class Writer:
    def __init__(self, seed):
        self.random, self.tries = random.Random(seed), seed % 4 == 0

    def filled(self, form, depth=2):
        pick = self.random.choice

        def part(mark):
            if mark == "?":
                return self.filled(pick(TESTS if depth > 0 else TESTS[:14]), depth - 1)
            is_leaf = depth <= 0 or self.random.random() < 0.55
            return pick(LEAVES) if is_leaf else self.filled(pick(NUMBERS), depth - 1)

        return "".join(
            part(mark) if mark == "?" or (mark == "@" and form[k + 1 : k + 3] != " [") else mark
            for k, mark in enumerate(form)
        )

    def block(self, depth, in_loop=False):
        pick, lines = self.random.choice, []
        for _ in range(self.random.randint(1, 2 + (depth == 2))):
            kind = pick(
                ["plain"] * 3
                + ["if", "if", "if", "for"] * (depth > 0)
                + ["try"] * (depth > 0 and self.tries)
            )
            if kind == "plain":
                lines.append(self.filled(pick(STATEMENTS)))
                continue
            heads = {
                "if": pick([["if ?:"], ["if ?:", "else:"], ["if ?:", "elif ?:", "else:"]]),
                "for": pick([["for e in x[:2]:"], ["for k in range(2):", "else:"]]),
                "try": ["try:", "except KeyError:"],
            }[kind]
            for head in heads:
                is_inside = in_loop or head.startswith("for")
                body = self.block(depth - 1, is_inside)
                if self.random.random() < 0.25 and (kind != "for"):
                    exits = [f"return {RESULT}", "return @"] + ["continue", "break"] * 2 * is_inside
                    body.append(self.filled(pick(exits)))
                elif kind == "try" and head == "try:":
                    body.append(self.filled("a = d['k' if ? else 'absent']"))
                lines += [self.filled(head), *(f"    {line}" for line in body)]
        return lines


def source(seed):
    """Of a function f, which needs the `PRELUDE`."""
    return START + "".join(f"    {line}\n" for line in [*Writer(seed).block(2), f"return {RESULT}"])
