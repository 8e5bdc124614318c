"""The equations and their derivatives along one direction, as machine code."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..expressions.derivatives import directional
from ..expressions.expr import ZERO, Expr
from ..kernels.memory import aligned
from ..kernels.program import Program
from ..kernels.schedule import Update
from .equations import Equations


class Linearizer:
    """Values come and go as complex numbers, whose imaginary parts are the derivatives."""

    def __init__(self, equations: Equations) -> None:
        e, n = equations, len(equations.z)
        self.shapes = {
            "move": (n, n + e.channels + 1 + len(e.signals)),
            "look": (len(e.h), n + 1),
        }
        variables = [*e.z, *e.theta]
        changes = dict(zip(variables, e.fields(len(variables)), strict=True))
        (nothing,) = e.fields(1)
        updates, places = {}, {}
        for name, entries in ("move", e.motion), ("look", e.sight):
            values = list(entries.values())
            pairs = list(zip(values, directional(values, changes), strict=True))
            distinct = dict.fromkeys(v for pair in pairs for v in pair if v is not ZERO)
            homes = dict(zip(distinct, e.fields(len(distinct)), strict=True))
            updates[name] = Update({home: value for value, home in homes.items()})
            places[name] = [[homes.get(value, nothing) for value in pair] for pair in pairs]
        fields = [*variables, *changes.values(), *e.signals, nothing]
        self._program = program = Program(updates, fields, 1, (0, 0))
        self._binding, self.memory = program.bind({}), aligned(program.memory.size)

        def cells(rows: list[list[Expr]]) -> np.ndarray:
            found = [program.memory.offsets[place] for row in rows for place in row]
            return np.array(found, np.int64).reshape(-1, 2)

        self._states, self._unknowns = (
            cells([[v, changes[v]] for v in vs]) for vs in (e.z, e.theta)
        )
        self._signals = np.array([program.memory.offsets[v] for v in e.signals], np.int64)
        self._tables = {}
        for name, entries in ("move", e.motion), ("look", e.sight):
            flat = np.array([i * self.shapes[name][1] + j for i, j in entries], np.int64)
            self._tables[name] = np.column_stack([cells(places[name]), flat])
        self._functions = {name: program.function(name) for name in updates}

    def settings(self) -> dict[str, Any]:
        """The fields of a `Filter` that describe this kernel."""
        found: dict[str, Any] = {"context": self._binding.address, "memory": self.memory}
        for name, table in self._tables.items():
            found |= {f"{name}_table": table, f"{name}_count": len(table)}
            found[name] = self._program.address(name)
        return found | {"state_cells": self._states, "signal_cells": self._signals}

    def take(self, theta: np.ndarray) -> None:
        """Use these values of the unknowns from now on."""
        self.memory[self._unknowns] = np.column_stack([theta.real, theta.imag])

    def __call__(self, name: str, z: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """The array `motion` for "move", or `sight` for "look"."""
        memory, table = self.memory, self._tables[name]
        memory[self._states[:, 0]], memory[self._states[:, 1]], memory[self._signals] = (
            z,
            0,
            signals,
        )
        self._functions[name](self._binding.address, memory.ctypes.data, None, None, 1)
        found = np.zeros(self.shapes[name], complex)
        found.real.flat[table[:, 2]], found.imag.flat[table[:, 2]] = memory[table[:, :2].T]
        return found
