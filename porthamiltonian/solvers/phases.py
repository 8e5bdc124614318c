"""The parts of a step, which the driver calls in turn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..expressions.expr import Expr
from ..kernels.program import Program
from ..kernels.records import Record
from ..kernels.schedule import Update


class Linked(NamedTuple):
    """A function with the signature of `records.PHASE`, and its first argument."""

    function: int
    context: int
    cells: int = 0  # of workspace
    record: Record | None = None  # keeps the context alive
    lasting: tuple[int, ...] = ()  # cells of workspace on which later steps depend


class Phase(Protocol):
    def updates(self, name: str) -> dict[str, Update]:
        """The functions to generate, each under a name that starts with `name`."""

    def fields(self) -> list[Expr]:
        """What must be in memory, even if no generated function touches it."""

    def link(self, program: Program, context: int, name: str, workspace: int) -> Linked:
        """`workspace` is the first cell that nothing else uses."""


@dataclass(eq=False)
class Explicit:
    update: Update

    def updates(self, name: str) -> dict[str, Update]:
        return {name: self.update}

    def fields(self) -> list[Expr]:
        return []

    def link(self, program: Program, context: int, name: str, workspace: int) -> Linked:
        return Linked(program.address(name), context)
