"""The records of the compiled time loop: one for each of its parts."""

from __future__ import annotations

from ..kernels.records import Address, Floats, Record, Words

#: Why the loop returns. From PYTHON_FAULT, which is 1, to ENDLESS, a path has failed.
FINISHED = 0
NO_CONVERGENCE, NOT_FINITE, BROKEN, STEP_VANISHES, ENDLESS = 2, 3, 4, 5, 6
PAUSED, NEEDS_INPUTS = 7, 8

#: What the look for events says of a step that must be taken again in halves.
TOO_LONG = -1
#: A row of its log: the path, the event's number in that path, its code, the leg, and its share.
LOG_COLUMNS = 5

#: What `Recorder.flush` asks for: only what a path needs to go on, or a sample as well.
KEEP, SAMPLE = 1, 2

#: The stream of normals for cuts. That for halves at level k is k further on.
HALVES = 2

#: How often a leg can be halved.
DEEPEST = 44

#: The cells from `Control.notes` on: the share of the leg that is done, the length of the next
#: step, and the number of steps taken.
DONE, NEXT, TAKEN = range(3)


class Clock(Record):
    """Where the run stands: at which paths, and at the start of which leg.

    A leg is a whole step, or a piece of one that a cut divides. The arrays list those pieces, with
    their ends as shares of the step, and close with a leg that never comes.
    """

    path: int
    last_path: int
    begun: int
    budget: int  # of steps, before the loop returns
    leg: int
    legs: int
    step: int  # in which the leg lies; it counts from the start of the noise
    first_step: int
    dt: float
    piece: int  # the next in the arrays
    piece_legs: Words
    piece_steps: Words
    piece_starts: Floats
    piece_ends: Floats


class Source(Record):
    """The Brownian increments. Those of whole steps lie in `buffer`, from `start` to `end`."""

    channels: int
    key: int
    first_path: int  # the index in the ensemble of the clock's path 0
    normals: Address
    scale: float  # the square root of the step for which the normals are drawn
    strength: float  # 0 leaves the noise out
    given: Floats  # in place of the normals
    given_stride: int  # the increments of one path
    given_is_per_path: int
    buffer: Floats
    rows: int
    scratch: Floats
    start: int
    end: int
    is_halved: int  # whether a leg is half of one for which the normals are drawn
    refill: Address  # fills the buffer for such legs, or with a crew's help; otherwise 0
    bridge: Address
    clock: Address  # the bridge's own, which counts the legs before any halving
    trees: Floats  # the bridge's memory, for each lane
    tree_size: int
    depths: int
    increments: Floats  # of one leg, for all lanes
    crew: Address  # which draws the next block of increments into the spare buffer
    pages: Address  # its job
    spare: Floats
    block: int
    next_path: int
    next_start: int
    next_end: int


class Stepper(Record):
    """The generated functions, and the memory that they work on."""

    lanes: int
    memory: Floats
    size: int
    reserved_start: int
    reserved_end: int
    context: Address
    derive: Address
    tune: Address
    start: Address
    phases: Words  # a function and its first argument, for each
    phase_count: int
    dt_cell: int  # 0 if the step is fixed
    stop_cell: int  # 0 without a condition
    loads: Words  # (cells, count, values, stride) for each array that a path starts from
    load_count: int
    first_inputs: Floats
    inputs: Floats  # a row for each leg of the window
    width: int
    window_start: int
    window_end: int
    window_is_per_path: int
    adapt: Address  # 0 if every leg is one step
    control: Address


class Control(Record):
    """How a step is judged, and taken again shorter if it fails.

    Trial k takes the step in `pieces[k]` equal parts. After it, row k of `weights` combines the
    changes of all trials so far into a result, and row k of `errors` into that result's error.
    At a given dt there are no trials, and only events shorten a step.
    """

    trials: int
    least_trials: int
    first_share: float  # of the leg, for the first step: a long one could pass over an oscillation
    pieces: Words
    weights: Floats
    errors: Floats
    orders: Words  # how fast each trial's error falls, beside what is allowed
    cells: Words  # all that a step changes; the first `judged` are states and integrals
    count: int
    judged: int
    scales: Floats  # the least range of each of those
    kinds: Words  # and the cell that holds the range of its kind so far
    origins: Words
    kind_share: float
    is_bound: Floats  # 1 for those that a curved constraint reads; they share their round-off
    tolerance: float
    span: float  # over which the errors of the steps may add up to the tolerance
    least_share: float  # of the tolerance, which any step may use
    settle: Address  # a phase that follows each step that is kept, if there is one
    settle_argument: Address
    leaps: int  # how many of the shortest steps in a row may miss the tolerance
    guess_count: int  # cells before the broken ones, in which unknowns wait for the next solve
    broken: Words  # the last of the cells
    broken_count: int
    time_cell: int
    share_cell: int
    notes: int  # the first of the cells DONE, NEXT and TAKEN
    work: Floats
    look: Address  # for events, after each step; 0 if there are none
    events: Address
    uniforms: Words  # the cells that get a uniform random number before each step
    uniform_count: int


class Events(Record):
    """The functions that look for events and that reset, each as pairs like `Stepper.phases`."""

    look: Words
    look_count: int
    reset: Words
    reset_count: int
    moved_cell: int
    alarms: Words
    alarm_count: int
    depth: int  # how often a leg is halved to locate an event
    notes: int  # the first of three cells: the first look is done, events listed, halvings in vain
    listed: Words  # by code, the cell that says whether that event has fired
    count: int
    most: int  # that are listed for a path
    log: Floats
    rows: int
    room: int
    drain: Address


class Recorder(Record):
    """The samples. The fields `column_starts` and `column_cells` are those of `ledger.Columns`."""

    observe: Address
    zeroed: Words
    zeroed_count: int
    state_cells: Words
    state_count: int
    integral_cells: Words
    integral_count: int
    columns: int
    column_starts: Words
    column_cells: Words
    sums: Floats
    saved_legs: Words  # and then one that never comes
    sample: int
    sample_count: int
    probe_every: int
    keep_every: int
    kept_cells: Words
    kept_count: int
    changing_count: int  # the others stay as they began
    done_cell: int  # the share of the leg that is done; cell 0 if legs are never divided
    flush: int
    failed_lane: int
    states: Floats  # from here on, the arrays of `Samples`
    integrals: Floats
    ledger: Floats
    gauges: Floats
    filled: Words
    stop: Words
    kept: Floats
    kept_leg: Words


#: Cells of workspace for each unknown of an equation that is not linear.
HISTORY = 4


class Newton(Record):
    """An implicit phase. The matrix is stored by rows in elimination order, with its fill."""

    context: Address
    evaluate: Address
    commit: Address
    is_linear: int
    is_inexact: int
    has_pieces: int  # the equation may have kinks
    dt_cell: int  # a linear phase keeps its factors while this stays the same
    least_fraction: float
    unknowns: int
    unknown_cells: Words
    state_cells: Words
    residual_cells: Words
    bound_cells: Words
    places: Words
    size: int
    row_starts: Words
    diagonals: Words
    columns: Words
    entries: int
    entry_places: Words
    entry_cells: Words
    entry_weights: Floats
    workspace: int
    krylov: Address  # 0 unless the fill is incomplete
    entry_rows: Words
    krylov_workspace: int


class Relaxation(Record):
    """An implicit phase, by sweeps."""

    context: Address
    start: Address
    evaluate: Address  # before each sweep; 0 if there is nothing to
    sweep: Address
    commit: Address
    lanes: int
    kinds: Words  # of unknown: its tally's first cell, cells and members, and its floor's cell
    kind_count: int
    most: int  # sweeps
    rate: float  # at which the corrections must shrink
    newton: Address  # 0 for eight paths at once, which must then be taken one by one
    newton_argument: Address


#: Arrays of workspace in a factorisation that pivots. Later steps depend on the first.
PIVOTING_ARRAYS = 12


class DampedNewton(Record):
    """An implicit phase that needs pivots. The matrix is stored by columns, in their `order`."""

    context: Address
    evaluate: Address
    commit: Address
    is_linear: int
    is_inexact: int
    dt_cell: int
    least_fraction: float
    unknowns: int
    is_curved: int
    has_jumps: int
    changes: int  # the first unknowns, which are changes of the states
    unknown_cells: Words
    residual_cells: Words
    bound_cells: Words
    order: Words
    size: int
    column_starts: Words
    rows: Words
    capacity: int  # for the entries of the factors
    constants: Floats  # the matrix, without the `entries` that change
    entries: int
    entry_places: Words
    entry_cells: Words
    entry_weights: Floats
    workspace: int


class Draw(Record):
    """An exact Gaussian step. The matrices are stored by columns."""

    size: int
    cells: Words
    mean_cells: Words
    kick_cells: Words
    flow: Floats
    channels: int
    response: Floats
    rank: int
    root: Floats
    normals: Address
    forms: int
    form_cells: Words
    form_weights: Floats
    forcing: int  # where in the inputs' row it begins; −1 for none
    workspace: int
