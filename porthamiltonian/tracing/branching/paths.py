"""Calling code once for each way through its choices, and joining the results."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..proxies import Traced, Untraceable, is_truth, truth_of
from ..tape import Tape
from ..verification import Block, Blocks, layout
from .facts import Facts
from .forks import Arm, Forks, Unjoinable
from .numbering import Numbering
from .places import Names, Places, is_same
from .selects import select

_MOST_WAYS, _MOST_CHOICES, _DEEPEST = 128, 50_000, 64
_MOST_REPEATED = 20_000  # steps that later ways add to the tape
_TOO_MANY = (
    "it has too many ways through its branches, as a loop has whose length depends on the state; "
    "use a loop of fixed length, or np.where"
)
_REMEMBERS = (
    "it stores something that outlasts the call; make it a pure function, and keep what it must "
    "remember in a state"
)


class _Abandoned(BaseException):
    """It is no `Exception`, so that the traced code does not catch it."""


@dataclass
class _Decision:
    truth: Traced
    outcome: bool
    #: The sizes of the tape when it was met, and when its present outcome was first taken.
    met: tuple[int, ...]
    taken: tuple[int, ...]
    if_true: Blocks | None = None


def explored(tape: Tape, idioms: Any, owner: Any, call: Callable[[], Blocks]) -> Blocks:
    """The results for all states. `owner` leads to the user's objects, which stay as they are.

    `idioms` gave the stand-ins with which the code runs.
    """
    outer, start, lasting = tape.explorer, _sizes(tape), Places([owner])
    try:
        for joins in (True, False):
            explorer = tape.explorer = Explorer(tape, idioms, lasting, joins)
            try:
                return explorer.results(call)
            except (Exception, _Abandoned) as error:
                fault = tape.fault or _explained(error, explorer)
                if not explorer.has_joined:
                    break
                _cut(tape, start)
                tape.fault = None
        raise fault
    finally:
        tape.explorer = outer


def _explained(error: BaseException, explorer: Explorer) -> BaseException:
    if isinstance(error, _Abandoned):
        return Untraceable(*error.args).with_traceback(error.__traceback__)
    if isinstance(error, ValueError) and "read-only" in str(error):
        return Untraceable(_REMEMBERS).with_traceback(error.__traceback__)
    if isinstance(error, Untraceable) or not explorer.has_chosen:
        return error
    reason = (
        f"one of its branches raises {type(error).__name__} ({str(error).rstrip('.'):.200}); "
        "return a value in every branch, and let a `domain` say which states are allowed"
    )
    return Untraceable(reason).with_traceback(error.__traceback__)


class Explorer:
    """A depth-first search. Each call repeats the start of the one before, onto the same steps."""

    def __init__(self, tape: Tape, idioms: Any, lasting: Places, joins: bool) -> None:
        self._tape, self.idioms, self._lasting, self._joins = tape, idioms, lasting, joins
        self._numbering = Numbering(tape)
        self._facts = Facts(self._numbering)
        self._decisions: list[_Decision] = []
        self._earlier: list[list[Any]] = []
        self._made = self._choices = self._depth = 0
        self._memos: Any = None
        self.has_joined = self.has_chosen = False

    def results(self, call: Callable[[], Blocks]) -> Blocks:
        tape, decisions, start, first = self._tape, self._decisions, _sizes(self._tape), 0
        for _ in range(_MOST_WAYS):
            found = self._one_way(call)
            first = first or len(tape.steps)
            while decisions and (if_true := decisions[-1].if_true) is not None:
                found = self._joined(decisions.pop().truth, if_true, found)
            if not decisions:
                return found
            if len(tape.steps) > first + _MOST_REPEATED:
                break
            last = decisions[-1]
            last.outcome, last.if_true, last.taken = False, found, _sizes(tape)
            self._earlier = [list(each) for each in _lists(tape)]
            _cut(tape, start)
        raise Untraceable(_TOO_MANY)

    def _one_way(self, call: Callable[[], Blocks]) -> Blocks:
        self._made, self._facts.assumed = 0, []
        self._forks = Forks(self._numbering, self._facts, self._lasting, self.idioms.joined)
        try:
            found = call()
        except SystemExit as error:
            raise RuntimeError("the program exits").with_traceback(error.__traceback__) from None
        finally:
            now = self._lasting.contents()
            self._lasting.undo(now)
        if self._tape.fault:
            raise self._tape.fault
        memos = _memos(self._lasting, now)
        is_repeated = self._made == len(self._decisions) and self._memos in (None, memos)
        if memos is None or not is_repeated or not self._forks.holds:
            raise Untraceable(_REMEMBERS)
        self._memos = memos
        return found

    def _implied(self, truth: Traced) -> bool | None:
        self._choices, self.has_chosen = self._choices + 1, True
        if self._choices > _MOST_CHOICES or max(self._made, self._depth) >= _DEEPEST:
            raise _Abandoned(_TOO_MANY)
        return self._facts.implied(self._numbering(truth.index))

    def decide(self, condition: Traced) -> bool:
        """One outcome for the rest of this call. A later call takes the other."""
        truth, tape = truth_of(condition), self._tape
        if (known := self._implied(truth)) is not None:
            return known
        if self._made == len(self._decisions):
            self._decisions.append(_Decision(truth, True, _sizes(tape), _sizes(tape)))
        else:
            self._repeat(self._decisions[self._made], truth)
        outcome = self._decisions[self._made].outcome
        self._made += 1
        self._facts.assumed.append((self._numbering(truth.index), outcome))
        return outcome

    def _repeat(self, decision: _Decision, truth: Traced) -> None:
        """Put back what the calls before have recorded after this decision."""
        tape, (steps, constants, _) = self._tape, self._earlier
        is_alike = (truth.index, _sizes(tape)) == (decision.truth.index, decision.met)
        numbers = zip(tape.constants, constants, strict=False)
        if (
            not is_alike
            or tape.steps != steps[: len(tape.steps)]
            or any(a is not b and not np.array_equal(a, b, True) for a, b in numbers)
        ):
            raise _Abandoned(_REMEMBERS)
        for own, earlier, size in zip(_lists(tape), self._earlier, decision.taken, strict=True):
            own += earlier[len(own) : size]

    def may_join(self) -> bool:
        """Whether a select may stand for a choice. If the call then fails, it is made without."""
        self.has_joined = self._joins
        return self._joins

    def branch(self, condition: Traced, yes: Arm, no: Arm) -> Any:
        """`yes() if condition else no()`, for both outcomes at once if they can be joined."""
        truth = truth_of(condition)
        if self._implied(truth) is None and self.may_join():
            self._depth += 1
            try:
                return self._forks.both(truth, yes, no)
            except Unjoinable:
                if self._tape.fault:
                    raise self._tape.fault from None
            finally:
                self._depth -= 1
        return yes() if self.decide(truth) else no()

    def _joined(self, truth: Traced, yes: Blocks, no: Blocks) -> Blocks:
        if layout(yes) != layout(no):
            raise Untraceable("the shape of its result depends on the state; use zeros instead")
        found = {}
        for key, (shape, *_) in yes.items():
            sides = [dict(zip(*blocks[key][1:], strict=True)) for blocks in (yes, no)]
            cells = sorted(sides[0] | sides[1])
            pairs = (_as_truths(*(side.get(cell, 0.0) for side in sides)) for cell in cells)
            found[key] = Block(shape, cells, [select(self._numbering, truth, *p) for p in pairs])
        return found


def _as_truths(a: Any, b: Any) -> tuple[Any, Any]:
    """In a block, True and False have become numbers."""
    if all(is_truth(c) or (type(c) is float and c in (0, 1)) for c in (a, b)):
        a, b = (bool(c) if type(c) is float else c for c in (a, b))
    return a, b


def _memos(lasting: Places, now: list[Any]) -> list[Any] | None:
    """What a call has stored where nothing was before. None if it has changed anything else."""
    found = []
    for k, (before, after) in enumerate(zip(lasting.before, now, strict=True)):
        if is_same(before, after):
            continue
        if not isinstance(lasting.places[k], Names | dict) or before.keys() - after.keys():
            return None
        for key, value in after.items():
            if before.get(key) is not value:
                if before.get(key) is not None or _holds_state(value):
                    return None
                found.append((k, key, value if isinstance(value, int | float | str) else None))
    return found


def _holds_state(value: Any) -> bool:
    held = (c.flat if isinstance(c, np.ndarray) else c.values() for c in Places([[value]]).before)
    items = (a for each in held for b in each for a in (b if isinstance(b, tuple) else [b]))
    return any(isinstance(item, Traced) for item in items)


def _lists(tape: Tape) -> list[list[Any]]:
    return [tape.steps, tape.constants, tape.signals]


def _sizes(tape: Tape) -> tuple[int, ...]:
    return tuple(map(len, _lists(tape)))


def _cut(tape: Tape, sizes: tuple[int, ...]) -> None:
    for each, size in zip(_lists(tape), sizes, strict=True):
        del each[size:]
