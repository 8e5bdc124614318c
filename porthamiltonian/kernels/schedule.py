"""From a set of assignments to a sequence of loops, as few as the gathers allow."""

from __future__ import annotations

import collections
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..expressions.expr import Domain, Expr, Substitution, ordered

#: LLVM's time grows faster than the length of a function, so longer loops are cut.
_LONGEST = 300
#: The loop that writes the fields which all members share.
_SHARED = Domain("shared", 1)


@dataclass(eq=False)
class Update:
    """One function of a kernel. Every expression sees the fields as they were before it."""

    assign: dict[Expr, Expr] = field(default_factory=dict)
    add: dict[Expr, Expr] = field(default_factory=dict)  # to tallies

    def map(self, function: Callable[[Expr], Expr]) -> Update:
        assign, add = ({p: function(v) for p, v in d.items()} for d in (self.assign, self.add))
        return Update(assign, add)

    def then(self, later: Update) -> Update:
        """One update that does what the two do in turn."""
        later = later.map(Substitution(self.assign))
        both = {p: self.add[p] + v for p, v in later.add.items() if p in self.add}
        return Update(self.assign | later.assign, self.add | later.add | both)


class Instruction(NamedTuple):
    """ "compute" the value, "load" it from the place, "store" it there, or "add" it there."""

    action: str
    value: Expr
    place: Any = None  # for a gather, the fields or streams that hold its sources


@dataclass(eq=False)
class Loop:
    domain: Domain
    instructions: list[Instruction]


@dataclass(eq=False)
class Call:
    """Of Python, or of the routine that sums over pairs."""

    callback: Any
    arguments: list[Expr]
    results: list[Expr]


Stage = Loop | Call


def schedule(update: Update, temporary: Callable[[Domain, int], Expr]) -> list[Stage]:
    """`temporary(domain, k)` is the domain's k-th scratch field."""
    return _Scheduler(update, temporary).stages()


class _Scheduler:
    """A gather needs its sources finished, so it stands one level above them."""

    def __init__(self, update: Update, temporary: Callable[[Domain, int], Expr]) -> None:
        self.assign = {place: value for place, value in update.assign.items() if place is not value}
        self.add, self._temporary = update.add, temporary
        self.used: dict[Domain, int] = {}
        self.level: dict[Expr, int] = collections.defaultdict(int)  # 0 for what is fixed
        self.not_before: dict[Expr, int] = {}  # for fields whose old values are gathered
        self.sources: dict[tuple[Expr, Domain], Expr] = {}
        self.calls: dict[Any, tuple[int, Call]] = {}
        self.work: dict[tuple[int, Domain], list[Instruction]] = {}

    def temporary(self, domain: Domain) -> Expr:
        self.used[domain] = self.used.get(domain, 0) + 1
        return self._temporary(domain, self.used[domain] - 1)

    def stages(self) -> list[Stage]:
        nodes = ordered([*self.assign.values(), *self.add.values()], lambda node: node.fixed)
        for node in nodes:
            self.find_level(node)
        self.place_work(nodes)
        stages: list[Stage] = []
        done: set[Expr] = set()
        for level in sorted({level for level, _ in [*self.work, *self.calls.values()]}):
            stages += [call for at, call in self.calls.values() if at == level]
            for (at, domain), roots in self.work.items():
                if at == level:
                    stages += self.loops(domain, roots, done)
        self.connect([stage for stage in stages if isinstance(stage, Loop)])
        return stages

    def find_level(self, node: Expr) -> None:
        level = self.level
        if node.terms:
            level[node] = max(0 if _is_array(arg) else level[arg] + 1 for arg in node.args)
            for arg in node.args:
                if _is_array(arg) and arg in self.assign:
                    self.not_before[arg] = max(self.not_before.get(arg, 0), level[node] + 1)
        else:
            level[node] = max((level[arg] for arg in node.args), default=0) + bool(node.callback)

    def place_work(self, nodes: list[Expr]) -> None:
        """Sources are stored at once. The other results join a loop that exists anyway."""
        earliest = {
            p: max(self.level[v], self.not_before.get(p, 0)) for p, v in self.assign.items()
        }
        after_all = max([*self.level.values(), *earliest.values()], default=0) + 1
        earliest |= {p: after_all for p in earliest if p.domain is None}  # any loop may read them
        on_time = {
            (v, _domain(p)): p for p, v in self.assign.items() if earliest[p] == self.level[v]
        }
        pending = dict(self.assign)

        def source(value: Expr, domain: Domain) -> Expr:
            if (value, domain) not in self.sources:
                place = on_time.get((value, domain)) or self.temporary(domain)
                pending.pop(place, None)
                self.sources[value, domain] = place
                self.put(self.level[value], domain, Instruction("store", value, place))
            return self.sources[value, domain]

        for node in nodes:
            for weights, arg in node.terms:
                if not _is_array(arg):
                    source(arg, weights.source)
                elif arg in self.assign:
                    self.put(self.level[node], weights.target, Instruction("compute", node))
            if (callback := node.callback) and (callback, node.args) not in self.calls:
                arguments = list(map(source, node.args, callback.sources))
                results = [self.temporary(domain) for domain in callback.targets]
                call = Call(callback, arguments, results)
                self.calls[callback, node.args] = self.level[node], call
        rest = [(earliest[p], Instruction("store", v, p)) for p, v in pending.items()]
        rest += [(self.level[v], Instruction("add", v, p)) for p, v in self.add.items()]
        levels: dict[Domain, set[int]] = {}
        for level, domain in self.work:
            levels.setdefault(domain, set()).add(level)
        for level, root in sorted(rest, key=lambda item: -item[0]):
            open_levels = levels.setdefault(_domain(root.place), set())
            if not any(other >= level for other in open_levels):
                open_levels.add(level)
        for level, root in rest:
            domain = _domain(root.place)
            self.put(min(other for other in levels[domain] if other >= level), domain, root)

    def put(self, level: int, domain: Domain, root: Instruction) -> None:
        self.work.setdefault((level, domain), []).append(root)

    def loops(self, domain: Domain, roots: list[Instruction], done: set[Expr]) -> list[Loop]:
        """The roots, each after what it needs that no earlier loop has computed."""
        instructions: list[Instruction] = []
        for root in roots:
            fresh = _local(root.value, done)
            done.update(fresh)
            for node in fresh:
                instructions.append(Instruction("compute", node, self.gathered(node)))
            if root.action != "compute":
                instructions.append(root)
        cuts = range(0, len(instructions), _LONGEST)
        return [Loop(domain, instructions[k : k + _LONGEST]) for k in cuts]

    def gathered(self, node: Expr) -> tuple[Expr, ...] | None:
        if not node.terms or node.fixed:
            return None
        # An array is read where it is. A call's copy of it may not have been stored yet.
        return tuple(a if _is_array(a) else self.sources[a, w.source] for w, a in node.terms)

    def connect(self, loops: list[Loop]) -> None:
        """Add the loads that each loop needs, and the stores that later loops rely on."""
        last: dict[Expr, int] = {}
        for k, loop in enumerate(loops):
            reads = [node for instruction in loop.instructions for node in _reads(instruction)]
            recomputed = ordered(reads, lambda node: node.fixed or node.domain is not None)
            last |= dict.fromkeys([*reads, *recomputed], k)
        home: dict[Expr, Expr] = {}
        for k, loop in enumerate(loops):
            self.connect_loop(loop, home, lambda node, k=k: last.get(node, -1) - k)  # type: ignore[misc]

    def connect_loop(self, loop: Loop, home: dict[Expr, Expr], life: Callable[[Expr], int]) -> None:
        complete: list[Instruction] = []
        present: set[Expr] = set()
        stored = {i.value: i.place for i in loop.instructions if i.action == "store"}

        def need(node: Expr) -> None:
            if node in present:
                return
            present.add(node)
            if node.callback:
                results = self.calls[node.callback, node.args][1].results
                complete.append(Instruction("load", node, results[node.value[1]]))
            elif node.fixed:
                complete.append(Instruction("compute", node))
            elif node in home or _in_memory(node):
                complete.append(Instruction("load", node, home.get(node, node)))
            else:  # shared by all members, and cheaper to compute again than to keep
                for arg in node.args:
                    need(arg)
                complete.append(Instruction("compute", node))

        def keep(node: Expr) -> None:
            home[node] = self.temporary(loop.domain)
            complete.append(Instruction("store", node, home[node]))

        for instruction in loop.instructions:
            action, value, place = instruction
            for arg in _reads(instruction):
                need(arg)
            if action == "store" and place in self.assign and life(place) >= 0:
                need(place)  # its old value is still wanted
                if life(place) > 0:
                    keep(place)
            complete.append(instruction)
            if action == "compute":
                present.add(value)
                if life(value) > 0 and value in stored:
                    home[value] = stored[value]
                elif life(value) > 0:
                    keep(value)
        loop.instructions = complete


def _in_memory(node: Expr) -> bool:
    return node.op in ("field", "stream", "parameter") and not node.fixed


def _is_array(node: Expr) -> bool:
    return _in_memory(node) and node.domain is not None


def _domain(place: Expr) -> Domain:
    return place.domain or _SHARED


def _reads(instruction: Instruction) -> tuple[Expr, ...]:
    action, value, _ = instruction
    if action != "compute":
        return (value,)
    return () if value.terms or value.fixed else value.args


def _local(root: Expr, done: set[Expr]) -> list[Expr]:
    """What a loop must compute for the root: it stops at gathers, and loads the leaves."""
    gathers: list[Expr] = []

    def stop(node: Expr) -> bool:
        if node.fixed:
            return True
        if node.terms and node not in done:
            gathers.append(node)
        return node in done or not node.args or not node.domain or bool(node.terms or node.callback)

    rest = ordered([root], stop)
    return gathers + rest
