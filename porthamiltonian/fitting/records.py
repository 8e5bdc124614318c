"""What Python and the compiled filter agree on.

The filter computes in complex numbers. The imaginary part of each is its derivative along one
direction of the parameters, times a step so small that products of two such parts vanish. So one
text gives both the likelihood and its exact gradient. Every decision looks at real parts alone.
"""

from __future__ import annotations

from ..kernels.records import Address, Floats, Record, Words

#: What a row of `columns` is: unused, a root of some covariance, or a direction not yet known.
UNUSED, FINITE, FLAT = 0, 1, 2
#: Why the filter stopped.
NOT_FINITE, NO_VARIANCE, TOO_STIFF = 1, 2, 3
#: Of the extended filter, between two samples.
MOST_SUBSTEPS = 5000
#: A direction is seen by a measurement if this share is left of the terms that were summed.
SEEN = 1e-10


class Filter(Record):
    """One pass over a recording. n is the number of states; complex arrays are marked ℂ."""

    n: int
    channels: int  # of noise
    width: int  # of a row of signals
    series: int  # measured at each time
    times: int
    orders: int  # the number of coefficients of a signal's polynomial
    rate: float  # of a linear model: the norm of ∂f/∂x, in any units of the states

    # The model's kernel. A table has a row for each output: its cell, that of its derivative,
    # and its place in `motion` or in `sight`.
    context: Address
    memory: Floats
    state_cells: Words  # (n, 2)
    signal_cells: Words
    move: Address
    move_table: Words
    move_count: int
    look: Address
    look_table: Words
    look_count: int
    motion: Floats  # ℂ (n, n + channels + 1 + width): ∂f/∂x, G, f and ∂f/∂signals
    sight: Floats  # ℂ (series, n + 1): ∂h/∂x and h

    # The recording.
    durations: Floats  # (times,): since the time before
    polynomials: Floats  # (times, orders, width): the signals' derivatives at the time before
    signals: Floats  # (times, width)
    measured: Floats  # (times, series)
    noise: Floats  # ℂ (series,): variances

    # The state's law: the mean, plus noise of this covariance, plus a multiple of each column.
    mean: Floats  # ℂ (n,)
    covariance: Floats  # ℂ (n, n)
    columns: Floats  # ℂ (n, n), each stored as a row
    kinds: Words
    sizes: Floats  # (n, n): the largest terms that were summed into `columns`

    # Work space, all ℂ.
    step: Floats  # (9, 2 n + 1, n): Φ, Q and a mean; a trial of those; seven slopes
    response: Floats  # (2, orders, n, 1 + width)
    squares: Floats  # (4, n, n)
    vectors: Floats  # (5, n)
    gains: Floats  # (series, n + 1): each gain, and the variance of its innovation

    # Results.
    innovations: Floats  # ℂ (times, series)
    variances: Floats  # ℂ (times, series)
    spent: Words  # (times,): whether the sample went into determining the state
    means: Floats  # (times, 2, n): predicted and filtered
    keeps_history: int
    history: Floats  # (times, 4, n, n): Φ, Q, and the filtered covariance and columns
    kind_history: Words
    reached: int  # the last time that was begun
    substep: float  # the length that the extended filter will try next
    has_settled: int  # whether the covariance stays as it is while the steps are alike
