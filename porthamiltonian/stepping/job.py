"""A simulation that is ready to run: compiled, bound to its values, and laid out in time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..expressions.expr import Expr
from ..kernels.increments import key_of
from ..signals.driven import Driven
from ..signals.timeline import Timeline
from ..solvers.methods import require_divisible, resolve
from .control import Steering
from .kernel import Kernel, Needs, kernel_for
from .samples import Samples


@dataclass(frozen=True, eq=False)
class Course:
    """How a system is taken through time. It holds no expression, so it can be sent or stored."""

    method: Any
    timeline: Timeline
    times: np.ndarray  # of the samples; each is a cut, or an end of a step
    seed: int | None  # None leaves the noise out
    steering: Steering | None = None
    many: bool = False  # whether there are enough paths to take eight at once
    by_part: bool = False  # whether each part of a network has its own energy terms
    save_every: int = 0  # in steps; 0 if the times were given
    tolerance: float | None = None  # that its steps were chosen for
    most_events: int = 10**6  # that are listed for a path

    @cached_property
    def saved_times(self) -> np.ndarray:
        """Samples are taken at the start and at the end, too."""
        times, start, end = self.times, self.timeline.start, self.timeline.end
        return np.concatenate([[start], times[(times > start) & (times < end)], [end]])

    @cached_property
    def saved(self) -> np.ndarray:
        """The legs at whose start a sample is taken; `timeline.legs` is the end."""
        inner = self.timeline.legs_at(self.saved_times[1:-1])
        return np.concatenate([[0], inner, [self.timeline.legs]])


@dataclass(frozen=True)
class Paths:
    """The paths from `first` on. Each array has a leading axis: one row for all, or one each."""

    first: int
    count: int
    x0: np.ndarray
    dW: np.ndarray | None = None
    parameters: tuple[np.ndarray, ...] = ()  # in the order of `Snapshot.per_path`
    is_ensemble: bool = True
    #: What an earlier run has left, by name. Those of `Job.kept` are taken over.
    past: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def are_mixed(self) -> bool:
        """Whether they differ by more than their noise."""
        return len(self.x0) > 1 or bool(self.parameters)

    def part(self, start: int, end: int) -> Paths:
        return replace(self.chosen(slice(start, end)), first=self.first + start)

    def chosen(self, rows: Any) -> Paths:
        def own(array: Any) -> Any:
            return array if array is None or len(array) == 1 else array[rows]

        count = len(range(self.count)[rows] if isinstance(rows, slice) else rows)
        parameters, past = map(own, self.parameters), {k: own(v) for k, v in self.past.items()}
        return Paths(
            0, count, own(self.x0), own(self.dW), tuple(parameters), self.is_ensemble, past
        )


class Job:
    """With a `kernel`, the course must ask no more of it than the one that it was built for."""

    def __init__(self, driven: Driven, course: Course, kernel: Kernel | None = None) -> None:
        self.driven, self.course, self.plan = driven, course, driven.plan
        self.timeline = timeline = course.timeline
        self.scheme, self.solver = resolve(course.method, self.plan)
        is_steered, locates_stop = course.steering is not None, self._locates_stop()
        #: Whether legs are divided into steps as the run goes.
        self.is_divided = is_divided = is_steered or locates_stop or self.plan.has_events
        many = course.many and self.solver is None and not is_divided
        is_cut = is_divided or len(timeline.pieces.legs) > 0
        needs = Needs(many, is_cut, is_divided, is_steered, locates_stop)
        self.kernel = kernel = kernel or kernel_for(driven, self.scheme, timeline.dt, needs)
        self.linked = kernel.linked(driven.snapshot, timeline.dt)
        self.columns = kernel.columns(course.by_part and kernel.can_tell_parts)
        self.key = None if course.seed is None else key_of(course.seed)
        #: The cells of the states that a sample holds.
        self.sampled = kernel.changing["states"]
        self.widths = self.plan.states.size, self.plan.integrals.size, self.columns.count
        #: Threads would gain nothing, and the user's code may not be safe in them.
        self.runs_in_python = self.solver is not None or kernel.program.calls_python

        _, links, _, *others = self.linked
        lasting = dict.fromkeys(link.lasting for each in (links, *others) for link in each)
        notes = np.concatenate([np.zeros(0, np.int64), *(np.r_[r.start : r.stop] for r in lasting)])
        kinds = len(self.plan.states.kinds) + len(self.plan.integrals.kinds)
        #: The cells of `Control.notes`, then the range of each kind of state and integral.
        self.steering_cells = self.linked.cells + np.arange((3 + kinds) * is_divided)
        first = self.linked.cells + len(self.steering_cells)
        #: Those of `Events.notes`.
        self.lookout_cells = first + np.arange(3 * (kernel.lookout is not None))
        #: All that a path needs to go on, by name. What stays as it began comes last.
        self.kept = kernel.changing | {
            "notes": notes,
            "steering": self.steering_cells,
            "lookout": self.lookout_cells,
            **kernel.constant,
        }

    def one_by_one(self) -> Job:
        """The same job, for one path at a time."""
        dt, job = self.timeline.dt, object.__new__(type(self))
        kernel = kernel_for(self.driven, self.scheme, dt, self.kernel.needs._replace(many=False))
        vars(job).update(vars(self), kernel=kernel, linked=kernel.linked(self.driven.snapshot, dt))
        return job

    def _locates_stop(self) -> bool:
        """At a given dt, a plain `stop_when` is tested at the end of each step."""
        stop, course = self.driven.stop, self.course
        if stop and stop.is_event:
            require_divisible(self.scheme, self.solver, "the event of stop_when")
        if stop is None or stop.is_event or course.steering:
            return stop is not None
        can = stop.tape is not None and self.solver is None and self.scheme.takes_any_step
        return can and course.tolerance is not None

    @cached_property
    def cost(self) -> float:
        """Of a step of one path, in rough nanoseconds. It is the same on every machine."""
        found = 1 + self.plan.wiring.channels + sum(link.cost for link in self.linked.links)
        found *= 1 if self.solver is None else 4  # it evaluates the model at several stages
        found += 5e4 * (self.solver is not None)
        if self.kernel.lookout:
            found += sum(link.cost for link in self.linked.look) + len(self.kept_cells) / 2
        return found + 40 * self.is_divided

    @cached_property
    def kept_cells(self) -> np.ndarray:
        if sum(map(len, self.kept.values())) == len(self.kernel.kept_cells):
            return self.kernel.kept_cells
        return np.concatenate(list(self.kept.values()))

    @cached_property
    def kept_columns(self) -> dict[str, slice]:
        """Where each name of `kept` lies in a row of `Samples.kept`."""
        ends = np.cumsum([0, *map(len, self.kept.values())]).tolist()
        return dict(zip(self.kept, map(slice, ends[:-1], ends[1:]), strict=True))

    @property
    def per_path(self) -> list[Expr]:
        return list(self.driven.snapshot.per_path)

    def empty(self, paths: Paths) -> Samples:
        """Room for the samples of paths that are about to begin."""
        count = len(self.course.saved)
        samples = Samples.empty(paths.count, count, self.widths, len(self.kept_cells))
        if paths.past:
            known = {"states": paths.x0, "origin": paths.x0, **paths.past}
            for name, columns in self.kept_columns.items():
                if name in known and known[name].shape[1] == len(self.kept[name]):
                    samples.kept[:, columns] = known[name]
            samples.gauges[:], samples.kept_leg[:] = known["gauges"], 0
        return samples

    def times(self, samples: Samples) -> np.ndarray:
        """When each path last kept what it needs to go on, as it does when it ends."""
        legs = np.maximum(samples.kept_leg, np.maximum(samples.stop, 0))
        times = self.timeline.times(legs)
        if not self.is_divided:
            return times
        done = samples.kept[:, self.kept_columns["steering"].start]
        return np.where(done > 0, self.timeline.times(legs, done), times)
