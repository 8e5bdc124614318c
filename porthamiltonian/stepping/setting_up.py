"""Filling in the records of the time loop, for some paths of a job."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..events.conditions import MOVED
from ..kernels import routines as generic
from ..kernels.gathers import LANES
from ..kernels.memory import aligned
from ..kernels.records import PAGE, Crew
from ..signals.timeline import Timeline
from ..solvers import structure
from ..solvers.extrapolation import IMPLICIT_EXTRAPOLATION
from ..solvers.lobatto import takes_lobatto
from ..terms import GAUGES, TOTALS
from . import routines
from .control import Steering
from .job import Job, Paths
from .linking import Link
from .records import DEEPEST, Clock, Control, Events, Recorder, Source, Stepper
from .samples import Samples

_NEVER = 2**62
_LEAPS = 200
_BLOCK = 1 << 15  # normals: enough to dwarf the hand-over to a crew, few enough to stay in a cache
_PROBES = 13  # unsaved looks at a path, which find a failure early and gauge the energy's scale


def clock_for(timeline: Timeline, start: int, end: int) -> Clock:
    legs, steps, starts, ends, closes = timeline.pieces
    begins = timeline.at(steps)
    return Clock(
        path=start,
        last_path=end,
        legs=timeline.legs,
        step=timeline.first,
        first_step=timeline.first,
        dt=timeline.dt,
        piece_legs=np.append(legs, _NEVER),
        piece_steps=steps,
        piece_starts=(starts - begins) / timeline.dt,
        piece_ends=np.where(closes, 1.0, np.minimum((ends - begins) / timeline.dt, 1 - 1e-16)),
    )


def source_for(
    timeline: Timeline, key: int | None, channels: int, paths: Paths, lanes: int, levels: int | None
) -> Source:
    """A leg can be halved up to `levels` times. None asks for whole steps only.

    Without a key there is no noise.
    """
    coarse, is_halved = timeline.coarse or timeline, timeline.coarse is not None
    rows = max(-(-channels * (1 + is_halved) // PAGE) + 1, 4 if lanes == 1 else 2) * PAGE
    source = Source(
        channels=channels,
        key=key or 0,
        strength=key is not None,
        first_path=paths.first,
        normals=generic.address("normals") if channels else 0,
        scale=np.sqrt(coarse.dt) * (key is not None),
        buffer=aligned((rows + LANES) * lanes),
        rows=rows,
        scratch=aligned(LANES * PAGE * (lanes > 1)),
        is_halved=is_halved,
    )
    if is_halved and channels and not len(timeline.pieces.legs):
        source.refill, source.scratch = routines.address("halves"), aligned(rows + 4 * PAGE)
    if paths.dW is not None and channels:
        source.given, source.given_stride = paths.dW, paths.dW[0].size
        source.given_is_per_path = len(paths.dW) > 1
    if levels is not None and channels:
        source.bridge, source.depths = routines.address("bridge"), 4 + levels
        source.hold(clock := clock_for(coarse, 0, 0))
        source.clock = clock.address
        source.tree_size = 8 + source.depths * (8 + 2 * channels + 2 * PAGE) + LANES
        source.trees = np.zeros(lanes * source.tree_size)
        source.increments = aligned((channels + LANES) * lanes)
    return source


def draw_ahead(source: Source, crew: Crew) -> None:
    source.block = max(_BLOCK // source.channels, 1) * source.channels
    source.buffer, source.spare = (aligned(source.block + 3 * PAGE) for _ in range(2))
    source.crew, source.end, source.next_path = crew.address, 0, -1
    source.refill, source.pages = routines.address("ahead"), routines.address("pages")


def levels_for(job: Job) -> int | None:
    if job.is_divided:
        return DEEPEST + 1
    return 0 if job.solver or len(job.timeline.pieces.legs) else None


def stepper_for(job: Job, paths: Paths, events: Events | None) -> Stepper:
    kernel, linked, timeline = job.kernel, job.linked, job.timeline
    program, lanes, offsets = kernel.program, kernel.lanes, kernel.program.memory.offsets
    size = (linked.cells + len(job.steering_cells) + len(job.lookout_cells)) * lanes
    loads = [(job.kept[name], paths.x0) for name in ("states", "origin")]
    loads += zip(map(program.memory.cells, job.per_path), paths.parameters, strict=True)
    table = [(c.ctypes.data, len(c), v.ctypes.data, len(c) * (len(v) > 1)) for c, v in loads]
    stepper = Stepper(
        lanes=lanes,
        memory=aligned(size),
        size=size,
        reserved_start=program.memory.reserved.start,
        reserved_end=program.memory.reserved.stop,
        context=linked.binding.address,
        derive=program.address("derive"),
        tune=program.address("tune"),
        start=program.address("start"),
        phases=_calls(linked.links),
        phase_count=len(linked.links),
        dt_cell=0 if kernel.dt.fixed else offsets[kernel.dt],
        stop_cell=offsets[kernel.stop_flag] if kernel.stop_flag else 0,
        loads=np.array(table, np.int64),
        load_count=len(loads),
        width=kernel.timetable.width,
        window_end=0 if kernel.timetable.width else timeline.legs,
        window_is_per_path=job.solver is not None,
    )
    if len(job.plan.tuned) or (job.driven.stop and job.driven.stop.timed):
        rows = kernel.timetable.rows(job.driven, 1, lambda share: np.array([timeline.start]))
        stepper.first_inputs = in_lanes(rows, lanes)
    if job.is_divided:
        control = _control_for(job, events)
        stepper.adapt = routines.address("adapt" if job.course.steering else "bisect")
        stepper.control = control.address
        stepper.hold(control)
    stepper.hold(loads)
    return stepper


def in_lanes(rows: np.ndarray, lanes: int) -> np.ndarray:
    return np.concatenate([np.repeat(rows.ravel(), lanes), np.zeros(LANES)])


def _calls(links: list[Link]) -> np.ndarray:
    return np.array([link[:2] for link in links], np.int64)


def _control_for(job: Job, events: Events | None) -> Control:
    kernel, steering = job.kernel, job.course.steering
    changing = dict(kernel.changing)
    guesses = changing.pop("unknowns", kernel.broken[:0])
    cells = np.concatenate([*changing.values(), guesses, kernel.broken])
    offsets = kernel.program.memory.offsets
    control = Control(
        **(_judging(job, steering) if steering else {}),
        cells=cells,
        count=len(cells),
        guess_count=len(guesses),
        broken=kernel.broken,
        broken_count=len(kernel.broken),
        time_cell=offsets[kernel.timetable.time],
        share_cell=offsets[kernel.timetable.length],
        notes=job.steering_cells[0],
    )
    control.work = np.zeros(len(cells) * (1 + control.trials))
    for link in job.linked.settle:
        control.settle, control.settle_argument = link.function, link.argument
    if events:
        control.look, control.events = routines.address("events"), events.address
        control.uniforms, control.uniform_count = kernel.uniforms, len(kernel.uniforms)
        control.hold(events)
    return control


def _judging(job: Job, steering: Steering) -> dict[str, Any]:
    plan = job.plan
    kinds = np.append(plan.states.kind_of, len(plan.states.kinds) + plan.integrals.kind_of)
    slots = np.append(plan.states.owners[0], np.full(plan.integrals.size, -1))
    return steering.tableau() | {
        "judged": len(kinds),
        "scales": np.ascontiguousarray(np.broadcast_to(steering.scales, len(kinds)), float),
        "kinds": job.steering_cells[3 + kinds],
        "origins": np.append(job.kept["origin"], np.zeros(plan.integrals.size, np.int64)),
        "kind_share": steering.kind_share,
        "is_bound": np.isin(slots, plan.constraints.bound_slots if job.linked.settle else []) * 1.0,
        "leaps": _LEAPS * (job.scheme is IMPLICIT_EXTRAPOLATION and takes_lobatto(plan)),
        "tolerance": steering.tolerance,
        "span": steering.span or np.inf,
        "least_share": 1e-4 if steering.span else 1.0,
    }


def events_for(job: Job) -> Events | None:
    kernel, linked, offsets = job.kernel, job.linked, job.kernel.program.memory.offsets
    if kernel.lookout is None:
        return None
    is_noisy = structure.has_noise(job.driven.snapshot)
    listed = kernel.codes.cells(lambda trigger: trigger.is_listed)
    return Events(
        look=_calls(linked.look),
        look_count=len(linked.look),
        reset=_calls(linked.reset),
        reset_count=len(linked.reset),
        moved_cell=offsets[MOVED],
        alarms=kernel.alarms,
        alarm_count=len(kernel.alarms),
        depth=20 if is_noisy else 40 if job.course.steering else 32,
        notes=job.lookout_cells[0],
        listed=listed,
        count=len(listed),
        most=job.course.most_events,
    )


def recorder_for(job: Job, samples: Samples) -> Recorder:
    kernel, lanes, legs = job.kernel, job.kernel.lanes, job.timeline.legs
    saved = job.course.saved if samples.states.shape[1] else np.zeros(0, np.int64)
    return Recorder(
        observe=kernel.program.address("observe"),
        zeroed=(kernel.zeroed[:, None] * lanes + np.arange(lanes)).ravel(),
        zeroed_count=len(kernel.zeroed) * lanes,
        state_cells=job.sampled,
        state_count=len(job.sampled),
        integral_cells=job.kept["integrals"],
        integral_count=job.widths[1],
        columns=job.columns.count,
        column_starts=job.columns.starts,
        column_cells=job.columns.cells * lanes,
        sums=np.zeros(len(GAUGES) + len(TOTALS)),
        saved_legs=np.append(saved, _NEVER),
        sample_count=len(saved),
        probe_every=1 if job.solver else min(-(-legs // _PROBES), 10**6),
        keep_every=1 if job.solver or job.course.steering else 100,
        kept_cells=job.kept_cells,
        kept_count=len(job.kept_cells),
        changing_count=min(job.kept_columns["origin"].start, len(job.kept_cells)),
        done_cell=job.steering_cells[0] if job.is_divided else 0,
        **samples.arrays(),
    )
